"""Batch norm with PyTorch's conventions, split so that a fast form can supply the statistics or fold the result in."""

import flax.linen as nn
import jax.numpy as jnp
from jax import Array, lax

from jaxalign.models.moments import Moments, moments, per_trial
from jaxalign.models.norm_statistics import statistics_for_norms


class BatchNorm(nn.Module):
    """Batch norm as PyTorch has it.

    `momentum` is the share of the new batch, and the running variance is unbiased. Flax differs in both.
    """

    features: int
    momentum: float = 0.1
    epsilon: float = 1e-5
    trainable: bool = True

    def setup(self) -> None:
        ones, zeros = jnp.ones(self.features, jnp.float32), jnp.zeros(self.features, jnp.float32)
        self.scale = self.param("scale", lambda _: ones) if self.trainable else ones
        self.bias = self.param("bias", lambda _: zeros) if self.trainable else zeros
        self.mean = self.variable("batch_stats", "mean", lambda: zeros)
        self.var = self.variable("batch_stats", "var", lambda: ones)

    def affine(
        self, batch: Moments | None, shift: Array | float = 0.0, factor: Array | float = 1.0
    ) -> tuple[Array, Array]:
        """The layer on `factor * x + shift`, as a gain and an offset for `x`, each `(groups, features)`.

        `batch` holds the moments of `x`. Without it, the stored statistics are used.
        """
        if batch is None:
            mean, spread = self.mean.value[None] - shift, self.var.value[None] + self.epsilon
        else:
            mean = factor * batch.mean
            batch = Moments(batch.samples, mean + shift, factor * factor * batch.variance)
            spread = batch.variance + self.epsilon
            if (statistics := statistics_for_norms()) is not None:
                used = statistics.merged(self.path, batch, self.mean.value, self.var.value)
                mean, spread = mean + (used.mean - batch.mean), statistics.spread(used, self.epsilon)
            elif not self.is_initializing():
                for stored, new in ((self.mean, batch.mean[0]), (self.var, batch.unbiased[0])):
                    stored.value += (self.momentum * (new - stored.value)).astype(stored.value.dtype)
        gain = self.scale * lax.rsqrt(spread)
        return gain * factor, self.bias - gain * mean

    def signs(self) -> Array:
        """-1 for the features whose order this layer reverses, and 1 for the others."""
        return jnp.where(self.scale < 0, -1, 1)

    def __call__(self, x: Array, weights: Array | None) -> Array:
        """On `(trials, features, times)`, with the weights from `norm_weights`."""
        return transformed(x, *self.affine(None if weights is None else moments(x, weights)))


def transformed(x: Array, gain: Array, offset: Array) -> Array:
    """`(trials, features, times)` under a gain and an offset for each group."""
    return per_trial(gain, len(x))[..., None] * x + per_trial(offset, len(x))[..., None]
