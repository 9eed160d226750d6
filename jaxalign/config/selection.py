"""The settings that choose and preprocess trials."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

from jaxalign.config.cap import cap_items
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
from jaxalign.errors import InputError, unknown

VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
"""The size of each unit that a file's values may have."""

FORMAT_OPTIONS = ("marker_samples", "time_column", "columns", "signals", "recorded_rate", "unit", "reader_options")
"""The settings that only some file formats take."""

READING_OPTIONS = ("marker_column", "every_step", *FORMAT_OPTIONS)
"""The settings that say how a file is laid out, rather than which trials to take from it."""

CLASSIFICATION = "classification"
REGRESSION = "regression"

UNREPAIRED: dict[str, Any] = {"flat_channels": "keep"}
"""The defaults of an inspection, which is to show the faults that a study would repair."""

_LONGEST_STATEMENT = 1_000  # as for any text in an .npz file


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


def _subject_from(value: object) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"folder|file|first-rule|word[1-9][0-9]?(\+[1-9][0-9]?)*", value):
        raise InputError(f"got {value!r}, expected folder, file, first-rule, or words by place as in word2 or word1+2.")
    return value


def _one_name(value: Any) -> str:
    if not isinstance(value, str | int) or isinstance(value, bool) or not str(value).strip():
        raise InputError(f"got {value!r}, expected one name.")
    return str(value).strip()


def task_name(value: Any) -> str:
    try:
        return choice(CLASSIFICATION, REGRESSION)(value)
    except InputError as error:
        raise InputError(f"{error} A task of a BIDS folder is chosen by tasks.") from None


def statement(value: Any) -> str:
    """The user's own words, on one line. A list of steps is joined by semicolons."""
    steps = list(value) if isinstance(value, list | tuple) else [value]
    if not steps or not all(isinstance(step, str) and step.strip() for step in steps):
        raise InputError(f"got {value!r}, expected text, such as 'filtered from 8 to 32 Hz'.")
    text = "; ".join(" ".join(step.split()) for step in steps)
    if len(text) > _LONGEST_STATEMENT:
        raise InputError(f"got {len(text):,} characters, and the limit is {_LONGEST_STATEMENT:,}; shorten it.")
    return text


def _column_names(value: Any) -> tuple[str, ...]:
    """Unlike in other lists, a name may be repeated."""
    items = value.split(",") if isinstance(value, str) else value
    if not isinstance(items, Iterable) or not (found := tuple(map(_one_name, items))):
        raise InputError(f"got {value!r}, expected a name for each column, as in time,C3,C4,marker.")
    return found


def _unit(value: Any) -> str:
    typed = str(value).strip().casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    for unit in VOLTS:
        if unit.casefold() == typed:
            return unit
    raise unknown("value", value, VOLTS)


def _keyword_items(value: Any, example: str) -> tuple[str, ...]:
    """`keyword=value` or a dict. The values of a dict are kept as JSON."""
    if isinstance(value, Mapping):
        try:
            value = [f"{key}={json.dumps(item)}" for key, item in value.items()]
        except (TypeError, ValueError):
            raise InputError("expected values that are text, numbers, true, false or lists of them.") from None
    items = names(value)
    for item in items:
        key, equals, _ = item.partition("=")
        if not equals or not key.strip().isidentifier():
            raise InputError(f"got {item!r}, expected a keyword and its value, as in {example}.")
    return items


def _dataset_options(value: Any) -> tuple[str, ...]:
    return _keyword_items(value, "accept=true")


def _reader_options(value: Any) -> tuple[str, ...]:
    items = _keyword_items(value, "data_format=int16")
    for key in reader_keywords(items):
        if key in ("preload", "verbose"):
            raise InputError(f"{key} is set by jaxalign; leave it out.")
    return items


def reader_keywords(items: Iterable[str] | None) -> dict[str, Any]:
    """`Selection.reader_options` or `dataset_options` as keywords. A value that is not JSON is text."""
    keywords = {}
    for item in items or ():
        key, _, text = (part.strip() for part in item.partition("="))
        try:
            keywords[key] = json.loads({"True": "true", "False": "false", "None": "null"}.get(text, text))
        except (ValueError, RecursionError):
            keywords[key] = text
    return keywords


@dataclass(frozen=True, kw_only=True)
class Selection(Options):
    """Which trials to load, and how to preprocess them."""

    subjects: tuple[str, ...] | None = option(None, names_and_ranges, "LIST", "subjects, such as 1-8,12 (default: all)")
    events: tuple[str, ...] | None = option(
        None, event_names, "LIST", "the class of each event code in recordings, such as T1=left,T2=right"
    )
    label: str | None = option(
        None,
        _one_name,
        "COLUMN",
        "predict this column of participants.tsv, of a manifest or of the events, such as age",
        earlier=None,
    )
    task: str | None = option(
        None,
        task_name,
        "NAME",
        "classification or regression (default: regression if the labels are fractions)",
        earlier=None,
    )
    tasks: tuple[str, ...] | None = option(None, names, "LIST", "tasks of a BIDS folder (default: its only one)")
    runs: tuple[str, ...] | None = option(None, names_and_ranges, "LIST", "runs of recordings (default: all)")
    paradigm: str | None = option(
        None,
        choice("imagery", "p300", "ssvep", "sleep"),
        "NAME",
        "imagery, p300, ssvep or sleep (default: the dataset's, or by the names of the classes)",
    )
    classes: tuple[str, ...] | None = option(
        None, names, "LIST", "classes to tell apart (default: left_hand,right_hand if a dataset has both, else all)"
    )
    channels: tuple[str, ...] | None = option(None, names, "LIST", "channel names (default: all EEG channels)")
    cap: tuple[str, ...] | None = option(
        None,
        cap_items,
        "LIST",
        "map every recording onto these channels, or onto a montage of MNE's such as biosemi32",
        earlier=None,
    )
    band: tuple[float, ...] | None = option(
        None,
        _band,
        "LOW,HIGH",
        "pass band in Hz, or LOW alone (default: the paradigm's, or else 0.5,45; cut trials stay as they are)",
    )
    filter_order: int = option(4, _filter_order, "N", "order of the Butterworth filter")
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
    baseline: tuple[float, float] | None = option(
        None, interval(real()), "START,END", "subtract each channel's mean over these seconds of the window"
    )
    reject: float | None = option(
        None, positive, "X", "drop trials in which a channel swings by more microvolts than this, from peak to peak"
    )
    window_step: float | None = option(
        None, positive, "SECONDS", "cut a window this often across each block of a recording (default: one per event)"
    )
    ignore_events: bool = option(
        False, boolean, "", "cut windows across each whole recording, as label does without events", earlier=False
    )
    drop_rejected: bool = option(True, boolean, "", "drop the trials that a GDF or EEGLAB file marks as rejected")
    bad_channels: str = option(
        "repair", choice("repair", "keep"), "NAME", "repair or keep the channels that a recording marks as bad"
    )
    flat_channels: str = option(
        "repair", choice("repair", "keep"), "NAME", "repair or keep a channel that is flat in a trial", earlier="keep"
    )
    every_code: bool = option(False, boolean, "", "without events, take even a fixation or a response for a class")
    subject_from: str | None = option(
        None,
        _subject_from,
        "NAME",
        "what names a recording's subject: folder, file, word2, word1+2 or first-rule (default: the one that fits)",
    )
    pool_as_is: bool = option(False, boolean, "", "pool datasets whatever their bands, windows and shared people")
    marker_column: str | None = option(
        None, _one_name, "NAME", "the column, channel, XDF stream or MATLAB variable that holds the event codes"
    )
    every_step: bool = option(False, boolean, "", "take every change of a trigger channel to a code for an event")
    marker_samples: str | None = option(
        None, _one_name, "NAME", "the MATLAB variable that holds the sample of each event, counted from 1"
    )
    time_column: str | None = option(None, _one_name, "NAME", "the column of a table that holds the time")
    columns: tuple[str, ...] | None = option(
        None, _column_names, "LIST", "names for all columns of a table or MATLAB array, with - for one to leave out"
    )
    signals: str | None = option(None, _one_name, "NAME", "the MATLAB variable or XDF stream that holds the EEG")
    recorded_rate: float | None = option(
        None, positive, "HZ", "the sampling rate of a table, MATLAB array or XDF stream (default: the file's)"
    )
    unit: str | None = option(
        None, _unit, "NAME", "V, mV, uV or nV: the unit of a table, MATLAB array or XDF stream (default: the file's)"
    )
    reader_options: tuple[str, ...] | None = option(
        None, _reader_options, "LIST", "keywords for MNE's reader, such as data_format=int16"
    )
    dataset_options: tuple[str, ...] | None = option(
        None, _dataset_options, "LIST", "keywords for a MOABB dataset's class, such as accept=true for its licence"
    )
    prepared: str | None = option(
        None,
        statement,
        "TEXT",
        "what you did to the signals beforehand, for the methods paragraph; it changes no result",
    )

    @property
    def usual_paradigm(self) -> str | None:
        """What stands in for `paradigm` in continuous recordings, if other settings imply one."""
        return None

    def for_loading(self) -> "Selection":
        """These settings without those of a subclass, so that a reader can replace some."""
        values = {name: getattr(self, name) for name in Selection.names()}
        return _WithParadigm(**values, implied=self.usual_paradigm)


@dataclass(frozen=True, kw_only=True)
class _WithParadigm(Selection):
    """A selection that remembers the paradigm which a study's recipe implies."""

    implied: str | None = option(None, str, "", "")

    @property
    def usual_paradigm(self) -> str | None:
        return self.implied


Names = str | int | Iterable[str | int]
"""One name or number, several as a list, or text with commas."""

Numbers = str | float | Iterable[float]
"""One number, several as a list, or text with commas."""


class SelectionKeywords(TypedDict, total=False):
    """The fields of `Selection` as a Python caller may give them, for editors and type checkers."""

    subjects: Names | None
    events: Names | Mapping[Any, Any] | None
    label: str | None
    task: str | None
    tasks: Names | None
    runs: Names | None
    paradigm: str | None
    classes: Names | None
    channels: Names | None
    cap: Any
    band: Numbers | None
    filter_order: int
    notch: float | None
    causal: bool
    average_reference: bool
    window: Numbers | None
    rate: float | None
    baseline: Numbers | None
    reject: float | None
    window_step: float | None
    ignore_events: bool
    drop_rejected: bool
    bad_channels: str
    flat_channels: str
    every_code: bool
    subject_from: str | None
    pool_as_is: bool
    marker_column: str | int | None
    every_step: bool
    marker_samples: str | None
    time_column: str | int | None
    columns: Names | None
    signals: str | None
    recorded_rate: float | None
    unit: str | None
    reader_options: str | Iterable[str] | Mapping[str, Any] | None
    dataset_options: str | Iterable[str] | Mapping[str, Any] | None
    prepared: str | list[str] | None
