"""What was done to trials, step by step and in order. The methods paragraph is written from it.

The other entries of `Trials.preprocessing` say what a decoder must repeat. The history only tells: nothing that is
computed may depend on it. Each step is a dict that JSON can hold, with its kind under `step`:

| kind | entries |
|---|---|
| `stated` | the user's `text` |
| `prefiltered` | the `bands` that the data came with, each as its low and its high edge, or None for an open one |
| `rereferenced` | none; the data came so |
| `aligned` | the `method` of `jaxalign align` |
| `bad channels` | how many were `left_out`, in how many `recordings` some were interpolated, and which `by_subject` |
| `filter` | the fields of `Filter`, and whether it ran over `whole_recordings` |
| `window` | its `span` in seconds, the `origin` of those, and the seconds between windows of a block as `every` |
| `dropped` | the `reason`, and the counts `by_subject` |
| `mapped` | the cap's number of `channels`, and `by_subject` how many were `recorded` and `interpolated` in `trials` |
| `flat channels` | `by_subject`, the number of trials in which each channel was interpolated |
| `resampled` | the rates that it was `from`, and the one that it was `to` |
| `average reference` | the number of `channels` |
| `baseline` | its `span`, on the time axis of the last window |
| `rejected` | the `limit`, whether that is `in_microvolts`, and the counts `by_subject` |
| `pooled` | the history of each of the `datasets` |
"""

import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from jaxalign.data import timing

Step = dict[str, Any]

HISTORY = "history"
"""The entry of `Trials.preprocessing` that holds the steps."""

_BEFORE_LOADING = ("stated", "prefiltered", "rereferenced", "aligned")


def preprocessing_rounds(record: dict[str, Any]) -> list[dict[str, Any]]:
    """Trials that were loaded again have a record of each round of preprocessing. The first comes first."""
    earlier = record.get("earlier")
    return [*(preprocessing_rounds(earlier) if earlier else ()), record]


def without_history(record: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in record.items() if name != HISTORY}


def filter_steps(record: Mapping[str, Any], whole_recordings: bool) -> list[Step]:
    """The step of the filter that these entries describe, if they describe one."""
    if not (record.get("band") or record.get("notch")):
        return []
    fields = {name: record.get(name) for name in ("band", "filter_order", "notch", "causal")}
    return [{"step": "filter", **fields, "whole_recordings": whole_recordings}]


def window_step(span: Sequence[float], origin: str | None = "event", every: float | None = None) -> Step:
    """The origin is the `event`, the first sample of a `trial` as it came, or None if it is not known."""
    return {"step": "window", "span": list(span), "origin": origin, "every": every}


def _last_window(steps: Sequence[Step]) -> Step:
    """Trials that came without one count their time from their first sample."""
    for step in reversed(steps):
        if step["step"] == "window":
            return step
        if step["step"] == "pooled":
            return _last_window(next(iter(step["datasets"].values())))
    return window_step([0.0], "trial")


def window_within(steps: Sequence[Step], span: Sequence[float]) -> Step:
    """The step that shortens cut trials. `span` counts from their first sample, and the step as their window did."""
    earlier = _last_window(steps)
    return window_step(timing.shifted(span, earlier["span"][0]), earlier["origin"])


def baseline_step(steps: Sequence[Step], record: Mapping[str, Any]) -> Step:
    """In the record, a baseline counts as the record's own window does."""
    first_sample = (record.get("window") or [0.0])[0]
    shift = _last_window(steps)["span"][0] - first_sample
    return {"step": "baseline", "span": timing.shifted(record["baseline"], shift)}


def dropping_steps(dropped: Mapping[str, Mapping[str, int]]) -> list[Step]:
    """From each subject's counts by reason."""
    steps = []
    for reason in sorted({reason for counts in dropped.values() for reason in counts}):
        by_subject = {subject: int(counts[reason]) for subject, counts in dropped.items() if counts.get(reason)}
        if by_subject:
            steps.append({"step": "dropped", "reason": reason, "by_subject": by_subject})
    return steps


def rejection_step(record: dict[str, Any]) -> Step:
    """Recordings are read in microvolts, and arrays come without a unit."""
    in_microvolts = any("continuous" in one for one in preprocessing_rounds(record))
    counts = dict(record.get("rejected", {}))
    return {"step": "rejected", "limit": record["reject"], "in_microvolts": in_microvolts, "by_subject": counts}


def resampling_steps(rates: Iterable[float | None], rate: float | None) -> list[Step]:
    """The step that brings signals of these rates to one, unless all have it."""
    others = sorted({float(one) for one in rates if one and one != rate})
    return [{"step": "resampled", "from": others, "to": rate}] if rate and others else []


def _are_numbers(values: Any, *lengths: int) -> bool:
    if not isinstance(values, list | tuple) or len(values) not in lengths:
        return False
    return all(isinstance(value, numbers.Real) for value in values)


def _with_round(earlier: list[Step], record: dict[str, Any]) -> list[Step]:
    """A record may be the user's own. Only ours says what kind of filter it was, and where its window counts from."""
    steps = list(earlier)
    if "filter_order" in record:
        steps += filter_steps(record, bool(record.get("continuous")))
    elif _are_numbers(record.get("band"), 1, 2):
        steps.append({"step": "prefiltered", "bands": [[*record["band"], None][:2]]})
    if _are_numbers(record.get("window"), 2):
        if "continuous" in record:
            steps.append(window_step(timing.window_from_event(record) or (), every=record.get("window_step")))
        elif "rate" in record:
            steps.append(window_within(steps, record["window"]))
        else:
            steps.append(window_step(record["window"], None))
    if record.get("average_reference"):
        steps.append({"step": "average reference", "channels": None})
    if _are_numbers(record.get("baseline"), 2):
        steps.append(baseline_step(steps, record))
    if record.get("reject"):
        steps.append(rejection_step(record))
    return steps


def history_of(record: dict[str, Any]) -> list[Step]:
    """The steps of `Trials.preprocessing`. Where it has none, as in an older study folder, its entries imply them."""
    if HISTORY in record:
        return list(record[HISTORY])
    steps: list[Step] = []
    if isinstance(record.get("aligned"), dict):
        steps.append({"step": "aligned", "method": record["aligned"].get("align")})
    for one_round in preprocessing_rounds(record):
        steps = _with_round(steps, one_round)
    return steps


def with_statement(steps: Sequence[Step], text: str, place: int | None = None) -> list[Step]:
    """The user's words stand at this place, or else after all that the data came with."""
    statement = {"step": "stated", "text": text}
    if statement in steps:
        return list(steps)
    if place is None:
        ours = [number for number, step in enumerate(steps) if not _came_with_the_data(step)]
        place = min(ours, default=len(steps))
    return [*steps[:place], statement, *steps[place:]]


def _came_with_the_data(step: Step) -> bool:
    return step["step"] in _BEFORE_LOADING or bool(step.get("before_loading"))


def without_subjects(steps: Sequence[Step], gone: Collection[str], prefix: str = "") -> list[Step]:
    """The trials that were dropped of subjects who are left out no longer count."""
    kept = []
    for step in steps:
        changes: dict[str, Any] = {}
        if "by_subject" in step:
            counts = step["by_subject"]
            changes["by_subject"] = {name: counts[name] for name in counts if prefix + name not in gone}
        if step["step"] == "pooled":
            each = step["datasets"]
            changes["datasets"] = {name: without_subjects(each[name], gone, f"{name}/") for name in each}
        kept.append(step | changes)
    return kept
