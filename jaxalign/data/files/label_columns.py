"""The option `label` for recordings: a column of `participants.tsv`, of a manifest, or of the events."""

import dataclasses
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from jaxalign.data.files.delimited import DelimitedTable, find_sheet, plain
from jaxalign.data.files.entry import Entry
from jaxalign.data.files.events import Event, Naming, code_text
from jaxalign.data.labels import are_numbers
from jaxalign.data.naming import listed, natural_order
from jaxalign.data.pointers import require_content
from jaxalign.errors import InputError, unknown

_MISSING = ("", "n/a", "na", "nan", "#n/a", "<na>")
_WRITTEN_NUMBER = re.compile(r"[+\u2212-]?[0-9]*[.,]?[0-9]+")
_PARTICIPANT = "participant id"


def label_in(cell: object) -> str | None:
    """None for a cell without a value."""
    text = code_text(cell).removeprefix("'")
    return None if cell is None or text.lower() in _MISSING else text


def refuse_two_spellings(labels: Iterable[str | None]) -> None:
    seen: dict[str, str] = {}
    for label in filter(None, labels):
        other = seen.setdefault(unicodedata.normalize("NFKC", label).casefold(), label)
        if other != label:
            raise InputError(f"the label is written both {other!r} and {label!r}; write it one way.")


def place_of(column: str, names: Sequence[str]) -> int | None:
    places = [place for place, name in enumerate(names) if plain(name) == plain(column)]
    if len(places) > 1:
        raise InputError(f"two columns are named {column!r}; keep one.")
    return places[0] if places else None


def column_labels(sheet: DelimitedTable, place: int) -> pd.Series:
    """By their lines, the labels that a column has. Numbers are written as Python reads them."""
    rows = sheet.rows(text=True)
    labels = rows[place].astype(object).map(label_in).dropna()
    if len(labels) and not are_numbers(labels) and all(map(_WRITTEN_NUMBER.fullmatch, labels)):
        numbers = sheet.numbers(rows.loc[labels.index], [place])[:, 0]
        labels = pd.Series([code_text(number) for number in numbers], labels.index)
    refuse_two_spellings(labels)
    return labels


def without_unlabelled(entries: list[Entry], column: str | None) -> tuple[list[Entry], list[str]]:
    """Without the recordings whose cell in the column is empty, and a note of those."""
    labelled = [entry for entry in entries if not entry.lacks_label]
    if not labelled:
        raise InputError(f"no recording has a value in the column {column!r}; fill it in, or set label to another.")
    unlabelled = natural_order(entry.subject for entry in entries if entry.lacks_label)
    notes = [f"Left out, since they have no {column}: recordings of subject {listed(unlabelled)}."]
    return labelled, notes if unlabelled else []


def _labels_of_participants(sheet: DelimitedTable, place: int) -> dict[str, str | None]:
    labels = column_labels(sheet, place)
    names = sheet.rows(text=True)[place_of(_PARTICIPANT, sheet.names)].dropna()
    found: dict[str, str | None] = {}
    for line, name in names.items():
        label = labels.get(line)
        if found.setdefault(name.removeprefix("sub-"), label) != label:
            raise InputError(f"{name} stands twice, with different values; keep one line.")
    return found


def with_labels_of_participants(entries: list[Entry], root: Path, column: str) -> list[Entry]:
    """The entries stay as they are if `participants.tsv` lacks the column, which may then be one of the events."""
    path = root / "participants.tsv"
    if not (path.exists() or path.is_symlink()):
        return entries
    require_content(path)
    try:
        sheet = find_sheet(path, lambda names: _PARTICIPANT in names)
        place = None if sheet is None else place_of(column, sheet.names)
        if sheet is None or place is None:
            other_columns = () if sheet is None else tuple(sheet.names)
            return [dataclasses.replace(entry, columns=other_columns) for entry in entries]
        labels = _labels_of_participants(sheet, place)
        found = [labels.get(entry.subject) for entry in entries]
        return [
            dataclasses.replace(entry, label=label, lacks_label=label is None)
            for entry, label in zip(entries, found, strict=True)
        ]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def named_by_their_labels(
    events: Sequence[Event], namings: Sequence[Naming | None], entry: Entry, column: str, columns: Sequence[str]
) -> tuple[list[Naming | None], list[str]]:
    """Each chosen event with its value in the column, as its class. `columns` are those of the events."""
    if place_of(column, columns) is None:
        known = [*entry.columns, *columns]
        if known:
            raise unknown("label", column, [name.replace(" ", "_") for name in known])
        raise InputError(
            f"label names the column {column!r}, and there is no table to hold it; give a participants.tsv in a BIDS "
            "folder, a manifest, an events.tsv, or epochs with metadata."
        )
    named = [
        naming and Naming(naming.item, event.label) if event.label is not None else None
        for event, naming in zip(events, namings, strict=True)
    ]
    lost = sum(map(bool, namings)) - sum(map(bool, named))
    return named, [f"Events without a value of {column} are no trials"] if lost else []
