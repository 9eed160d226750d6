"""What a recording holds, without its signals, so that all can be checked before any is filtered."""

from dataclasses import dataclass
from typing import Self

import mne
import numpy as np

from jaxalign.config.selection import Selection
from jaxalign.data.checks import channel_names
from jaxalign.data.files.entry import Entry
from jaxalign.data.files.events import class_names, events_of
from jaxalign.data.files.formats import reading
from jaxalign.data.naming import eeg_by_name, find_channels
from jaxalign.errors import InputError

_MOST_CHANNELS = 1024


@dataclass(frozen=True)
class RecordingInfo:
    entry: Entry
    sfreq: float
    span: tuple[float, float] | None  # of its trials in seconds, if they are cut already
    channels: list[str]
    not_eeg: list[str]
    bad: list[str]
    samples: np.ndarray  # of all events
    codes: list[str]
    names: dict[str, tuple[str, str]]  # from `class_names`

    @classmethod
    def of(cls, entry: Entry, selection: Selection) -> Self:
        with reading(entry.name):
            recording = entry.open()
            kinds = dict(zip(recording.ch_names, recording.get_channel_types(), strict=True))
            eeg = eeg_by_name([name for name, kind in kinds.items() if kind == "eeg"])
            if selection.channels:
                eeg = [recording.ch_names[place] for place in find_channels(selection.channels, recording.ch_names)]
                if other := [name for name in eeg if kinds[name] != "eeg"]:  # a trigger holds the labels
                    raise InputError(f"channel {other[0]} is of the type {kinds[other[0]]}, not EEG; leave it out.")
            if not 0 < len(eeg) <= _MOST_CHANNELS:
                raise InputError(f"it has {len(eeg)} EEG channels, expected 1 to {_MOST_CHANNELS}; set channels.")
            channel_names(eeg)
            samples, codes = events_of(recording)
            return cls(
                entry,
                float(recording.info["sfreq"]),
                (float(recording.tmin), float(recording.tmax)) if isinstance(recording, mne.BaseEpochs) else None,
                eeg,
                [name for name in kinds if name not in eeg and not selection.channels],
                [name for name in recording.info["bads"] if name in eeg],
                samples,
                codes,
                class_names(entry.events or selection.events, dict.fromkeys(codes)),
            )

    def trials(self, classes: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The samples and the classes of the events that have one of these classes."""
        labels = np.array([self.names[code][1] if code in self.names else "" for code in self.codes], str)
        return self.samples[np.isin(labels, classes)], labels[np.isin(labels, classes)]
