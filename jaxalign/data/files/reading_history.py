"""The history of trials that come from recordings or epochs: what those say of themselves, and what reading did."""

from collections.abc import Mapping

from jaxalign.data import history
from jaxalign.data.files.recording_info import RecordingInfo
from jaxalign.data.history import Step
from jaxalign.data.naming import channel_key

DROPPED_EARLIER = "before the epochs were saved"
"""The reason of the trials that an epochs' own drop log lists."""


def _earlier_band(info: RecordingInfo) -> tuple[float | None, float | None]:
    """Without a filter, MNE gives the edges as 0 and half the rate."""
    low, high = info.band
    return (low if low > 0 else None, high if 0 < high < info.sfreq / 2 else None)


def _came_with(infos: list[RecordingInfo]) -> list[Step]:
    steps: list[Step] = []
    bands = list(dict.fromkeys(map(_earlier_band, infos)))
    if bands != [(None, None)]:
        steps.append({"step": "prefiltered", "bands": [list(band) for band in bands]})
    if all(info.is_rereferenced for info in infos):
        steps.append({"step": "rereferenced"})
    for method in dict.fromkeys(info.alignment["align"] for info in infos if info.alignment):
        steps.append({"step": "aligned", "method": method})
    return steps


def _as_epochs(infos: list[RecordingInfo], dropped: list[Step]) -> list[Step]:
    """What was done to epochs before they came here."""
    spans = [info.span for info in infos if info.span]
    steps = [history.window_step([max(start for start, _ in spans), min(end for _, end in spans)])]
    baselines = {info.baseline for info in infos}
    if len(baselines) == 1 and infos[0].baseline:
        steps.append({"step": "baseline", "span": list(infos[0].baseline)})
    return [step | {"before_loading": True} for step in (*steps, *dropped)]


def bad_channel_steps(marked: list[RecordingInfo], settled: list[RecordingInfo]) -> list[Step]:
    """From the recordings before and after `settle_bad_channels`."""
    before, after = ({channel_key(name) for info in some for name in info.channels} for some in (marked, settled))
    counts = {"left_out": len(before - after), "recordings": sum(bool(info.bad) for info in settled)}
    by_subject: dict[str, list[str]] = {}
    for info in settled:
        if info.bad:
            by_subject[info.entry.subject] = list(dict.fromkeys([*by_subject.get(info.entry.subject, ()), *info.bad]))
    return [{"step": "bad channels", **counts, "by_subject": by_subject}] if any(counts.values()) else []


def reading_steps(
    infos: list[RecordingInfo],
    record: Mapping[str, object],
    window: Step,
    repairs: list[Step],
    dropped: Mapping[str, Mapping[str, int]],
) -> list[Step]:
    """In the order of `cut`. `record` describes the filter, and `dropped` has each subject's counts by reason."""
    drops = history.dropping_steps(dropped)
    steps = _came_with(infos)
    if infos[0].span is None:
        return [*steps, *repairs, *history.filter_steps(record, whole_recordings=True), window, *drops]
    earlier = _as_epochs(infos, [step for step in drops if step["reason"] == DROPPED_EARLIER])
    steps += [*earlier, *repairs, *history.filter_steps(record, whole_recordings=False)]
    if window["span"] != earlier[0]["span"]:
        steps.append(window)
    return steps + [step for step in drops if step["reason"] != DROPPED_EARLIER]
