"""What a recording holds, without its signals, so that all can be checked before any is filtered."""

import bisect
from dataclasses import dataclass
from typing import Any, Self

import mne

from jaxalign.config.cap import Position, positions_in
from jaxalign.config.selection import Selection
from jaxalign.data import exports
from jaxalign.data.caps import Cap
from jaxalign.data.files.annotations import pause_samples
from jaxalign.data.files.channels import eeg_channels
from jaxalign.data.files.entry import Entry
from jaxalign.data.files.event_sources import find_events
from jaxalign.data.files.events import Event, Naming, name_events, without_copies
from jaxalign.data.files.formats import reading
from jaxalign.data.files.label_columns import named_by_their_labels
from jaxalign.data.files.recording import Recording
from jaxalign.data.naming import eeg_by_name, find_channels
from jaxalign.errors import InputError


@dataclass(frozen=True)
class RecordingInfo:
    """The channels and events of one recording."""

    entry: Entry
    sfreq: float
    length: int  # in samples, or in epochs
    span: tuple[float, float] | None  # of its trials in seconds, if they are cut already
    band: tuple[float, float]  # what its filters have left, as far as the file says
    baseline: tuple[float, float] | None  # the seconds whose mean was taken from its epochs
    is_rereferenced: bool
    channels: list[str]
    not_eeg: list[str]
    bad: list[str]  # those of `channels` that the recording marks so
    good: list[str]  # all its EEG channels that it does not mark, chosen or not
    positions: dict[str, Position]  # of the channels that have one
    events: list[Event]  # in the order of time
    namings: list[Naming | None]  # of each event
    pauses: list[int]  # the first sample after each
    is_labelled: bool  # whether its one class comes from a table of people or files, rather than from events
    alignment: dict[str, Any] | None  # if it is an aligned export
    options: tuple[str, ...]  # as in `Recording`
    notes: list[str]

    @classmethod
    def of(cls, entry: Entry, selection: Selection) -> Self:
        with reading(entry.name):
            recording = entry.open(selection)
            data, items = recording.data, entry.events or selection.events
            is_cut = isinstance(data, mne.BaseEpochs)
            length = len(data.events) if is_cut else int(data.n_times)
            eeg = eeg_channels(data, selection)
            events = find_events(recording, selection, items)
            namings = name_events(items, events)

            cuts_at_events = bool(items) and (bool(selection.label) or any(namings))
            is_labelled = entry.label is not None and not cuts_at_events
            if entry.label is not None and is_labelled:
                if any(namings) and not selection.label:
                    recording.notes.append("The label in the manifest replaces the recording's own events")
                elif any(namings) and not is_cut:
                    recording.notes.append("Windows were cut across its events (events cuts trials at them instead)")
                events = (
                    [Event(place, entry.label) for place in range(length)]
                    if is_cut
                    else [Event(0, entry.label, length)]
                )
                namings = name_events(items, events)
            elif entry.label is not None and selection.label:
                namings = [naming and Naming(naming.item, entry.label) for naming in namings]
            elif selection.label:
                columns = recording.event_columns
                namings, notes = named_by_their_labels(events, namings, entry, selection.label, columns)
                recording.notes += notes
            elif entry.label is not None:
                recording.notes.append("The label in the manifest was not used, since events names the recording's own")
            elif recording.without_events and not (selection.window_step or selection.ignore_events):
                raise InputError(recording.without_events)

            if entry.events and selection.events and set(entry.events) != set(selection.events):
                recording.notes.append("The events in the manifest go before the option events")
            if is_cut and (unlabelled := length - len({event.sample for event in events})):
                recording.notes.append(f"Left out {unlabelled} epochs that have no event")

            others = [name for name in (*data.ch_names, *recording.left_out) if name not in eeg]
            return cls(
                entry=entry,
                sfreq=float(data.info["sfreq"]),
                length=length,
                span=(float(data.tmin), float(data.tmax)) if is_cut else None,
                band=(float(data.info["highpass"]), float(data.info["lowpass"])),
                baseline=tuple(map(float, data.baseline)) if is_cut and data.baseline else None,  # type: ignore[arg-type]
                is_rereferenced=bool(data.info["custom_ref_applied"]),
                channels=eeg,
                not_eeg=[] if selection.channels else others,
                bad=[name for name in data.info["bads"] if name in eeg],
                good=[name for name in _all_eeg(data, eeg) if name not in data.info["bads"]],
                positions=positions_in(data.info),
                events=_with_rejections(events, namings, recording),
                namings=namings,
                pauses=[] if is_cut else pause_samples(data),
                is_labelled=is_labelled,
                alignment=_alignment(data.info["description"] or ""),
                options=recording.options,
                notes=recording.notes,
            )

    def cap(self, ch_names: list[str]) -> Cap:
        """These of its channels, in the spelling given, with the positions that it has for them."""
        own = [self.channels[place] for place in find_channels(ch_names, self.channels)]
        pairs = zip(ch_names, own, strict=True)
        return Cap(tuple(ch_names), {name: self.positions[one] for name, one in pairs if one in self.positions})

    def trials(self, classes: tuple[str, ...]) -> tuple[list[Event], list[str]]:
        """The events that have one of these classes, and the class of each."""
        pairs = zip(self.events, self.namings, strict=True)
        chosen = [(event, naming.name) for event, naming in pairs if naming and naming.name in classes]
        events, names = [event for event, _ in chosen], [name for _, name in chosen]
        with reading(self.entry.name):
            kept = without_copies(events, names, self.events, self.sfreq)
        return [events[place] for place in kept], [names[place] for place in kept]


def _all_eeg(data: Any, chosen: list[str]) -> list[str]:
    typed = [name for name, kind in zip(data.ch_names, data.get_channel_types(), strict=True) if kind == "eeg"]
    return list(dict.fromkeys([*chosen, *eeg_by_name(typed)]))


def _alignment(description: str) -> dict[str, Any] | None:
    if not description.startswith(exports.ALIGNED):
        return None
    return exports.read_alignment(description.removeprefix(exports.ALIGNED))


def _with_rejections(events: list[Event], namings: list[Naming | None], recording: Recording) -> list[Event]:
    """A rejection covers the trials within its length. Without a length, it marks the start of the next trial."""
    code = recording.rejection_code
    trials = [place for place, naming in enumerate(namings) if naming and events[place].code != code]
    samples, rejected = [events[place].sample for place in trials], set()
    for mark in (event for event in events if event.code == code):
        first = bisect.bisect_left(samples, mark.sample)
        end = bisect.bisect_left(samples, mark.sample + mark.length) if mark.length > 1 else first + 1
        rejected.update(trials[first:end])
    return [event._replace(rejected=True) if place in rejected else event for place, event in enumerate(events)]
