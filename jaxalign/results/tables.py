"""CSV files in which users' text stays text.

A spreadsheet would run a cell that starts like a formula. Such a cell gets a leading apostrophe, which `read_table`
takes off again.
"""

import csv
import io
import os
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from jaxalign.errors import InputError
from jaxalign.results.files import replacing

TEXT_COLUMNS = (
    *("dataset", "protocol", "pipeline", "model", "alignment", "variant", "saw", "status", "note", "weights", "fold"),
    *("subject", "session", "source", "label", "predicted", "channel", "layer"),
)
_FORMULA = re.compile(r"(?![+-][0-9]*\.?[0-9]+\Z)(\s*[=+\-@]|['\t\r])")


def _guarded(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def as_csv(table: pd.DataFrame, line_end: str = "\r\n") -> str:
    table = table.copy(deep=False)
    for name in table.columns[[not pd.api.types.is_numeric_dtype(dtype) for dtype in table.dtypes]]:
        table[name] = table[name].map({cell: _guarded(cell) for cell in table[name].unique()})
    return str(table.rename(columns=_guarded).to_csv(index=False, lineterminator=line_end))


def csv_line(cells: Iterable[object]) -> str:
    csv.writer(line := io.StringIO()).writerow(map(_guarded, cells))
    return line.getvalue().removesuffix("\r\n")


def csv_bytes(table: pd.DataFrame) -> bytes:
    return as_csv(table).encode(errors="backslashreplace")


def write_table(path: Path, table: pd.DataFrame) -> None:
    """To a new file. `Output` writes where an earlier table may stand."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists; name a new file, or delete that one.")
    with replacing(path) as file:
        file.write(csv_bytes(table))


def read_table(path: Path, needed: tuple[str, ...] = (), numbers: tuple[str, ...] | None = None) -> pd.DataFrame:
    """Subjects such as `01` and `NA` come back as they were. If `numbers` names columns, all others are text."""
    try:
        names = pd.read_csv(path, nrows=0).columns
        text = [name for name in names if (name in TEXT_COLUMNS if numbers is None else name not in numbers)]
        table = pd.read_csv(
            path,
            dtype=dict.fromkeys(text, str),
            keep_default_na=False,
            na_values={name: [""] for name in names if name not in text},
        )
        if missing := [name for name in needed if name not in names]:
            raise ValueError(f"it has no column {missing[0]!r}")
        if words := [
            name for name in table if name not in text and len(table) and table[name].dtype.kind not in "biuf"
        ]:
            raise ValueError(f"its column {words[0]!r} holds text")
    except (OSError, ValueError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"cannot read {path} ({cause}); run the study's command again to rewrite it.") from None
    for name in text:
        table[name] = table[name].str.removeprefix("'")
    return table
