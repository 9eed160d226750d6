"""Batch norm with PyTorch's conventions, split so that a fast form can supply the statistics or fold the result in."""

from typing import NamedTuple

import flax.linen as nn
import jax.numpy as jnp
from jax import Array, lax


class Moments(NamedTuple):
    """Statistics of each feature over a batch."""

    samples: Array
    mean: Array
    variance: Array  # divided by the number of samples


def trial_weights(mask: Array | None, trials: int, dtype: jnp.dtype) -> Array:
    return jnp.ones(trials, dtype) if mask is None else jnp.asarray(mask, dtype)


def moments(x: Array, mask: Array | None) -> Moments:
    """Of `(trials, features, times)`, over the times and the masked trials."""
    weights = trial_weights(mask, len(x), x.dtype)[:, None]
    count = x.shape[2] * weights.sum()
    mean = (x.sum(2) * weights).sum(0) / count
    return Moments(count, mean, (((x - mean[:, None]) ** 2).sum(2) * weights).sum(0) / count)


def moments_of_sums(sums: Array, squares: Array, times: int, mask: Array | None) -> Moments:
    """The same in one pass, from sums over time `(trials, features)`. It loses digits if the mean dwarfs the spread."""
    weights = trial_weights(mask, len(sums), sums.dtype)[:, None]
    count = times * weights.sum()
    mean = (sums * weights).sum(0) / count
    return Moments(count, mean, jnp.maximum((squares * weights).sum(0) / count - mean**2, 0))


class BatchNorm(nn.Module):
    """`momentum` is the share of the new batch, and the running variance is unbiased. Flax differs in both."""

    features: int
    momentum: float = 0.1
    epsilon: float = 1e-5

    def setup(self) -> None:
        self.scale = self.param("scale", lambda _: jnp.ones(self.features, jnp.float32))
        self.bias = self.param("bias", lambda _: jnp.zeros(self.features, jnp.float32))
        self.mean = self.variable("batch_stats", "mean", jnp.zeros, self.features, jnp.float32)
        self.var = self.variable("batch_stats", "var", jnp.ones, self.features, jnp.float32)

    def affine(self, batch: Moments | None, shift: Array | float = 0.0) -> tuple[Array, Array]:
        """The layer on `x + shift`, as a gain and an offset for `x`, each `(features, 1)`.

        `batch` holds the moments of `x`. Without it, the stored statistics are used.
        """
        if batch is None:
            mean, variance = self.mean.value - shift, self.var.value
        else:
            mean, variance = batch.mean, batch.variance
        if batch is not None and not self.is_initializing():
            unbiased = variance * batch.samples / jnp.maximum(batch.samples - 1, 1)
            for stored, new in ((self.mean, mean + shift), (self.var, unbiased)):
                stored.value += (self.momentum * (new - stored.value)).astype(stored.value.dtype)
        gain = self.scale * lax.rsqrt(variance + self.epsilon)
        return gain[:, None], (self.bias - gain * mean)[:, None]

    def signs(self) -> Array:
        """-1 for the features whose order this layer reverses, and 1 for the others."""
        return jnp.where(self.scale < 0, -1, 1)

    def __call__(self, x: Array, train: bool, mask: Array | None) -> Array:
        """On `(trials, features, times)`."""
        gain, offset = self.affine(moments(x, mask) if train else None)
        return gain * x + offset
