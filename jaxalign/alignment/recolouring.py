"""Matrices that take a group's mean covariance `R` to that of a cohort, `G`, in whole or in part.

Each is a function of `R` and `G`. Directions in which `R` is empty map to zero, or are left weak.
"""

from collections.abc import Callable
from typing import Any

from jax import Array

from jaxalign.alignment.shrinkage import Scatter, Shrinkage, estimated_share, shrunk
from jaxalign.linalg.arrays import identity_like, matmul
from jaxalign.linalg.spectral import inv_sqrtm, sqrtm
from jaxalign.linalg.wasserstein import transport_map, wasserstein_mean

Recolouring = Callable[[Array, Array], Array]
"""From `R` at unit mean power, and `G`, to the matrix."""


def _gain(covariance: Any) -> Any:
    """The factor that gives signals of this covariance unit mean power, in NumPy or JAX. It is zero for silence."""
    numpy = covariance.__array_namespace__()
    power = covariance.diagonal(axis1=-2, axis2=-1).mean(-1)[..., None, None]
    # The gradient of a plain inverse root holds a power of the unit that leaves the range of float32.
    return numpy.where(power == 0, 0, numpy.exp(-numpy.log(numpy.where(power == 0, 1, power)) / 2))


def at_unit_power(covariances: Any) -> Any:
    gain = _gain(covariances)
    return covariances * gain * gain


def arithmetic_target(covariances: Any) -> Any:
    """`G` from the training groups' mean covariances `(..., groups, n, n)`. A loud group counts no more than others."""
    return at_unit_power(at_unit_power(covariances).mean(-3))


def wasserstein_target(covariances: Any) -> Array:
    """Like `arithmetic_target`, by the Bures-Wasserstein mean."""
    return at_unit_power(wasserstein_mean(at_unit_power(covariances)).mean)


def gain_alone(reference: Array, target: Array) -> Array:
    return identity_like(reference)


def whiten_and_colour(reference: Array, target: Array) -> Array:
    return matmul(sqrtm(target), inv_sqrtm(reference))


def transport(reference: Array, target: Array) -> Array:
    return transport_map(reference, target)


def part_of_the_way(recolouring: Recolouring, share: float) -> Recolouring:
    """Only this share of the reference is the group's own, so a surplus of one class shifts it only as far."""

    def matrix(reference: Array, target: Array) -> Array:
        return recolouring(share * reference + (1 - share) * at_unit_power(target), target)

    return matrix


def recolouring_matrix(recolouring: Recolouring, scatter: Scatter, target: Array, shrinkage: Shrinkage) -> Array:
    """The matrix for one group's trials, in their own unit."""
    reference = at_unit_power(scatter.mean)
    if shrinkage:
        reference = shrunk(reference, estimated_share(scatter) if shrinkage == "auto" else shrinkage)
    return recolouring(reference, target) * _gain(scatter.mean)
