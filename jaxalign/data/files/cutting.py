"""The trials of one recording: filter, then cut, as MOABB does."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from jaxalign.config.selection import Selection
from jaxalign.data import exports
from jaxalign.data.files.annotations import hide_from_mne, mark_pauses
from jaxalign.data.files.bad_channels import interpolation
from jaxalign.data.files.channels import is_stuck
from jaxalign.data.files.formats import reading
from jaxalign.data.files.onsets import Onsets
from jaxalign.data.files.reading_history import DROPPED_EARLIER
from jaxalign.data.files.recording import Recording
from jaxalign.data.files.recording_info import RecordingInfo
from jaxalign.data.filtering import Filter
from jaxalign.data.joining import unit_factor
from jaxalign.data.naming import drop_reason, find_channels, listed
from jaxalign.data.processing import window_samples
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.runtime.resources import require_memory

_MICROVOLTS = 1e6


@dataclass(frozen=True)
class CutSignals:
    """The trials that could be cut from a recording, in volts."""

    x: np.ndarray
    kept: np.ndarray  # their places among the onsets
    stuck: np.ndarray  # for each channel, whether it was flat or railed before the filter
    dropped: Counter[str]  # by reason
    notes: list[str]


def _set_aside_missing(raw: Any) -> tuple[np.ndarray, np.ndarray]:
    """Zeroes the values that are not finite, and makes the filter start afresh on both sides of them.

    Returns the samples that have such a value, and for each the first channel that has it.
    """
    channel_at = np.full(raw.n_times, -1)
    for place in reversed(range(len(raw.ch_names))):
        signal = raw.get_data([place])[0]
        if (is_missing := ~np.isfinite(signal)).any():
            channel_at[is_missing] = place
            raw[place, :] = np.where(is_missing, 0, signal)
    edges = np.flatnonzero(np.diff(channel_at >= 0)) + 1
    if len(edges):
        raw.annotations.append(raw.first_time + edges / raw.info["sfreq"], [0] * len(edges), ["EDGE"] * len(edges))
    missing = np.flatnonzero(channel_at >= 0)
    return missing, channel_at[missing]


def _picked(recording: Recording, info: RecordingInfo, channels: list[str], causal: bool) -> Any:
    """These channels of a continuous recording, in volts and with its projections, as MNE's epochs would have them."""
    raw = recording.data
    hide_from_mne(raw, (event.code for event, naming in zip(info.events, info.namings, strict=True) if naming))
    if any(not one["active"] and set(one["data"]["col_names"]) & set(channels) for one in raw.info["projs"]):
        require_memory(16 * len(raw.ch_names) * int(raw.n_times), "applying its projections", "split the file")
        raw.load_data().apply_proj(verbose="error")
    raw.pick(channels)
    for name in recording.other_rates.keys() & set(channels) if causal else ():
        # MNE resamples a slower channel from all of its samples. Holding each value needs no later one.
        slower = recording.other_rates[name]().get_data()[0]
        raw.load_data()[raw.ch_names.index(name), :] = slower[np.arange(raw.n_times) * len(slower) // raw.n_times]
    for name in recording.factors.keys() & set(channels):
        place = raw.ch_names.index(name)
        raw.load_data()[place, :] = recording.factors[name] * raw.get_data([place])
    return raw


def _repaired(recording: Recording, info: RecordingInfo, channels: list[str], causal: bool) -> Any:
    """These channels of a recording or of epochs, with the bad ones interpolated."""
    sources, weights = interpolation(info)
    needed = list(dict.fromkeys([*channels, *sources, *info.bad]))
    samples = len(recording.data.times) * (info.length if info.span else 1)
    require_memory(16 * len(needed) * samples, "interpolating its bad channels", "set bad_channels to keep")
    data = recording.data.copy().load_data() if info.span else _picked(recording, info, needed, causal).load_data()
    interpolated = weights @ data.get_data(sources)
    data.info["bads"] = []
    for place, name in enumerate(info.bad):
        data.apply_function(lambda _, place=place: interpolated[..., [place], :], [name], channel_wise=False)
    return data.pick(channels)


def _from_raw(raw: Any, samples: np.ndarray, filtering: Filter, window: tuple[float, float]) -> CutSignals:
    sfreq = raw.info["sfreq"]
    values = len(raw.ch_names) * (int(raw.n_times) + len(samples) * sfreq * (window[1] - window[0]))
    require_memory(16 * values, "filtering and cutting it", "split the file, or set channels")
    missing, channels = _set_aside_missing(raw.load_data())
    stuck = np.array([is_stuck(raw.get_data([place])[0]) for place in range(len(raw.ch_names))])
    raw.info["projs"].clear()  # MNE would apply them once more, to the chosen channels alone
    mark_pauses(raw)
    events = np.stack([raw.first_samp + samples, 0 * samples, 1 + 0 * samples], 1)
    epochs = mne.Epochs(
        filtering.transform(raw), events, None, *window, None, proj=False, preload=True, verbose="error"
    )

    first, last = (round(seconds * sfreq) for seconds in window)
    for sample in samples[epochs.selection]:
        place = np.searchsorted(missing, sample + first)
        if place < len(missing) and missing[place] <= sample + last:
            raise InputError(
                f"channel {raw.ch_names[channels[place]]} holds NaN or infinity at {missing[place] / sfreq:.2f} s, "
                "within a trial; repair it, annotate that stretch as BAD, or leave the channel out."
            )
    notes = ["NaN or infinity outside the trials was taken for a pause"] if len(missing) else []
    dropped = Counter(drop_reason(reasons) for reasons in epochs.drop_log if reasons)
    return CutSignals(epochs.get_data(copy=False, verbose="error"), epochs.selection, stuck, dropped, notes)


def _from_epochs(
    epochs: Any, channels: list[str], numbers: np.ndarray, filtering: Filter, window: tuple[float, float]
) -> CutSignals:
    require_memory(24 * len(numbers) * len(epochs.ch_names) * len(epochs.times), "reading it", "split the file")
    x, sfreq = epochs.get_data(channels, numbers), epochs.info["sfreq"]
    stuck = np.array([is_stuck(x[:, place]) for place in range(len(channels))])
    kept = window_samples(window, sfreq, x.shape[2], epochs.tmin)
    x = (filtering.of_signals(x, sfreq) if filtering else x)[..., kept.start : kept.stop]
    earlier = sum(bool(reasons) and "IGNORED" not in reasons for reasons in epochs.drop_log)
    return CutSignals(x, np.arange(len(numbers)), stuck, Counter({DROPPED_EARLIER: earlier}), [])


def cut(
    info: RecordingInfo,
    onsets: Onsets,
    ch_names: list[str],
    filtering: Filter,
    window: tuple[float, float],
    selection: Selection,
) -> tuple[Trials | None, float, Counter[str]]:
    """The trials at the recorded rate, if any is left, with the notes of the cutting.

    Also returns the factor that makes microvolts of them, and how many were dropped, by reason.
    """
    entry, blocks = info.entry, onsets.blocks
    if not len(onsets.samples):
        return None, 1.0, onsets.dropped
    with reading(entry.name):
        filtering.check(info.sfreq)
        recording = entry.open(selection)
        data, own = recording.data, [info.channels[place] for place in find_channels(ch_names, info.channels)]
        if info.bad:
            data = _repaired(recording, info, own, filtering.causal)
        elif info.span is None:
            data = _picked(recording, info, own, filtering.causal)
        if info.span is None:
            signals = _from_raw(data, onsets.samples, filtering, window)
        else:
            signals = _from_epochs(data, own, onsets.samples, filtering, window)
            if data.metadata is not None and exports.BLOCK in data.metadata:
                blocks = data.metadata[exports.BLOCK].to_numpy()[onsets.samples]
        dropped = onsets.dropped + signals.dropped
        if not len(signals.x):
            return None, 1.0, dropped
        stuck = [name for name, is_flat in zip(ch_names, signals.stuck, strict=True) if is_flat]
        trials = Trials(
            signals.x * _MICROVOLTS,
            onsets.classes[signals.kept],
            entry.subject,
            entry.session,
            entry.run,
            info.sfreq,
            ch_names,
            entry.name,
            block=None if blocks is None else blocks[signals.kept],
            notes=(
                *signals.notes,
                *([f"Flat or railed, as recorded, is the channel {listed(stuck)}"] if stuck else []),
            ),
        )
    if recording.unit_known or info.alignment or signals.stuck.all():
        return trials, 1.0, dropped
    return trials, unit_factor(trials.X[:, ~signals.stuck]), dropped
