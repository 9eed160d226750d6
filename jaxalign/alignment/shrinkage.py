"""Shrinking a reference towards a multiple of the identity, so that whitening does not lift weak, noisy directions."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxalign.alignment.euclidean import Whitening
from jaxalign.config.options import named, share_or_auto
from jaxalign.linalg.arrays import identity_like, magnitude, matmul, symmetric, trace
from jaxalign.linalg.covariances import cross_covariance
from jaxalign.linalg.spectral import inv_sqrtm

Shrinkage = float | Literal["auto"] | None
"""The share of the way to the identity, or `"auto"` to estimate it from the group's trials."""


def checked_shrinkage(shrinkage: Shrinkage) -> Shrinkage:
    return None if shrinkage is None else named("shrinkage", share_or_auto, shrinkage)


class Scatter(NamedTuple):
    """The mean of a group's covariances, and what is needed to say how noisy that mean is."""

    mean: Array
    size: Array  # the root mean square of their Frobenius norms; its square could leave the range of float32
    weight: Array  # the number of trials, less what a stream has forgotten
    squared_weights: Array


def _norm(x: Array) -> Array:
    """Of all entries, in any unit, and with a gradient of zero at zero."""
    unit = magnitude(x).reshape(())
    squares = ((x / unit) ** 2).sum()
    return unit * jnp.where(squares == 0, 0, jnp.sqrt(jnp.where(squares == 0, 1, squares)))


def scatter_of(x: Array, mask: Array) -> Scatter:
    """Of the trials `(trials, channels, times)` that `mask` marks."""
    x = jnp.where(mask[:, None, None], x, 0)
    each, count = cross_covariance(x, x), mask.sum(dtype=x.dtype)
    return Scatter(each.sum(0) / count, _norm(each) / jnp.sqrt(count), count, count)


def blank_scatter(channels: int) -> Scatter:
    zero = jnp.float32(0)
    return Scatter(jnp.zeros((channels, channels), jnp.float32), zero, zero, zero)


def scatter_with(scatter: Scatter, trial: Array, decay: float) -> Scatter:
    """With one more trial, after the weight of the earlier ones is multiplied by `decay`."""
    covariance, earlier = cross_covariance(trial, trial), decay * scatter.weight
    weight = earlier + 1
    return Scatter(
        mean=scatter.mean + (covariance - scatter.mean) / weight,
        size=_norm(jnp.stack([scatter.size * jnp.sqrt(earlier), _norm(covariance)])) / jnp.sqrt(weight),
        weight=weight,
        squared_weights=decay**2 * scatter.squared_weights + 1,
    )


def mean_power(covariance: Array) -> Array:
    """The mean of the diagonal, in a shape that broadcasts against the matrix."""
    return trace(covariance)[..., None, None] / covariance.shape[-1]


def estimated_share(scatter: Scatter) -> Array:
    """The noise in the mean, as a share of its squared distance from a multiple of the identity (Ledoit & Wolf, 2004).

    The trials are the samples here. Time points are far from independent, and would give almost no shrinkage.
    """
    unit = magnitude(scatter.mean).reshape(())
    mean, count = scatter.mean / unit, jnp.maximum(scatter.weight, 1) ** 2 / jnp.maximum(scatter.squared_weights, 1)
    noise = jnp.maximum((scatter.size / unit) ** 2 - (mean**2).sum(), 0) / count
    distance = ((mean - mean_power(mean) * identity_like(mean)) ** 2).sum()
    below = noise < distance
    return jnp.where(below, noise / jnp.where(below, distance, 1), 1)


def shrunk(covariance: Array, share: Array | float) -> Array:
    """Moved this share of the way to the multiple of the identity that has its trace."""
    return (1 - share) * covariance + share * mean_power(covariance) * identity_like(covariance)


def shrunk_whitener(whitening: Whitening, share: Array | float) -> Array:
    """The whitener of the shrunk reference. The reference is recovered from its whitener, so any mean will do."""
    unit = magnitude(whitening.matrix)
    root = symmetric(jnp.linalg.inv(whitening.matrix / unit + whitening.null) - whitening.null)
    size = magnitude(root)
    return inv_sqrtm(shrunk(matmul(root / size, root / size), share)) * unit / size
