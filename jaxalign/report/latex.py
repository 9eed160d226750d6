"""Text and tables for LaTeX. A table needs only the package booktabs, and fits the text of the class `article`."""

import itertools
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

# pdfLaTeX stops at these letters, which the names and descriptions of methods often hold.
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # after a line break, these would be read as its options
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{letter: f"$\\{name}$" for letter, name in zip(_GREEK, _GREEK_NAMES.split(), strict=True)},
    **{"\N{MINUS SIGN}": "$-$", "≤": r"$\leq$", "≥": r"$\geq$", "≈": r"$\approx$"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
}

# Widths are in characters: those of a line, and those of the gap between two columns.
_LINE, _GAP = 66, 2.5
_SMALL_LINE, _SMALL_GAP = 78, 1.5
_HEADING = 8
_NARROWEST_TEXT = 18
_LINES_OF_A_PAGE = 42
_BREAK = r" \\ "


def latex_text(text: str) -> str:
    return re.sub(r"\s+", " ", text).translate(str.maketrans(_ESCAPES))


class Column(NamedTuple):
    heading: str
    cells: Sequence[str]
    is_numeric: bool
    stays_with_previous: bool = False  # when a wide table is split

    @property
    def full_width(self) -> int:
        return max(map(len, (self.heading, *self.cells)))

    @property
    def least_width(self) -> int:
        """With its heading on several lines, and its cells too if they are text."""
        cells = max(map(len, self.cells), default=0)
        words = [word for text in (self.heading, *self.cells) for word in text.split()]
        usual = max(cells if self.is_numeric else min(cells, _NARROWEST_TEXT), min(len(self.heading), _HEADING))
        return max([usual, *(min(len(word), 2 * _NARROWEST_TEXT) for word in words)])


def _cell(text: str, width: int, side: str, place: str) -> str:
    lines = textwrap.wrap(text, width, break_on_hyphens=False)
    if len(lines) < 2:
        return latex_text(text)
    stacked = _BREAK.join(map(latex_text, lines))
    return rf"\begin{{tabular}}[{place}]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"


def _lines(row: Sequence[str]) -> int:
    return 1 + max(cell.count(_BREAK) for cell in row)


def _pages(head: Sequence[str], body: Sequence[Sequence[str]]) -> Iterator[list[Sequence[str]]]:
    """Sets of rows that fit a page under the headings."""
    page: list[Sequence[str]] = []
    for row in body:
        if page and sum(map(_lines, (head, *page, row))) > _LINES_OF_A_PAGE:
            yield page
            page = []
        page.append(row)
    yield page


def _tabulars(columns: Sequence[Column], widths: Sequence[int]) -> Iterator[str]:
    """One for each page."""
    sides = ["r" if column.is_numeric else "l" for column in columns]
    written = [
        [_cell(column.heading, width, side, "b"), *(_cell(text, width, side, "t") for text in column.cells)]
        for column, width, side in zip(columns, widths, sides, strict=True)
    ]
    head, *body = zip(*written, strict=True)
    begin = rf"\begin{{tabular}}{{{''.join(sides)}}}"
    for page in _pages(head, body):
        first, *others = (" & ".join(row) + r" \\" for row in (head, *page))
        yield "\n".join([begin, r"\toprule", first, r"\midrule", *others, r"\bottomrule", r"\end{tabular}", ""])


def _room_beside(columns: Sequence[Column]) -> float:
    return _SMALL_LINE - sum(column.least_width + _SMALL_GAP for column in columns)


def _parts(columns: Sequence[Column]) -> Iterator[list[Column]]:
    """Sets of columns that fit a line. Each repeats the leading text columns, which name the rows."""
    count = next((place for place, column in enumerate(columns) if column.is_numeric), 1)
    names, part = list(columns[:count]), list[Column]()
    starts = [place for place in range(count, len(columns)) if not columns[place].stays_with_previous]
    for start, stop in itertools.pairwise([*starts, len(columns)]):
        if part and _room_beside([*names, *part, *columns[start:stop]]) < 0:
            yield names + part
            part = []
        part += columns[start:stop]
    yield names + part


def _wrapped_tabulars(columns: Sequence[Column]) -> Iterator[str]:
    """The text columns that could use more room share what is left."""
    growing = [not column.is_numeric and column.full_width > column.least_width for column in columns]
    share = int(max(_room_beside(columns), 0) / max(sum(growing), 1))
    return _tabulars(columns, [one.least_width + share * grows for one, grows in zip(columns, growing, strict=True)])


def _stacked(tabulars: Iterable[str]) -> str:
    return "\\par\\medskip\n\\noindent\n".join(tabulars)


def latex_table(columns: Sequence[Column]) -> str:
    """A `tabular`. A wide one gets smaller type and wrapped cells. If it still fits no page, it continues in others."""
    if sum(column.full_width + _GAP for column in columns) <= _LINE:
        return _stacked(_tabulars(columns, [column.full_width + 1 for column in columns]))
    parts = _stacked(tabular for part in _parts(columns) for tabular in _wrapped_tabulars(part))
    return f"{{\\footnotesize\\setlength{{\\tabcolsep}}{{3pt}}\n\\noindent\n{parts}}}\n"
