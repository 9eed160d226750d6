"""The Riemannian whitener of one group, by the rules of `alignment/riemannian.py` for silent and singular trials."""

import numpy as np

from jaxalign.alignment.info import WhitenerInfo
from jaxalign.alignment.on_cpu.euclidean import Whitening, euclidean_whitening, silence
from jaxalign.alignment.on_cpu.karcher import Search, by_squaring, karcher_mean
from jaxalign.alignment.on_cpu.scatter import (
    Group,
    Scatter,
    clipping_weights,
    estimated_share,
    finite_moments,
    loudest,
    scatter_of,
)
from jaxalign.alignment.riemannian import RIDGE, SILENT, SINGULAR
from jaxalign.alignment.shrinkage import Shrinkage
from jaxalign.kernels.signals import Moments
from jaxalign.linalg.karcher import default_tolerance

_TERMS_OF_A_SUSPECT = 19  # the logarithm of a singular matrix takes 22 terms or more


def _add_ridges(each: np.ndarray, suspects: np.ndarray) -> int:
    """Regularise those of the suspect covariances that are singular, and return their number."""
    count = 0
    for suspect in suspects:
        values = np.linalg.eigvalsh(each[suspect].astype(np.float64))
        if values[0] <= SINGULAR * np.linalg.norm(values):
            each[suspect].flat[:: len(values) + 1] += RIDGE * values.mean()
            count += 1
    return count


def _mean_of(each: np.ndarray, tol: float) -> tuple[Search, int]:
    """The search for the mean of the covariances, and how many of them got a ridge first."""
    if each.dtype != np.float32:
        regularised = _add_ridges(each, np.arange(len(each)))
        return karcher_mean(each, tol), regularised
    first_view = by_squaring(np.eye(each.shape[-1]), each)
    regularised = _add_ridges(each, np.flatnonzero(first_view.terms >= _TERMS_OF_A_SUSPECT))
    return karcher_mean(each, tol, None if regularised else first_view), regularised


def _whitening(group: Group, moments: Moments, powers: np.ndarray, tol: float) -> tuple[Whitening, Search, int]:
    """The whitening, the search's end, and the number of trials with a ridge.

    Trials enter at equal power, so that a loud one does not set the frame. The mean scales with their geometric mean.

    Args:
        group: It has no silent trial.
        moments: Of its trials at unit power.
        powers: Of its trials after any clipping.
        tol: Of the mean.
    """
    count = len(group.trials)
    level = np.exp(np.log(powers).mean())
    weights = level / moments.powers.mean(1)
    at_equal_power = Scatter(moments.total * level / count, weights, np.ones(count), moments.squares * level**2)
    frame = euclidean_whitening(group, at_equal_power)
    into_frame = frame.axes.T @ frame.matrix
    each = np.empty((count, frame.rank, frame.rank), group.signals.dtype)
    group.signals.moments(group.trials, weights, matrix=into_frame, each=each)

    search, regularised = _mean_of(each, tol)
    whitener = search.whitener @ into_frame
    # A rotation makes the whitener symmetric, so that rounding in the SVD costs no whiteness.
    left, gains, right = np.linalg.svd(whitener, full_matrices=False)
    return Whitening((left @ right).T @ whitener, right.T, 1 / gains), search, regularised


def riemannian_whitener(group: Group, shrinkage: Shrinkage, tol: float | None) -> tuple[np.ndarray, WhitenerInfo]:
    signals = group.signals
    moments = finite_moments(group, at_unit_power=True)
    powers = moments.powers.mean(1)
    if group.robust:
        powers *= clipping_weights(moments.powers)
    heard = powers > SILENT**2 * powers.max()
    if not heard.any():
        return silence(signals.channels).matrix, WhitenerInfo(finite=True, rank=0)
    heard_group = group._replace(trials=group.trials[heard])
    if not heard.all():
        moments = finite_moments(heard_group, at_unit_power=True)

    tol = default_tolerance(signals.dtype) if tol is None else tol
    whitening, search, regularised = _whitening(heard_group, moments, powers[heard], tol)
    info = WhitenerInfo(
        finite=True,
        rank=whitening.rank,
        loudest=loudest(powers),
        converged=search.converged,
        iterations=search.iterations,
        regularised=regularised,
    )
    if not shrinkage:
        return whitening.matrix, info
    share = estimated_share(scatter_of(group)) if shrinkage == "auto" else shrinkage
    return whitening.shrunk_matrix(share, signals.dtype), info
