"""The checks that every protocol's folds pass, built in or not, so that no test trial can shape its own prediction."""

from collections.abc import Sequence

import numpy as np

from jaxalign.config.pipeline import PipelineSpec
from jaxalign.data.duplicates import duplicate_notes, duplicates
from jaxalign.data.labels import are_numbers
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.pipeline.cohort import Cohort, Fold

_IF_NUMBERS = "set task to regression if the labels are amounts such as ages, or else "


def subjects_on_both_sides(cohort: Cohort, fold: Fold) -> list[str]:
    return [subject for subject in cohort.subjects_of(fold.test) if subject in cohort.subjects_of(fold.train)]


def _check_sides(cohort: Cohort, fold: Fold) -> None:
    where = f"fold {fold.name!r}"
    if not len(fold.train) or not len(fold.test):
        raise InputError(f"{where} has no {'test' if len(fold.train) else 'training'} trial; mend the protocol.")
    shared = np.intersect1d(fold.train, fold.test)
    if len(shared):
        raise InputError(f"{where} has trial {shared[0]} in both train and test, which would leak; keep them apart.")
    tested_sessions = np.isin(cohort.session_numbers[cohort.kept], cohort.session_numbers[fold.test])
    if cohort.part is not None:  # only the trials of one part share their alignment
        tested_sessions &= np.isin(cohort.part[cohort.kept], cohort.part[fold.test])
    outside = np.setdiff1d(cohort.kept[tested_sessions], fold.test)
    if len(outside):
        raise InputError(
            f"{where} tests only a part of subject {str(cohort.subject[outside[0]])!r}, session "
            f"{str(cohort.session[outside[0]])!r}, whose trials share their alignment and could leak; hold out whole "
            "sessions or subjects, as GroupKFold does."
        )
    if cohort.block is not None and len(np.intersect1d(cohort.block[fold.train], cohort.block[fold.test])):
        raise InputError(
            f"{where} has windows of one block in both train and test, which would leak; give blocks of different "
            "sessions different numbers."
        )


def _check_donors(cohort: Cohort, fold: Fold, most_donors: int) -> None:
    sources = cohort.subjects_of(fold.train)
    if len(cohort.of(*sources)) > len(fold.train):
        raise InputError(
            f"fold {fold.name!r} trains on only a part of a subject, and donors are whole ones; leave donors out."
        )
    if most_donors >= len(sources):
        raise InputError(f"{most_donors} donors are no choice among {len(sources)} training subjects; lower donors.")


def _check_pipelines(cohort: Cohort, fold: Fold, pipelines: Sequence[PipelineSpec]) -> None:
    if cohort.part is not None:  # each part is aligned by itself, and no pipeline calibrates or chooses donors
        return
    where = f"fold {fold.name!r}"
    shared = subjects_on_both_sides(cohort, fold)
    if shared and any(pipeline.grouping.align_by == "subject" for pipeline in pipelines):
        raise InputError(
            f"{where} has subject {shared[0]!r} on both sides, so aligning by subject would leak the test session "
            "into the training trials; align by session."
        )
    if cohort.by_sessions and len(cohort.of(*cohort.subjects_of(fold.test))) > len(fold.test):
        raise InputError(f"{where} tests only some sessions of a subject; leave calibration_sessions out.")
    most_donors = max(pipeline.donors or 0 for pipeline in pipelines)
    if most_donors:
        _check_donors(cohort, fold, most_donors)


def check_folds(cohort: Cohort, folds: list[Fold], pipelines: Sequence[PipelineSpec]) -> None:
    """`pipelines` must hold every candidate of a search."""
    for fold in folds:
        _check_sides(cohort, fold)
        # A class that only held-out trials have would shape the network, by its number of outputs.
        missing = np.delete(cohort.classes, cohort.labels[fold.train])
        if len(missing):
            raise InputError(
                f"the training trials of fold {fold.name!r} have no trial of the class {missing.tolist()[0]!r}; "
                f"{_IF_NUMBERS if are_numbers(cohort.classes) else ''}choose other classes or subjects."
            )
        _check_pipelines(cohort, fold, pipelines)
    most_voters = max(pipeline.voters for pipeline in pipelines)
    if most_voters >= len(folds):
        raise InputError(f"each target has {len(folds) - 1} individual models, too few for {most_voters} voters.")


def refuse_duplicates(trials: Trials, cohort: Cohort, folds: list[Fold]) -> list[str]:
    """Raise for a recording whose copy could train or calibrate the model that scores it. Gives notes of the others."""
    splits_subjects = any(subjects_on_both_sides(cohort, fold) for fold in folds)
    found = duplicates(trials)
    for duplicate in found:
        first = duplicate.first
        second = duplicate.second
        if first[0] != second[0] or (splits_subjects and first[1] != second[1]) or cohort.part is not None:
            raise InputError(f"{duplicate}, which would leak test trials into training; remove one of the two.")
        runs = [
            (cohort.subject == run[0]) & (cohort.session == run[1]) & (cohort.run == run[2]) for run in duplicate[:2]
        ]
        calibrating = cohort.calibrates[runs[0] | runs[1]]
        share_calibration = cohort.by_sessions or first[1] == second[1]
        if share_calibration and calibrating.any() and not calibrating.all():
            raise InputError(f"{duplicate}, which would leak test trials into calibration; remove one of the two.")
    return duplicate_notes(found)
