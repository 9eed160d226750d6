"""Telling the EEG of a recording from its other channels."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from jaxalign.config.selection import Selection
from jaxalign.data.checks import channel_names
from jaxalign.data.files.delimited import plain
from jaxalign.data.limits import check_size
from jaxalign.data.naming import channel_key, eeg_by_name, find_channels, listed, scalp_place
from jaxalign.errors import InputError
from jaxalign.runtime.resources import require_memory

_NUMBERED = re.compile(r"(.*?)[\s_.-]*[0-9]+")
_FIRST_SAMPLES = 256
_MOST_CODES = 256
_RAILED_SHARE = 0.2  # of a channel's samples, at its lowest or highest value


def eeg_columns(names: Sequence[str]) -> list[str]:
    """The columns of a table that may be EEG. Where most are numbered alike, as ch1 and ch2 are, words do not count."""
    names = eeg_by_name(names)
    numbered = {name: match[1].lower() for name in names if (match := _NUMBERED.fullmatch(name))}
    if numbered and 2 * max(Counter(numbered.values()).values()) > len(names):
        return [name for name in names if name in numbered or scalp_place(name) or "ref" in name.lower()]
    return names


def oddly_named(names: Sequence[str]) -> list[str]:
    """Those that are named after neither a place on the scalp nor a number."""
    return [name for name in names if not (scalp_place(name) or _NUMBERED.fullmatch(channel_key(name)))]


def eeg_channels(data: Any, selection: Selection) -> list[str]:
    """Of an `mne.io.Raw` or `mne.Epochs`: those that the user chose, or else all that are EEG."""
    kinds = dict(zip(data.ch_names, data.get_channel_types(), strict=True))
    if selection.channels:
        eeg = [data.ch_names[place] for place in find_channels(selection.channels, data.ch_names)]
        for name in eeg:
            if kinds[name] != "eeg":
                raise InputError(f"channel {name} is of the type {kinds[name]}, not EEG; leave it out.")
    else:
        eeg = eeg_by_name([name for name, kind in kinds.items() if kind == "eeg"])
        check_size("channels", len(eeg))
        no_signal = _without_signal(data, [name for name in eeg if not scalp_place(name)])
        eeg = [name for name in eeg if name not in no_signal]
    if markers := [name for name in eeg if plain(name) == plain(selection.marker_column or "")]:
        if selection.channels:
            raise InputError(f"channel {markers[0]} holds the events, so it cannot be EEG too; leave it out.")
        eeg.remove(markers[0])
    if "eeg" not in kinds.values():
        found = listed(sorted(set(kinds.values())))
        raise InputError(
            f"it has no EEG, only channels of the type {found}; remove it, or list the others in a manifest."
        )
    if not eeg:
        raise InputError(f"none of its channels ({listed(list(kinds))}) is named like EEG; set channels.")
    check_size("channels", len(eeg))
    channel_names(eeg)
    return eeg


def _without_signal(data: Any, names: list[str]) -> list[str]:
    """The channels that count, or that step between codes. A channel that follows the class would give it away."""
    if not names or not len(data):
        return []
    is_epochs = isinstance(data, mne.BaseEpochs)
    places = [data.ch_names.index(name) for name in names]
    starts = data.get_data(places, item=[0])[0] if is_epochs else data.get_data(places, stop=_FIRST_SAMPLES)
    suspects = [place for place, start in zip(places, starts, strict=True) if _regular_step(start) is not None]
    if not suspects:
        return []
    samples = len(data) * len(data.times) if is_epochs else len(data)
    require_memory(16 * len(suspects) * samples, "checking its channels", "split the file, or set channels")
    signals = np.hstack(data.get_data(suspects)) if is_epochs else data.get_data(suspects)
    return [
        data.ch_names[place]
        for place, x in zip(suspects, signals, strict=True)
        if _is_no_signal(x, data.ch_names[place])
    ]


def _regular_step(x: np.ndarray) -> float | None:
    """The change from one sample to the next, if it is nearly always the same."""
    steps = np.diff(x)
    if not len(steps):
        return None
    usual = float(np.median(steps))
    return usual if np.mean(np.abs(steps - usual) <= 1e-3 * abs(usual)) > 0.9 else None


def _is_no_signal(x: np.ndarray, name: str) -> bool:
    """An electrode that is flat or railed holds its values too, so a numbered channel goes only if they are codes."""
    step = _regular_step(x)
    if step is None:
        return False
    if step != 0:
        return True
    levels = np.unique(x)
    if not _NUMBERED.fullmatch(name):
        return len(levels) > 1 or "ref" not in name.lower()  # the reference electrode is flat
    if np.abs(levels).max() < 0.5:  # in volts
        levels = 1e6 * levels
    are_codes = np.abs(levels - np.round(levels)).max() < 0.01 and levels.min() > -1000 and levels.max() < 2**16
    return bool(are_codes and 1 < len(levels) <= _MOST_CODES)


def is_stuck(x: np.ndarray) -> bool:
    """Whether an unfiltered channel is flat, or often at the end of its amplifier's range."""
    return bool(np.mean((x == x.min()) | (x == x.max())) > _RAILED_SHARE)
