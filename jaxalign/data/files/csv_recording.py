"""A recording as consumer headsets save it: a row per sample, with a time, the channels and a marker."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from jaxalign.data.checks import channel_names
from jaxalign.data.files.delimited import DelimitedTable, find_sheet, plain
from jaxalign.data.naming import eeg_by_name
from jaxalign.errors import InputError

LARGEST_BYTES = 2 << 30
_TIME = re.compile(
    r"(t|(lsl |unix )?time( ?stamps?)?|seconds?|secs?)( ?[(\[]?(?P<unit>s|sec|seconds|ms|msec|[uµμ]s|ns)[)\]]?)?"
)
_MARKER = re.compile(r"(markers?|events?|triggers?|stim(ulus)?|labels?|annotations?)( ?([0-9]+|value|id|code))?")
_UNIT = re.compile(r"\s*[(\[]\s*([uµμmn]?)v\s*[)\]]$|[\s_]([uµμmn])v$", re.IGNORECASE)
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
_RATES = (20.0, 20_000.0)
_STRETCH = 32  # samples; a headset stamps them as their packets arrive, so single steps say little


def has_time(names: list[str]) -> bool:
    return any(map(_TIME.fullmatch, names))


def _seconds(name: str, times: np.ndarray) -> np.ndarray:
    """From the first sample. Without a unit in the column's name, only one gives a rate that EEG can have."""
    unit, times = _TIME.fullmatch(plain(name))["unit"], times - times[0]  # type: ignore[index]
    step = times[-1] / (len(times) - 1)
    if not unit and (np.diff(times) == 1).all():
        raise InputError(
            f"the column {name!r} counts in ones, as samples and milliseconds do; name it time_ms, or give seconds."
        )
    if unit:
        return times * (1.0 if unit.startswith("s") else _PREFIXES[unit[0]])
    return times * next((factor for factor in _PREFIXES.values() if step * factor <= 1 / _RATES[0]), 1.0)


def _clock(seconds: np.ndarray, lines: pd.Index) -> tuple[float, np.ndarray]:
    """The rate, and the samples before which some were lost."""
    steps, reach = np.diff(seconds), min(_STRETCH, len(seconds) - 1)
    period = float(np.median(seconds[reach:] - seconds[:-reach])) / reach
    if period <= 0 or steps.min() < -max(1.0, _STRETCH * period):
        raise InputError(
            f"the time does not rise at line {lines[steps.argmin() + 1]}; give one recording a file, in its order, "
            "with unrounded times."
        )
    lag = pd.Series(seconds - period * np.arange(len(seconds))).rolling(_STRETCH, min_periods=1)
    before, after = lag.median().to_numpy()[:-1], lag.median().shift(1 - _STRETCH).ffill().to_numpy()[1:]
    usual = 0 if (steps > 1.5 * period).mean() < 0.01 else np.quantile(steps, 0.99)
    lost = (steps > max(1.7 * period, 1.5 * usual)) & (after - before > 0.7 * period)
    rate = (~lost).sum() / steps[~lost].sum() if steps[~lost].sum() > 0 else np.inf
    if not _RATES[0] <= rate <= _RATES[1]:
        raise InputError(
            f"the times give {rate:.4g} samples a second, expected 20 to 20,000; give them in seconds, unrounded."
        )
    return (round(rate) if abs(rate - round(rate)) < 1e-3 * rate else round(rate, 2)), np.flatnonzero(lost) + 1


def _markers(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Where a marker begins, and its code. Zero and empty cells are none, and a code that is held counts once."""
    numbers, cells = pd.factorize(column)
    texts = [re.sub(r"^([+-]?[0-9]+)[.,]0*$", r"\1", str(cell)) for cell in cells]
    codes = np.array([*("" if text.lower() in ("0", "nan", "n/a", "na") else text for text in texts), ""])[numbers]
    onsets = np.flatnonzero((codes != "") & np.r_[True, codes[1:] != codes[:-1]])
    return onsets, codes[onsets].tolist()


def _is_dates(column: pd.Series) -> bool:
    return bool(re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[ T]", str(column.iloc[0])))


def _raw(sheet: DelimitedTable) -> Any:
    names, table = list(map(plain, sheet.names)), sheet.rows(text=False)
    times, markers = ([n for n, name in enumerate(names) if kind.fullmatch(name)] for kind in (_TIME, _MARKER))
    if not markers:
        raise InputError(f"none of its columns ({', '.join(sheet.names[:12])}) holds the events; name that one marker.")
    if len(table) < 2 * _STRETCH:
        raise InputError(f"it holds {len(table)} samples, too few for a recording; remove it.")
    others = {n: _UNIT.sub("", name) for n, name in enumerate(sheet.names) if name and n not in (*times, *markers)}
    ch_names, eeg = channel_names(list(others.values())), eeg_by_name(list(others.values()))
    read = [n for n, name in others.items() if name in eeg or (table[n].dtype.kind in "iuf" and table[n].notna().all())]
    if not ch_names or not eeg:
        raise InputError("it has no column of EEG; name the channels as in C3 or Ch1.")

    dates = _is_dates(table[times[0]])
    values = sheet.numbers(table, read + times[:1] * (not dates))
    if dates:
        stamps = pd.to_datetime(table[times[0]], format="ISO8601", errors="coerce", utc=True)
        if stamps.isna().any():
            raise InputError(f"line {stamps.isna().idxmax()} has no valid time; repair or delete that line.")
        seconds = (stamps - stamps.iloc[0]).dt.total_seconds().to_numpy()
    else:
        seconds = _seconds(sheet.names[times[0]], values[:, -1])
    rate, gaps = _clock(seconds, table.index)

    units = [_UNIT.search(sheet.names[n]) for n in read]
    volts = np.array([_PREFIXES[(unit[1] or unit[2] or "").lower()] if unit else 1e-6 for unit in units])
    info = mne.create_info([others[n] for n in read], rate, "eeg")
    raw = mne.io.RawArray(values[:, : len(read)].T * volts[:, None], info, verbose="error")
    onsets, codes = zip(*(_markers(table[n]) for n in markers), (gaps, ["boundary"] * len(gaps)), strict=True)
    return raw.set_annotations(
        mne.Annotations(np.concatenate(onsets) / rate, 0, [code for some in codes for code in some])
    )


def read_csv_recording(path: Path) -> Any:
    """An `mne.io.Raw`. Columns without a unit in their name are taken for microvolts."""
    sheet = find_sheet(path, lambda names: has_time(names) and len(names) > 2, LARGEST_BYTES)
    if sheet is None:
        raise InputError("no line of it names a time column and two more; give it a header such as time,C3,C4,marker.")
    return _raw(sheet)
