"""What a study tells its user about the order of the classes. It reads labels, and changes no result."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxalign.config.pipeline import PipelineSpec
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


def order_warnings(cohort: Cohort, pipelines: Sequence[PipelineSpec], folds: Iterable[Fold]) -> Iterator[str]:
    """Of reference groups, calibration trials and tested parts that lack classes, as with trials sorted by class."""
    checks = []
    for align_by in dict.fromkeys(one.grouping.align_by for one in pipelines if one.alignment.aligns_input):
        groups = [group.trials for group in cohort.reference_groups(align_by)]
        claim = "groups that are aligned together hold {}, so alignment removes what tells the classes apart"
        checks.append((groups, claim, "align by session"))
    if cohort.calibration_trials > 1:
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
