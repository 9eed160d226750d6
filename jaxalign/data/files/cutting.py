"""The trials of one recording: filter, then cut, as MOABB does."""

from collections import Counter
from typing import Any

import mne
import numpy as np

from jaxalign.data.files.events import mark_breaks
from jaxalign.data.files.formats import reading
from jaxalign.data.files.recording_info import RecordingInfo
from jaxalign.data.filtering import Filter
from jaxalign.data.naming import drop_reason, find_channels
from jaxalign.data.processing import window_samples
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.runtime.resources import require_memory

_MICROVOLTS = 1e6


def _from_raw(raw: Any, samples: np.ndarray, filtering: Filter, window: tuple[float, float]) -> Any:
    require_memory(16 * len(raw.ch_names) * int(raw.n_times), "filtering it", "split the file, or set channels")
    for channel, signal in zip(raw.ch_names, raw.load_data().get_data(), strict=True):
        if not (finite := np.isfinite(signal)).all():
            time = finite.argmin() / raw.info["sfreq"]
            raise InputError(f"channel {channel} holds NaN or infinity at {time:.2f} s; repair it, or leave it out.")
    mark_breaks(raw)
    events = np.stack([samples, 0 * samples, 1 + np.arange(len(samples))], 1)
    return mne.Epochs(filtering.transform(raw), events, None, *window, None, proj=False, preload=True, verbose="error")


def cut(
    outline: RecordingInfo,
    ch_names: list[str],
    classes: tuple[str, ...],
    filtering: Filter,
    window: tuple[float, float],
) -> tuple[Trials | None, Counter[str]]:
    """In microvolts and at the recorded rate, if any trial is left. Also how many were dropped, by reason."""
    entry, sfreq, (samples, labels) = outline.entry, outline.sfreq, outline.trials(classes)
    dropped = Counter[str]()
    with reading(entry.name):
        filtering.check(sfreq)
        recording, own = entry.open(), [outline.channels[place] for place in find_channels(ch_names, outline.channels)]
        if outline.span is None:
            _, first, place = np.unique(samples, return_index=True, return_inverse=True)
            first = np.setdiff1d(first, first[place[labels != labels[first[place]]]])
            dropped["sharing an onset with another"] = len(samples) - len(first)
            if not len(first):
                return None, +dropped
            recording = _from_raw(recording.pick(own), samples[first], filtering, window)
            x, labels = recording.get_data(copy=False, verbose="error"), labels[first][recording.selection]
            dropped.update(drop_reason(reasons) for reasons in recording.drop_log if reasons)
        else:
            x = recording.get_data(own, samples)
            kept = window_samples(window, sfreq, x.shape[2], outline.span[0])
            x = (filtering.of_signals(x, sfreq) if filtering else x)[..., kept.start : kept.stop]
            earlier = sum(bool(reasons) and "IGNORED" not in reasons for reasons in recording.drop_log)
            dropped["before the epochs were saved"] = earlier
        who = entry.subject, entry.session, entry.run
        return Trials(x * _MICROVOLTS, labels, *who, sfreq, ch_names, entry.name) if len(x) else None, +dropped
