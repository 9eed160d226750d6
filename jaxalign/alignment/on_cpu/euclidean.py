"""The Euclidean whitener of one group, by the rules of `alignment/euclidean.py` for which directions hold signal.

The kernels' sums round less than a float32 product does, so one pass is enough for a wider spectrum.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxalign.alignment.euclidean import EMPTY, FLAT
from jaxalign.alignment.info import WhitenerInfo
from jaxalign.alignment.on_cpu.scatter import Group, Scatter, loudest, power, scatter_of, share_of, shrunk
from jaxalign.alignment.shrinkage import Shrinkage

_NARROW_FOR_ONE_TRIAL = 5e-5
_NARROWEST = 1e-5


class Whitening(NamedTuple):
    """A group's whitener, and its reference on the directions that hold signal."""

    matrix: np.ndarray
    axes: np.ndarray  # `(channels, rank)`, the eigenvectors of the reference
    roots: np.ndarray  # the square roots of its eigenvalues

    @property
    def rank(self) -> int:
        return len(self.roots)

    def shrunk_matrix(self, share: float, dtype: np.dtype) -> np.ndarray:
        factor = self.axes * self.roots
        return power(shrunk(factor @ factor.T, share), -0.5, dtype)


def silence(channels: int) -> Whitening:
    return Whitening(np.zeros((channels, channels)), np.zeros((channels, 0)), np.zeros(0))


def _mean_after(matrix: np.ndarray, group: Group, weights: np.ndarray | None) -> np.ndarray:
    return group.signals.moments(group.trials, weights, matrix=matrix).total / len(group.trials)


def _wide_whitening(group: Group, weights: np.ndarray | None, mean: np.ndarray, narrow: float) -> Whitening:
    amplitude = np.sqrt(mean.diagonal())
    live = amplitude > FLAT * amplitude.max()
    gain = np.divide(1, amplitude, out=np.zeros_like(amplitude), where=live)
    values, vectors = np.linalg.eigh(mean * gain * gain[:, None])
    roots = np.sqrt(np.maximum(values, narrow * values[-1]))
    # `forward` whitens, `backward` undoes it, and the mean covariance is backward @ backward.T.
    forward = vectors.T * gain / roots[:, None]
    backward = (amplitude * live)[:, None] * vectors * roots
    empty_power = EMPTY / narrow

    doubtful = values <= narrow * values[-1]
    # Measuring a few directions costs little, and after an average reference or ICA it shows that they are empty.
    if not doubtful.any() or _mean_after(forward[doubtful], group, weights).trace() < empty_power:
        forward = forward[~doubtful]
        backward = backward[:, ~doubtful]
    else:
        left, turn = np.linalg.eigh(_mean_after(forward, group, weights))
        has_signal = left > empty_power
        turn = turn[:, has_signal]
        sizes = np.sqrt(left[has_signal])
        forward = (turn / sizes).T @ forward
        backward = backward @ (turn * sizes)

    # All whiteners differ by a rotation. The SVD finds the one that makes this one symmetric.
    axes, roots, turn = np.linalg.svd(backward, full_matrices=False)
    return Whitening(axes @ (turn @ forward @ axes) @ axes.T, axes, roots)


def _narrow_share(scatter: Scatter) -> float:
    """The least eigenvalue, as a share of the largest, that one pass measures well enough.

    The rounding errors of the trials are independent, so they average out unless a few loud trials make up the mean.
    """
    powers = scatter.powers.tolist()
    return max(_NARROW_FOR_ONE_TRIAL * math.hypot(*powers) / sum(powers), _NARROWEST)


def euclidean_whitening(group: Group, scatter: Scatter) -> Whitening:
    """From the group's scatter, which is finite."""
    mean = scatter.mean
    values, vectors = np.linalg.eigh(mean)
    if values[-1] <= 0:
        return silence(len(mean))
    narrow = _narrow_share(scatter)
    if values[0] <= narrow * values[-1]:
        return _wide_whitening(group, scatter.weights, mean, narrow)
    roots = np.sqrt(values)
    return Whitening(vectors / roots @ vectors.T, vectors, roots)


def euclidean_whitener(group: Group, shrinkage: Shrinkage) -> tuple[np.ndarray, WhitenerInfo]:
    scatter = scatter_of(group)
    whitening = euclidean_whitening(group, scatter)
    info = WhitenerInfo(finite=True, rank=whitening.rank, loudest=loudest(scatter.powers))
    if shrinkage:
        return whitening.shrunk_matrix(share_of(shrinkage, scatter), group.signals.dtype), info
    return whitening.matrix, info
