"""Telling, without labels, that a session holds one class only.

Alignment moves such a session to the middle between the classes, so that a model splits it half and half.
It leaves a trace, though: its whitened trials vary little along the difference between the classes.
That shows only where the classes differ clearly in every training session, which is also where the harm is largest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

FEWEST_TRIALS = 8
_MOST_TRIALS = 200
_MOST_SESSIONS = 16
_MOST_CHANNELS = 128
_CLEAR_GAP = 1.5  # the least spread of a mixed session, over the usual one of a single class
_EMPTY = 1e-7  # of the largest eigenvalue


def _whitened_covariances(x: np.ndarray) -> np.ndarray:
    """Of each trial, flattened, after whitening by their mean."""
    x = x - x.mean(-1, keepdims=True, dtype=float)
    covariances = x @ x.swapaxes(1, 2)
    values, vectors = np.linalg.eigh(covariances.mean(0))
    kept = values > _EMPTY * values[-1]
    whitener = vectors[:, kept] * values[kept] ** -0.5 @ vectors[:, kept].T
    return np.reshape(whitener @ covariances @ whitener, (len(x), -1))


def _thinned(rows: np.ndarray) -> np.ndarray:
    """A random choice, since every n-th trial of alternating classes could be of one class."""
    return np.random.default_rng(0).permutation(rows)[:_MOST_TRIALS]


def _spread(x: np.ndarray, directions: np.ndarray) -> float:
    """The mean distance of the whitened trials from their middle, along the directions."""
    places = _whitened_covariances(x) @ directions.T
    return float(np.linalg.norm(places - places.mean(0), axis=1).mean() / np.linalg.norm(directions))


def _class_offsets(x: np.ndarray, labels: np.ndarray, classes: int) -> np.ndarray:
    """How each class's whitened covariance differs from the session's."""
    covariances = _whitened_covariances(x)
    means = np.array([covariances[labels == label].mean(0) for label in range(classes)])
    return means - covariances.mean(0)


class OneStateSign(NamedTuple):
    """What tells a session of one class.

    Attributes:
        directions: For each class, how its whitened covariance differs from the mean one `(classes, channels**2)`.
        least_spread: A session that spreads less along them is nearer to one class than to any mixed session.
    """

    directions: np.ndarray
    least_spread: float

    @classmethod
    def of(cls, x: np.ndarray, labels: np.ndarray, sessions: Sequence[np.ndarray]) -> "OneStateSign | None":
        """From the training trials. None if a session of one class could not be told from a mixed one."""
        classes = labels.max() + 1
        if len(sessions) == 1:
            sessions = np.array_split(np.random.default_rng(0).permutation(sessions[0]), 2)
        mixed = [rows for rows in map(_thinned, sessions) if np.bincount(labels[rows], minlength=classes).min() >= 3]
        mixed = mixed[:: max(len(mixed) // _MOST_SESSIONS, 1)]
        if len(mixed) < 2 or x.shape[1] > _MOST_CHANNELS:
            return None

        offsets = [_class_offsets(x[rows], labels[rows], classes) for rows in mixed]
        total = np.sum(offsets, axis=0)
        of_mixed, of_one_class = [], []
        with np.errstate(invalid="ignore"):  # silent trials have no directions
            for rows, own in zip(mixed, offsets, strict=True):
                of_the_others = total - own  # a new session has no part in the directions either
                of_mixed.append(_spread(x[rows], of_the_others))
                of_one_class += [_spread(x[rows[labels[rows] == label]], of_the_others) for label in range(classes)]
        least_mixed = np.min(of_mixed)
        usual_of_one_class = np.median(of_one_class)
        if not least_mixed > _CLEAR_GAP * usual_of_one_class:
            return None
        return cls(total.astype(np.float32), float(np.sqrt(least_mixed * usual_of_one_class)))

    def shows_in(self, x: np.ndarray, rows: np.ndarray) -> bool:
        """Whether these trials look like those of one class."""
        return len(rows) >= FEWEST_TRIALS and _spread(x[_thinned(rows)], self.directions) < self.least_spread
