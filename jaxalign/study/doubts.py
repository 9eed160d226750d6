"""What a study tells its user about the data and the settings. It reads labels, and changes no result."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxalign.config.settings import Study
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.study.class_layout import lacks_classes


def _count_lacking(cohort: Cohort, groups: list[np.ndarray]) -> tuple[int, int]:
    """How many groups lack classes of their session beyond chance, and how many of those hold one class only."""
    sessions = list(cohort.sessions(cohort.kept).values())
    lacking = single = 0
    for trials in groups:
        labels = cohort.labels[trials]
        if lacks_classes(labels, cohort.labels[sessions[cohort.session_numbers[trials[0]]]]):
            lacking += 1
            single += len(np.unique(labels)) == 1
    return lacking, single


def order_warnings(cohort: Cohort, study: Study, folds: Iterable[Fold]) -> Iterator[str]:
    """Of reference groups, calibration trials and tested parts that lack classes, as with trials sorted by class."""
    checks = []
    if any(spec.has_reference for spec in study.align):
        groups = [group.trials for group in cohort.reference_groups(study.align_by, online=False)]
        claim = "groups that are aligned together hold {}, so alignment removes what tells the classes apart"
        checks.append((groups, claim, "align by session"))
    if study.calibration_trials > 1:
        groups = [cohort.calibration(trials) for trials in cohort.sessions(cohort.kept).values()]
        checks.append((groups, "sessions have calibration trials of {}", "raise calibration"))
    if cohort.part is not None:
        groups = [trials for fold in folds for trials in cohort.sessions(fold.test).values()]
        claim = "tested parts of sessions hold {}, so a slow drift of the signals can pass for the classes"
        checks.append((groups, claim, "test on other sessions or subjects"))
    for groups, claim, fix in checks:
        lacking, single = _count_lacking(cohort, groups)
        if 4 * lacking > len(groups):
            what = claim.format("one class only" if single == lacking else "only some of the classes")
            yield (
                f"{lacking} of {len(groups)} {what}. If the trials are sorted by class, give them in recording order; "
                f"else {fix}."
            )


def _idle_in(study: Study, records: Mapping[str, Mapping[str, Any]]) -> dict[str, bool]:
    """Settings that the other settings can leave without effect, whatever the model."""
    in_sets = [study.batches != "mixed" or spec.latent or spec.cholesky for spec in study.align]
    # A network that adapts to each session by itself ignores the size of mixed batches, and takes sets instead.
    ignored = [record["ignores"] for record in records.values()]
    own_sets = any("batch_size" in names and "batch_trials" not in names for names in ignored)
    return {
        "batch_size": all(in_sets),
        "batch_subjects": not any(in_sets) and not own_sets,
        "batch_trials": not any(in_sets) and not own_sets,
        "patience": not study.validation,
        "search_folds": not (study.search_rate or study.search_decay),
        "context": "imbalance" not in (study.analyse or ()),
        "stream_capacity": all(stream.form != "exact" for stream in study.stream),
    }


def unused_settings(study: Study, given: Iterable[str], records: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """A note of the settings that the user has changed, and that no pipeline uses."""
    defaults, idle = Study(), _idle_in(study, records)
    changed = [name for name in given if name in Study.names() and getattr(study, name) != getattr(defaults, name)]
    unused = [
        name
        for name in changed
        # Calibration trials are left out of the scores even if no pipeline uses them.
        if idle.get(name) or (name != "calibration" and all(name in record["ignores"] for record in records.values()))
    ]
    return [f"No pipeline here uses the setting {' or '.join(unused)}, so it has no effect."] if unused else []
