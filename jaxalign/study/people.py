"""The checks of a study whose labels belong to people. Whatever shows a model one of a person's labels shows it all."""

import collections
from collections.abc import Sequence

from jaxalign.config.pipeline import PipelineSpec
from jaxalign.errors import InputError
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.study.leaks import subjects_on_both_sides

_CAUSE = "each subject has one label"


def refuse_leaks(cohort: Cohort, folds: Sequence[Fold], pipelines: Sequence[PipelineSpec]) -> None:
    for pipeline in pipelines:
        if pipeline.uses_labels:
            raise InputError(
                f"{_CAUSE}, so the labelled calibration trials of {pipeline.name} would give the answer away; leave "
                "finetune and ensemble out."
            )
    for fold in folds:
        shared = subjects_on_both_sides(cohort, fold)
        if shared:
            raise InputError(
                f"{_CAUSE}, and fold {fold.name!r} has subject {shared[0]!r} on both sides, so a model need only know "
                "the person; hold out whole subjects, as the protocol k-fold does."
            )


def require_one_test_each(cohort: Cohort, folds: Sequence[Fold], pipelines: Sequence[PipelineSpec]) -> None:
    tests = collections.Counter(subject for fold in folds for subject in cohort.subjects_of(fold.test))
    subject, count = tests.most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{_CAUSE} and is scored once, but subject {subject!r} is tested in {count} folds; choose a protocol "
            "such as k-fold."
        )
    if any(pipeline.donors for pipeline in pipelines):
        raise InputError(f"{_CAUSE}, so no model can be trained on one donor; leave donors out.")
