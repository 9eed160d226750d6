"""The built-in changes to a training batch."""

import jax
import jax.numpy as jnp
from jax import Array


def mixup(key: Array, x: Array, y: Array, present: Array, sets: int) -> tuple[Array, Array]:
    """Blend each trial with the next of its set, by one uniform coefficient (Zhang et al., 2018).

    The batch is `sets` equal sets of trials, and `present` marks those that are no padding.
    """
    places = jnp.arange(len(x)).reshape(sets, -1)
    sizes = jnp.maximum(present.reshape(sets, -1).sum(1, keepdims=True), 1)
    partner = (places[:, :1] + (places[0] + 1) % sizes).ravel()
    share = jax.random.uniform(key, (), jnp.float32)
    return share * x + (1 - share) * x[partner], share * y + (1 - share) * y[partner]


def mirrored_order(key: Array, trials: int, sets: int, order: Array) -> Array:
    """For each trial, the channels or classes in `order` or as they are. Each set is mirrored with probability 0.5."""
    mirrored = jnp.repeat(jax.random.bernoulli(key, shape=(sets,)), trials // sets)
    return jnp.where(mirrored[:, None], order, jnp.arange(len(order)))
