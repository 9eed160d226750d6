"""A convolution with its norm, on `(times, features, trials)`: the stage that most networks repeat."""

import jax.numpy as jnp
from jax import Array

from jaxalign.models.convolutions import conv, plain_conv
from jaxalign.models.layers import materialise, max_pool, windows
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
) -> Array:
    """The norm of `factor * x + bias`, with `x` max-pooled after it is measured."""
    batch = None if weights is None else moments_of_sums(x.sum(0).T, (x * x).sum(0).T, len(x), weights)
    gain, offset = (per_trial(values, x.shape[2]).T for values in norm.affine(batch, bias, factor))
    return gain * (max_pool(x, pool) if pool > 1 else x) + offset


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
) -> Array:
    """Convolution, bias, norm and max-pooling. An activation that keeps the order of values may follow the pooling."""
    x, bias = padded(x, *padding), jnp.zeros(len(kernel), x.dtype) if bias is None else bias
    if not fast:
        x = plain_conv(x.T, kernel) + bias[:, None]
        return windows((x if norm is None else norm(x, weights)).T, pool).max(1)
    if norm is None:
        return max_pool(conv(x, kernel), pool) + bias[:, None]
    if pool == 1:
        return normalised(conv(x, kernel), norm, weights, bias)
    signs = norm.signs()  # once they are out, the norm keeps the order of values too
    return normalised(conv(x, signs[:, None, None] * kernel), norm, weights, bias, signs, pool)
