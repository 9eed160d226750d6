"""Making a user's network fast on a CPU, by replacing the operations of its jaxpr that XLA runs badly there."""
