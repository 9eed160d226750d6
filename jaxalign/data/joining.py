"""Trials of several recordings or datasets as one value: on common channels, at one rate, in one unit."""

import dataclasses
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxalign.data import history, timing
from jaxalign.data.filtering import LOOKS_AHEAD, Filter, looks_ahead
from jaxalign.data.mapping import INTERPOLATED, MAPPED, interpolated_in, notes_on_mixed_caps
from jaxalign.data.naming import channel_key, find_channels, listed
from jaxalign.data.processing import resampled
from jaxalign.data.same_people import pooled_names
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.runtime.large_arrays import signals_empty

_PLAUSIBLE, _TYPICAL = (0.05, 3000.0), 15.0  # microvolts, as the standard deviation of a channel in a trial
_HEALTHY = (1.0, 300.0)  # likewise
_DEAD, _ROUNDING = 1e-2, 1e-4  # of the amplitude of the larger channels


def common_channels(each: Mapping[str, Sequence[str]], least_share: float) -> tuple[list[str], list[str]]:
    """The channels that all have, as the first spells them, and a note of the others."""
    keys = {name: {channel_key(channel) for channel in channels} for name, channels in each.items()}
    shared, counts = set.intersection(*keys.values()), Counter(key for one in keys.values() for key in one)
    if not shared or len(shared) < least_share * np.median([len(one) for one in keys.values()]):
        odd = min(keys, key=lambda name: sum(counts[key] for key in keys[name]))
        raise InputError(
            f"only {len(shared)} channels are in all of the data, and {odd} has {listed(each[odd])}; rename its "
            "channels, leave it out, or set channels or cap."
        )
    spelt = {channel_key(channel): channel for channels in reversed(list(each.values())) for channel in channels}
    lost = [spelt[key] for key in spelt if key not in shared]
    lacking = [name for name, one in keys.items() if len(one) < len(counts)]
    note = f"Left out the channel {listed(lost)}, which {listed(lacking, 3)} lacks in part or in full."
    note += " Set cap to interpolate them instead."
    return [channel for channel in next(iter(each.values())) if channel_key(channel) in shared], [note] if lost else []


def commonest_rate(rates: Sequence[float]) -> float:
    counts = Counter(rates)
    return max(sorted(counts), key=counts.__getitem__)


def unit_factor(x: np.ndarray) -> float:
    """The power of 1000 that makes microvolts of these signals. It is 1 wherever they could be microvolts already."""
    spread = x[:: max(len(x) // 64, 1)].std(-1, float)
    spread = spread[spread > 0]
    if not len(spread):
        return 1.0
    # A dead channel is seldom all zeros: it holds the amplifier's noise, or a filter's rounding errors.
    larger = np.quantile(spread, 0.8, method="lower")
    amplitude = float(np.median(spread[spread > _ROUNDING * larger]))
    if _HEALTHY[0] <= larger <= _HEALTHY[1] and amplitude < _DEAD * larger:
        return 1.0
    if _PLAUSIBLE[0] <= amplitude <= _PLAUSIBLE[1]:
        return 1.0
    return 1000.0 ** round(math.log(_TYPICAL / amplitude, 1000))


def _joined_blocks(pieces: Sequence[Trials]) -> np.ndarray | None:
    """Numbers that differ between the pieces. A trial that is no window is a block of its own."""
    if all(piece.block is None for piece in pieces):
        return None
    blocks, used = [], 0
    for piece in pieces:
        own = np.arange(len(piece.y)) if piece.block is None else np.unique(piece.block, return_inverse=True)[1]
        blocks.append(used + own)
        used += own.max() + 1
    return np.concatenate(blocks)


def joined(
    pieces: list[Trials],
    factors: Sequence[float],
    ch_names: Sequence[str],
    rate: float,
    name: str,
    record: dict[str, Any],
    notes: Sequence[str],
) -> Trials:
    """Empties `pieces` as it goes, so that the signals are held about once.

    All pieces have a rate and these channels, and each is multiplied by its number in `factors`.
    """
    block = _joined_blocks(pieces)
    task = pieces[0].task
    steps = history.history_of(record) + history.resampling_steps([piece.sfreq for piece in pieces], rate)
    lengths = [round(piece.X.shape[2] * rate / (piece.sfreq or rate)) for piece in pieces]
    columns: dict[str, Any] = {
        column: np.concatenate([getattr(piece, column) for piece in pieces])
        for column in ("y", "subject", "session", "run")
    }
    X, filled = signals_empty((len(columns["y"]), len(ch_names), min(lengths))), 0
    done: dict[str, list[str]] = {}
    for factor in factors:
        piece = pieces.pop(0)
        channels = find_channels(ch_names, piece.ch_names or ())
        if piece.sfreq != rate:
            done.setdefault(f"Resampled from {piece.sfreq:g} to {rate:g} Hz", []).append(piece.name)
        if factor != 1:
            done.setdefault(f"Multiplied by {factor:g}, since the values cannot be microvolts", []).append(piece.name)
        for trial in piece.X:
            X[filled] = factor * resampled(trial[channels], piece.sfreq or rate, rate)[:, : X.shape[2]]
            filled += 1
    notes = [*notes, *(f"{what}: {listed(names, 3)}." for what, names in done.items())]
    if max(lengths) > min(lengths):
        notes.append(f"Trials had up to {max(lengths)} samples, and all were cut to {min(lengths)}.")
    record = record | {"classes": np.unique(columns["y"]).tolist(), "channels": list(ch_names), "rate": rate}
    record[history.HISTORY] = steps
    return Trials(
        X,
        **columns,
        sfreq=rate,
        ch_names=ch_names,
        name=name,
        task=task,
        block=block,
        preprocessing=record,
        notes=tuple(notes),
    )


def _check_window_starts(records: dict[str, dict[str, Any]], as_is: bool) -> list[str]:
    """One setting of `window` can mean different times in different datasets."""
    starts = {name: window[0] for name, record in records.items() if (window := timing.window_from_event(record))}
    if len({round(start, 1) for start in starts.values()}) <= 1:
        return []
    if len({round(records[name]["window"][0], 1) for name in starts}) > 1:
        raise InputError("the datasets' trials start at different times after the event; set window.")
    found = "; ".join(f"{name} at {start:g} s" for name, start in starts.items())
    if not as_is:
        raise InputError(
            f"the datasets' trials start at different times after the event ({found}); load each with a window of its "
            "own, or set pool_as_is."
        )
    return [f"The datasets' trials start at different times after the event ({found})."]


def _check_bands(datasets: dict[str, Trials], as_is: bool) -> list[str]:
    """Ready trials do not say how they were filtered, but their spectrum shows if they lack the others' band."""
    bands = {name: trials.preprocessing.get("band") for name, trials in datasets.items()}
    known = {tuple(band) for band in bands.values() if band}
    found = "; ".join(f"{name} {band or 'unknown'}" for name, band in bands.items())
    unfiltered = [trials for name, trials in datasets.items() if not bands[name]]
    lack_it = (Filter(band).is_missing_from(trials.X, trials.sfreq or 0) for band in known for trials in unfiltered)
    if len(known) < 2 and not any(lack_it):
        return []
    if not as_is:
        raise InputError(f"the datasets' bands differ ({found}); set band to filter all alike, or set pool_as_is.")
    return [f"The datasets' bands differ ({found})."]


def pooled(datasets: dict[str, Trials], as_is: bool = False, is_rereferenced: bool = False) -> Trials:
    """Subjects become `dataset/subject`. Empties `datasets`. `is_rereferenced` says that one reference follows."""
    for name, trials in datasets.items():
        if trials.ch_names is None or trials.sfreq is None:
            raise InputError(f"{name} lacks channel names or a rate, so it cannot be pooled; add ch_names and sfreq.")
    tasks = {name: trials.task for name, trials in datasets.items()}
    if len(set(tasks.values())) > 1:
        found = "; ".join(f"{name} is a {task}" for name, task in tasks.items())
        raise InputError(f"the datasets' labels are of different kinds ({found}); set task.")
    classes = {name: sorted(map(str, trials.classes)) for name, trials in datasets.items()}
    if len(set(map(tuple, classes.values()))) > 1:
        found = "; ".join(f"{name} has {listed(one)}" for name, one in classes.items())
        raise InputError(f"the datasets' classes differ ({found}); set classes, or name them alike with events.")
    records = [trials.preprocessing for trials in datasets.values()]
    about_windows = _check_window_starts(dict(zip(datasets, records, strict=True)), as_is)
    ch_names, notes = common_channels({name: trials.ch_names or () for name, trials in datasets.items()}, 0)
    notes += about_windows + _check_bands(datasets, as_is)
    if all(MAPPED in one for one in records) and not (as_is or is_rereferenced):
        notes.append("Each dataset keeps its own reference. If theirs differ, set average_reference.")
    names = {name: {"subject": np.char.add(f"{name}/", trials.subject)} for name, trials in datasets.items()}
    if not as_is:
        names, about_people = pooled_names(datasets)
        notes += about_people
    record = {key: value for key, value in records[0].items() if all(one.get(key) == value for one in records)}
    if all(one.get("window") for one in records):
        same_origin = timing.WINDOW_ORIGIN in record
        record["window"] = min(one["window"] if same_origin else timing.window_from_event(one) or [] for one in records)
    if any(INTERPOLATED in one for one in records):
        record[INTERPOLATED] = interpolated_in(*records)
        notes += notes_on_mixed_caps(record)
    if any(map(looks_ahead, datasets.values())):
        record[LOOKS_AHEAD] = True
    for aligned in (one["aligned"] for one in records if "aligned" in one):
        record["aligned"] = aligned
    each = {name: history.history_of(trials.preprocessing) for name, trials in datasets.items()}
    record[history.HISTORY] = [{"step": "pooled", "datasets": each}]
    rate, whole = min(trials.sfreq or 0 for trials in datasets.values()), " + ".join(datasets)
    pieces, factors = [], []
    for name in list(datasets):
        trials = datasets.pop(name)
        notes += [f"{name}: {note}" for note in trials.notes]
        columns: dict[str, Any] = names[name]
        pieces.append(dataclasses.replace(trials, **columns, name=name))
        if trials.preprocessing.keys() & {"unit", "aligned"}:
            factors.append(1.0)
        else:
            factors.append(
                unit_factor(trials.X[:: max(len(trials.X) // 64, 1), find_channels(ch_names, trials.ch_names or ())])
            )
    del trials
    return joined(pieces, factors, ch_names, rate, whole, record, notes)
