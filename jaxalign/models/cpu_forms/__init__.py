"""Convolutions rewritten in the operations that XLA runs well on a CPU."""
