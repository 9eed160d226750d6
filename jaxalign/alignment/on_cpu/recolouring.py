"""The matrices of `alignment/recolouring.py`. Each also takes the type of the signals, which sets what is empty."""

from collections.abc import Callable

import numpy as np

from jaxalign.alignment.on_cpu.scatter import Scatter, mean_power, power, resolved_spectrum, share_of, shrunk
from jaxalign.alignment.shrinkage import Shrinkage

Recolouring = Callable[[np.ndarray, np.ndarray, np.dtype], np.ndarray]


def _root(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _at_unit_power(covariance: np.ndarray) -> np.ndarray:
    return covariance / (mean_power(covariance) or 1)


def gain_alone(reference: np.ndarray, target: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return np.eye(len(reference))


def whiten_and_colour(reference: np.ndarray, target: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return _root(target) @ power(reference, -0.5, dtype)


def transport(reference: np.ndarray, target: np.ndarray, dtype: np.dtype) -> np.ndarray:
    values, axes = resolved_spectrum(reference, dtype)
    roots = np.sqrt(values)
    # With R^1/2 G^1/2 = U S Vᵀ, the root of R^1/2 G R^1/2 is U S Uᵀ, and the condition number is not squared.
    left, sizes, _ = np.linalg.svd((axes * roots).T @ power(target, 0.5, dtype), full_matrices=False)
    outer = axes / roots @ left
    return outer * sizes @ outer.T


def part_of_the_way(recolouring: Recolouring, share: float) -> Recolouring:
    def matrix(reference: np.ndarray, target: np.ndarray, dtype: np.dtype) -> np.ndarray:
        return recolouring(share * reference + (1 - share) * _at_unit_power(target), target, dtype)

    return matrix


def recolouring_matrix(
    recolouring: Recolouring, scatter: Scatter, target: np.ndarray, shrinkage: Shrinkage, dtype: np.dtype
) -> np.ndarray:
    """The matrix for one group's trials, in their own unit. Silence gets zeros."""
    level = mean_power(scatter.mean)
    if level == 0:
        return np.zeros_like(scatter.mean)
    reference = shrunk(scatter.mean / level, share_of(shrinkage, scatter))
    return recolouring(reference, (target + target.T) / 2, dtype) / np.sqrt(level)
