"""The built-in protocols. Like the user's own, each is a function from the trials' metadata to named folds.

The metadata has a row per trial, and no labels: who is held out never depends on one.
Only where each subject has one label does it have the column `label`, by which the folds are stratified.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxalign.config.protocol import declares
from jaxalign.data.labels import stratified_parts
from jaxalign.data.naming import natural_order
from jaxalign.errors import InputError

Folds = dict[str, tuple[pd.Series, pd.Series]]
"""By the name of each fold, the masks of its training trials and of its test trials."""


def _subjects(trials: pd.DataFrame, protocol: str) -> tuple[str, ...]:
    subjects = natural_order(np.unique(trials["subject"].to_numpy(str)))
    if len(subjects) < 2:
        raise InputError(
            f"the data holds one subject, {subjects[0]!r}, and {protocol} needs two; add more or, if the files are "
            "several people's, say whose by subject_from or a manifest.csv."
        )
    return subjects


def _holding_out(test: pd.Series) -> tuple[pd.Series, pd.Series]:
    return ~test, test


def leave_one_subject_out(trials: pd.DataFrame, targets: Sequence[str]) -> Folds:
    _subjects(trials, "leave-one-subject-out")
    return {subject: _holding_out(trials["subject"] == subject) for subject in targets}


def k_fold(trials: pd.DataFrame, folds: int = 5) -> Folds:
    """Each fold holds out every k-th subject, or a like share of each label if the subjects have one each."""
    subjects = _subjects(trials, "k-fold")
    if folds > len(subjects):
        raise InputError(f"{folds} folds need as many subjects, and there are {len(subjects)}; lower folds.")
    parts = np.arange(len(subjects)) % folds
    if "label" in trials:
        parts = stratified_parts(trials.groupby("subject")["label"].first()[list(subjects)].to_numpy(), folds)
    part_of_trial = trials["subject"].map(dict(zip(subjects, parts, strict=True)))
    return {f"fold {part + 1}": _holding_out(part_of_trial == part) for part in range(folds)}


@declares(trains_on_one_subject=True)
def individual(trials: pd.DataFrame) -> Folds:
    """A fold per source subject, tested on all others."""
    return {source: _holding_out(trials["subject"] != source) for source in _subjects(trials, "individual")}


def leave_one_dataset_out(trials: pd.DataFrame) -> Folds:
    """Pooled subjects are named `dataset/subject`."""
    subjects = _subjects(trials, "leave-one-dataset-out")
    datasets = dict.fromkeys(subject.partition("/")[0] for subject in subjects)
    if len(datasets) < 2 or not all("/" in subject for subject in subjects):
        raise InputError(
            "leave-one-dataset-out needs several datasets, and those that share people count as one; name two or "
            "more, or subjects such as lab1/7."
        )
    return {name: _holding_out(trials["subject"].str.startswith(f"{name}/")) for name in datasets}


def _units(own: pd.DataFrame) -> np.ndarray:
    """For one subject's trials, numbers that rise in recording order: of their runs, or else of their blocks."""
    runs = own.groupby(["session", "run"], sort=False).ngroup().to_numpy()
    return runs if runs.any() else pd.factorize(own["block"])[0]


@declares(trains_on_one_subject=True, tests_its_own_subject=True, divides_sessions=True)
def within_subject(trials: pd.DataFrame, targets: Sequence[str], folds: int = 5) -> Folds:
    """Each subject's runs are cut into successive parts, and each part is tested after training on the others.

    Neighbouring trials are alike, so a run is divided only if it is the subject's only one.
    """
    found = {}
    for subject in targets:
        own = trials["subject"] == subject
        units = _units(trials[own])
        count = min(folds, units.max() + 1)
        parts = pd.Series(units * count // (units.max() + 1), trials.index[own])
        if count < 2 or parts.value_counts().min() < 2:
            raise InputError(
                f"the {len(units)} trials of subject {subject!r} do not make {max(count, 2)} parts of two trials or "
                "more, without dividing a run or a block; lower folds, or leave that subject out."
            )
        for part in range(count):
            test = parts.reindex(trials.index) == part
            found[f"{subject!r} part {part + 1}"] = own & ~test, test
    return found


@declares(trains_on_one_subject=True, tests_its_own_subject=True)
def cross_session(trials: pd.DataFrame, targets: Sequence[str]) -> Folds:
    """A fold per session, trained on the other sessions of its subject."""
    folds = {}
    for subject in targets:
        own = trials["subject"] == subject
        sessions = trials["session"][own].unique()
        if len(sessions) < 2:
            raise InputError(
                f"subject {subject!r} has one session, and cross-session needs two; give the data a session per trial, "
                "or leave that subject out."
            )
        for session in sessions:
            test = own & (trials["session"] == session)
            folds[f"{subject!r} {session!r}"] = own & ~test, test
    return folds
