"""Layers without weights."""

import functools
from collections.abc import Iterable

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_MOST_SLICES = 32  # a sum of more slices would take long to compile


def materialise(x: Array) -> Array:
    """`x`, written to memory once. On a CPU, XLA would otherwise recompute it inside each loop that reads it."""
    return lax.platform_dependent(x, cpu=lax.optimization_barrier, default=lambda x: x)


def added(terms: Iterable[Array]) -> Array:
    return functools.reduce(jnp.add, terms)


@jax.custom_jvp
def elu(x: Array) -> Array:
    """ELU by `exp`, which is several times faster than `expm1`. Its error stays under 1e-7."""
    return jnp.where(x > 0, x, jnp.exp(x) - 1)


@elu.defjvp
def _elu_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    y = elu(*primals)
    return y, tangents[0] * jnp.minimum(y + 1, 1)


def windows(x: Array, width: int) -> Array:
    """The first axis as `(windows, width)`. Spare samples are dropped."""
    return x[: len(x) // width * width].reshape(-1, width, *x.shape[1:])


def end_to_end(x: Array, width: int, stride: int) -> Array:
    """The first axis with its sliding windows laid one after another, so that pooling by `width` has this stride."""
    if stride == width:
        return x
    starts = np.arange(0, len(x) - width + 1, stride)
    return x[(starts[:, None] + np.arange(width)).ravel()]


def sliding_sums(x: Array, width: int, stride: int) -> Array:
    """Over windows of the first axis."""
    if width <= _MOST_SLICES:
        return added(x[start : len(x) - width + 1 + start : stride] for start in range(width))
    others = (1,) * (x.ndim - 1)
    return lax.reduce_window(x, 0.0, lax.add, (width, *others), (stride, *others), "VALID")


def shifts(kernel: Array, rows: int, columns: int) -> Array:
    """`result[f, i, j]` is `kernel[f, j - i]`, or zero outside the kernel."""
    period = max(kernel.shape[1], columns) + rows
    repeated = jnp.tile(jnp.pad(kernel, [(0, 0), (0, period + 1 - kernel.shape[1])]), rows)
    return repeated[:, : rows * period].reshape(-1, rows, period)[..., :columns]


@functools.partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def _pooled_elu(x: Array, width: int, times: int) -> Array:
    x = materialise(elu(x))
    return added(x[..., start : times // width * width : width] for start in range(width)) / width


def _pooled_elu_backward(width: int, times: int, x: Array, dy: Array) -> tuple[Array]:
    spread = materialise(jnp.repeat(materialise(jnp.pad(dy / width, [(0, 0), (0, 0), (0, 1)])), width, -1))
    return (materialise(spread[..., :times] * jnp.exp(jnp.minimum(x, 0))),)


_pooled_elu.defvjp(lambda x, width, times: (_pooled_elu(x, width, times), x), _pooled_elu_backward)


def pooled_elu(x: Array, width: int) -> Array:
    """ELU, then the mean over windows of the last axis, in one pass each way."""
    return _pooled_elu(x, width, x.shape[-1])


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def window_sums(x: Array, width: int) -> tuple[Array, Array]:
    """Sums of the values and of their squares, over windows of the first axis. The last window may be short."""
    whole = len(x) // width * width

    def total(power: int) -> Array:
        sums = added(x[start:whole:width] ** power for start in range(width))
        return sums if whole == len(x) else jnp.concatenate([sums, (x[whole:] ** power).sum(0, keepdims=True)])

    return total(1), total(2)


def _window_sums_backward(width: int, x: Array, cotangents: tuple[Array, Array]) -> tuple[Array]:
    d_sums, d_squares = (jnp.repeat(cotangent, width, 0)[: len(x)] for cotangent in cotangents)
    return (d_sums + 2 * x * d_squares,)


window_sums.defvjp(lambda x, width: (window_sums(x, width), x), _window_sums_backward)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def max_pool(x: Array, width: int) -> Array:
    """Over windows of the first axis. Of equal values, the first takes the gradient, as in PyTorch."""
    return functools.reduce(jnp.maximum, jnp.unstack(windows(x, width), axis=1))


@max_pool.defjvp
def _max_pool_jvp(width: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    if width == 1:
        return primals[0], tangents[0]
    largest = max_pool(primals[0], width)
    where = jnp.int32(width - 1)
    for index in reversed(range(width - 1)):
        where = jnp.where(windows(primals[0], width)[:, index] == largest, index, where)
    chosen = where[:, None] == jnp.arange(width)[:, None, None]
    return largest, jnp.where(chosen, windows(tangents[0], width), 0).sum(1)


def max_norm(kernel: Array, limit: float) -> Array:
    """Each output's weights, scaled down to the limit. As in braindecode, the gradient passes through it."""
    squares = (kernel**2).sum(tuple(range(1, kernel.ndim)), keepdims=True)
    over = squares > limit**2
    return kernel * jnp.where(over, limit / (jnp.sqrt(jnp.where(over, squares, 1)) + 1e-7), 1)


def _scrambled(bits: Array) -> Array:
    """The finaliser of MurmurHash3 (Appleby)."""
    bits = (bits ^ (bits >> 16)) * jnp.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * jnp.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)


def dropout_words(module: nn.Module, rate: float, train: bool) -> Array | None:
    """The random bits of one dropout layer, or None if it is off."""
    return jax.random.bits(module.make_rng("dropout"), (2,), jnp.uint32) if train and rate else None


def _dropped_at(position: Array, x: Array, words: Array, rate: float) -> Array:
    kept = _scrambled(_scrambled(position + words[0]) ^ words[1]) >= jnp.uint32(min(round(rate * 2**32), 2**32 - 1))
    return jnp.where(kept, x / (1 - rate), 0)


def dropped(x: Array, words: Array | None, rate: float, first: Array | int = 0) -> Array:
    """Dropout from a keyed hash of each position. JAX's generator would take a tenth of an EEGNet step on a CPU.

    `x` may be the rows from `first` on of a larger array.
    """
    if words is None:
        return x
    position = lax.iota(jnp.uint32, x.size).reshape(x.shape) + jnp.uint32(first) * jnp.uint32(x[0].size)
    return _dropped_at(position, x, words, rate)


def dropped_in_groups(x: Array, features: np.ndarray, words: Array | None, rate: float) -> Array:
    """What `dropped` does to `(trials, features, times)`, for values that lie as `(trials, groups, times, places)`.

    `features` `(groups, places)` has the number of the feature in each place.
    """
    if words is None:
        return x
    trial = lax.broadcasted_iota(jnp.uint32, x.shape, 0)
    time = lax.broadcasted_iota(jnp.uint32, x.shape, 2)
    feature = features[:, None].astype(np.uint32)
    feature_count = int(features.max()) + 1
    return _dropped_at((trial * feature_count + feature) * x.shape[2] + time, x, words, rate)


def dropout(module: nn.Module, x: Array, rate: float, train: bool) -> Array:
    words = dropout_words(module, rate, train)
    return x if words is None else materialise(dropped(materialise(x), words, rate))
