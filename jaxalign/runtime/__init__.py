"""What the machine offers, and how work is spread over it: threads, memory, devices, hosts and the compile cache."""
