"""The events of a recording, and the classes that the user names for their codes."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import mne
import numpy as np

from jaxalign.errors import InputError

_BREAK = re.compile(r"(?i)boundary|new segment/.*|(bad|edge) boundary")
_NO_EVENT = re.compile(r"(?i)(bad|edge)([\W_].*)?|boundary|new segment/.*")


def events_of(recording: Any) -> tuple[np.ndarray, list[str]]:
    """The sample and the code of each event, in their order: from annotations and from trigger channels."""
    if isinstance(recording, mne.BaseEpochs):
        names = {number: name for name, number in recording.event_id.items()}
        return np.arange(len(recording.events)), [names[number] for number in recording.events[:, 2]]
    texts = sorted({text for text in recording.annotations.description if not _NO_EVENT.fullmatch(text)})
    found = []
    if texts:
        marked = mne.events_from_annotations(recording, {text: n for n, text in enumerate(texts, 1)}, regexp=None)[0]
        found += [(sample, str(texts[number - 1]).strip()) for sample, _, number in marked.tolist()]
    triggers = [
        name for name, kind in zip(recording.ch_names, recording.get_channel_types(), strict=True) if kind == "stim"
    ]
    if triggers:  # of BioSemi's status channel, the upper bits describe the amplifier
        channel = next((name for name in ("STI101", "STI 014", "Status") if name in triggers), triggers)
        steps = mne.find_events(
            recording, channel, consecutive=True, shortest_event=1, mask=2**16 - 1, initial_event=False, verbose="error"
        )
        known = {(sample, key) for sample, code in found for key in _keys(code)}
        found += [(sample, str(code)) for sample, _, code in steps.tolist() if (sample, str(code)) not in known]
    found.sort(key=lambda event: event[0])
    return np.array([sample for sample, _ in found], int), [code for _, code in found]


def mark_breaks(raw: Any) -> None:
    """Where the recording paused, no filter may run across, and no trial."""
    notes, half = raw.annotations, 0.5 / raw.info["sfreq"]
    pauses = {onset for onset, text in zip(notes.onset, notes.description, strict=True) if _BREAK.fullmatch(text)}
    for onset in (onset for onset in pauses if onset > raw.first_time + 3 * half):
        notes.append([onset, onset], 0, ["BAD boundary", "EDGE boundary"])


def _keys(code: str) -> list[str]:
    """The ways to type a code, the exact one first: BrainVision's `Stimulus/S  1` is also `S1` and `1`."""
    whole = re.sub(r"\s+", "", code.lower())
    stimulus = re.fullmatch(r"(?:stimulus/)?s([0-9]+)", whole)
    return [code, whole, whole.rpartition("/")[2], *([str(int(stimulus[1]))] if stimulus else [])]


def class_names(events: Sequence[str] | None, codes: Iterable[str]) -> dict[str, tuple[str, str]]:
    """For each code that marks a trial, the item of `events` that names it, and its class."""
    if events is None:
        return {code: (code, code) for code in codes}
    found: dict[str, tuple[str, str]] = {}
    for item in events:
        typed, _, name = map(str.strip, item.rpartition("=") if "=" in item else (item, "", item))
        exact = [code for code in codes if code == typed]
        for code in exact or [code for code in codes if _keys(typed)[1] in _keys(code)[1:]]:
            if found.setdefault(code, (item, name))[1] != name:
                raise InputError(f"events gives the code {code!r} two classes; keep one.")
    return found
