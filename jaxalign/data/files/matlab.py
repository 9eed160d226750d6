"""EEG in the arrays of a MATLAB file, which the user names."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from jaxalign.config.selection import VOLTS, Selection
from jaxalign.data.checks import channel_names
from jaxalign.data.files.delimited import plain
from jaxalign.data.files.events import Event, code_text
from jaxalign.data.files.headers import LEFT_OUT
from jaxalign.data.files.levels import MARKER_NAME, marker_events
from jaxalign.data.files.recording import Recording
from jaxalign.data.limits import check_size
from jaxalign.data.naming import listed
from jaxalign.errors import InputError, unknown
from jaxalign.runtime.resources import require_memory

_OPTIONS = ("signals", "columns", "marker_samples", "recorded_rate", "unit")


def _variables(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Each array by its full name, such as `data.X` for a field and `runs.2.X` within the second cell."""
    if isinstance(value, dict):
        for key, item in value.items():
            if not key.startswith("__"):
                yield from _variables(f"{name}.{key}" if name else key, item)
    elif isinstance(value, list) and not all(np.isscalar(item) for item in value):
        for number, item in enumerate(value, 1):
            yield from _variables(f"{name}.{number}", item)
    else:
        yield name, np.asarray(value)


def _described(variables: dict[str, np.ndarray]) -> str:
    lines = []
    for name, array in sorted(variables.items(), key=lambda item: -item[1].size):
        is_number = array.ndim == 0 and array.dtype.kind in "iuf"
        lines.append(f"{name} = {array:g}" if is_number else f"{name} ({' x '.join(map(str, array.shape)) or 'text'})")
    return listed(lines, 12) or "no array"


def _variable(option: str, name: str, variables: dict[str, np.ndarray]) -> np.ndarray:
    if name not in variables:
        error = unknown(option, name, variables)
        error.args = (f"{error} If signals and classes are not in the same file, pass them as Trials(X, y, subject).",)
        raise error
    return variables[name]


def _names(count: int, selection: Selection) -> list[str]:
    check_size("channels", count)
    if selection.columns and len(selection.columns) != count:
        raise InputError(f"it has {count} channels, and columns names {len(selection.columns)}; name each one.")
    names = list(selection.columns or (f"Ch{number}" for number in range(1, count + 1)))
    channel_names([name for name in names if name != LEFT_OUT])
    return names


def _channels_first(x: np.ndarray, selection: Selection) -> np.ndarray:
    """Of the last two axes, the channels are the one that `columns` fits, or else the shorter."""
    fits = [length == len(selection.columns or ()) for length in x.shape[-2:]]
    is_swapped = fits[1] and not fits[0] if any(fits) else x.shape[-2] > x.shape[-1]
    return x.swapaxes(-1, -2) if is_swapped else x


def _in_volts(x: np.ndarray, names: list[str], selection: Selection) -> tuple[np.ndarray, Any]:
    """The channels that are not left out, and their `mne.Info`."""
    require_memory(16 * x.size, "reading it", "split the file")
    kept = [place for place, name in enumerate(names) if name != LEFT_OUT]
    if not kept:
        raise InputError("columns leaves out every channel; name those of the EEG.")
    info = mne.create_info([names[place] for place in kept], selection.recorded_rate, "eeg")
    return x[..., kept, :].astype(float) * VOLTS[selection.unit or "uV"], info


def _codes(variables: dict[str, np.ndarray], selection: Selection) -> pd.Series:
    if selection.marker_column is None:
        raise InputError(
            f"set marker_column to the variable with the class of each trial. It has {_described(variables)}."
        )
    codes = _variable("marker_column", selection.marker_column, variables)
    if codes.ndim > 1:
        raise InputError(f"{selection.marker_column} has the shape {codes.shape}; set marker_column to a vector.")
    return pd.Series(codes.ravel())


def _epochs(x: np.ndarray, variables: dict[str, np.ndarray], selection: Selection) -> Recording:
    codes = _codes(variables, selection)
    axes = [axis for axis, length in enumerate(x.shape) if length == len(codes)]
    if len(axes) != 1:
        raise InputError(
            f"{selection.marker_column} has {len(codes)} values, which must fit exactly one axis of the shape "
            f"{x.shape}; check marker_column, or pass the arrays as Trials."
        )
    x = _channels_first(np.moveaxis(x, axes[0], 0), selection)
    volts, info = _in_volts(x, _names(x.shape[1], selection), selection)
    events = [Event(place, code_text(code)) for place, code in codes.dropna().items()]
    note = "Read as {} trials of {} channels x {} samples".format(*x.shape)
    return Recording(mne.EpochsArray(volts, info, verbose="error"), events, [note])


def _listed_events(variables: dict[str, np.ndarray], name: str, selection: Selection) -> list[Event]:
    codes, samples = _codes(variables, selection), _variable("marker_samples", name, variables).ravel()
    if len(samples) != len(codes):
        raise InputError(f"{name} has {len(samples)} values and {selection.marker_column} {len(codes)}; name a pair.")
    if samples.dtype.kind not in "iuf" or not ((samples >= 1) & (samples < 2**53)).all() or (samples % 1).any():
        raise InputError(f"{name} does not hold whole numbers from 1; set marker_samples to the events' samples.")
    return [Event(int(samples[place]) - 1, code_text(code)) for place, code in codes.dropna().items()]


def _continuous(x: np.ndarray, variables: dict[str, np.ndarray], rate: float, selection: Selection) -> Recording:
    x = _channels_first(x, selection)
    names, chosen = _names(len(x), selection), selection.marker_column
    volts, info = _in_volts(x, names, selection)
    recording = Recording(mne.io.RawArray(volts, info, verbose="error"))
    if selection.marker_samples:
        recording.events = _listed_events(variables, selection.marker_samples, selection)
        if len(recording.events) > 1 and max(event.sample for event in recording.events) < x.shape[1] / rate:
            raise InputError(
                f"the values of {selection.marker_samples} are so small that they must be seconds; set marker_samples "
                "to the events' samples."
            )
        return recording

    rows = dict(zip(names, x, strict=True))
    if chosen is None:
        markers = {name: pd.Series(row) for name, row in rows.items() if MARKER_NAME.fullmatch(plain(name))}
    else:
        markers = {chosen: pd.Series(rows[chosen]) if chosen in rows else _codes(variables, selection)}
    recording.events = []
    for name, codes in markers.items():
        if len(codes) != x.shape[1]:
            raise InputError(
                f"{name} has {len(codes)} values for {x.shape[1]} samples; set marker_samples to the variable with "
                "the sample of each event."
            )
        events, notes = marker_events(codes, name, rate, selection.every_step)
        recording.events += events
        recording.notes += notes
    if not markers:
        recording.without_events = (
            "set marker_column to the variable or channel with the events, or give the file a label in a manifest. "
            f"It has {_described(variables)}."
        )
    return recording


def _unpacked_bytes(path: Path) -> int:
    """Of the arrays at the top of the file, as its index gives them. Version 7.3 has none that SciPy reads."""
    from scipy.io import matlab

    if matlab.matfile_version(path)[0] > 1:
        return 0
    return sum(8 * math.prod(shape) for _, shape, _ in matlab.whosmat(path))


def read_matlab(path: Path, selection: Selection) -> Recording:
    """An array of two axes is a continuous recording, and one of three holds trials."""
    from pymatreader import read_mat

    require_memory(_unpacked_bytes(path), "unpacking it", "save only the EEG and its events")
    variables = dict(_variables("", read_mat(path)))
    if selection.signals is None or selection.recorded_rate is None:
        raise InputError(
            "a MATLAB file does not say what its variables mean; set signals to the EEG, marker_column to the events "
            f"and recorded_rate. It has {_described(variables)}."
        )
    x = _variable("signals", selection.signals, variables)
    if x.dtype.kind not in "iuf" or not 1 <= x.ndim <= 3 or not x.size:
        raise InputError(f"{selection.signals} is no array of real numbers with up to three axes; check signals.")
    if x.ndim == 3:
        recording = _epochs(x, variables, selection)
    else:
        recording = _continuous(np.atleast_2d(x), variables, selection.recorded_rate, selection)
    recording.options, recording.unit_known = _OPTIONS, selection.unit is not None
    return recording
