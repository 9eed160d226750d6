"""How the classes lie over sessions, subjects and time, and the studies that this would make misleading.

The labels decide only which defaults a study gets, and whether it runs. They reach no model here.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from jaxalign.alignment.reference_groups import group_numbers
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.selection import REGRESSION
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.pipeline.assembly import Assembly
from jaxalign.pipeline.cohort import Cohort, Fold, grouped

_TOLERATED_SHARE = 0.25  # of the groups; a few odd ones leave a design what it is
_BEYOND_CHANCE = 1e-4
_DEVIATIONS = 4.5  # by which the number of changes of class is beyond chance


def lacks_classes(labels: np.ndarray, among: np.ndarray) -> bool:
    """Whether these labels hold fewer classes than so many random ones of `among` would."""
    shares = np.unique(among, return_counts=True)[1] / len(among)
    present = len(np.unique(labels))
    expected = (1 - (1 - shares) ** len(labels)).sum()
    return present < len(shares) and (present == 1 or present < expected - 0.5)


def are_many(found: Sequence[bool]) -> bool:
    return sum(found) > _TOLERATED_SHARE * len(found)


def have_one_class_each(labels: np.ndarray, subjects: Sequence[np.ndarray]) -> bool:
    """Whether many subjects do. Each is given as the rows of its trials."""
    return are_many([len(np.unique(labels[rows])) == 1 for rows in subjects])


def groups_lack_classes(labels: np.ndarray, subjects: Sequence[np.ndarray], groups: Iterable[np.ndarray]) -> bool:
    """Whether many groups lack classes of their subject. Subjects and groups are given as the rows of their trials."""
    subject_of = group_numbers(subjects, len(labels))
    return are_many([lacks_classes(labels[rows], labels[subjects[subject_of[rows[0]]]]) for rows in groups])


def _stretches(labels: np.ndarray) -> int:
    return 1 + int(np.count_nonzero(labels[1:] != labels[:-1]))


def is_sorted(labels: np.ndarray) -> bool:
    """Whether each class is one unbroken stretch, as a random order would hardly ever have it."""
    counts = np.unique(labels, return_counts=True)[1]
    if len(counts) < 2 or _stretches(labels) > len(counts):
        return False
    log_orders = math.lgamma(len(labels) + 1) - sum(math.lgamma(count + 1) for count in counts)
    return math.lgamma(len(counts) + 1) - log_orders < math.log(_BEYOND_CHANCE)


def smallest_mixed_level(trials: Trials) -> str | None:
    """`session` or `subject`: the smallest group that holds the classes side by side. None if neither does."""
    rows = np.arange(len(trials))
    subjects = list(grouped(rows, trials.subject).values())
    if have_one_class_each(trials.y, subjects):
        return None
    sessions = grouped(rows, trials.subject, trials.session).values()
    if trials.task == REGRESSION:
        return "subject" if have_one_class_each(trials.y, list(sessions)) else "session"
    return "subject" if groups_lack_classes(trials.y, subjects, sessions) else "session"


def _aligns(pipeline: PipelineSpec) -> bool:
    return pipeline.alignment.aligns_input or pipeline.alignment.by_group


def _takes_session_statistics(pipeline: PipelineSpec, sessions_calibrate: bool) -> bool:
    alignment = pipeline.alignment
    if alignment.is_calibrated and sessions_calibrate:
        return alignment.latent or alignment.cholesky  # these also do so in training
    if alignment.by_group or not alignment.is_offline:
        return True
    return alignment.aligns_input and pipeline.grouping.align_by != "subject"


def compares_aligning_people(cohort: Cohort, pipelines: Sequence[PipelineSpec]) -> bool:
    """Whether the labels belong to people, and some pipelines align while others show what that costs."""
    return cohort.by_person and {_aligns(one) for one in pipelines} == {True, False}


def refuse_aligning_classes_away(level: str | None, cohort: Cohort, pipelines: Sequence[PipelineSpec]) -> None:
    """Alignment makes groups alike. If each holds one class, it makes the classes alike.

    `level` is from `smallest_mixed_level`.
    """
    if level == "session":
        return
    if level == "subject":
        harmful = [one for one in pipelines if _takes_session_statistics(one, cohort.by_sessions)]
        cause = "most sessions lack some of their subject's classes"
        fix = "use none, or an alignment of the input such as euclidean with align_by subject"
    else:
        harmful = [one for one in pipelines if _aligns(one)]
        cause = f"the subjects have one {'label' if cohort.predicts_numbers else 'class'} each"
        fix = "set align to none"
    if harmful:
        raise InputError(
            f"{cause}, so {harmful[0].alignment} would remove what tells the classes apart; {fix}, or set accept to "
            "one-class to measure that loss."
        )


def refuse_adapting_models(level: str | None, assembly: Assembly) -> None:
    """Likewise for a model that takes statistics from each session by itself."""
    for runner in assembly.runners:
        name = runner.model.method
        if level != "session" and runner.model.always_adapts:
            raise InputError(
                f"the sessions do not hold the classes side by side, and {name} aligns each session by itself, which "
                "would remove what tells them apart; choose another model, or set accept to one-class."
            )


def _has_long_stretches(labels: np.ndarray) -> bool:
    """Whether the class changes far less often than in a random order, as in a block design."""
    shares = np.unique(labels, return_counts=True)[1] / len(labels)
    chance_of_a_change = 1 - (shares**2).sum()
    expected = (len(labels) - 1) * chance_of_a_change
    deviation = math.sqrt(expected * (1 - chance_of_a_change))
    return bool(_stretches(labels) - 1 < expected - _DEVIATIONS * deviation)


def _divides_a_stretch(cohort: Cohort, trials: np.ndarray) -> bool:
    """Whether two neighbours of one class, in one run of these trials, are in different parts."""
    assert cohort.part is not None
    before = trials[:-1]
    after = trials[1:]
    columns = cohort.labels, cohort.session, cohort.run
    continues = np.all([column[before] == column[after] for column in columns], axis=0)
    if cohort.block is not None:
        continues &= cohort.block[before] == cohort.block[after]
    return bool((continues & (cohort.part[before] != cohort.part[after])).any())


def _refuse_sorted_parts(cohort: Cohort, pipelines: Sequence[PipelineSpec], folds: Iterable[Fold]) -> None:
    """The tested parts are periods of time, and whatever sets a period apart can pass for its class."""
    aligns = any(_aligns(one) for one in pipelines)
    lacking: dict[str, list[bool]] = {}
    for fold in folds:
        subject = str(cohort.subject[fold.test[0]])
        own_labels = cohort.labels[cohort.of(subject)]
        lacking.setdefault(subject, []).append(lacks_classes(cohort.labels[fold.test], own_labels))
    for subject, parts in lacking.items():
        trials = cohort.of(subject)
        labels = cohort.labels[trials]
        stretches = _stretches(labels)
        alternates = stretches >= 2 * len(np.unique(labels))
        has_parts_of_one_class = are_many(parts) and (aligns or not alternates)
        misleads = has_parts_of_one_class or _divides_a_stretch(cohort, trials)
        if is_sorted(labels) or (_has_long_stretches(labels) and misleads):
            raise InputError(
                f"the classes of subject {subject!r} come in {stretches} long stretches, so within-subject folds would "
                "take a slow change of the signals for a class, or align it away. If the trials are sorted by class, "
                "give them in recording order. Else choose folds so that each part holds whole stretches of every "
                "class, test on other sessions or subjects, or set accept to sorted."
            )


def refuse_sorted_trials(cohort: Cohort, pipelines: Sequence[PipelineSpec], folds: Sequence[Fold]) -> None:
    """For the studies that take the order of the trials for the order of their recording."""
    if cohort.part is not None:
        _refuse_sorted_parts(cohort, pipelines, folds)
        return
    streams_in_order = any(one.alignment.is_adaptive and not one.stream.shuffled for one in pipelines)
    calibrates = cohort.calibration_trials and any(one.calibrates for one in pipelines)
    if not streams_in_order and not calibrates:
        return
    tested = np.unique(np.concatenate([fold.test for fold in folds]))
    for (subject, session), trials in cohort.sessions(tested).items():
        if is_sorted(cohort.labels[trials]):
            use = "decoding trial by trial" if streams_in_order else "calibration"
            raise InputError(
                f"the trials of subject {subject!r}, session {session!r} are sorted by class, so {use} would start "
                "from one class alone; give them in recording order or, if they were recorded so, set accept to sorted."
            )
