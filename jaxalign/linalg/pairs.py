"""Checks for functions of two batches of matrices, whose leading axes broadcast."""

import jax.numpy as jnp
from jax import Array

from jaxalign.errors import InputError
from jaxalign.linalg.arrays import as_matrices


def common_batch(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape to which these leading axes broadcast."""
    try:
        return jnp.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(map(str, shapes))
        raise InputError(f"the leading axes {listed} do not broadcast; make them equal, or of length 1.") from None


def as_pair(a: Array, b: Array) -> tuple[Array, Array]:
    """Two batches of square matrices of one size and type."""
    a, b = as_matrices(a), as_matrices(b)
    if a.shape[-1] != b.shape[-1]:
        raise InputError(f"got matrices of sizes {a.shape[-1]} and {b.shape[-1]}, expected the same size.")
    common_batch(a.shape[:-2], b.shape[:-2])
    dtype = jnp.result_type(a, b)
    return a.astype(dtype), b.astype(dtype)
