"""What a pipeline that starts from a decoder must meet: trials like the start's, and test subjects new to it."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxalign.config.execution import OTHER_INPUT, UNKNOWN_PEOPLE
from jaxalign.config.method import Method
from jaxalign.config.options import shown
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.start import Start
from jaxalign.data import timing
from jaxalign.data.history import preprocessing_rounds
from jaxalign.data.naming import channel_key, listed
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.pipeline.start_file import StartFile, opened


def starts_of(pipelines: Iterable[PipelineSpec]) -> list[Start]:
    return list(dict.fromkeys(pipeline.starting.start for pipeline in pipelines if pipeline.starting.start))


def known_steps(file: StartFile) -> dict[str, Any]:
    """How the start's recordings were filtered and cut. The window of an early format may count from another time."""
    steps = dict(file.intake["steps"])
    if not (file.intake["continuous"] and file.header.get("window_from_stimulus")):
        steps.pop("window", None)
    return steps


def _check_channels(file: StartFile, trials: Trials) -> None:
    names = file.intake["ch_names"]
    count = file.intake["shape"][0]
    if names and trials.ch_names:
        if list(map(channel_key, names)) != list(map(channel_key, trials.ch_names)):
            raise InputError(
                f"the start {file.title} takes the channels {listed(names)}, in that order, and these trials have "
                f"{listed(trials.ch_names)}; load them with cap set to the decoder's ch_names."
            )
    elif count != trials.X.shape[1]:
        raise InputError(
            f"the start {file.title} takes {count} channels, and these trials have {trials.X.shape[1]}; give both "
            "their channels' names, so that one cap can be mapped onto the other."
        )


def _differ(first: Sequence[float] | None, second: Sequence[float] | None) -> bool:
    if not (first and second):
        return False
    return len(first) != len(second) or not np.allclose(first, second, rtol=0, atol=timing.SAME_SECONDS)


def _differences(file: StartFile, trials: Trials) -> Iterator[tuple[str, Any, Any]]:
    """Each setting that is known to differ, with its value in the start and in the trials."""
    steps = known_steps(file)
    record = trials.preprocessing
    rate = file.intake["sfreq"]
    if rate and trials.sfreq and not np.isclose(rate, trials.sfreq, rtol=1e-3):
        yield "rate", rate, trials.sfreq
    bands = [one["band"] for one in preprocessing_rounds(record) if one.get("band")]
    if bands and _differ(steps.get("band"), bands[-1]):
        yield "band", steps["band"], bands[-1]
    if record.get("continuous") and _differ(steps.get("window"), timing.window_from_event(record)):
        yield "window", steps["window"], timing.window_from_event(record)
    is_averaged = any(one.get("average_reference") for one in preprocessing_rounds(record))
    was_averaged = bool(steps.get("average_reference"))
    if record.get("continuous") and file.intake["continuous"] and is_averaged != was_averaged:
        yield "average_reference", was_averaged, is_averaged
    samples = file.intake["shape"][1]
    if abs(samples - trials.X.shape[2]) > timing.SPARE_SAMPLES:
        yield "window", f"of {samples} samples", f"of {trials.X.shape[2]}"


def check_input(start: Start, trials: Trials, alignments: Iterable[Method], accepted: Collection[str]) -> None:
    """Raise unless the start's networks get what they were trained on, under each of these alignments."""
    file = opened(start)
    _check_channels(file, trials)
    if OTHER_INPUT in accepted:
        return
    differences = list(_differences(file, trials))
    differences += [("align", file.alignment, method) for method in alignments if not file.is_aligned_by(method)]
    if differences:
        name, was, now = differences[0]
        if shown(was) == shown(now):
            now = f"{now} with other code or arguments"
        raise InputError(
            f"the start {file.title} was trained with {name} {shown(was)}, and here it would get {name} {shown(now)}, "
            f"which its weights do not suit; set {name} as it was, or set accept to {OTHER_INPUT}."
        )


def check_pipelines(pipelines: Sequence[PipelineSpec], trials: Trials, accepted: Collection[str]) -> None:
    """`pipelines` must hold every candidate of a search."""
    for start in starts_of(pipelines):
        alignments = dict.fromkeys(one.alignment.method for one in pipelines if one.starting.start == start)
        check_input(start, trials, alignments, accepted)


def refuse_unknown_people(start: Start, trials: Trials, accepted: Collection[str]) -> list[str]:
    """Raise if nobody can tell whom the start has seen. Gives a note if the user has accepted that."""
    file = opened(start)
    doubts = [] if file.seen.is_complete else ["is, or began with, a decoder that does not record whom it learnt from"]
    for ours, theirs in file.seen.overlapping_datasets(trials):
        doubts.append(f"learnt from {theirs}, which may hold people of {ours} under other numbers")
    if doubts and UNKNOWN_PEOPLE not in accepted:
        raise InputError(
            f"the start {file.title} {doubts[0]}, so it may have seen those who are scored; use another, or, if you "
            f"know that it has seen none of them, set accept to {UNKNOWN_PEOPLE}."
        )
    return [
        f"The start {file.title} {doubt}. That no scored subject is among them was not checked." for doubt in doubts
    ]


def refuse_seen_people(start: Start, trials: Trials, scored: Iterable[str], fix: str) -> None:
    file = opened(start)
    seen = file.seen.recognised(trials, scored)
    if seen:
        first, sign = next(iter(seen.items()))
        raise InputError(
            f"the start {file.title} has learnt from subject {listed(list(seen))} (it knows {first} {sign}), whose "
            f"score would leak; {fix}."
        )
