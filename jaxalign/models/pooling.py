"""Where normalisation layers get their statistics, if not as in plain batch norm.

While a `Pool` is open, each layer measures the moments of its input, merges them into the pool's prior for that layer,
and normalises by the result. Every method is a choice of pool:

| method | groups | prior | share |
|---|---|---|---|
| latent alignment, in training | the batch's subjects | none | 1 |
| a session's statistics, a chunk at a time | 1 | all chunks, from the last pass | 0 |
| a running estimate | 1 | the earlier trials | 1 |

It reaches our own layers and `flax.linen.BatchNorm`, so a user's network needs no change.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jax import Array, lax

from jaxalign.errors import InputError
from jaxalign.models.moments import Moments, moments, per_trial

_LATENT_EPSILON = 1e-8


@dataclass(frozen=True, eq=False)
class Pool:
    """Valid for one call of a network.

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

    def pooled(self, path: tuple[str, ...], batch: Moments, mean: Array, variance: Array) -> Moments:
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


_open: ContextVar[Pool | None] = ContextVar("pool", default=None)


def open_pool() -> Pool | None:
    return _open.get()


def norm_pool() -> Pool | None:
    """The open pool, if it serves normalisation layers."""
    pool = _open.get()
    return pool if pool is not None and pool.norms else None


def norm_weights(x: Array, train: bool, mask: Array | None) -> Array | None:
    """The weights that normalisation layers measure these trials with, or None if they use their stored statistics."""
    if (pool := norm_pool()) is not None:
        return pool.weights(x.dtype)
    return jnp.broadcast_to(jnp.asarray(1 if mask is None else mask, x.dtype), (1, len(x))) if train else None


def _flax_norm(layer: nn.BatchNorm, x: Array, pool: Pool) -> Array:
    axes = sorted(axis % x.ndim for axis in (layer.axis if isinstance(layer.axis, tuple | list) else [layer.axis]))
    if 0 in axes or len(x) % len(pool.mask):
        raise InputError(
            f"the batch norm {'/'.join(layer.path)} gets the shape {x.shape} for {len(pool.mask)} trials; "
            "keep the trials on its first axis, so that each person's can be told apart."
        )
    places = range(1, len(axes) + 1)
    moved = jnp.moveaxis(x, axes, places)
    flat = moved.reshape(len(pool.mask), len(x) // len(pool.mask), math.prod(x.shape[axis] for axis in axes), -1)
    batch = moments(flat.swapaxes(1, 2).reshape(len(flat), flat.shape[2], -1), pool.weights(jnp.float32))

    def stored(collection: str, name: str, default: float) -> Array:
        return jnp.ravel(nn.meta.unbox(layer.get_variable(collection, name, default)))

    used = pool.pooled(layer.path, batch, stored("batch_stats", "mean", 0), stored("batch_stats", "var", 1))
    gain = stored("params", "scale", 1) * lax.rsqrt(pool.spread(used, layer.epsilon))
    gain, mean = (per_trial(values, len(flat))[:, None, :, None] for values in (gain, used.mean))
    y = (flat - mean) * gain + stored("params", "bias", 0)[:, None]
    return jnp.moveaxis(y.reshape(moved.shape), places, axes).astype(layer.dtype or y.dtype)


def _intercept(method: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any], call: Any) -> Any:
    layer, pool = call.module, norm_pool()
    if pool and isinstance(layer, nn.BatchNorm) and call.method_name == "__call__" and not layer.is_initializing():
        return _flax_norm(layer, arguments[0] if arguments else keywords["x"], pool)
    return method(*arguments, **keywords)


@contextlib.contextmanager
def pooling(pool: Pool) -> Iterator[Pool]:
    token = _open.set(pool)
    try:
        with nn.intercept_methods(_intercept):
            yield pool
    finally:
        _open.reset(token)
