"""EEGLAB sets. MNE names an epoch after all its events, and here it gets the one that it is locked to."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from jaxalign.config.selection import Selection, reader_keywords
from jaxalign.data.files.annotations import rename_to_pauses
from jaxalign.data.files.events import Event, code_text
from jaxalign.data.files.recording import Recording
from jaxalign.errors import unknown

NUMERIC_BOUNDARY = ("-99", "-99.0")
"""The type of a boundary in a set whose other types are numbers."""

_UNLOCKED = "no event at time 0"


def read_eeglab(path: Path, selection: Selection) -> Recording:
    keywords = reader_keywords(selection.reader_options)
    try:
        raw = mne.io.read_raw_eeglab(path, **keywords)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
    else:
        rename_to_pauses(raw, NUMERIC_BOUNDARY)
        return Recording(raw, options=("reader_options",))
    fields = _fields(path)
    count = int(fields["trials"])
    numbered = np.stack([np.arange(count), np.zeros(count, int), np.ones(count, int)], 1)
    epochs = mne.read_epochs_eeglab(path, events=numbered, event_id={"epoch": 1}, **keywords)
    return Recording(epochs, _locking_events(fields, selection.marker_column), options=("reader_options",))


def events_from_file(epochs: Any, selection: Selection) -> list[Event] | None:
    """For epochs that `mne.read_epochs_eeglab` returned, unless their events were renamed or their file is gone."""
    path = Path(getattr(epochs, "filename", None) or "")
    if path.suffix.lower() != ".set" or not path.is_file() or not any("/" in name for name in epochs.event_id):
        return None
    names = {number: name for name, number in epochs.event_id.items()}
    in_file = {event.sample: event for event in _locking_events(_fields(path), selection.marker_column)}
    events = []
    for place, (origin, number) in enumerate(zip(epochs.selection, epochs.events[:, 2], strict=True)):
        if origin not in in_file or names[number] not in in_file[origin].aliases:
            return None
        events.append(in_file[origin]._replace(sample=place))
    return events


def _fields(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    fields = read_mat(path, variable_names=["EEG", "trials", "srate", "epoch", "reject"])
    return fields.get("EEG", fields)


def _each(value: Any) -> list[Any]:
    """MATLAB stores a list of one as its item."""
    return list(value) if isinstance(value, list) or np.ndim(value) > 0 else [value]


def _locking_events(fields: dict[str, Any], column: str | None) -> list[Event]:
    """An event for each epoch. `column` is the field of the events that holds the code, in place of their type."""
    table, count = fields.get("epoch"), int(fields["trials"])
    if isinstance(table, list) and table:
        table = {key: [row[key] for row in table] for key in table[0]}
    if not isinstance(table, dict) or "eventtype" not in table:
        return [Event(place, "unknown") for place in range(count)]
    key = f"event{column or 'type'}"
    if key not in table:
        raise unknown("marker_column", column, [name.removeprefix("event") for name in table if name != "event"])

    reject = fields.get("reject")
    marks = np.ravel(reject.get("rejmanual", []) if isinstance(reject, dict) else [])
    milliseconds = 1000 / float(fields["srate"])  # of one sample
    events = []
    for place in range(count):
        codes = [code_text(value) if column else str(value) for value in _each(table[key][place])]
        together = "/".join(str(value) for value in _each(table["eventtype"][place]))  # as MNE names the epoch
        locked = codes
        if len(codes) > 1:
            delays = np.abs(np.array(_each(table["eventlatency"][place]), float))
            is_locked = (delays <= 1.01 * milliseconds) & (delays == np.nanmin(delays))
            locked = list(dict.fromkeys(code for code, at_zero in zip(codes, is_locked, strict=True) if at_zero))
        is_rejected = len(marks) == count and bool(marks[place])
        aliases = (*locked, together) if column is None else tuple(locked)
        events.append(Event(place, "+".join(locked) or _UNLOCKED, aliases=aliases, rejected=is_rejected))
    return events
