"""Finding the same trials in two recordings, even in another unit, file format, rate or reference."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from jaxalign.data.neighbours import Neighbours
from jaxalign.data.trials import Trials

_VALUES, _DIMENSIONS = 2048, 24
_NEAR = 0.02  # between sketches of unit length; unrelated trials lie about 1.4 apart
_FEWEST = 3
_PAIRS, _STRETCHES, _PROBES = 4, 16, 8
_NEARER = 0.4  # a copy's distance, over that of the fourth nearest trial

Run = tuple[str, str, str]


class Duplicate(NamedTuple):
    """Two runs, or one twice, each as subject, session and run."""

    first: Run
    second: Run
    trials: int

    def __str__(self) -> str:
        first, second = ("subject {!r}, session {!r}, run {!r}".format(*run) for run in (self.first, self.second))
        if self.first == self.second:
            return f"{self.trials} trials of {first} stand there twice"
        return f"{self.trials} trials of {first} are also in {second}"


def _sketches(X: np.ndarray) -> np.ndarray:
    """A random projection of the steps between samples, which drifts and offsets hardly reach."""
    random = np.random.default_rng(0)
    channel, time = (random.integers(size, size=_VALUES) for size in (X.shape[1], X.shape[2] - 1))
    projection = random.standard_normal((_VALUES, _DIMENSIONS))
    blocks = (X[start : start + 512] for start in range(0, len(X), 512))
    return np.concatenate([(x[:, channel, time + 1].astype(float) - x[:, channel, time]) @ projection for x in blocks])


def _same(X: np.ndarray, runs: list[Run]) -> Counter[tuple[Run, Run]]:
    """Trials that are equal but for scale and rounding."""
    from scipy.spatial import KDTree

    sketches = _sketches(X)
    rows = np.flatnonzero(lengths := np.linalg.norm(sketches, axis=1))
    sketches = sketches[rows] / lengths[rows, None]
    nearest = KDTree(sketches).query(sketches, 4, distance_upper_bound=_NEAR)[1].tolist() if len(rows) else []
    pairs = {
        (rows[one], runs[rows[other]])
        for one, others in enumerate(nearest)
        for other in others
        if one < other < len(rows)
    }
    return Counter((runs[row], run) for row, run in sorted(pairs))


def _envelopes(X: np.ndarray) -> np.ndarray:
    """The course of the log power between some channels, which a reference and a small shift in time leave alone."""
    length, found = (X.shape[2] - 1) // _STRETCHES, []
    for start in range(0, len(X), 512):
        x = X[start : start + 512]
        first = np.unique(np.linspace(0, max(x.shape[1] - 2, 0), _PAIRS).astype(int))
        steps = np.diff(x[:, first].astype(float) - (x[:, first + 1] if x.shape[1] > 1 else 0))
        power = (steps[..., : length * _STRETCHES] ** 2).reshape(len(x), len(first), _STRETCHES, length).mean(-1)
        power = np.log(power + 1e-6 * power.mean(-1, keepdims=True) + 1e-300)
        found.append((power - power.mean(-1, keepdims=True)).reshape(len(x), -1))
    return np.concatenate(found, dtype=np.float32)


def _alike(X: np.ndarray, runs: list[Run]) -> Counter[tuple[Run, Run]]:
    """Runs of which half the trials or more are processed copies of another's. A few of each are tried first."""
    envelopes, members = _envelopes(X), dict[Run, list[int]]()
    for row in np.flatnonzero((envelopes**2).sum(1) > 1e-2).tolist():
        members.setdefault(runs[row], []).append(row)
    neighbours = Neighbours(envelopes)

    def copies(asked: dict[Run, list[int]]) -> dict[Run, Counter[Run]]:
        """For each run, how many of the given trials have a copy in each run."""
        rows = np.array([row for some in asked.values() for row in some], int)
        near, squares = neighbours.nearest(rows, 4)
        squares = np.maximum(squares, 1e-4)
        is_copy = squares < _NEARER**2 * squares.max(1, keepdims=True)
        counts = {run: Counter[Run]() for run in asked}
        for place in np.flatnonzero(is_copy.any(1)).tolist():
            counts[runs[rows[place]]].update({runs[other] for other in near[place, is_copy[place]]})
        return counts

    probes, pairs = (
        {run: rows[:: -(-len(rows) // _PROBES)] for run, rows in members.items()},
        Counter[tuple[Run, Run]](),
    )
    for run, counts in copies(probes).items():
        for other, count in counts.items():
            if other != run and count >= max(_FEWEST, len(probes[run]) / 2) and (other, run) not in pairs:
                pairs[run, other] = count
    in_all_trials = copies({run: members[run] for run, _ in pairs})
    return Counter({(run, other): in_all_trials[run][other] for run, other in pairs})


def duplicates(trials: Trials) -> list[Duplicate]:
    """The pairs of runs that share three trials or more. Trials that are cut at other times are not found."""
    X, runs = trials.X, list(zip(trials.subject.tolist(), trials.session.tolist(), trials.run.tolist(), strict=True))
    counts = _same(X, runs) if X.shape[1] * (X.shape[2] - 1) >= _DIMENSIONS else Counter()
    if X.shape[2] > 3 * _STRETCHES and len(X) > 4:
        counts |= Counter({both: n for both, n in _alike(X, runs).items() if counts[both[::-1]] < _FEWEST})
    return [Duplicate(*both, count) for both, count in counts.items() if count >= _FEWEST]


def duplicate_notes(found: list[Duplicate]) -> list[str]:
    """Of the first few, where they leak nothing."""
    return [f"{duplicate}, so they count twice." for duplicate in found[:3]]
