"""The events of an XDF file's marker streams, at the samples of its EEG."""

import bisect
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from jaxalign.config.selection import Selection
from jaxalign.data.files import clock
from jaxalign.data.files.events import Event, code_text, nearest
from jaxalign.data.files.levels import marker_events
from jaxalign.data.files.xdf_streams import XdfStream

_COPY_SECONDS = 0.05  # by which the clocks of two copies of one stream may differ
_SMOOTHING = 2048  # samples
_STRAY_SECONDS = 0.02


def is_marker_stream(stream: XdfStream) -> bool:
    return stream.rate == 0 or stream.is_text or stream.kind in ("markers", "marker", "events", "triggers")


def sources_of(stream: XdfStream) -> list[str]:
    """A name for each channel, by which `marker_column` chooses it."""
    if len(stream.labels) == 1:
        return [stream.name]
    return [f"{stream.name}:{label or number}" for number, label in enumerate(stream.labels, 1)]


def evened(seconds: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The stamps without their jitter: a line through each stretch between gaps, unless they stray from it for long."""
    parts = np.split(seconds, gaps)
    for place, part in enumerate(parts):
        if len(part) > 1:
            numbers = np.arange(len(part))
            line = part[0] + np.polyval(np.polyfit(numbers, part - part[0], 1), numbers)
            stray = pd.Series(part - line).rolling(_SMOOTHING, center=True, min_periods=1).median().to_numpy()
            parts[place] = line + stray if np.abs(stray).max() > _STRAY_SECONDS else line
    return np.maximum.accumulate(np.concatenate(parts))


def _sends_every_tick(stream: XdfStream, cells: pd.Series) -> bool:
    """Many senders state a rate, and still send one sample for each event."""
    if not stream.rate or len(cells) < 2 or np.ptp(stream.seconds) * stream.rate > 2 * len(cells):
        return False
    return stream.rate >= clock.RATES[0] or (cells == cells.shift()).mean() > 0.9


def _holds_no_codes(cells: pd.Series) -> bool:
    """Beside the code, a marker may hold the trial's number, a time or a score."""
    numbers = pd.to_numeric(cells, errors="coerce")
    if numbers.isna().any():
        return False
    return bool((numbers % 1).any() or (len(numbers) > 4 and (numbers.diff()[1:] > 0).all()))


def _has_a_channel_for_each_code(stream: XdfStream) -> bool:
    """As mne-lsl sends annotations: the channel's name is the code, and its value the duration."""
    if stream.is_text or stream.rate or len(stream.labels) < 2 or not all(stream.labels):
        return False
    is_set = stream.values != 0
    return bool((is_set.sum(1) == 1).all() and (is_set.any(0).sum() > 1 or stream.kind == "annotations"))


def _stream_events(stream: XdfStream, selection: Selection) -> tuple[list[Event], list[str]]:
    """At the stream's own samples, and notes."""
    sources = sources_of(stream)
    is_chosen = selection.marker_column in sources
    if _has_a_channel_for_each_code(stream) and not is_chosen:
        channels = np.abs(stream.values).argmax(1)
        return [Event(place, stream.labels[channel], 0, stream.name) for place, channel in enumerate(channels)], []

    events: list[Event] = []
    notes: list[str] = []
    for channel, source in enumerate(sources):
        cells = pd.Series(stream.values[:, channel])
        if source != selection.marker_column and (is_chosen or (len(sources) > 1 and _holds_no_codes(cells))):
            continue
        if _sends_every_tick(stream, cells):
            found, remarks = marker_events(cells, source, stream.rate, selection.every_step)
            events += found
            notes += remarks
        else:
            codes = enumerate(map(code_text, cells))
            events += [Event(place, code, 0, source, optional=_is_idle(code, stream)) for place, code in codes if code]
    return events, notes


def _is_idle(code: str, stream: XdfStream) -> bool:
    """A stream that imitates a trigger channel sends 0 when a code ends."""
    return code == "0" and (bool(stream.rate) or len(stream.labels) > 1)


def _placed(event: Event, time: float, sample: int, seconds: np.ndarray, rate: float) -> Event:
    offset = round((time - seconds[sample]) * rate)
    is_in_gap = abs(offset) > 1 and seconds[0] < time < seconds[-1]
    if is_in_gap:
        offset = max(0, min(offset, 1))  # the first sample after the gap
    return event._replace(sample=sample + offset, remnant=is_in_gap)


def _is_near(time: float, times: list[float]) -> bool:
    place = bisect.bisect_left(times, time - _COPY_SECONDS)
    return place < len(times) and times[place] <= time + _COPY_SECONDS


def marker_stream_events(
    streams: list[XdfStream], seconds: np.ndarray, rate: float, selection: Selection
) -> tuple[list[Event], list[str]]:
    """Each at the nearest sample of the EEG, whose stamps are `seconds`, and notes.

    A stream that was recorded twice gives each event once.
    """
    events: list[Event] = []
    notes: list[str] = []
    earlier: dict[tuple[Any, ...], list[float]] = defaultdict(list)  # the times of each code of a source
    for stream in streams:
        found, remarks = _stream_events(stream, selection)
        notes += remarks
        times = stream.seconds[[event.sample for event in found]]
        timed = list(zip(found, times.tolist(), nearest(seconds, times).tolist(), strict=True))
        for event, time, sample in timed:
            if not _is_near(time, earlier[event.source, event.code]):
                length = round(event.length * rate / stream.rate) if stream.rate else 0
                events.append(_placed(event._replace(length=length), time, sample, seconds, rate))
        for event, time, _ in timed:
            bisect.insort(earlier[event.source, event.code], time)
    return events, notes
