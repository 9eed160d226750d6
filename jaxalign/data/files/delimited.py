"""CSV files as people save them: any common separator and encoding, title lines, empty rows, decimal commas."""

import csv
import dataclasses
import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from jaxalign.errors import InputError
from jaxalign.runtime.resources import require_memory
from jaxalign.text import read_text

_LARGEST_BYTES = 2 << 30
_MEMORY_PER_BYTE = 12
_SEPARATORS = ",;\t|"
_HEAD_LINES = 100
_NUMBER = (
    r"[+-]?(([0-9]+|[1-9][0-9]{{0,2}}([{group} '][0-9]{{3}})+)([{point}][0-9]*)?|[{point}][0-9]+)([eE][+-]?[0-9]+)?"
)


def plain(name: str) -> str:
    """A column's name without letter case, or the kind of space between its words."""
    return re.sub(r"[\s_-]+", " ", name.lower()).strip(" #%")


@dataclass(frozen=True)
class DelimitedTable:
    """The lines under a header. Columns go by their position, and rows by their line in the file."""

    names: list[str]
    separator: str
    header_line: int  # counted from 1
    _lines: list[str]  # of the whole file; the last item holds all that follow the first hundred
    _added_lines: int = 0

    @property
    def title(self) -> str:
        """The lines above the header."""
        return "\n".join(self._lines[: self.header_line - 1]).strip()

    def with_names(self, names: list[str]) -> Self:
        """The table whose first row is what was taken for the header."""
        lines = [*self._lines[: self.header_line - 1], "", *self._lines[self.header_line - 1 :]]
        return dataclasses.replace(self, names=names, _lines=lines, _added_lines=1)

    def line_count(self) -> int:
        return len(self._lines) + self._lines[-1].count("\n")

    def first_row_width(self) -> int:
        """The cells of the line under the header, up to the last that is not empty."""
        return len(_cells(self._lines[self.header_line].rstrip(f" {self.separator}"), self.separator))

    def rows(self, text: bool) -> pd.DataFrame:
        """All that are not empty. Unless as `text`, a column that is plainly numbers is read as such."""
        first_line = self.header_line + 1 - self._added_lines
        text_of_rows = "\n".join([self.separator * len(self.names), *self._lines[self.header_line :]])
        cells = (text_of_rows.count("\n") + 1) * (len(self.names) + 1)
        require_memory(16 * cells, "reading it", "split the file")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", pd.errors.ParserWarning)
                table = pd.read_csv(
                    io.StringIO(text_of_rows),
                    sep=self.separator,
                    header=None,
                    names=range(len(self.names) + 1),
                    dtype=str if text else None,
                    keep_default_na=False,
                    na_values=[""],
                    skip_blank_lines=False,
                    skipinitialspace=self.separator != "\t",
                    low_memory=False,
                )
        except (ValueError, OverflowError, pd.errors.ParserWarning) as error:
            line = re.search(r"in line ([0-9]+)", str(error))
            raise InputError(
                self._too_many(int(line[1]) + first_line - 2) if line else "a quote is never closed; close it."
            ) from None
        table.index += first_line - 1
        for column in (column for column in table if table[column].dtype.kind not in "iuf"):
            stripped = table[column].astype("string").str.strip()
            table[column] = stripped.mask(stripped == "")
        if len(spare := table.pop(len(self.names)).dropna()):
            raise InputError(self._too_many(spare.index[0]))
        return table.dropna(how="all")

    def _too_many(self, line: int) -> str:
        return (
            f"line {line} has more cells than the {len(self.names)} of the header; name every column there, such as a "
            "last one marker. Put a cell with a list in quotes, and save decimal commas with semicolons."
        )

    def numbers(self, table: pd.DataFrame, columns: list[int]) -> np.ndarray:
        """`(rows, columns)` of a table from `rows`. One decimal mark must fit all of them."""
        if any(table[column].dtype.kind not in "iuf" for column in columns):
            values = self._written(self.rows(text=True).loc[table.index, columns].fillna(""))
        else:
            values = table[columns].to_numpy(float)
        for row, column in np.argwhere(~np.isfinite(values))[:1]:
            raise InputError(
                f"line {table.index[row]} has no number for {self.names[columns[column]]!r}; repair or delete it."
            )
        return values

    def _written(self, cells: pd.DataFrame) -> np.ndarray:
        flat = pd.Series(cells.to_numpy().ravel(), dtype=str).str.replace("\u2212", "-")
        flat = flat.str.replace("[\u00a0\u202f]", " ", regex=True)
        marks = {".": ","} | ({",": "."} if flat.str.contains(",").any() else {})
        fits = {point: flat.str.fullmatch(_NUMBER.format(point=point, group=group)) for point, group in marks.items()}
        point = max(fits, key=lambda point: fits[point].sum())
        doubt = flat.str.contains(",") if len(fits) > 1 and all(fit.all() for fit in fits.values()) else ~fits[point]
        if doubt.any():
            row, column = divmod(int(doubt.argmax()), cells.shape[1])
            place = (
                f"line {cells.index[row]} has {cells.iat[row, column][:30]!r} for {self.names[cells.columns[column]]!r}"
            )
            if fits[point].all():
                raise InputError(
                    f"{place}, where the comma may mark decimals or thousands; save it with decimal points."
                )
            raise InputError(f"{place}, expected a number like the others; repair or delete that line.")
        flat = flat.str.replace(f"[{marks[point]} ']", "", regex=True).str.replace(point, ".")
        return flat.to_numpy(float).reshape(cells.shape)


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])]


def candidate_tables(path: Path) -> list[DelimitedTable]:
    """A table for each of the first hundred lines that could be the header, with each separator that it holds."""
    if path.is_file() and path.stat().st_size <= _LARGEST_BYTES:
        require_memory(_MEMORY_PER_BYTE * path.stat().st_size, f"reading {path.name}", "split the file")
    lines = read_text(path, _LARGEST_BYTES).split("\n", _HEAD_LINES)
    return [
        DelimitedTable(_cells(line, separator), separator, number, lines)
        for number, line in enumerate(lines[:_HEAD_LINES], 1)
        for separator in _SEPARATORS
        if separator in line and len(line) < 100_000
    ]


def find_sheet(path: Path, is_header: Callable[[list[str]], bool]) -> DelimitedTable | None:
    """From the first line whose `plain` cells pass for the header, if one of the first hundred does."""
    return next((table for table in candidate_tables(path) if is_header(list(map(plain, table.names)))), None)
