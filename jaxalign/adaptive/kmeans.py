"""Soft k-means on class probabilities, a cluster for each class. Each centre starts as one sure prediction."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxalign.linalg.arrays import matmul

_STIFFNESS, _ROUNDS = 5.0, 10


class Clusters(NamedTuple):
    """What the trials have added to each centre."""

    sums: Array
    weights: Array


def blank_clusters(classes: int) -> Clusters:
    return Clusters(jnp.zeros((classes, classes), jnp.float32), jnp.zeros(classes, jnp.float32))


def memberships(clusters: Clusters, probabilities: Array) -> Array:
    centres = (jnp.eye(len(clusters.sums), dtype=jnp.float32) + clusters.sums) / (1 + clusters.weights[:, None])
    return jax.nn.softmax(-_STIFFNESS * ((probabilities[:, None] - centres) ** 2).sum(-1))


def _gathered(clusters: Clusters, probabilities: Array, mask: Array | float) -> Clusters:
    shares = memberships(clusters, probabilities).T * mask
    return Clusters(matmul(shares, probabilities), shares.sum(1))


def fitted(probabilities: Array, mask: Array) -> Clusters:
    """To the masked rows of `(trials, classes)`."""
    blank = blank_clusters(probabilities.shape[1])
    return lax.fori_loop(0, _ROUNDS, lambda _, clusters: _gathered(clusters, probabilities, mask), blank)


def updated(clusters: Clusters, probabilities: Array, decay: float) -> Clusters:
    """With these rows added. The earlier ones keep their memberships."""
    return jax.tree.map(lambda old, new: decay * old + new, clusters, _gathered(clusters, probabilities, 1.0))
