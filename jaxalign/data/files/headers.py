"""Finding the header of a table with a row per sample, or giving it one."""

import dataclasses
import re
from pathlib import Path

from jaxalign.config.selection import Selection
from jaxalign.data.files.delimited import DelimitedTable, candidate_tables, plain
from jaxalign.data.files.layouts import OTHER, find_layout, implied_header
from jaxalign.errors import InputError

TIME_NAME = re.compile(
    r"(t|(lsl |unix )?time( ?stamps?)?|seconds?|secs?)( ?[(\[]?(?P<unit>s|sec|seconds|ms|msec|[uµμ]s|ns)[)\]]?)?"
)
LEFT_OUT = "-"
_FEWEST_ROWS_WITHOUT_TIME = 500
_NUMBER = re.compile(r"[+-]?[0-9.,]*[0-9][0-9.,]*([eE][+-]?[0-9]+)?")


def _is_header(names: list[str]) -> bool:
    """Whether the names alone show that a line is the header of a recording."""
    has_time = any(TIME_NAME.fullmatch(plain(name)) for name in names)
    return len(names) > 2 and (has_time or find_layout(names) is not OTHER)


def _is_numbers(cells: list[str]) -> bool:
    written = [cell for cell in cells if cell]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in written)
    return len(written) > 1 and 2 * numbers >= len(written) and numbers > (len(written) > 2)


def _first_row(candidates: list[DelimitedTable]) -> DelimitedTable | None:
    """The first line of numbers. Commas come last as separators, since they may be decimal marks."""
    rows = [table for table in candidates if _is_numbers(table.names)]
    return min(rows, key=lambda table: (table.header_line, table.separator == ","), default=None)


def _refuse_other_order(header: list[str], columns: tuple[str, ...]) -> None:
    """`columns` may rename a header's columns. Moving one of its names would swap channels."""
    names = list(map(plain, header))
    for place, name in enumerate(map(plain, columns)):
        if name and name in names and names[place : place + 1] != [name]:
            raise InputError(
                f"its header has {columns[place]!r} in column {names.index(name) + 1}, and columns has it in column "
                f"{place + 1}; leave columns out, or give it the header's order."
            )


def find_table(path: Path, selection: Selection) -> DelimitedTable | None:
    """The file's table of samples. It has no names if the file has no header, and nothing implies one."""
    candidates = candidate_tables(path)
    header = next((table for table in candidates if _is_header(table.names)), None)
    if header and not selection.columns:
        return header
    row = _first_row([table for table in candidates if not header or table.header_line > header.header_line])
    if row is None:
        return None
    above = [table for table in candidates if table.header_line < row.header_line and table.separator == row.separator]
    header = next((table for table in reversed(above) if any(table.names)), None)
    if selection.columns:
        _refuse_other_order(header.names if header else [], selection.columns)
        return row.with_names(["" if name == LEFT_OUT else name for name in selection.columns])
    if names := implied_header(row.names, row.title):
        return row.with_names(names)
    if header and len(header.names) >= sum(map(bool, row.names)) - 1:
        return header
    return dataclasses.replace(row, names=[""] * len(row.names))


def holds_samples(path: Path, selection: Selection) -> bool:
    """Whether a text file is a recording, rather than notes or a list of people or trials."""
    table = find_table(path, selection)
    if table is None:
        return False
    return _is_header(table.names) or (len(table.names) > 2 and table.line_count() >= _FEWEST_ROWS_WITHOUT_TIME)


def named_table(path: Path, selection: Selection) -> DelimitedTable:
    table = find_table(path, selection)
    if table is None:
        raise InputError(
            "it holds no table of samples; give it a row per sample, under a header such as time,C3,marker."
        )
    if not any(table.names):
        raise InputError(
            f"its {len(table.names)} columns have no header; set columns to their names, as in time,C3,C4,-,marker."
        )
    width = table.first_row_width()
    if selection.columns and len(selection.columns) not in (width, width + 1):  # the last cell may be empty
        raise InputError(f"it has {width} columns, and columns names {len(selection.columns)}; name each one.")
    return table
