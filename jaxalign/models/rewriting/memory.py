"""Telling XLA which arrays of a fast form to write to memory."""

from jax import Array, lax

_LEAST_VALUES = 1024


def written(x: Array, beside: Array | None = None) -> Array:
    """`x`, written to memory once, if it or the array `beside` which it is used is large.

    XLA would otherwise compute it again inside each loop that reads it. Small arrays gain nothing, and XLA cannot
    compile a barrier in a loop that touches less than a kilobyte.
    """
    values = x.size if beside is None else max(x.size, beside.size)
    return x if values < _LEAST_VALUES else lax.optimization_barrier(x)


def in_order(x: Array) -> Array:
    """Written to memory in the order of its axes. XLA would otherwise move a transpose on to where it costs more."""
    return written(written(x).ravel()).reshape(x.shape)
