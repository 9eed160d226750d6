"""The built-in changes to a training batch."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxalign.config.options import integer, named
from jaxalign.config.training import Training
from jaxalign.config.user_code import without_partial
from jaxalign.errors import InputError


def mixup(key: Array, x: Array, y: Array, present: Array, sets: int) -> tuple[Array, Array]:
    """Blend each trial with the next of its set, by one uniform coefficient (Zhang et al., 2018).

    The batch is `sets` equal sets of trials, and `present` marks those that are no padding.
    """
    places = jnp.arange(len(x)).reshape(sets, -1)
    sizes = jnp.maximum(present.reshape(sets, -1).sum(1, keepdims=True), 1)
    partner = (places[:, :1] + (places[0] + 1) % sizes).ravel()
    share = jax.random.uniform(key, (), jnp.float32)
    return share * x + (1 - share) * x[partner], share * y + (1 - share) * y[partner]


def recombine_segments(key: Array, x: Array, y: Array, segments: int = 8, sets: int = 1) -> tuple[Array, Array]:
    """Rebuild each trial, with probability 0.5, from the segments of random trials of its class (Lotte, 2015).

    A segment keeps its place in time. The batch is `sets` equal sets of trials, and a trial draws only on its own set.
    """
    trials, _, times = x.shape
    if segments > times:
        raise InputError(f"trials of {times} samples cannot be cut into {segments} segments; lower segments.")
    segments = named("segments", integer(2), segments)
    choose, draw = jax.random.split(key)
    own = jnp.arange(trials)
    labels = y.argmax(-1)
    set_of = own // (trials // sets)
    alike = (labels[:, None] == labels) & (set_of[:, None] == set_of)
    donors = jax.random.categorical(draw, jnp.where(alike, 0, -jnp.inf), shape=(segments, trials))
    donors = jnp.where(jax.random.bernoulli(choose, shape=(trials,)), donors, own)
    edges = [number * times // segments for number in range(segments + 1)]
    return jnp.concatenate([x[donors[n], :, edges[n] : edges[n + 1]] for n in range(segments)], -1), y


def chosen_augmentation(settings: Training, sets: int) -> Callable[[Array, Array, Array], tuple[Array, Array]] | None:
    """The augmentation that the settings ask for, on batches of so many sets of trials."""
    if settings.augment is None:
        return None
    function = settings.augment.instance()
    takes_sets = without_partial(function) is recombine_segments
    return functools.partial(function, sets=sets) if takes_sets else function


def mirrored_order(key: Array, trials: int, sets: int, order: Array) -> Array:
    """For each trial, the channels or classes in `order` or as they are. Each set is mirrored with probability 0.5."""
    mirrored = jnp.repeat(jax.random.bernoulli(key, shape=(sets,)), trials // sets)
    return jnp.where(mirrored[:, None], order, jnp.arange(len(order)))
