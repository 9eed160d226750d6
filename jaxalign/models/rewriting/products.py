"""Matrix products whose left factor is summed over its rows, as in the gradient of every dense layer's kernel.

XLA gives those to a library that is up to three times slower than the one for the others, so transposing first pays.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import JaxprEqn

from jaxalign.linalg.arrays import matmul
from jaxalign.models.rewriting.memory import in_order, written
from jaxalign.models.rewriting.twin import Form, Twin, arrays_of

_LEAST_PRODUCTS = 1 << 17


def summed_over_rows(left: Array, right: Array) -> Array:
    """`left.mT @ right`, by transposing the narrower one."""
    if left.shape[-1] <= right.shape[-1]:
        return matmul(written(left.mT), right)
    return in_order(matmul(written(right.mT), left)).mT


@jax.custom_vjp
def _product(left: Array, right: Array) -> Array:
    return in_order(matmul(in_order(left), in_order(right)))


def _backward(saved: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    left, right = saved
    dy = in_order(dy)
    return _product(dy, right.mT), summed_over_rows(in_order(left), dy)


_product.defvjp(lambda left, right: (_product(left, right), (left, right)), _backward)


def _as_matrices(x: Array, batch: Sequence[int], rows: Sequence[int], columns: Sequence[int]) -> Array:
    """With each of these sets of axes merged into one."""
    parts = (batch, rows, columns) if batch else (rows, columns)
    return x.transpose(*batch, *rows, *columns).reshape([math.prod(x.shape[axis] for axis in part) for part in parts])


def twin_of(equation: JaxprEqn, plain: Form) -> Twin | None:
    left, right, result = arrays_of(equation)
    (left_summed, right_summed), (left_batch, right_batch) = equation.params["dimension_numbers"]
    products = result.size * math.prod(left.shape[axis] for axis in left_summed)
    if products < _LEAST_PRODUCTS or any(one.dtype != jnp.float32 for one in (left, right, result)):
        return None
    if isinstance(equation.params["precision"], lax.DotAlgorithm | lax.DotAlgorithmPreset):
        return None
    rows = tuple(axis for axis in range(left.ndim) if axis not in (*left_summed, *left_batch))
    columns = tuple(axis for axis in range(right.ndim) if axis not in (*right_summed, *right_batch))

    # Attention multiplies its large matrix of weights from the right, where it would have to be transposed.
    swaps = right.ndim - 1 in right_summed and right.size > left.size + result.size

    def fast(left: Array, right: Array) -> Array:
        if swaps:
            first = _as_matrices(right, right_batch, columns, right_summed)
            second = _as_matrices(left, left_batch, left_summed, rows)
            return _product(first, second).mT.reshape(result.shape)
        first = _as_matrices(left, left_batch, rows, left_summed)
        second = _as_matrices(right, right_batch, right_summed, columns)
        return _product(first, second).reshape(result.shape)

    return Twin("product", plain, fast)
