"""The checks that every protocol's folds pass, built in or not, so that no test trial can shape its own prediction."""

import numpy as np

from jaxalign.config.settings import Study
from jaxalign.data.duplicates import duplicate_notes, duplicates
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.pipeline.cohort import Cohort, Fold


def subjects_on_both_sides(cohort: Cohort, fold: Fold) -> list[str]:
    return [subject for subject in cohort.subjects_of(fold.test) if subject in cohort.subjects_of(fold.train)]


def _check_sides(cohort: Cohort, fold: Fold) -> None:
    where = f"fold {fold.name!r}"
    if not len(fold.train) or not len(fold.test):
        raise InputError(f"{where} has no {'test' if len(fold.train) else 'training'} trial; mend the protocol.")
    if len(shared := np.intersect1d(fold.train, fold.test)):
        raise InputError(f"{where} has trial {shared[0]} in both train and test, which would leak; keep them apart.")
    tested_sessions = np.isin(cohort.session_numbers[cohort.kept], cohort.session_numbers[fold.test])
    if cohort.part is not None:  # only the trials of one part share their alignment
        tested_sessions &= np.isin(cohort.part[cohort.kept], cohort.part[fold.test])
    if len(outside := np.setdiff1d(cohort.kept[tested_sessions], fold.test)):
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


def _check_settings(cohort: Cohort, fold: Fold, study: Study) -> None:
    if cohort.part is not None:  # each part is aligned by itself, and no pipeline calibrates or chooses donors
        return
    where, shared = f"fold {fold.name!r}", subjects_on_both_sides(cohort, fold)
    if shared and study.align_by == "subject":
        raise InputError(
            f"{where} has subject {shared[0]!r} on both sides, so aligning by subject would leak the test session "
            "into the training trials; align by session."
        )
    if study.calibration_sessions and len(cohort.of(*cohort.subjects_of(fold.test))) > len(fold.test):
        raise InputError(f"{where} tests only some sessions of a subject; leave calibration_sessions out.")
    if study.donors == ("all",):
        return
    sources = cohort.subjects_of(fold.train)
    if len(cohort.of(*sources)) > len(fold.train):
        raise InputError(f"{where} trains on only a part of a subject, and donors are whole ones; leave donors out.")
    if too_many := [count for count in study.donors if isinstance(count, int) and count >= len(sources)]:
        raise InputError(f"{too_many[0]} donors are no choice among {len(sources)} training subjects; lower donors.")


def check_folds(cohort: Cohort, folds: list[Fold], study: Study) -> None:
    for fold in folds:
        _check_sides(cohort, fold)
        # A class that only held-out trials have would shape the network, by its number of outputs.
        if len(missing := np.delete(cohort.classes, cohort.labels[fold.train])):
            raise InputError(
                f"the training trials of fold {fold.name!r} have no trial of the class {missing.tolist()[0]!r}; "
                "choose other classes or subjects."
            )
        _check_settings(cohort, fold, study)
    if study.ensemble and max(study.ensemble) >= len(folds):
        raise InputError(
            f"each target has {len(folds) - 1} individual models, too few for {max(study.ensemble)} voters."
        )


def refuse_duplicates(trials: Trials, cohort: Cohort, folds: list[Fold]) -> list[str]:
    """Raise for a recording whose copy could train or calibrate the model that scores it. Gives notes of the others."""
    splits_subjects = any(subjects_on_both_sides(cohort, fold) for fold in folds)
    found = duplicates(trials)
    for duplicate in found:
        first, second = duplicate.first, duplicate.second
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
