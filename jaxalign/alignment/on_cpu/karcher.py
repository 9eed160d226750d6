"""Gradient steps to the Riemannian mean of positive definite matrices whose arithmetic mean is near the identity.

The logarithms of float32 matrices come from a kernel that squares them.
`eigh` in float64 takes over where that fails, or where its rounding stops the search short of the tolerance.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxalign.kernels.logarithms import MeanLogarithm, Series, mean_logarithm
from jaxalign.linalg import squaring

_MOST_ITERATIONS = 200
_SHORTEST_STEP = 1 / 1024
_MATRICES_AT_A_TIME = 64

View = Callable[[np.ndarray, np.ndarray], MeanLogarithm]
"""From `F` and matrices `C` to the logarithms of `F C Fᵀ`."""


class Search(NamedTuple):
    """How a search ended."""

    whitener: np.ndarray  # `F`, which makes the mean the identity
    converged: bool
    iterations: int


@functools.cache
def _series() -> Series:
    return Series(*squaring.coefficients(), squaring.LARGEST, squaring.VANISHED)


def by_squaring(factor: np.ndarray, matrices: np.ndarray) -> MeanLogarithm:
    return mean_logarithm(factor, matrices, _series())


def by_eigenvalues(factor: np.ndarray, matrices: np.ndarray) -> MeanLogarithm:
    total = np.zeros_like(factor)
    variances = []
    for start in range(0, len(matrices), _MATRICES_AT_A_TIME):
        values, vectors = np.linalg.eigh(factor @ matrices[start : start + _MATRICES_AT_A_TIME] @ factor.T)
        logs = np.log(np.maximum(values, np.finfo(float).eps * values[:, -1:]))
        total += (vectors * logs[:, None] @ vectors.mT).sum(0)
        variances.append(logs.var(1))
    return MeanLogarithm(total / len(matrices), np.concatenate(variances), np.zeros(len(matrices), int))


def _first_length(variances: np.ndarray) -> float:
    """The inverse of the typical curvature `h coth(h)`, where `h` is half the typical gap of two log-eigenvalues."""
    half_gap = np.sqrt(np.maximum(variances, 1e-6) / 2)
    return len(variances) / (half_gap / np.tanh(half_gap)).sum()


def _shape_and_level(gradient: np.ndarray) -> tuple[np.ndarray, float]:
    """The part without a trace, and the multiple of the identity. Along the latter the curvature is exactly 1."""
    level = gradient.trace() / len(gradient)
    shape = gradient.copy()
    shape.flat[:: len(shape) + 1] -= level
    return shape, level


def _moved(whitener: np.ndarray, step: np.ndarray, level: float) -> np.ndarray:
    """Times `exp(-(step + level) / 2)`, as the fourth power of a short series. The next view measures its error."""
    eighth = step / -8
    factor = eighth + eighth @ eighth / 2
    factor.flat[:: len(factor) + 1] += 1
    factor = factor @ factor
    return factor @ (factor @ whitener) * math.exp(-level / 2)


def karcher_mean(matrices: np.ndarray, tol: float, first_view: MeanLogarithm | None = None) -> Search:
    """Search from the identity. `first_view` is what `by_squaring` gives there, if the caller has it already."""
    whitener = np.eye(matrices.shape[-1])
    view: View = by_squaring if matrices.dtype == np.float32 else by_eigenvalues
    start = first_view or view(whitener, matrices)
    if np.isnan(start.mean[0, 0]):
        view = by_eigenvalues
        start = view(whitener, matrices)
    length = _first_length(start.variances)
    residual = np.linalg.norm(start.mean)
    shape, level = _shape_and_level(start.mean)

    iterations = 1
    while residual > tol and iterations < _MOST_ITERATIONS and length > _SHORTEST_STEP:
        iterations += 1
        step = length * shape
        candidate = _moved(whitener, step, level)
        gradient = view(candidate, matrices).mean
        remaining = np.linalg.norm(gradient)
        if remaining < residual:
            whitener = candidate
            residual = remaining
            earlier_shape = shape
            shape, level = _shape_and_level(gradient)
            length = _next_length(step, earlier_shape - shape, length)
        elif view is by_squaring:
            view = by_eigenvalues
            gradient = view(whitener, matrices).mean
            residual = np.linalg.norm(gradient)
            shape, level = _shape_and_level(gradient)
        else:
            length /= 2

    converged = bool(residual <= tol)
    # The last step is not measured, so it is taken only where the steps have gone well to the end.
    return Search(_moved(whitener, length * shape, level) if converged else whitener, converged, iterations)


def _next_length(step: np.ndarray, fall: np.ndarray, length: float) -> float:
    """From how far the gradient fell along the last step (Barzilai and Borwein, 1988). The curvature is at least 1."""
    along = float(np.vdot(step, fall))
    return min(along / float(np.vdot(fall, fall)), 1) if along > 0 else length
