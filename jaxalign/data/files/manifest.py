"""A CSV file that lists recordings, and whose they are."""

import dataclasses
import difflib
import functools
import os
import re
import unicodedata
from pathlib import Path

from jaxalign.config.options import named
from jaxalign.config.selection import event_names
from jaxalign.data.files.delimited import DelimitedTable, find_sheet, plain
from jaxalign.data.files.entry import Entry
from jaxalign.data.files.formats import open_file
from jaxalign.data.files.identity import stem
from jaxalign.data.files.label_columns import column_labels, place_of, refuse_two_spellings
from jaxalign.data.naming import listed
from jaxalign.errors import InputError, unknown

_COLUMNS = {
    **dict.fromkeys(("file", "files", "path", "filename", "file name", "file path", "recording"), "file"),
    **dict.fromkeys(("subject", "subject id", "participant", "participant id"), "subject"),
    **{"session": "session", "session id": "session", "run": "run", "events": "events", "label": "label"},
}


def find_manifest(path: Path) -> DelimitedTable | None:
    return find_sheet(path, lambda names: "file" in map(_COLUMNS.get, names))


def _columns(sheet: DelimitedTable) -> tuple[dict[str, int], list[str]]:
    """The place of each known column, and the names of the others."""
    places: dict[str, int] = {}
    for place, name in enumerate(map(plain, sheet.names)):
        if name not in _COLUMNS and difflib.get_close_matches(name, ("subject", "session", "run", "events"), 1, 0.8):
            raise unknown("column", name, dict.fromkeys(_COLUMNS.values()))
        if name in _COLUMNS and places.setdefault(_COLUMNS[name], place) != place:
            raise InputError(f"two columns give the {_COLUMNS[name]}; keep one.")
    if "subject" not in places:
        raise InputError("it has no column subject; add one.")
    return places, [name for name in sheet.names if name and plain(name) not in _COLUMNS]


def _same_spelling(column: str, values: list[str]) -> None:
    """`S1` and `s_01`, or two encodings of an accent, would put one person in both training and test."""
    seen: dict[str, str] = {}
    for value in values:
        key = unicodedata.normalize("NFKC", value).casefold().removesuffix(".0")
        key = " ".join(part.lstrip("0") for part in re.findall(r"[0-9]+|[^0-9\s.,;:_-]+", key))
        if (other := seen.setdefault(key, value)) != value:
            raise InputError(f"the {column} is written both {other!r} and {value!r}; write it one way.")


def manifest_entries(path: Path, sheet: DelimitedTable, label: str | None = None) -> tuple[list[Entry], list[str]]:
    """In the order of its rows. Paths count from its folder. `label` may name one of its columns."""
    (places, unused), entries, lines = _columns(sheet), [], dict[str, int]()
    label_place = None if label is None else place_of(label, sheet.names)
    labels = {} if label_place is None else column_labels(sheet, label_place)
    for line, row in sheet.rows(text=True).fillna("").iterrows():
        cells = {column: str(row[place]).removeprefix("'") for column, place in places.items()}
        if empty := [column for column, cell in cells.items() if not cell and column not in ("events", "label")]:
            raise InputError(f"line {line} has no {empty[0]}; fill it in.")
        file = path.parent / os.path.expanduser(cells["file"].replace("\\", "/"))
        if not os.path.lexists(file):
            raise InputError(f"line {line} names {cells['file']!r}, and there is no {file}; check the path.")
        if (first := lines.setdefault(os.path.realpath(file), line)) != line:
            raise InputError(f"lines {first} and {line} name the same file; keep one.")
        events = named(f"line {line}", event_names, cells["events"].replace(";", ",")) if cells.get("events") else None
        who = cells["subject"], cells.get("session", "0"), cells.get("run", stem(file))
        its_label = labels.get(line) if label else cells.get("label") or None
        opening = functools.partial(open_file, file)
        entries.append(Entry(cells["file"], opening, *who, events, label=its_label, columns=tuple(sheet.names)))
    if not entries:
        raise InputError("it lists no file; add a line for each recording.")
    for column in ("subject", "session"):
        _same_spelling(column, [getattr(entry, column) for entry in entries])
    refuse_two_spellings(entry.label for entry in entries)
    notes: list[str] = []
    if label is not None and label_place is not None:
        entries = [dataclasses.replace(entry, lacks_label=entry.label is None) for entry in entries]
        unused = [name for name in unused if name != sheet.names[label_place]]
    if unused:
        notes.append(f"Not read from {path.name}: the column {listed(unused)}.")
    return entries, notes
