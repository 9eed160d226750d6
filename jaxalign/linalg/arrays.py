"""Array helpers shared by the kernels."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxalign.errors import InputError

# Accelerators round the inputs of a default matmul to 8-11 bits, which hides the weak directions of real EEG.
matmul = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)
einsum = functools.partial(jnp.einsum, precision=lax.Precision.HIGHEST)

CACHE_BYTES = 5 << 19  # signals of this size stay in a core's cache from one product to the next


def float_dtype(dtype: Any) -> jnp.dtype:
    """float64 stays float64 where JAX's x64 mode allows it. Any other real type is computed in float32."""
    if dtype == np.float32:
        return np.dtype(np.float32)
    if not any(jnp.issubdtype(dtype, kind) for kind in (jnp.floating, jnp.integer)):
        raise InputError(f"got values of type {dtype}, expected real numbers.")
    return jax.dtypes.canonicalize_dtype(jnp.float64 if dtype == jnp.float64 else jnp.float32)


def as_float(x: ArrayLike) -> Array:
    x = jnp.asarray(x)
    return x.astype(float_dtype(x.dtype))


def widest(x: Array) -> Array:
    """In float64 where JAX's x64 mode allows it, and else in float32."""
    return x.astype(jax.dtypes.canonicalize_dtype(jnp.float64))


def require_matrices(matrices: Any) -> None:
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2] or matrices.shape[-1] == 0:
        raise InputError(f"got shape {matrices.shape}, expected square matrices (..., n, n).")


def as_matrices(matrices: ArrayLike) -> Array:
    matrices = as_float(matrices)
    require_matrices(matrices)
    return matrices


def identity_like(matrices: Array) -> Array:
    return jnp.eye(matrices.shape[-1], dtype=matrices.dtype)


def trace(matrices: Array) -> Array:
    return jnp.trace(matrices, axis1=-2, axis2=-1)


def symmetric(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2


def congruence(factor: Array, matrices: Array) -> Array:
    """`factor @ matrices @ factor.T`."""
    return matmul(mix(factor, matrices), factor.mT)


def mix(matrix: Array, x: Array) -> Array:
    """`matrix @ x` as one batched product. Left to broadcasting, XLA transposes `x` and runs six times slower."""
    batch = jnp.broadcast_shapes(matrix.shape[:-2], x.shape[:-2])
    return matmul(jnp.broadcast_to(matrix, batch + matrix.shape[-2:]), jnp.broadcast_to(x, batch + x.shape[-2:]))


def magnitude(x: Array, axis: tuple[int, ...] | None = None) -> Array:
    """A power of two near the largest absolute value, with its axes kept. Dividing by it loses no bits."""
    largest = jnp.abs(lax.stop_gradient(x)).max(axis, keepdims=True)
    return jnp.ldexp(jnp.ones_like(largest), jnp.frexp(largest)[1] - 1)


def precise_matmul(left: Array, right: Array) -> Array:
    """`left @ right` for small matrices, with about 200 times less rounding error where the sums cancel.

    The leading 8 bits of each row and column multiply without rounding, and the rest is small (Ozaki et al., 2012).
    """

    def leading_bits(matrix: Array, axis: int) -> Array:
        step = magnitude(matrix, (axis,)) / 128
        return jnp.round(matrix / step) * step

    coarse_left, coarse_right = leading_bits(left, -1), leading_bits(right, -2)
    rest = matmul(coarse_left, right - coarse_right) + matmul(left - coarse_left, right)
    return matmul(coarse_left, coarse_right) + rest


def chunk_length(count: int, trial_bytes: int) -> int:
    """The most trials that fit in the cache, among the numbers that divide `count`."""
    return max(length for length in range(1, max(CACHE_BYTES // trial_bytes, 1) + 1) if count % length == 0)


def in_chunks(function: Callable[..., Array], x: Array, *others: Array | None, copies: int = 1) -> Array:
    """A `function` that treats each trial of `x` by itself. A CPU takes as many trials at a time as its cache holds.

    For one large product, XLA would first copy all of `x` into new memory, which takes longer than the product.
    The `others` have an entry for each trial too. The cache has room for this many `copies` of a chunk.
    """
    length = chunk_length(len(x), copies * x.size // len(x) * x.dtype.itemsize)
    if length == len(x):
        return function(x, *others)

    def chunk_by_chunk(*arrays: Array | None) -> Array:
        chunks = jax.tree.map(lambda array: array.reshape(-1, length, *array.shape[1:]), arrays)
        results = lax.map(lambda chunk: function(*chunk), chunks)
        return results.reshape(len(x), *results.shape[2:])

    return lax.platform_dependent(x, *others, cpu=chunk_by_chunk, default=function)


def map_sequentially(function: Callable[[Array], Any], matrices: Array) -> Any:
    """A LAPACK `function` of `(k, n, n)`. On a CPU the matrices go one by one.

    JAX hands a batch to its thread pool and waits on one of that pool's own threads. With a program a core, all of them
    can come to wait for each other.
    """
    return lax.platform_dependent(matrices, cpu=functools.partial(lax.map, function), default=function)


def over_batch(function: Callable[..., Any], batch: tuple[int, ...], *arguments: Array) -> Any:
    """Apply `function` to each entry of the leading `batch` axes.

    A CPU takes one entry after another, so that each stays in cache and runs only the branches and iterations that it
    needs. Accelerators take all at once.
    """
    # Under shard_map, JAX cannot differentiate these loops unless all arguments vary over the same devices.
    tie = jnp.zeros_like(arguments[0], bool, shape=())
    arguments = tuple(
        jnp.where(tie, argument, argument) if number else argument for number, argument in enumerate(arguments)
    )
    if not batch:
        return function(*arguments)
    flat = [argument.reshape(-1, *argument.shape[len(batch) :]) for argument in arguments]
    if len(flat[0]) == 1:  # a loop would copy its entry in and out
        results = jax.tree.map(lambda result: result[None], function(*(argument[0] for argument in flat)))
    else:
        results = lax.platform_dependent(
            *flat, cpu=lambda *flat: lax.map(lambda entry: function(*entry), flat), default=jax.vmap(function)
        )
    return jax.tree.map(lambda result: result.reshape(batch + result.shape[1:]), results)
