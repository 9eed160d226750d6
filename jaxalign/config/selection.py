"""The settings that choose and preprocess trials."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

from jaxalign.config.options import (
    Options,
    boolean,
    choice,
    integer,
    interval,
    names,
    names_and_ranges,
    option,
    positive,
    real,
)
from jaxalign.errors import InputError


def event_names(value: Any) -> tuple[str, ...]:
    """`T1=left,T2=right` or a dict. A code without a name is its own class."""
    items = names([f"{code}={name}" for code, name in value.items()] if isinstance(value, Mapping) else value)
    for item in items:
        if not all(part.strip() for part in item.rsplit("=", 1)):
            raise InputError(f"got {item!r}, expected a code and its class, as in T1=left.")
    return items


def _band(value: Any) -> tuple[float, ...]:
    items = names(value)
    return (positive(items[0]),) if len(items) == 1 and "-" not in items[0][1:] else interval(positive)(value)


def _filter_order(value: Any) -> int:
    if (order := integer(1)(value)) > 10:
        raise InputError(f"got {value!r}, expected 1 to 10.")
    return order


@dataclass(frozen=True, kw_only=True)
class Selection(Options):
    """Which trials to load, and how to preprocess them."""

    subjects: tuple[str, ...] | None = option(None, names_and_ranges, "LIST", "subjects, such as 1-8,12 (default: all)")
    events: tuple[str, ...] | None = option(
        None, event_names, "LIST", "the class of each event code in recordings, such as T1=left,T2=right"
    )
    tasks: tuple[str, ...] | None = option(None, names, "LIST", "tasks of a BIDS folder (default: its only one)")
    runs: tuple[str, ...] | None = option(None, names_and_ranges, "LIST", "runs of recordings (default: all)")
    paradigm: str | None = option(
        None, choice("imagery", "p300", "ssvep"), "NAME", "imagery, p300 or ssvep (default: the dataset's)"
    )
    classes: tuple[str, ...] | None = option(
        None, names, "LIST", "classes to tell apart (default: left_hand,right_hand for imagery, else all)"
    )
    channels: tuple[str, ...] | None = option(None, names, "LIST", "channel names (default: all EEG channels)")
    band: tuple[float, ...] | None = option(
        None,
        _band,
        "LOW,HIGH",
        "pass band in Hz, or LOW alone (default: 8,32 for imagery; cut trials stay as they are)",
    )
    filter_order: int = option(4, _filter_order, "N", "of the Butterworth filter")
    notch: float | None = option(None, positive, "HZ", "also remove this frequency")
    causal: bool = option(False, boolean, "", "filter forwards only, as a live decoder must")
    average_reference: bool = option(False, boolean, "", "subtract the mean of the chosen channels")
    window: tuple[float, float] | None = option(
        None,
        interval(real()),
        "START,END",
        "seconds from the start of the task (default: the whole task, or the paradigm's)",
    )
    rate: float | None = option(None, positive, "HZ", "resample to this rate (default: as recorded)")


Names = str | int | Iterable[str | int]
"""One name or number, several as a list, or text with commas."""

Numbers = str | float | Iterable[float]
"""One number, several as a list, or text with commas."""


class SelectionKeywords(TypedDict, total=False):
    """The fields of `Selection` as a Python caller may give them, for editors and type checkers."""

    subjects: Names | None
    events: Names | Mapping[Any, Any] | None
    tasks: Names | None
    runs: Names | None
    paradigm: str | None
    classes: Names | None
    channels: Names | None
    band: Numbers | None
    filter_order: int
    notch: float | None
    causal: bool
    average_reference: bool
    window: Numbers | None
    rate: float | None
