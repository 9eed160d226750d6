"""A recording as consumer headsets save it: a table with a row per sample."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import mne
import numpy as np
import pandas as pd

from jaxalign.config.selection import VOLTS, Selection
from jaxalign.data.checks import channel_names
from jaxalign.data.files import clock
from jaxalign.data.files.channels import eeg_columns
from jaxalign.data.files.csv_times import Timing, read_timing
from jaxalign.data.files.delimited import DelimitedTable, plain
from jaxalign.data.files.events import Event, code_text, nearest
from jaxalign.data.files.headers import TIME_NAME, named_table
from jaxalign.data.files.layouts import OPENVIBE, Layout, find_layout
from jaxalign.data.files.levels import MARKER_NAME, marker_events
from jaxalign.data.files.recording import Recording
from jaxalign.data.limits import check_size
from jaxalign.data.naming import find_channels, listed
from jaxalign.errors import InputError, unknown

_UNIT = re.compile(r"\s*[(\[]\s*([uµμmn]?)v\s*[)\]]$|[\s_]([uµμmn])v$", re.IGNORECASE)
_RARE = 0.1
_REPEATED = 0.2  # the share of equal rows that is no chance
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}


@dataclass(frozen=True)
class Columns:
    """The place in a table of each column that is read."""

    time: int | None
    counter: int | None
    markers: list[int]
    eeg: dict[int, str]  # with the channel's name
    left_out: list[str]

    @classmethod
    def of(cls, names: list[str], layout: Layout, selection: Selection) -> Self:
        times = _matching(names, layout.time, TIME_NAME.pattern)
        markers = _matching(names, layout.markers, MARKER_NAME.pattern)
        if selection.time_column:
            times = [_chosen("time_column", selection.time_column, names), *times]
        if selection.marker_column:
            markers = [_chosen("marker_column", selection.marker_column, names)]
        others = {
            place: _UNIT.sub("", name) for place, name in enumerate(names) if name and place not in (*times, *markers)
        }
        if selection.channels:
            places = list(others)
            eeg = {places[found] for found in find_channels(selection.channels, list(others.values()))}
        else:
            wanted = eeg_columns([name for name in others.values() if re.fullmatch(layout.eeg, plain(name))])
            eeg = {place for place, name in others.items() if name in wanted}
        if not eeg:
            raise InputError("it has no column of EEG; set channels, or name the channels as in C3 or Ch1.")
        check_size("channels", len(eeg))
        channel_names([others[place] for place in eeg])
        return cls(
            time=next(iter(times), None),
            counter=next(iter(_matching(names, layout.counter)), None),
            markers=markers,
            eeg={place: others[place] for place in sorted(eeg)},
            left_out=[name for place, name in others.items() if place not in eeg],
        )


def _matching(names: list[str], *patterns: str | None) -> list[int]:
    return [
        place
        for place, name in enumerate(names)
        if any(pattern and re.fullmatch(pattern, plain(name)) for pattern in patterns)
    ]


def _chosen(option: str, wanted: str, names: list[str]) -> int:
    """The column of this name, or else of this number, counted from 1."""
    places = [place for place, name in enumerate(names) if plain(name) == plain(wanted)]
    if len(places) > 1:
        raise InputError(
            f"several columns are named {wanted!r}; set {option} to the number of one, as {places[0] + 1}."
        )
    if not places and re.fullmatch(r"[0-9]{1,6}", wanted) and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    if not places:
        raise unknown(option, wanted, filter(None, names))
    return places[0]


def _volts(name: str, selection: Selection) -> float:
    """The size of a column's unit. Without a unit in its name, it is a microvolt."""
    if selection.unit:
        return VOLTS[selection.unit]
    unit = _UNIT.search(name)
    return _PREFIXES[(unit[1] or unit[2] or "").lower()] if unit else 1e-6


def _is_code(cell: object) -> bool:
    return code_text(cell) != "0"


def _is_sample(rows: pd.DataFrame, columns: Columns, layout: Layout) -> pd.Series:
    """Known exports give other sensors rows of their own, and any table may do so for all its markers."""
    has_eeg = rows[list(columns.eeg)].notna().any(axis=1)
    if layout.microvolts or has_eeg.all():
        return has_eeg
    has_marker = rows[columns.markers].astype(object).map(lambda cell: pd.notna(cell) and _is_code(cell)).any(axis=1)
    return pd.Series(True, rows.index) if (has_eeg & has_marker).any() else ~has_marker


def _without_repeats(rows: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """A row that was written twice delays all later samples. Where times are rough, rows may be equal by chance."""
    if columns.time is None:
        return rows
    has_same_time = (rows[columns.time] == rows[columns.time].shift()).fillna(False)
    if not has_same_time.any():
        return rows
    is_repeat = rows.duplicated() & has_same_time
    return rows[~is_repeat].copy() if has_same_time.mean() < _RARE or is_repeat.mean() > _REPEATED else rows


def _events_between_samples(cells: pd.Series, source: str, timing: Timing) -> list[Event]:
    """From the cells of a marker column on rows without EEG."""
    cells = cells.dropna()
    pairs = zip(timing.samples_of(cells.index), cells, strict=True)
    return [Event(sample, code_text(cell), 0, source) for sample, cell in pairs if _is_code(cell)]


def _openvibe_events(table: DelimitedTable, timing: Timing) -> list[Event]:
    """OpenViBE lists the events of a row with colons between them, and gives each its own time and duration."""
    places = [place for name in ("event id", "event date", "event duration") for place in _matching(table.names, name)]
    if len(places) != 3 or timing.seconds is None:
        raise InputError("it lacks one of OpenViBE's Event Id, Event Date and Event Duration; set marker_column.")
    events = []
    for line, *cells in table.rows(text=True)[places].dropna(subset=places[0]).fillna("").itertuples():
        codes, dates, durations = (cell.replace(",", ".").split(":") for cell in cells)
        try:
            for code, date, duration in zip(codes, dates, durations, strict=True):
                seconds = float(date) - timing.start
                sample = int(nearest(timing.seconds, np.array(seconds)))
                sample += round((seconds - timing.seconds[sample]) * timing.rate)  # not 0 only outside the data
                events.append(Event(sample, code_text(code), round(float(duration) * timing.rate), "Event Id"))
        except (ValueError, OverflowError):
            raise InputError(f"line {line} lacks a date and a duration for each event; repair that line.") from None
    return events


def read_csv_recording(path: Path, selection: Selection) -> Recording:
    table = named_table(path, selection)
    layout = find_layout(table.names)
    columns = Columns.of(table.names, layout, selection)
    all_rows = table.rows(text=False)
    rows = _without_repeats(all_rows, columns)
    for place in _matching(table.names, layout.marker_index):
        rows.loc[pd.to_numeric(rows[place], errors="coerce") < 0, _matching(table.names, "markervalueint")] = np.nan
    is_sample = _is_sample(rows, columns, layout)
    samples = rows[is_sample]
    if len(samples) < clock.FEWEST_SAMPLES:
        raise InputError(f"it holds {len(samples)} samples, too few for a recording; remove it.")

    signals = table.numbers(samples, list(columns.eeg))
    timing = read_timing(table, rows, is_sample, columns.time, columns.counter, layout, selection)
    volts = np.array([_volts(table.names[place], selection) for place in columns.eeg])
    info = mne.create_info(list(columns.eeg.values()), timing.rate, "eeg")
    raw = mne.io.RawArray(signals.T * volts[:, None], info, verbose="error")
    raw.set_annotations(mne.Annotations(timing.gaps / timing.rate, 0, ["boundary"] * len(timing.gaps)))

    events, notes = [], list(timing.notes)
    if len(rows) < len(all_rows):
        notes.append(f"Left out {len(all_rows) - len(rows)} rows that repeat the row before them, time and all")
    for place in columns.markers:
        source = table.names[place] if table.names.count(table.names[place]) == 1 else ""
        source = source or f"column {place + 1}"
        if layout is OPENVIBE and plain(source) == "event id":
            events += _openvibe_events(table, timing)
            continue
        found, remarks = marker_events(samples[place], source, timing.rate, selection.every_step)
        events += found + _events_between_samples(rows.loc[~is_sample, place], source, timing)
        notes += remarks
    if layout.idle_codes:
        events = [
            event._replace(optional=True) if re.fullmatch(layout.idle_codes, event.code) else event for event in events
        ]

    recording = Recording(raw, events, notes, columns.left_out, ("time_column", "columns", "recorded_rate", "unit"))
    recording.unit_known = layout.microvolts or selection.unit is not None
    if not columns.markers:
        recording.without_events = (
            f"none of its columns ({listed([name for name in table.names if name], 12)}) holds the events; set "
            "marker_column or name that one marker, or give the file a label in a manifest."
        )
    return recording
