"""A table for three readers: exact numbers for CSV, and rounded text for the page and for LaTeX."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

Format = Callable[[Any], str]
Columns = dict[str, tuple[str, Format]]
COUNT: Format = "{:.0f}".format
PIPELINE: Columns = {"pipeline": ("pipeline", str)}
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # after a line break, these would be read as its options
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
}


def percent(value: float) -> str:
    return f"{100 * value:.1f}"


def points(value: float) -> str:
    return f"{round(100 * value, 1) + 0:+.1f}"


def probability(value: float) -> str:
    return f"{value:.2g}" if value >= 1e-4 else "<0.0001"


def latex_text(text: str) -> str:
    return re.sub(r"\s+", " ", text).translate(str.maketrans(_LATEX))


@dataclass(frozen=True)
class Sheet:
    """A table of the report, for the page, CSV and LaTeX.

    `columns` maps each column that is shown to its heading and its format. `str` marks text.
    """

    name: str
    table: pd.DataFrame
    columns: Columns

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
        """A `tabular` for the package booktabs."""
        head, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in (self.headings, *self.rows))
        begin = rf"\begin{{tabular}}{{{''.join('lr'[number] for number in self.numeric)}}}"
        return "\n".join([begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""])


@dataclass
class Section:
    """A part of the report: a title and a caption over a table, figures or both."""

    title: str
    caption: str
    sheet: Sheet | None = None
    figures: dict[str, Callable[[], Any]] = field(default_factory=dict)
    folded: bool = False  # whether the table is hidden until asked for
