"""Matrix products whose left factor is summed over its rows, as in the gradient of every dense layer's kernel.

XLA gives those to a library that is up to three times slower than the one for the others, so transposing first pays.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import JaxprEqn

from jaxalign.linalg.arrays import matmul
from jaxalign.models.layers import materialise
from jaxalign.models.rewriting.twin import Form, Twin, arrays_of

_LEAST_PRODUCTS = 1 << 17


def summed_over_rows(left: Array, right: Array) -> Array:
    """`left.mT @ right`, by transposing the narrower one."""
    if left.shape[-1] <= right.shape[-1]:
        return matmul(materialise(left.mT), right)
    return materialise(matmul(materialise(right.mT), left)).mT


@jax.custom_vjp
def _product(left: Array, right: Array) -> Array:
    return matmul(left, right)


def _backward(saved: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    left, right = saved
    return matmul(dy, right.mT), summed_over_rows(left, dy)


_product.defvjp(lambda left, right: (matmul(left, right), (left, right)), _backward)


def _as_matrices(x: Array, *parts: tuple[int, ...]) -> Array:
    """With each of these sets of axes merged into one."""
    return x.transpose(sum(parts, ())).reshape([math.prod(x.shape[axis] for axis in part) for part in parts])


def twin_of(equation: JaxprEqn, plain: Form) -> Twin | None:
    left, right, result = arrays_of(equation)
    (left_summed, right_summed), (left_batch, right_batch) = equation.params["dimension_numbers"]
    products = result.size * math.prod(left.shape[axis] for axis in left_summed)
    if products < _LEAST_PRODUCTS or any(one.dtype != jnp.float32 for one in (left, right, result)):
        return None
    rows = tuple(axis for axis in range(left.ndim) if axis not in (*left_summed, *left_batch))
    columns = tuple(axis for axis in range(right.ndim) if axis not in (*right_summed, *right_batch))

    def fast(left: Array, right: Array) -> Array:
        left = _as_matrices(left, tuple(left_batch), rows, tuple(left_summed))
        right = _as_matrices(right, tuple(right_batch), tuple(right_summed), columns)
        if not left_batch:
            left, right = left[0], right[0]
        return _product(left, right).reshape(result.shape)

    return Twin("product", plain, fast)
