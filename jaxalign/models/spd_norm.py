"""Batch norm for covariance matrices, with the statistics of each session (Kobler et al., 2022)."""

import jax.numpy as jnp
from jax import Array, lax

from jaxalign.linalg.arrays import congruence, identity_like
from jaxalign.linalg.decomposed import Decomposed, exponential, logarithm
from jaxalign.linalg.tangent import from_triangle, to_triangle
from jaxalign.models.moments import Moments, moments
from jaxalign.models.norm_statistics import NormStatistics

_EPSILON = 1e-5


def _group_moments(matrices: Array, statistics: NormStatistics, path: tuple[str, ...], start: Array) -> Moments:
    """Of the triangles of `(groups, trials, n, n)`. `start` stands for the mean of a group without any trial."""
    vectors, start = to_triangle(matrices), to_triangle(start)
    batch = moments(vectors.reshape(-1, len(start), 1), statistics.weights(vectors.dtype))
    return statistics.merged(path, batch, start, jnp.zeros_like(start))


def standardised_tangent_vectors(matrices: Array, statistics: NormStatistics, path: tuple[str, ...]) -> Array:
    """`log(M^-1/2 S M^-1/2) / sqrt(v)` as triangles, for positive definite matrices `S` of the shape `(trials, n, n)`.

    `M` is the mean of a trial's group: one Karcher step from the arithmetic mean towards the Riemannian one. `v` is
    the group's mean squared distance from it. Each of these three stages is a layer of `statistics`, so a long session
    can be measured a chunk at a time, and a stream can keep running values.
    """
    size, identity = matrices.shape[-1], identity_like(matrices)
    grouped = matrices.reshape(statistics.groups, -1, size, size)

    def mean(values: Array, name: str, start: Array) -> Array:
        return from_triangle(_group_moments(values, statistics, (*path, name), start).mean, size)[:, None]

    arithmetic = Decomposed(mean(grouped, "arithmetic_mean", identity))
    step = mean(logarithm(congruence(arithmetic.inverse_root(), grouped)), "karcher_step", 0 * identity)
    centre = Decomposed(congruence(arithmetic.root(), exponential(step)))
    logarithms = logarithm(congruence(centre.inverse_root(), grouped))
    spread = _group_moments(logarithms, statistics, (*path, "dispersion"), 0 * identity)
    squared_distance = (spread.variance + spread.mean**2).sum(-1)[:, None, None]
    return (to_triangle(logarithms) * lax.rsqrt(squared_distance + _EPSILON)).reshape(len(matrices), -1)
