"""Finding the same trials in two recordings, even in another unit or file format."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from jaxalign.data.trials import Trials

_VALUES, _DIMENSIONS = 2048, 24
_NEAR = 0.02  # between sketches of unit length; unrelated trials lie about 1.4 apart
_FEWEST = 3


class Duplicate(NamedTuple):
    """Two runs, each as subject, session and run."""

    first: tuple[str, str, str]
    second: tuple[str, str, str]
    trials: int

    def __str__(self) -> str:
        first, second = ("subject {!r}, session {!r}, run {!r}".format(*run) for run in (self.first, self.second))
        return f"{self.trials} trials of {first} are also in {second}"


def _sketches(X: np.ndarray) -> np.ndarray:
    """A random projection of the steps between samples, which drifts and offsets hardly reach."""
    random = np.random.default_rng(0)
    channel, time = (random.integers(size, size=_VALUES) for size in (X.shape[1], X.shape[2] - 1))
    projection = random.standard_normal((_VALUES, _DIMENSIONS))
    blocks = (X[start : start + 512] for start in range(0, len(X), 512))
    return np.concatenate([(x[:, channel, time + 1].astype(float) - x[:, channel, time]) @ projection for x in blocks])


def duplicates(trials: Trials) -> list[Duplicate]:
    """The pairs of runs that share three trials or more. Trials that are cut or filtered differently are not found."""
    from scipy.spatial import KDTree

    if trials.X.shape[1] * (trials.X.shape[2] - 1) < _DIMENSIONS:
        return []
    sketches = _sketches(trials.X)
    rows = np.flatnonzero(lengths := np.linalg.norm(sketches, axis=1))
    sketches = sketches[rows] / lengths[rows, None]
    runs = list(zip(trials.subject.tolist(), trials.session.tolist(), trials.run.tolist(), strict=True))
    nearest = KDTree(sketches).query(sketches, 4, distance_upper_bound=_NEAR)[1].tolist() if len(rows) else []
    pairs = {
        (rows[one], runs[rows[other]])
        for one, others in enumerate(nearest)
        for other in others
        if one < other < len(rows) and runs[rows[one]] != runs[rows[other]]
    }
    counts = Counter((runs[row], run) for row, run in sorted(pairs))
    return [Duplicate(*both, count) for both, count in counts.items() if count >= _FEWEST]
