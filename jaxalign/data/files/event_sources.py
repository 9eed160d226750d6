"""Finding the events of an `mne.io.Raw` or `mne.Epochs`: in its annotations, its trigger channels or its metadata."""

import re
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from jaxalign.config.selection import Selection
from jaxalign.data.files.annotations import annotated_events, pause_samples
from jaxalign.data.files.delimited import plain
from jaxalign.data.files.events import ANNOTATIONS, Event, code_text, name_events
from jaxalign.data.files.label_columns import label_in, place_of
from jaxalign.data.files.levels import MARKER_NAME, trigger_events
from jaxalign.data.files.recording import Recording
from jaxalign.errors import InputError, unknown
from jaxalign.runtime.resources import require_memory

_MAIN_TRIGGERS = ("STI101", "STI 014", "Status")  # each sums up the other trigger channels of its file
_TRIGGER_NAME = re.compile(r"status|trig|sti ?[0-9]+|markervalueint")
_CODE_BITS = 2**16 - 1  # of BioSemi's status channel, the upper bits describe the amplifier


def is_marker_name(name: str) -> bool:
    """Whether a channel is named like one that holds events."""
    return bool(MARKER_NAME.fullmatch(plain(name)) or _TRIGGER_NAME.fullmatch(plain(name)))


def find_events(recording: Recording, selection: Selection, items: Sequence[str] | None) -> list[Event]:
    """All events in the order of time. `items` is the option `events`. Notes are added to the recording's."""
    if recording.events is not None:
        events = recording.events
    elif isinstance(recording.data, mne.BaseEpochs):
        events = _epoch_events(recording.data, selection.marker_column)
    else:
        events = own_events(recording, selection, items)
    if selection.label and getattr(recording.data, "metadata", None) is not None:
        events = _with_labels_from_metadata(events, recording, selection.label)
    return sorted(events, key=lambda event: event.sample)


def _with_labels_from_metadata(events: list[Event], recording: Recording, column: str) -> list[Event]:
    metadata = recording.data.metadata
    recording.event_columns = tuple(map(str, metadata.columns))
    place = place_of(column, recording.event_columns)
    if place is None:
        return events
    return [event._replace(label=label_in(metadata.iat[event.sample, place])) for event in events]


def _epoch_events(epochs: Any, column: str | None) -> list[Event]:
    if column is None:
        names = {number: name for name, number in epochs.event_id.items()}
        return [Event(place, names[number]) for place, number in enumerate(epochs.events[:, 2])]
    if epochs.metadata is None:
        raise InputError("marker_column names a column of the metadata, and these epochs have none; leave it out.")
    if column not in epochs.metadata:
        raise unknown("marker_column", column, epochs.metadata.columns)
    cells = epochs.metadata[column].reset_index(drop=True).dropna()
    return [Event(place, code_text(cell)) for place, cell in cells.items()]


def own_events(recording: Recording, selection: Selection, items: Sequence[str] | None) -> list[Event]:
    """Those of a continuous recording's annotations and channels.

    A channel that is only named like a trigger channel is read if the others have none of the wanted events.
    """
    raw = recording.data
    channels = list(dict.fromkeys([*raw.ch_names, *recording.other_rates]))
    if selection.marker_column == ANNOTATIONS:
        return annotated_events(raw, items)
    if selection.marker_column:
        chosen = [name for name in channels if plain(name) == plain(selection.marker_column)]
        if not chosen:
            raise unknown("marker_column", selection.marker_column, [ANNOTATIONS, *reversed(channels)])
        if _codes(_channel(recording, chosen[0]), chosen[0]) is None:
            raise InputError(f"the channel {chosen[0]} holds no whole numbers; set marker_column to one with codes.")
        return _channel_events(recording, chosen[:1], selection)

    triggers = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"]
    main = [name for name in _MAIN_TRIGGERS if name in triggers]
    events = annotated_events(raw, items) + _channel_events(recording, main[:1] or triggers, selection)
    if not any(name_events(items, events)):
        spare = [name for name in channels if name not in triggers and is_marker_name(name)]
        events += _channel_events(recording, spare, selection)
    return events


def _channel(recording: Recording, name: str) -> Any:
    """A recording that holds this channel at its own rate."""
    return recording.other_rates[name]() if name in recording.other_rates else recording.data


def _codes(raw: Any, name: str) -> np.ndarray | None:
    """The channel as whole numbers, unless it holds a signal."""
    require_memory(32 * int(raw.n_times), "reading its events", "split the file")
    # A channel that was opened alone has its name in the file.
    place = raw.ch_names.index(name) if len(raw.ch_names) > 1 else 0
    values = np.nan_to_num(raw.get_data([place])[0])
    if np.abs(values).max() < 0.5:  # MNE took the codes for microvolts, and made volts of them
        values = values * 1e6
    elif raw.get_channel_types([place]) == ["stim"]:
        return np.round(np.abs(values)).astype(np.int64) & _CODE_BITS
    codes = np.round(values)
    return codes.astype(np.int64) if np.abs(values - codes).max() < 0.25 else None


def _channel_events(recording: Recording, names: list[str], selection: Selection) -> list[Event]:
    events, pauses = [], set(pause_samples(recording.data))
    for name in names:
        raw = _channel(recording, name)
        if (codes := _codes(raw, name)) is None:
            continue
        found, notes = trigger_events(codes, name, raw.info["sfreq"], selection.every_step)
        recording.notes += notes
        scale = recording.data.info["sfreq"] / raw.info["sfreq"]
        for event in found:
            sample, length = round(scale * event.sample), round(scale * event.length)
            events.append(event._replace(sample=sample, length=length, remnant=event.remnant or sample in pauses))
    return events
