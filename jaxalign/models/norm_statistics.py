"""Where normalisation layers get their statistics, if not as in plain batch norm.

Inside `using_statistics`, each layer measures the moments of its input and merges them into that layer's prior.
It then normalises by the result. Every method is a choice of `NormStatistics`:

| method | groups | prior | share |
|---|---|---|---|
| latent alignment, in training | the batch's subjects | none | 1 |
| a session's statistics, a chunk at a time | 1 | all chunks, from the last pass | 0 |
| a running estimate | 1 | the earlier trials | 1 |

It reaches our own layers and the `BatchNorm` of Linen and of NNX, so a user's network needs no change.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxalign.errors import InputError
from jaxalign.models.moments import Moments, moments, per_trial

_LATENT_EPSILON = 1e-8


@dataclass(frozen=True, eq=False)
class NormStatistics:
    """The source of the normalisation layers' statistics, for one call of a network.

    Attributes:
        mask: Which trials enter the statistics.
        groups: The number of equal runs of trials that each have their own.
        prior: Moments by layer. A layer that is not in it starts from its stored statistics, with no samples.
        share: The weight of this call's trials.
        norms: False leaves the normalisation layers as they are, and serves only a whitening layer.
        latent: Use the unbiased variance and the epsilon of Bakas et al.
        measured: Filled with each layer's moments of this call's trials.
        used: Filled with the moments that each layer normalised by.
    """

    mask: Array
    groups: int = 1
    prior: Mapping[str, Moments] = field(default_factory=dict)
    share: Array | float = 1.0
    norms: bool = True
    latent: bool = False
    measured: dict[str, Moments] = field(default_factory=dict)
    used: dict[str, Moments] = field(default_factory=dict)

    def weights(self, dtype: Any) -> Array:
        return jnp.asarray(self.mask, dtype).reshape(self.groups, -1)

    def merged(self, path: tuple[str, ...], batch: Moments, mean: Array, variance: Array) -> Moments:
        """What the layer at `path` is to normalise by. `mean` and `variance` are its stored ones."""
        name = "/".join(path)
        while name in self.measured:  # a layer that is called again keeps apart statistics for each call
            name += "'"
        prior = self.prior.get(name, Moments(jnp.zeros_like(batch.samples), mean[None], variance[None]))
        self.measured[name], self.used[name] = batch, prior.merge(batch.weighted(self.share))
        return self.used[name]

    def spread(self, used: Moments, epsilon: float) -> Array:
        """What a layer divides by, squared. A group of padding has no variance of its own, and must not overflow."""
        if not self.latent:
            return used.variance + epsilon
        return jnp.where(used.samples > 0, used.unbiased, used.variance) + _LATENT_EPSILON


_open: ContextVar[NormStatistics | None] = ContextVar("statistics", default=None)


def open_statistics() -> NormStatistics | None:
    return _open.get()


def statistics_for_norms() -> NormStatistics | None:
    """The statistics in use, if they serve the normalisation layers."""
    statistics = _open.get()
    return statistics if statistics is not None and statistics.norms else None


def norm_weights(x: Array, train: bool, mask: Array | None) -> Array | None:
    """The weights that normalisation layers measure these trials with, or None if they use their stored statistics."""
    if (statistics := statistics_for_norms()) is not None:
        return statistics.weights(x.dtype)
    return jnp.broadcast_to(jnp.asarray(1 if mask is None else mask, x.dtype), (1, len(x))) if train else None


class NormLayer(NamedTuple):
    """A batch norm of Flax, Linen or NNX, as its place, its settings and its variables."""

    path: tuple[str, ...]
    axis: Any
    epsilon: float
    mean: Any
    variance: Any
    scale: Any
    bias: Any


def normalised(x: Array, layer: NormLayer, statistics: NormStatistics) -> Array:
    """What the layer gives under these statistics, in place of its own."""
    axes = sorted(int(axis) % x.ndim for axis in np.ravel(layer.axis))
    trials = len(statistics.mask)
    if 0 in axes or len(x) % trials:
        raise InputError(
            f"the batch norm {'/'.join(layer.path)} gets the shape {x.shape} for {trials} trials; "
            "keep the trials on its first axis, so that each person's can be told apart."
        )
    places, features = range(1, len(axes) + 1), math.prod(x.shape[axis] for axis in axes)
    moved = jnp.moveaxis(x, axes, places)
    flat = moved.reshape(trials, len(x) // trials, features, -1)
    batch = moments(flat.swapaxes(1, 2).reshape(trials, features, -1), statistics.weights(jnp.float32))
    used = statistics.merged(layer.path, batch, jnp.ravel(layer.mean), jnp.ravel(layer.variance))
    gain = jnp.ravel(layer.scale) * lax.rsqrt(statistics.spread(used, layer.epsilon))
    gain, mean = (per_trial(values, trials)[:, None, :, None] for values in (gain, used.mean))
    y = (flat - mean) * gain + jnp.ravel(layer.bias)[:, None]
    return jnp.moveaxis(y.reshape(moved.shape), places, axes)


def _linen_norm(layer: nn.BatchNorm, x: Array, statistics: NormStatistics) -> Array:
    def stored(collection: str, name: str, default: float) -> Array:
        return nn.meta.unbox(layer.get_variable(collection, name, default))

    mean, variance = stored("batch_stats", "mean", 0), stored("batch_stats", "var", 1)
    scale, bias = stored("params", "scale", 1), stored("params", "bias", 0)
    y = normalised(x, NormLayer(layer.path, layer.axis, layer.epsilon, mean, variance, scale, bias), statistics)
    return y.astype(layer.dtype or y.dtype)


def _intercept(method: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any], call: Any) -> Any:
    layer, statistics = call.module, statistics_for_norms()
    is_norm = isinstance(layer, nn.BatchNorm) and call.method_name == "__call__"
    if statistics and is_norm and not layer.is_initializing():
        return _linen_norm(layer, arguments[0] if arguments else keywords["x"], statistics)
    return method(*arguments, **keywords)


@contextlib.contextmanager
def using_statistics(statistics: NormStatistics) -> Iterator[NormStatistics]:
    token = _open.set(statistics)
    try:
        with nn.intercept_methods(_intercept):
            yield statistics
    finally:
        _open.reset(token)
