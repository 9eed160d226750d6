"""The mean covariance of a group, with the clipping of `robust.py` and the shrinkage of `shrinkage.py`."""

import math
from typing import NamedTuple

import numpy as np

from jaxalign.alignment.robust import FLAT_POWER, LOUDEST_ALLOWED
from jaxalign.alignment.shrinkage import Shrinkage
from jaxalign.kernels.signals import Moments, Signals
from jaxalign.linalg.spectral import resolved_share


class NotFinite(ArithmeticError):
    """A reference holds NaN or infinity, or no trial."""


class Group(NamedTuple):
    """The trials that enter a reference."""

    signals: Signals
    trials: np.ndarray  # their indices
    robust: bool


class Scatter(NamedTuple):
    """The covariances of a group's trials, after any clipping."""

    mean: np.ndarray
    weights: np.ndarray | None  # by which each covariance was clipped
    powers: np.ndarray  # the trace of each
    squares: np.ndarray  # the sum of the squared entries of each


def clipping_weights(powers: np.ndarray) -> np.ndarray:
    """The factor for each trial's covariance, from the powers `(trials, channels)`."""
    typical = np.sort(powers, axis=0)[(len(powers) - 1) // 2]
    live = typical > FLAT_POWER * typical.max()
    excess = (powers[:, live] / typical[live]).sum(1) / max(live.sum(), 1)
    return 1 / np.maximum(excess / LOUDEST_ALLOWED, 1)


def finite_moments(group: Group, at_unit_power: bool = False) -> Moments:
    moments = group.signals.moments(group.trials, at_unit_power=at_unit_power)
    if not len(group.trials) or not math.isfinite(moments.total.trace()):
        raise NotFinite
    return moments


def scatter_of(group: Group) -> Scatter:
    moments = finite_moments(group)
    weights = None
    powers = moments.powers.sum(1)
    if group.robust:
        weights = clipping_weights(moments.powers)
        powers *= weights
        if (weights != 1).any():
            moments = group.signals.moments(group.trials, weights)
    return Scatter(moments.total / len(powers), weights, powers, moments.squares)


def loudest(powers: np.ndarray) -> float:
    """The greatest power over the mean of the others."""
    *others, greatest = sorted(powers.tolist())
    return greatest * len(others) / sum(others) if any(others) else 1.0


def estimated_share(scatter: Scatter) -> float:
    noise = max(scatter.squares.mean() - (scatter.mean**2).sum(), 0) / len(scatter.squares)
    distance = ((scatter.mean - shrunk(scatter.mean, 1)) ** 2).sum()
    return noise / distance if noise < distance else 1


def share_of(shrinkage: Shrinkage, scatter: Scatter) -> float:
    return estimated_share(scatter) if shrinkage == "auto" else shrinkage or 0


def mean_power(covariance: np.ndarray) -> float:
    return covariance.trace() / len(covariance)


def shrunk(covariance: np.ndarray, share: float) -> np.ndarray:
    return (1 - share) * covariance + share * mean_power(covariance) * np.eye(len(covariance))


def resolved_spectrum(covariance: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues that signals of this type can tell from zero, and their eigenvectors."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > resolved_share(dtype) * max(values[-1], 0)
    return values[kept], vectors[:, kept]


def power(covariance: np.ndarray, exponent: float, dtype: np.dtype) -> np.ndarray:
    """Of a covariance matrix. Its empty directions stay empty."""
    values, vectors = resolved_spectrum(covariance, dtype)
    return vectors * values**exponent @ vectors.T
