"""A table for three readers: exact numbers for CSV, and rounded text for the page and for LaTeX."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from jaxalign.report.latex import Column, latex_table

Format = Callable[[Any], str]
Columns = dict[str, tuple[str, Format]]
COUNT: Format = "{:.0f}".format
PIPELINE: Columns = {"pipeline": ("pipeline", str)}
_READ_WITH_PREVIOUS = ("high", "p_holm")  # the end of an interval, and the corrected p


def percent(value: float) -> str:
    return f"{100 * value:.1f}"


def probability(value: float) -> str:
    return f"{value:.2g}" if value >= 1e-4 else "<0.0001"


@dataclass(frozen=True)
class Sheet:
    """A table of the report, for the page, CSV and LaTeX.

    `columns` maps each column that is shown to its heading and its format. `str` marks text.
    A wide table in LaTeX is never split before a column that is `read_with_previous`.
    """

    name: str
    table: pd.DataFrame
    columns: Columns
    read_with_previous: tuple[str, ...] = ()

    @property
    def headings(self) -> list[str]:
        return [heading for heading, _ in self.columns.values()]

    @property
    def numeric(self) -> list[bool]:
        return [form is not str for _, form in self.columns.values()]

    @property
    def rows(self) -> list[list[str]]:
        return [
            ["" if pd.isna(row[name]) else form(row[name]) for name, (_, form) in self.columns.items()]
            for row in self.table.to_dict("records")
        ]

    def latex(self) -> str:
        rows = self.rows
        kinds = enumerate(zip(self.columns, self.headings, self.numeric, strict=True))
        return latex_table(
            [
                Column(
                    title,
                    [row[place] for row in rows],
                    numeric,
                    name in (*_READ_WITH_PREVIOUS, *self.read_with_previous),
                )
                for place, (name, title, numeric) in kinds
            ]
        )


@dataclass
class Section:
    """A part of the report: a title and a caption over a table, figures or both."""

    title: str
    caption: str
    sheet: Sheet | None = None
    figures: dict[str, Callable[[], Any]] = field(default_factory=dict)
    folded: bool = False  # whether the table is hidden until asked for
