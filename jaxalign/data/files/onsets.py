"""Where the trials of a recording start: at its events, or at every step across its blocks."""

import bisect
from collections import Counter
from dataclasses import dataclass

import numpy as np

from jaxalign.data.files.events import Event
from jaxalign.data.files.recording_info import RecordingInfo
from jaxalign.errors import InputError

_LONGEST_PULSE_SECONDS = 0.1


@dataclass(frozen=True)
class Onsets:
    """The trials to cut from one recording, in the order of time."""

    samples: np.ndarray  # from which the windows count; for epochs, their numbers
    classes: np.ndarray
    blocks: np.ndarray | None
    dropped: Counter[str]  # by reason
    notes: list[str]


def find_onsets(
    info: RecordingInfo, classes: tuple[str, ...], window: tuple[float, float], step: float | None, drop_rejected: bool
) -> Onsets:
    """With a `step` in seconds, each event of a continuous recording is a block."""
    trials = list(zip(*info.trials(classes), strict=True))
    dropped, notes = Counter[str](), []

    def drop(reason: str, is_dropped: list[bool]) -> None:
        dropped[reason] += sum(is_dropped)
        trials[:] = [trial for trial, gone in zip(trials, is_dropped, strict=True) if not gone]

    if drop_rejected:
        drop("that the file marks as rejected", [event.rejected for event, _ in trials])
    elif count := sum(event.rejected for event, _ in trials):
        notes.append(f"Kept {count} trials that the file marks as rejected (drop_rejected is off)")
    if step is None:
        drop("whose onset was not recorded", [event.remnant for event, _ in trials])
        drop("at the edge of a recording", [not 0 <= event.sample <= info.length for event, _ in trials])
    drop("sharing an onset with another", _shares_onset(trials))

    names = np.array([name for _, name in trials], str)
    if step is None:
        notes += _unused_blocks([event for event, _ in trials], info.sfreq, window)
        return Onsets(np.array([event.sample for event, _ in trials], int), names, None, +dropped, notes)

    windows = _windows([event for event, _ in trials], info, window, step, notes)
    dropped["whose block is shorter than the window"] += sum(not len(samples) for samples in windows)
    blocks = np.repeat(np.arange(len(windows)), [len(samples) for samples in windows])
    return Onsets(np.concatenate([np.array([], int), *windows]), names[blocks], blocks, +dropped, notes)


def _shares_onset(trials: list[tuple[Event, str]]) -> list[bool]:
    """Of the events at one sample, the first stays if all have one class, and otherwise none."""
    classes: dict[int, set[str]] = {}
    is_later = []
    for event, name in trials:
        is_later.append(event.sample in classes)
        classes.setdefault(event.sample, set()).add(name)
    return [later or len(classes[event.sample]) > 1 for later, (event, _) in zip(is_later, trials, strict=True)]


def _unused_blocks(events: list[Event], sfreq: float, window: tuple[float, float]) -> list[str]:
    """A note, if at least three windows would fit into a typical event."""
    seconds = float(np.median([event.length for event in events])) / sfreq if events else 0.0
    if seconds < max(window[1] + 2 * (window[1] - window[0]), 4):
        return []
    return [
        f"The events last {seconds:.3g} s, of which only {window[0]:g} to {window[1]:g} s is used (window_step cuts "
        "windows across them)"
    ]


def _windows(
    blocks: list[Event], info: RecordingInfo, window: tuple[float, float], step: float, notes: list[str]
) -> list[np.ndarray]:
    """For each block, the samples from which its windows count. Where blocks overlap, neither gets a window."""
    if window[0] < 0:
        raise InputError("a window that starts before its block would hold another class; start window at 0 or later.")
    if step * info.sfreq < 1:
        raise InputError(f"window_step is under one sample at {info.sfreq:g} Hz; choose a longer one.")
    # The return of a channel to its resting level is no event, so it does not end a block that began with a pulse.
    onsets = [
        event.sample for event, naming in zip(info.events, info.namings, strict=True) if naming or not event.optional
    ]
    ends = []
    for block in blocks:
        if block.length > _LONGEST_PULSE_SECONDS * info.sfreq:
            ends.append(block.sample + block.length)
            continue
        following = bisect.bisect_right(onsets, block.sample)
        # The marker of the next block may have been lost in a pause.
        later_pauses = [sample for sample in info.pauses if sample > block.sample + 1]
        ends.append(min([*onsets[following : following + 1], *later_pauses, info.length]))
        notes.append("A block without a duration lasts until the next event, or until the recording pauses or ends")

    first, last = (round(min(seconds * info.sfreq, info.length)) for seconds in window)
    windows, taken = [], 0
    for place, block in enumerate(blocks):
        end = min(ends[place], info.length - 1, *(later.sample for later in blocks[place + 1 : place + 2]))
        start = max(block.sample, -info.length)
        samples = start + np.round(np.arange(0, max(end - start, 0), step * info.sfreq)).astype(int)
        windows.append(samples[(samples >= 0) & (samples + first >= taken - 1) & (samples + last <= end)])
        taken = max(taken, ends[place])
    return windows
