"""XDF files, in which LabRecorder keeps several streams, each with its own time stamps."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np
import pandas as pd

from jaxalign.config.selection import VOLTS, Selection
from jaxalign.data.files import clock
from jaxalign.data.files.events import Event, code_text, nearest
from jaxalign.data.files.headers import LEFT_OUT
from jaxalign.data.files.levels import marker_events
from jaxalign.data.files.recording import Recording
from jaxalign.data.naming import eeg_by_name, listed
from jaxalign.errors import InputError, unknown

_UNITS = {"v": "V", "volts": "V", "mv": "mV", "millivolts": "mV", "nv": "nV", "nanovolts": "nV"}  # else microvolts
_SAME_RATE = 0.02


@dataclass(frozen=True)
class XdfStream:
    """One stream of a file."""

    name: str
    kind: str
    rate: float  # 0 for a stream of markers
    channels: list[Any]  # their descriptions
    values: Any  # (samples, channels)
    seconds: np.ndarray

    @classmethod
    def of(cls, stream: dict[str, Any]) -> Self:
        info = stream["info"]
        is_text = _text(info, "channel_format") == "string"
        described = _child(_child(info, "desc"), "channels")
        return cls(
            name=_text(info, "name"),
            kind=_text(info, "type").lower(),
            rate=0.0 if is_text else float(_text(info, "nominal_srate")),
            channels=described.get("channel", []) if isinstance(described, dict) else [],
            values=stream["time_series"],
            seconds=stream["time_stamps"],
        )


def _child(element: Any, tag: str) -> Any:
    """pyxdf gives an XML element as a dict of lists."""
    return (element.get(tag) or [None])[0] if isinstance(element, dict) else None


def _text(element: Any, tag: str) -> str:
    return str(_child(element, tag) or "").strip()


class _Errors(logging.Handler):
    """Collects the errors of pyxdf, which logs a part that it cannot read and goes on without it."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.found: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.found.append(record.getMessage())


def _streams(path: Path) -> list[XdfStream]:
    """Those that hold samples, on one clock."""
    import pyxdf

    logger, errors = logging.getLogger("pyxdf"), _Errors()
    logger.addHandler(errors)
    try:
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    finally:
        logger.removeHandler(errors)
    if errors.found:
        raise InputError(f"a part of it is missing ({' '.join(errors.found[0].split())[:80]}); copy it again.")
    return [XdfStream.of(stream) for stream in streams if len(stream["time_stamps"])]


def _eeg_stream(streams: list[XdfStream], name: str | None) -> XdfStream:
    regular = [stream for stream in streams if stream.rate > 0]
    if not regular:
        raise InputError("it holds no stream of signals; record the EEG stream too, or remove the file.")
    if name:
        found = [stream for stream in regular if stream.name == name]
        if not found:
            raise unknown("signals", name, [stream.name for stream in regular])
    else:
        found = [stream for stream in regular if stream.kind == "eeg"]
    if len(found) != 1:
        names = listed([stream.name for stream in found or regular])
        raise InputError(f"it is unclear which stream holds the EEG ({names}); set signals to the name of one.")
    return found[0]


def _evened(seconds: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The stamps without their jitter: a straight line through each stretch between gaps."""
    parts = np.split(seconds, gaps)
    for place, part in enumerate(parts):
        if len(part) > 1:
            numbers = np.arange(len(part))
            parts[place] = part[0] + np.polyval(np.polyfit(numbers, part - part[0], 1), numbers)
    return np.concatenate(parts)


def _stream_events(stream: XdfStream, selection: Selection) -> tuple[list[Event], list[str]]:
    """The events of a stream's first channel, at the stream's own samples, and notes."""
    cells = [row[0] for row in stream.values]
    if stream.rate:
        return marker_events(pd.Series(cells), stream.name, stream.rate, selection.every_step)
    return [Event(place, code, 0, stream.name) for place, code in enumerate(map(code_text, cells)) if code], []


def _placed(events: list[Event], stream: XdfStream, seconds: np.ndarray, rate: float) -> list[Event]:
    """A stream's events at the nearest samples of the EEG, whose time stamps are `seconds`."""
    times = stream.seconds[[event.sample for event in events]]
    placed = []
    for event, time, sample in zip(events, times.tolist(), nearest(seconds, times).tolist(), strict=True):
        offset = round((time - seconds[sample]) * rate)
        is_in_gap = abs(offset) > 1 and seconds[0] < time < seconds[-1]
        if is_in_gap:
            offset = max(0, min(offset, 1))  # the first sample after the gap
        length = round(event.length * rate / stream.rate) if stream.rate else 0
        placed.append(event._replace(sample=sample + offset, length=length, remnant=is_in_gap))
    return placed


def _channel_type(stated: str) -> str:
    """MNE's name for it. Programs state types freely, so any is EEG that does not name something else."""
    if stated.lower() in ("trigger", "stim", "marker", "markers"):
        return "stim"
    return "eeg" if eeg_by_name([stated]) else "misc"


def _raw(stream: XdfStream, rate: float, selection: Selection) -> Any:
    count = stream.values.shape[1]
    channels = stream.channels if len(stream.channels) == count else [None] * count
    names = [_text(channel, "label") or f"Ch{number}" for number, channel in enumerate(channels, 1)]
    if selection.columns:
        if len(selection.columns) != count:
            raise InputError(f"it has {count} channels, and columns names {len(selection.columns)}; name each one.")
        names = list(selection.columns)
    kinds = [_channel_type(_text(channel, "type")) for channel in channels]
    units = [selection.unit or _UNITS.get(_text(channel, "unit").lower(), "uV") for channel in channels]
    volts = np.array([1.0 if kind == "stim" else VOLTS[unit] for kind, unit in zip(kinds, units, strict=True)])
    kept = [place for place, name in enumerate(names) if name != LEFT_OUT]
    info = mne.create_info([names[place] for place in kept], rate, [kinds[place] for place in kept])
    return mne.io.RawArray(stream.values.T[kept] * volts[kept, None], info, verbose="error")


def read_xdf(path: Path, selection: Selection) -> Recording:
    streams = _streams(path)
    eeg = _eeg_stream(streams, selection.signals)
    if len(eeg.seconds) < clock.FEWEST_SAMPLES:
        raise InputError(f"it holds {len(eeg.seconds)} samples, too few for a recording; remove it.")
    if not np.isfinite(eeg.seconds).all() or clock.step_back(eeg.seconds) is not None:
        raise InputError(f"the time of the stream {eeg.name} does not rise; export it as a continuous file.")

    rate, notes = selection.recorded_rate or eeg.rate, []
    is_off = abs(rate * clock.exact_period(eeg.seconds) - 1) > _SAME_RATE
    gaps = clock.gaps_by_time(eeg.seconds, None if is_off else rate)
    if is_off and not selection.recorded_rate:
        rate = clock.measured_rate(eeg.seconds, gaps)
        notes.append(f"Read at the {rate:g} Hz of the time stamps, though the stream states {eeg.rate:g} Hz")
    raw = _raw(eeg, rate, selection)
    raw.set_annotations(mne.Annotations(gaps / rate, 0, ["boundary"] * len(gaps)))
    recording = Recording(raw, None, notes, options=("signals", "columns", "recorded_rate", "unit"))
    recording.unit_known = selection.unit is not None

    markers = [stream for stream in streams if stream.rate == 0 or stream.kind == "markers"]
    if selection.marker_column:
        known = [*(stream.name for stream in markers), *raw.ch_names]
        if selection.marker_column not in known:
            raise unknown("marker_column", selection.marker_column, known)
        markers = [stream for stream in markers if stream.name == selection.marker_column]
    if markers:
        seconds = _evened(eeg.seconds, gaps)
        recording.events = []
        for stream in markers:
            events, remarks = _stream_events(stream, selection)
            recording.events += _placed(events, stream, seconds, rate)
            recording.notes += remarks
    return recording
