"""The sentences on what was done to the signals, from the history of the trials."""

import difflib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from jaxalign.data.history import HISTORY, Step, history_of
from jaxalign.report.methods.study import DescribedStudy, part_of_the_sweep
from jaxalign.report.run import Run
from jaxalign.report.wording import counted, joined, sentence, span

_ORIGINS = {"event": " relative to the event", "trial": " after their first sample", None: ""}


class Clause(NamedTuple):
    """One step in words. Its `frame` has a gap for each of its `values`, in which a sweep's variants can differ."""

    frame: str
    values: tuple[str, ...] = ()


def _passed(low: float | None, high: float | None) -> str:
    if low and high:
        return f"filtered from {span([low, high])} Hz"
    if low:
        return f"high-pass filtered at {low:.4g} Hz"
    return f"low-pass filtered at {high:.4g} Hz" if high else "unfiltered"


def _stated(step: Step) -> Iterator[Clause]:
    yield Clause("beforehand, the signals were prepared as follows: {}", (step["text"].removesuffix("."),))


def _prefiltered(step: Step) -> Iterator[Clause]:
    bands = joined((_passed(*band) for band in step["bands"]), "or")
    yield Clause("the signals came {}", (bands,))


def _rereferenced(_: Step) -> Iterator[Clause]:
    yield Clause("the signals had been re-referenced")


def _aligned(step: Step) -> Iterator[Clause]:
    yield Clause("the trials had been aligned beforehand ({})", (step["method"],))


def _bad_channels(step: Step) -> Iterator[Clause]:
    if step["left_out"]:
        yield Clause("we left out {} marked as bad", (counted(step["left_out"], "channel"),))
    if step["recordings"]:
        frame = "in {}, the channels marked as bad were interpolated by spherical splines"
        yield Clause(frame, (counted(step["recordings"], "recording"),))


def _mapped(step: Step) -> Iterator[Clause]:
    ways = [way for ways in step["by_subject"].values() for way in ways]
    recorded = sorted({way["recorded"] for way in ways if way["interpolated"]})
    cap = counted(step["channels"], "channel")
    if not recorded:
        yield Clause("the signals were reduced to a cap of {}, all of which had been recorded", (cap,))
        return
    frame = (
        "the signals were mapped onto a cap of {}, with up to {} of them interpolated by spherical splines from the "
        "{} recorded ones"
    )
    yield Clause(frame, (cap, str(max(way["interpolated"] for way in ways)), joined(map(str, recorded), "or")))


def _flat_channels(step: Step) -> Iterator[Clause]:
    if step["by_subject"]:
        frame = "in {}, channels were interpolated by spherical splines in the trials in which they were flat"
        yield Clause(frame, (counted(len(step["by_subject"]), "subject"),))


def _filter(step: Step) -> Iterator[Clause]:
    opening = "the continuous recordings were" if step["whole_recordings"] else "each trial, on its own, was"
    direction = "forwards only" if step["causal"] else "forwards and backwards"
    band = step["band"]
    if band:
        passed = f"band-pass {_passed(*band)}" if len(band) == 2 else _passed(band[0], None)
        yield Clause(opening + " {} (Butterworth of order {}, {})", (passed, str(step["filter_order"]), direction))
    if step["notch"]:
        yield Clause(opening + " notch filtered at {} Hz ({})", (f"{step['notch']:g}", direction))


def _window(step: Step) -> Iterator[Clause]:
    seconds = span(step["span"])
    if step["every"]:
        frame = "the blocks were cut into windows from {} s, which moved on by {} s"
        yield Clause(frame, (seconds, f"{step['every']:.4g}"))
    else:
        verb = "had been cut" if step.get("before_loading") else "were cut"
        yield Clause(f"the trials {verb} to a window from {{}} s{_ORIGINS[step['origin']]}", (seconds,))


def _dropped(step: Step) -> Iterator[Clause]:
    count = sum(step["by_subject"].values())
    if count and step.get("before_loading"):
        yield Clause("of those epochs, {} had been dropped", (str(count),))
    elif count:
        yield Clause(f"we dropped {{}} {step['reason']}", (counted(count, "trial"),))


def _resampled(step: Step) -> Iterator[Clause]:
    rates = joined(f"{rate:g}" for rate in step["from"])
    if rates:
        yield Clause("the trials at {} Hz were resampled to {} Hz", (rates, f"{step['to']:g}"))
    else:
        yield Clause("any trials at another rate were resampled to {} Hz", (f"{step['to']:g}",))


def _average_reference(step: Step) -> Iterator[Clause]:
    yield Clause("the signals were referenced to the average of {} channels", (str(step["channels"] or "the"),))


def _baseline(step: Step) -> Iterator[Clause]:
    verb = "had been" if step.get("before_loading") else "was"
    yield Clause(f"each channel's mean from {{}} s {verb} subtracted", (span(step["span"]),))


def _rejected(step: Step) -> Iterator[Clause]:
    unit = "microvolts" if step["in_microvolts"] else "of the data's units"
    frame = f"we rejected {{}} in which a channel's peak-to-peak amplitude exceeded {{}} {unit}"
    yield Clause(frame, (counted(sum(step["by_subject"].values()), "trial"), f"{step['limit']:g}"))


def _pooled(step: Step) -> Iterator[Clause]:
    """What all datasets began with is said once."""
    each = {name: _clauses(steps) for name, steps in step["datasets"].items()}
    shared = 0
    for clauses in zip(*each.values(), strict=False):
        if len(set(clauses)) > 1 or clauses[0].frame.startswith(("we ", "in ", "of ")):  # counts are of one dataset
            break
        yield clauses[0]
        shared += 1
    for name, clauses_of_one in each.items():
        for clause in clauses_of_one[shared:]:
            yield Clause("in {}, " + clause.frame, (name, *clause.values))
    are_mapped = all(any(one["step"] == "mapped" for one in steps) for steps in step["datasets"].values())
    yield Clause("the datasets were then pooled" + ("" if are_mapped else " on their common channels"))


_WRITERS: dict[str, Callable[[Step], Iterator[Clause]]] = {
    "stated": _stated,
    "prefiltered": _prefiltered,
    "rereferenced": _rereferenced,
    "aligned": _aligned,
    "bad channels": _bad_channels,
    "mapped": _mapped,
    "flat channels": _flat_channels,
    "filter": _filter,
    "window": _window,
    "dropped": _dropped,
    "resampled": _resampled,
    "average reference": _average_reference,
    "baseline": _baseline,
    "rejected": _rejected,
    "pooled": _pooled,
}


def _clauses(steps: list[Step]) -> list[Clause]:
    return [clause for step in steps for clause in _WRITERS[step["step"]](step)]


def _history(run: Run) -> list[Step]:
    """A folder from before histories knows the rate that was asked for, but not the recorded one."""
    record: dict[str, Any] = run.config["data"].get("preprocessing", {})
    steps = history_of(record)
    if HISTORY not in record and run.settings["rate"]:
        steps.append({"step": "resampled", "from": [], "to": run.settings["rate"]})
    return steps


def _side_by_side(runs: list[Run]) -> list[tuple[str, dict[Run, tuple[str, ...]]]]:
    """The frames of all variants in one order, each with the values of the variants that have it."""
    merged: list[tuple[str, dict[Run, tuple[str, ...]]]] = []
    for run in runs:
        clauses = _clauses(_history(run))
        matcher = difflib.SequenceMatcher(None, [frame for frame, _ in merged], [one.frame for one in clauses], False)
        for kind, start, stop, own_start, own_stop in reversed(matcher.get_opcodes()):
            own = clauses[own_start:own_stop]
            if kind == "equal":
                for (_, values), clause in zip(merged[start:stop], own, strict=True):
                    values[run] = clause.values
            else:
                merged[stop:stop] = [(clause.frame, {run: clause.values}) for clause in own]
    return merged


def sentences(study: DescribedStudy) -> Iterator[str]:
    """One for each step, in the order in which they were taken."""
    for frame, by_run in _side_by_side(study.runs):
        values = [joined(alternatives, "or") for alternatives in zip(*by_run.values(), strict=True)]
        yield sentence(frame.format(*values) + part_of_the_sweep(list(by_run), study.runs))
