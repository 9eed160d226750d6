"""The twins of the alignments for trials in main memory.

Vector kernels take the products of the signals, and NumPy factors the small matrices in float64.
Nothing here calls JAX, so no size needs compiling, and a compiled program can call back into it.
"""
