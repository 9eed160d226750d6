"""Protocols, as functions from a cohort to folds of indices. Who is held out never depends on a label."""

from typing import NamedTuple

import numpy as np

from jaxalign.config.settings import Study
from jaxalign.data.duplicates import duplicate_notes, duplicates
from jaxalign.data.naming import find_labels
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.study.cohort import Cohort, generator, grouped, stratified


class Fold(NamedTuple):
    name: str
    pool: np.ndarray  # the trials for training and validation
    held: np.ndarray  # the targets' trials, those for calibration among them


def _holding_out(name: str, held: np.ndarray, among: np.ndarray) -> Fold:
    return Fold(name, np.setdiff1d(among, held), held)


def individual(cohort: Cohort) -> list[Fold]:
    """A fold per source subject, tested on all others."""
    return [
        Fold(subject, cohort.of(subject), np.setdiff1d(cohort.kept, cohort.of(subject))) for subject in cohort.subjects
    ]


def _k_fold(cohort: Cohort, count: int) -> list[Fold]:
    if count > len(cohort.subjects):
        raise InputError(f"{count} folds need as many subjects, and there are {len(cohort.subjects)}; lower folds.")
    groups = [cohort.of(*cohort.subjects[number::count]) for number in range(count)]
    return [_holding_out(f"fold {number}", held, cohort.kept) for number, held in enumerate(groups, start=1)]


def _by_dataset(cohort: Cohort) -> list[Fold]:
    datasets: dict[str, list[str]] = {}
    for subject in cohort.subjects:
        datasets.setdefault(subject.partition("/")[0], []).append(subject)
    if len(datasets) < 2 or not all("/" in subject for subject in cohort.subjects):
        raise InputError("leave-one-dataset-out needs several datasets; name two or more, or subjects such as lab1/7.")
    return [_holding_out(name, cohort.of(*subjects), cohort.kept) for name, subjects in datasets.items()]


def _cross_session(cohort: Cohort, targets: tuple[str, ...]) -> list[Fold]:
    folds = []
    for subject in targets:
        sessions = cohort.sessions(cohort.of(subject))
        if len(sessions) < 2:
            raise InputError(
                f"subject {subject!r} has one session, and cross-session needs two; give the data a session per trial, "
                "or leave that subject out."
            )
        folds += [_holding_out(f"{subject!r} {key[1]!r}", held, cohort.of(subject)) for key, held in sessions.items()]
    return folds


def folds_of(cohort: Cohort, study: Study) -> list[Fold]:
    targets = find_labels("subject", study.targets or cohort.subjects, cohort.subjects)
    if study.protocol == "cross-session":
        folds = _cross_session(cohort, targets)
    elif len(cohort.subjects) < 2:
        raise InputError(
            f"the data holds one subject, {cohort.subjects[0]!r}, and {study.protocol} needs two; add more."
        )
    elif study.protocol == "individual":
        folds = individual(cohort)
    elif study.protocol == "leave-one-dataset-out":
        folds = _by_dataset(cohort)
    elif study.protocol == "k-fold":
        folds = _k_fold(cohort, study.folds or 5)
    else:
        folds = [_holding_out(subject, cohort.of(subject), cohort.kept) for subject in targets]

    # A class that only held-out trials have would shape the network, by its number of outputs.
    for fold in folds:
        if len(missing := np.delete(cohort.classes, cohort.labels[fold.pool])):
            raise InputError(
                f"the training trials of fold {fold.name!r} have no trial of the class {missing.tolist()[0]!r}; "
                "choose other classes or subjects."
            )
        sources = len(np.unique(cohort.subject[fold.pool]))
        if too_many := [count for count in study.donors if isinstance(count, int) and count >= sources]:
            raise InputError(f"{too_many[0]} donors are no choice among {sources} training subjects; lower donors.")
    if study.ensemble and max(study.ensemble) >= len(folds):
        raise InputError(
            f"each target has {len(folds) - 1} individual models, too few for {max(study.ensemble)} voters."
        )
    return folds


def split(cohort: Cohort, pool: np.ndarray, share: float, seed: int, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Training and validation trials, the same for every pipeline."""
    count = min(max(round(share * len(pool)), share > 0), len(pool) - 1)
    validates = stratified(cohort.labels[pool], count, generator(seed, "validation", name))
    return pool[~validates], pool[validates]


def inner_folds(cohort: Cohort, fold: Fold, count: int) -> list[Fold]:
    """Folds inside the pool: over its subjects, else over its sessions, else over stretches of its one session."""
    groups = list(grouped(fold.pool, cohort.subject).values())
    groups = groups if len(groups) > 1 else list(cohort.sessions(fold.pool).values())
    groups = groups if len(groups) > 1 else np.array_split(fold.pool, min(count, len(fold.pool)))
    held = [np.sort(np.concatenate(groups[number::count])) for number in range(min(count, len(groups)))]
    return [_holding_out(f"{fold.name} inner {number}", trials, fold.pool) for number, trials in enumerate(held)]


def refuse_duplicates(trials: Trials, study: Study) -> list[str]:
    """Raise for a recording that could be on both sides of a fold. Gives notes of the other duplicates."""
    depth, found = 2 if study.protocol == "cross-session" else 1, duplicates(trials)
    for duplicate in (one for one in found if one.first[:depth] != one.second[:depth]):
        raise InputError(f"{duplicate}, which would leak test trials into training; remove one of the two.")
    return duplicate_notes(found)
