"""A convolution with its norm, on `(times, features, trials)`: the stage that most networks repeat."""

import jax.numpy as jnp
from jax import Array

from jaxalign.models.convolutions import conv, plain_conv
from jaxalign.models.layers import end_to_end, materialise, max_pool, windows
from jaxalign.models.moments import moments_of_sums, per_trial
from jaxalign.models.norm import BatchNorm


def padded(x: Array, before: int, after: int) -> Array:
    return materialise(jnp.pad(x, [(before, after), (0, 0), (0, 0)])) if before or after else x


def normalised(
    x: Array,
    norm: BatchNorm,
    weights: Array | None,
    bias: Array | float = 0.0,
    factor: Array | float = 1.0,
    pool: int = 1,
    stride: int | None = None,
) -> Array:
    """The norm of `factor * x + bias`, with `x` max-pooled after it is measured."""
    batch = None if weights is None else moments_of_sums(x.sum(0).T, (x * x).sum(0).T, len(x), weights)
    gain, offset = (per_trial(values, x.shape[2]).T for values in norm.affine(batch, bias, factor))
    x = end_to_end(x, pool, stride or pool)
    return gain * (max_pool(x, pool) if pool > 1 else x) + offset


def plain_max_pool(x: Array, pool: int, stride: int) -> Array:
    return windows(end_to_end(x, pool, stride), pool).max(1)


def stage(
    x: Array,
    kernel: Array,
    norm: BatchNorm | None,
    weights: Array | None,
    *,
    fast: bool,
    bias: Array | None = None,
    padding: tuple[int, int] = (0, 0),
    pool: int = 1,
    stride: int | None = None,
) -> Array:
    """Convolution, bias, norm and max-pooling. An activation that keeps the order of values may follow the pooling.

    By default, the stride of the pooling is its width.
    """
    x = padded(x, *padding)
    bias = jnp.zeros(len(kernel), x.dtype) if bias is None else bias
    stride = stride or pool
    if not fast:
        x = plain_conv(x.T, kernel) + bias[:, None]
        return plain_max_pool((x if norm is None else norm(x, weights)).T, pool, stride)
    if norm is None:
        return max_pool(end_to_end(conv(x, kernel), pool, stride), pool) + bias[:, None]
    if pool == 1:
        return normalised(conv(x, kernel), norm, weights, bias, stride=stride)
    signs = norm.signs()  # once they are out, the norm keeps the order of values too
    return normalised(conv(x, signs[:, None, None] * kernel), norm, weights, bias, signs, pool, stride)
