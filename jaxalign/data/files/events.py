"""Events, and the classes that the user names for their codes."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxalign.errors import InputError

ANNOTATIONS = "annotations"
_SAME_EVENT_SECONDS = 0.01


class Event(NamedTuple):
    """Something that happened in a recording, and that may start a trial."""

    sample: int  # from the recording's first; for epochs, the number of the epoch
    code: str
    length: int = 0  # in samples
    source: str = ANNOTATIONS  # the column, channel or stream that holds it
    aliases: tuple[str, ...] = ()  # other codes by which the user may name it
    optional: bool = False  # it is no event unless the user names its code, as a channel's resting level
    remnant: bool = False  # it began before the recording did, so `sample` is not its onset
    rejected: bool = False
    label: str | None = None  # its value in the column that the option `label` names


class Naming(NamedTuple):
    """The item of the option `events` that names an event, and the class that it gives."""

    item: str
    name: str


def code_text(value: object) -> str:
    """A code as a user would type it: 1.0 is `1`."""
    return re.sub(r"^([+-]?[0-9]+)[.,]0*$", r"\1", str(value).strip())


def spellings(code: str) -> list[str]:
    """The ways to type a code: BrainVision's `Stimulus/S  1` is also `S1` and `1`."""
    whole = _squeezed(code)
    stimulus = re.fullmatch(r"(?:stimulus/)?s0*([0-9]+)", whole)
    return [whole, whole.rpartition("/")[2], *([stimulus[1]] if stimulus else [])]


def _squeezed(code: str) -> str:
    return code_text(re.sub(r"\s+", "", unicodedata.normalize("NFC", code).lower()))


def name_events(items: Sequence[str] | None, events: Sequence[Event]) -> list[Naming | None]:
    """For each event, how the option `events` names it. Without the option, each code is its own class."""
    if items is None:
        return [None if event.optional else Naming(event.code, event.code) for event in events]
    kinds = dict.fromkeys((event.code, event.aliases) for event in events)
    typings = {(code, aliases): [*spellings(code), *map(_squeezed, aliases)] for code, aliases in kinds}
    found: dict[tuple[str, tuple[str, ...]], Naming] = {}
    for item in items:
        typed, _, name = map(str.strip, item.rpartition("=") if "=" in item else (item, "", item))
        exact = [kind for kind in kinds if kind[0] == typed]
        for kind in exact or [kind for kind in kinds if _squeezed(typed) in typings[kind]]:
            if (earlier := found.setdefault(kind, Naming(item, name))).name != name:
                raise InputError(
                    f"events gives the code {kind[0]!r} two classes ({earlier.item} and {item}); keep one."
                )
    return [found.get((event.code, event.aliases)) for event in events]


def class_names(events: Sequence[str] | None, codes: Iterable[str]) -> dict[str, Naming]:
    """The codes that mark a trial, and how the option `events` names each."""
    distinct = list(dict.fromkeys(codes))
    namings = name_events(events, [Event(0, code) for code in distinct])
    return {code: naming for code, naming in zip(distinct, namings, strict=True) if naming}


def same_event_samples(sfreq: float) -> int:
    """How far apart two sources may place one event."""
    return max(1, round(_SAME_EVENT_SECONDS * sfreq))


def nearest(samples: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each wanted value, the place of the nearest among `samples`, which rise."""
    return np.searchsorted((samples[1:] + samples[:-1]) / 2, wanted)


def without_copies(events: Sequence[Event], classes: Sequence[str], every: Sequence[Event], sfreq: float) -> list[int]:
    """The places of the trials, where several columns or channels hold events.

    `events` are those of `every` event of the recording that have a class, in the order of time.
    Each class is taken from one source. Sources that disagree are refused, since either may be the one that is meant.
    """
    if len({event.source for event in events}) < 2:
        return list(range(len(events)))
    places: dict[tuple[str, str], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for place, (event, name) in enumerate(zip(events, classes, strict=True)):
        places[name, spellings(event.code)[-1]][event.source].append(place)

    onsets: dict[str, set[int]] = defaultdict(set)
    for event in (event for event in every if not event.optional):
        onsets[event.source].add(event.sample)

    samples, kept = np.array([event.sample for event in events]), []
    for (_, code), by_source in places.items():
        fullest = max(by_source, key=lambda source: (len(by_source[source]), source == ANNOTATIONS))
        own = samples[by_source[fullest]]
        for source, others in by_source.items():
            if np.abs(own[nearest(own, samples[others])] - samples[others]).max() > same_event_samples(sfreq):
                raise _two_sources(fullest, source, f"both hold the code {code}, at different times")
            only_in_fullest = set(own.tolist()) - set(samples[others].tolist())
            if source != ANNOTATIONS and not only_in_fullest.isdisjoint(onsets[source]):
                raise _two_sources(fullest, source, f"both hold the code {code}, for different trials")
        kept += by_source[fullest]

    first_at: dict[int, int] = {}
    for place in sorted(kept):
        first = first_at.setdefault(events[place].sample, place)
        if events[first].source != events[place].source and classes[first] != classes[place]:
            raise _two_sources(events[first].source, events[place].source, "give one trial different classes")
    return sorted(kept)


def _two_sources(first: str, second: str, conflict: str) -> InputError:
    return InputError(f"{first} and {second} {conflict}; set marker_column to the one that holds the classes.")
