"""All that a study knows of its trials besides their signals."""

from dataclasses import dataclass

import numpy as np

from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.settings import Study
from jaxalign.training.jobs import seed_words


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


@dataclass(frozen=True, eq=False)
class Cohort:
    """Arrays have an entry per trial, except `classes` and `kept`."""

    name: str
    classes: np.ndarray
    labels: np.ndarray  # positions in `classes`
    subjects: tuple[str, ...]
    subject: np.ndarray
    session: np.ndarray
    run: np.ndarray
    kept: np.ndarray  # indices of the trials that take part
    calibrates: np.ndarray  # among the first trials of its session, so never scored

    def sessions(self, trials: np.ndarray) -> dict[tuple[str, ...], np.ndarray]:
        return grouped(trials, self.subject, self.session)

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
        names = trials.subjects, trials.subject, trials.session, trials.run
        return cls(trials.name, trials.classes, labels, *names, np.sort(np.concatenate(kept)), calibrates)
