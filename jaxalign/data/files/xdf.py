"""XDF files, in which LabRecorder keeps several streams, each with its own time stamps."""

import dataclasses
import itertools
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from jaxalign.config.selection import VOLTS, Selection
from jaxalign.data.files import clock
from jaxalign.data.files.headers import LEFT_OUT
from jaxalign.data.files.recording import Recording
from jaxalign.data.files.xdf_markers import evened, is_marker_stream, marker_stream_events, sources_of
from jaxalign.data.files.xdf_streams import XdfStream, read_streams
from jaxalign.data.naming import eeg_by_name, listed
from jaxalign.errors import InputError, unknown

_UNITS = {"v": "V", "volts": "V", "mv": "mV", "millivolts": "mV", "nv": "nV", "nanovolts": "nV"}  # else microvolts


def _eeg_parts(streams: list[XdfStream], name: str | None) -> list[XdfStream]:
    """In the order of time. A sender that restarts gets a new stream of the same name."""
    regular = [stream for stream in streams if stream.rate > 0 and not stream.is_text]
    if not regular:
        raise InputError("it holds no stream of signals; record the EEG stream too, or remove the file.")
    if name:
        found = [stream for stream in regular if stream.name == name]
        found = found or [stream for stream in regular if str(stream.number) == name]
        if not found:
            raise unknown("signals", name, [stream.name for stream in regular])
    else:
        found = [stream for stream in regular if stream.kind == "eeg"]
    if len({stream.name for stream in found}) != 1:
        names = listed(list(dict.fromkeys(stream.name for stream in found or regular)))
        raise InputError(f"it is unclear which stream holds the EEG ({names}); set signals to the name of one.")

    parts = sorted(found, key=lambda stream: stream.seconds[0])
    if not all(_continues(earlier, later) for earlier, later in itertools.pairwise(parts)):
        numbers = listed([str(stream.number) for stream in found])
        raise InputError(f"the streams {numbers} are all named {found[0].name}; set signals to the number of one.")
    return parts


def _continues(earlier: XdfStream, later: XdfStream) -> bool:
    """Whether the later stream is the same device's, after a restart."""
    is_alike = (earlier.rate, earlier.labels, earlier.device) == (later.rate, later.labels, later.device)
    return is_alike and later.seconds[0] > earlier.seconds[-1]


def _without_repeats(stream: XdfStream) -> XdfStream:
    """After a lost connection, a sender may send some samples again, with the stamps that they had."""
    if (np.diff(stream.seconds) > 0).all():
        return stream
    is_repeat = pd.DataFrame(stream.values).assign(time=stream.seconds).duplicated().to_numpy()
    return dataclasses.replace(stream, values=stream.values[~is_repeat], seconds=stream.seconds[~is_repeat])


def _gaps(part: XdfStream) -> np.ndarray:
    if len(part.seconds) < clock.FEWEST_SAMPLES:
        return np.array([], int)
    if not np.isfinite(part.seconds).all() or clock.step_back(part.seconds) is not None:
        raise InputError(f"the time of the stream {part.name} does not rise; export it as a continuous file.")
    return clock.gaps_by_time(part.seconds)


def _joined(parts: list[XdfStream]) -> tuple[XdfStream, np.ndarray]:
    """The parts as one stream, and the samples before which some were lost."""
    starts = np.cumsum([0, *(len(part.seconds) for part in parts[:-1])])
    gaps = np.concatenate([starts[1:], *(start + _gaps(part) for start, part in zip(starts, parts, strict=True))])
    values = np.concatenate([part.values for part in parts]) if len(parts) > 1 else parts[0].values
    seconds = np.concatenate([part.seconds for part in parts])
    return dataclasses.replace(parts[0], values=values, seconds=seconds), np.sort(gaps)


def _channel_type(stated: str) -> str:
    """MNE's name for it. Programs state types freely, so any is EEG that does not name something else."""
    if stated.lower() in ("trigger", "stim", "marker", "markers"):
        return "stim"
    return "eeg" if eeg_by_name([stated]) else "misc"


def _raw(stream: XdfStream, rate: float, selection: Selection) -> Any:
    names = [label or f"Ch{number}" for number, label in enumerate(stream.labels, 1)]
    if selection.columns:
        if len(selection.columns) != len(names):
            raise InputError(
                f"it has {len(names)} channels, and columns names {len(selection.columns)}; name each one."
            )
        names = list(selection.columns)
    kinds = list(map(_channel_type, stream.types))
    units = [selection.unit or _UNITS.get(unit.lower(), "uV") for unit in stream.units]
    volts = np.array([1.0 if kind == "stim" else VOLTS[unit] for kind, unit in zip(kinds, units, strict=True)])
    kept = [place for place, name in enumerate(names) if name != LEFT_OUT]
    info = mne.create_info([names[place] for place in kept], rate, [kinds[place] for place in kept])
    return mne.io.RawArray(stream.values.T[kept] * volts[kept, None], info, verbose="error")


def _chosen_markers(streams: list[XdfStream], channels: list[str], wanted: str | None) -> list[XdfStream]:
    markers = list(filter(is_marker_stream, streams))
    if wanted is None:
        return markers
    known = [*(name for stream in markers for name in (stream.name, *sources_of(stream))), *channels]
    if wanted not in known:
        raise unknown("marker_column", wanted, dict.fromkeys(known))
    return [stream for stream in markers if wanted in (stream.name, *sources_of(stream))]


def read_xdf(path: Path, selection: Selection) -> Recording:
    streams = read_streams(path)
    eeg, gaps = _joined([_without_repeats(part) for part in _eeg_parts(streams, selection.signals)])
    if len(eeg.seconds) < clock.FEWEST_SAMPLES:
        raise InputError(f"it holds {len(eeg.seconds)} samples, too few for a recording; remove it.")

    rate = selection.recorded_rate or eeg.rate
    notes = clock.checked_rate(rate, eeg.seconds, gaps, is_users=selection.recorded_rate is not None)
    raw = _raw(eeg, rate, selection)
    raw.set_annotations(mne.Annotations(gaps / rate, 0, ["boundary"] * len(gaps)))
    recording = Recording(raw, None, notes, options=("signals", "columns", "recorded_rate", "unit"))
    recording.unit_known = selection.unit is not None

    if markers := _chosen_markers(streams, raw.ch_names, selection.marker_column):
        recording.events, remarks = marker_stream_events(markers, evened(eeg.seconds, gaps), rate, selection)
        recording.notes += remarks
    return recording
