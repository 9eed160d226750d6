"""All that a study knows of its trials besides their signals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxalign.config.settings import Study
from jaxalign.data.mirror import Mirror, find_mirror
from jaxalign.data.naming import listed
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.training.jobs import seed_words
from jaxalign.training.trainer import TrainingTrials


def generator(seed: int, *purpose: object) -> np.random.Generator:
    """Random numbers that depend on these values alone, not on what else a study does."""
    return np.random.default_rng(seed_words(seed, repr(purpose)))


def stratified(labels: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """A mask of `count` random trials, with each class's share as near to its share of all as can be."""
    order = random.permutation(len(labels))
    order = order[np.argsort(labels[order], kind="stable")]
    mask = np.zeros(len(labels), bool)
    mask[order[((np.arange(count) + 0.5) * len(labels) / max(count, 1)).astype(int)]] = True
    return mask


def grouped(trials: np.ndarray, *columns: np.ndarray) -> dict[tuple[str, ...], np.ndarray]:
    """The trials of each combination of values, in order of appearance."""
    found: dict[tuple[str, ...], list[int]] = {}
    for trial, *key in zip(trials.tolist(), *(column[trials].tolist() for column in columns), strict=True):
        found.setdefault(tuple(key), []).append(trial)
    return {key: np.array(members) for key, members in found.items()}


def _about_classes(trials: Trials, labels: np.ndarray, study: Study) -> Iterator[str]:
    counts = np.bincount(labels)
    if lacking := [name for name in trials.subjects if len(np.unique(labels[trials.subject == name])) < len(counts)]:
        yield f"Not every class has a trial in subject {listed(lacking)}. Check the events there."
    if counts.max() > 2 * counts.min() and not study.class_weights:
        yield (
            f"The classes have {counts.min()} to {counts.max()} trials, so a model may always name the commonest. "
            "Consider class_weights."
        )


@dataclass(frozen=True, eq=False)
class Cohort:
    """The columns have an entry per trial."""

    name: str
    classes: np.ndarray
    labels: np.ndarray  # positions in `classes`
    subjects: tuple[str, ...]
    subject: np.ndarray
    session: np.ndarray
    run: np.ndarray
    kept: np.ndarray  # indices of the trials that take part
    calibrates: np.ndarray  # among the first trials of its session, or in a first session, so never scored
    by_sessions: bool  # whether whole sessions calibrate
    sfreq: float | None
    ch_names: tuple[str, ...] | None
    mirror: Mirror | None
    notes: list[str]

    def sessions(self, trials: np.ndarray) -> dict[tuple[str, ...], np.ndarray]:
        return grouped(trials, self.subject, self.session)

    def calibrations(self, trials: np.ndarray) -> dict[tuple[str, ...], np.ndarray]:
        """The sets of trials that share their calibration trials."""
        return grouped(trials, self.subject) if self.by_sessions else self.sessions(trials)

    @cached_property
    def group(self) -> np.ndarray:
        """A number for each session of each subject."""
        numbers = np.zeros(len(self.labels), np.int32)
        for number, trials in enumerate(self.sessions(self.kept).values()):
            numbers[trials] = number
        return numbers

    def labelled(self, x: np.ndarray) -> TrainingTrials:
        return TrainingTrials(x, self.labels, self.group, np.unique(self.subject, return_inverse=True)[1], self.mirror)

    def of(self, *subjects: str) -> np.ndarray:
        """The kept trials of these subjects."""
        return self.kept[np.isin(self.subject[self.kept], subjects)]

    @classmethod
    def from_trials(cls, trials: Trials, study: Study) -> "Cohort":
        if len(trials.classes) < 2:
            raise InputError(f"all trials have the class {trials.classes.tolist()[0]!r}; a study needs two classes.")
        labels, count = np.searchsorted(trials.classes, trials.y), study.calibration_trials
        kept, calibrates = [], np.zeros(len(labels), bool)
        for (subject, session), members in grouped(np.arange(len(labels)), trials.subject, trials.session).items():
            if study.drop_spare and len(members) > int(study.align_by):
                spare = len(members) % int(study.align_by)
                members = members[~stratified(labels[members], spare, generator(0, "spare", subject, session))]
            if len(members) <= count:
                raise InputError(
                    f"subject {subject!r}, session {session!r} has {len(members)} trials, so {count} for calibration "
                    "leave none to score; lower calibration."
                )
            kept.append(members)
            calibrates[members[:count]] = True
        for (subject,), members in grouped(np.arange(len(labels)), trials.subject).items():
            sessions = list(grouped(members, trials.session).values())
            if len(sessions) <= study.calibration_sessions:
                raise InputError(
                    f"subject {subject!r} has {len(sessions)} sessions, so none is left to score; lower "
                    "calibration_sessions."
                )
            for first in sessions[: study.calibration_sessions]:
                calibrates[first] = True
        names = trials.subjects, trials.subject, trials.session, trials.run
        roles = np.sort(np.concatenate(kept)), calibrates, study.calibration_sessions > 0
        mirror, notes = find_mirror(study.mirror, trials.ch_names, [str(name) for name in trials.classes])
        notes = [*notes, *_about_classes(trials, labels, study)]
        return cls(trials.name, trials.classes, labels, *names, *roles, trials.sfreq, trials.ch_names, mirror, notes)
