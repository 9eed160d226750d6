"""What is worth knowing of the data before hours of training."""

import html
import warnings
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from jaxalign.alignment import paths
from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.alignment.reference_groups import as_slice
from jaxalign.config.selection import UNREPAIRED, Selection, SelectionKeywords
from jaxalign.config.signatures import takes_settings
from jaxalign.data.duplicates import duplicates
from jaxalign.data.naming import listed
from jaxalign.data.sources import load_selection
from jaxalign.data.trials import Trials
from jaxalign.errors import AlignmentWarning
from jaxalign.pipeline.cohort import grouped

_FLAT, _HUGE, _OUTLYING = 1e-2, 10.0, 5.0  # in amplitude, against the median channel or trial of the session

LEGEND = (
    "Rank: the directions with signal, in the poorest session. Amplitude: a typical channel's standard deviation, in "
    "microvolts for recordings. Flat and huge: channels under 1/100 and over 10 times that. Outlying: trials under "
    "1/100 or over 5 times the typical one."
)
DISTANCES = "Distance between the subjects' covariances in the second half of each session, aligned by the first"
NO_FINDINGS = "No flat or huge channel, outlying trial or duplicated recording was found."


class Inspection(NamedTuple):
    """What `jaxalign inspect` prints: a row per subject, the distances under each alignment, and remarks."""

    subjects: pd.DataFrame
    distances: dict[str, float]
    findings: list[str]

    def _lines(self) -> list[str]:
        distances = ", ".join(f"{name} {distance:.2f}" for name, distance in self.distances.items())
        return [LEGEND, *([f"{DISTANCES}: {distances}."] if distances else []), *(self.findings or [NO_FINDINGS])]

    def __repr__(self) -> str:
        return "\n".join([self.subjects.to_string(index=False, float_format="{:.3g}".format), *self._lines()])

    def _repr_html_(self) -> str:
        table = self.subjects.to_html(index=False, float_format="{:.3g}".format)
        return table + "".join(f"<p>{html.escape(line)}</p>" for line in self._lines())


def _whiteners(trials: Trials, sessions: list[np.ndarray], method: str, halved: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each session's, and its rank."""
    procedure = AlignmentAdapter.of(method).procedure
    matrices = []
    ranks = []
    for rows in sessions:
        reference = trials.X[as_slice(rows[: -(-len(rows) // 2)] if halved else rows)]
        with warnings.catch_warnings(action="ignore", category=AlignmentWarning):  # the findings say it better
            matrix, info = paths.transforms_by_mask(procedure, reference, np.ones(len(reference), bool))
        matrices.append(matrix)
        ranks.append(info.rank)
    return np.array(matrices), np.array(ranks)


def _distance(covariances: np.ndarray, owners: np.ndarray) -> float:
    """Between the subjects' means, over their mean norm."""
    means = np.array([covariances[owners == owner].mean(0).ravel() for owner in np.unique(owners)])
    return float(pdist(means).mean() / (np.linalg.norm(means, axis=1).mean() or np.nan))


def _distances(trials: Trials, sessions: list[np.ndarray]) -> dict[str, float]:
    """On the second half of each session. Alignment by the very same trials would give zero, whatever the data."""
    owners = trials.subject[[rows[0] for rows in sessions]]
    if len(set(owners)) < 2:
        return {}
    halves = [rows[len(rows) // 2 :] for rows in sessions]
    later = np.array(
        [sum(x @ x.T for x in (trials.X[row].astype(float) for row in rows)) / len(rows) for rows in halves]
    )
    found = {"none": _distance(later, owners)}
    for method in ("euclidean", "riemannian"):
        matrices = _whiteners(trials, sessions, method, True)[0]
        found[method] = _distance(matrices @ later @ matrices, owners)
    return found


def _odd(trials: Trials, rows: np.ndarray) -> tuple[list[str], list[str], np.ndarray, float]:
    """One session's flat channels, huge channels, outlying trials and typical amplitude."""
    spread = np.array([trials.X[row].std(-1, float) for row in rows])
    channels = np.median(spread, 0)
    names = np.array(trials.ch_names or range(spread.shape[1]), str)
    typical = float(np.median(channels))
    overall = np.sqrt((spread**2).mean(1))
    outlying = (overall > _OUTLYING * np.median(overall)) | (overall < _FLAT * np.median(overall))
    return (
        names[channels <= _FLAT * typical].tolist(),
        names[channels > _HUGE * typical].tolist(),
        rows[outlying],
        typical,
    )


@takes_settings(Selection)
def inspect(data: Any = "simulated", **selection: Unpack[SelectionKeywords]) -> Inspection:
    """Show what the data holds, and what is wrong with it, before any training.

    Args:
        data: Whatever `load` takes.
        **selection: The options of `load`, such as `subjects`, `events` and `band`.

    Returns:
        A named tuple that prints as a table. `subjects` has a row for each: its trials of each class, its rank and
        amplitude, and its counts of flat and huge channels and of outlying trials. `distances` says how far the
        subjects' covariances lie apart under each alignment. `findings` names each fault, such as a copied recording.

    Raises:
        InputError: If the data cannot be loaded.

    Examples:
        >>> import jaxalign
        >>> found = jaxalign.inspect("simulated", subjects="1-2")
        >>> found.subjects["rank"].tolist(), found.findings
        ([22, 22], [])
    """
    return inspect_trials(load_selection(data, Selection.from_keywords(UNREPAIRED | selection)))


def inspect_trials(trials: Trials) -> Inspection:
    sessions = grouped(np.arange(len(trials.X)), trials.subject, trials.session)
    ranks = dict(zip(sessions, _whiteners(trials, list(sessions.values()), "euclidean", False)[1], strict=True))
    findings = [f"{'Leak' if one.first[0] != one.second[0] else 'Duplicate'}: {one}." for one in duplicates(trials)]
    table = []
    for subject in trials.subjects:
        own = [key for key in sessions if key[0] == subject]
        flats, huges, outliers, amplitudes = zip(*(_odd(trials, sessions[key]) for key in own), strict=True)
        flat, huge = (list(dict.fromkeys(name for one in each for name in one)) for each in (flats, huges))
        outlying = np.concatenate(outliers)
        labels = trials.y[trials.subject == subject]
        counts = {name: int((labels == name).sum()) for name in trials.classes.tolist()}
        rank = min(int(ranks[key]) for key in own)
        table.append(
            [subject, len(own), *counts.values(), rank, np.median(amplitudes), len(flat), len(huge), len(outlying)]
        )
        remarks = {
            "no trial of the class": [str(name) for name, count in counts.items() if not count],
            "the flat channel": flat,
            "the huge channel": huge,
            "outlying trials, in the rows": list(map(str, outlying)),
        }
        findings += [f"Subject {subject} has {what} {listed(names)}." for what, names in remarks.items() if names]
    columns = ["subject", "sessions", *map(str, trials.classes), "rank", "amplitude", "flat", "huge", "outlying"]
    return Inspection(pd.DataFrame(table, columns=columns), _distances(trials, list(sessions.values())), findings)
