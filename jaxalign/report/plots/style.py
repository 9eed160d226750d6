"""What all figures share: a journal's sizes and fonts, and each pipeline's name, place and colour."""

import contextlib
import inspect
import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypedDict, TypeVar

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxalign.errors import InputError, unknown

Function = TypeVar("Function", bound=Callable[..., Any])

# From the palettes of Okabe and Ito and of Tol, which readers with any colour vision can tell apart.
PALETTE = (
    *("#666666", "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000"),
    *("#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#CC6677", "#8C510A"),
)
GUIDE: dict[str, Any] = {"color": "#999999", "linewidth": 0.8, "linestyle": "--", "zorder": 0}
MOST_NAMED = 24  # with more subjects, points carry no names and axes name every few
MOST_PANELS = 12
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "os^Dv*"
_WIDTHS = {"single": 3.5, "double": 7.2}  # in inches
_TEXT_AS_IT_IS = {"text.parse_math": False}
_JOURNAL = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_SAVING = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none", "savefig.dpi": 300}


class Look(TypedDict, total=False):
    """The keywords that every plotting function takes."""

    ax: Any
    labels: Mapping[str, str] | None
    order: Sequence[str] | None
    colours: Mapping[str, Any] | None
    width: str | float | None


_LOOK = """
Keyword Args:
    ax: A Matplotlib axis to draw on, or a list with one for each panel (default: a new figure).
    labels: By the name of a pipeline, the text to show for it.
    order: The pipelines to show, in their order (default: all, in the study's order).
    colours: By the name of a pipeline, a colour in place of the one that it has in all figures of its study.
    width: Of a new figure: `"single"` for one column of a journal (3.5 inches), `"double"` for two (7.2), or inches."""


def takes_look(function: Function) -> Function:
    """A decorator that lists the keywords of `Look` in a function's signature and docstring."""
    signature = inspect.signature(function)
    *named, others = signature.parameters.values()
    look = [inspect.Parameter(name, others.KEYWORD_ONLY, default=None) for name in Look.__annotations__]
    function.__signature__ = signature.replace(parameters=[*named, *look])  # type: ignore[attr-defined]
    function.__doc__ = f"{inspect.cleandoc(function.__doc__ or '')}\n{_LOOK}"
    return function


class JournalFigure(Figure):
    """A figure that embeds its fonts as journals ask, and shows itself in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with mpl.rc_context(_JOURNAL | _TEXT_AS_IT_IS | _SAVING):
            super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=130)
        return buffer.getvalue()


def rendered(draw: Callable[[], Figure]) -> dict[str, bytes]:
    """The figure as PNG and PDF, whatever the user's matplotlib settings are."""
    files = {}
    with mpl.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        mpl.rcdefaults()
        figure = draw()
        for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            figure.savefig(buffer := io.BytesIO(), format=kind, metadata=metadata, dpi=180)
            figure.set_layout_engine("none")
            files[kind] = buffer.getvalue()
    return files


def wrapped(text: str, width: int = 30, lines: int | None = 3) -> str:
    """A word is broken at a hyphen only if it is too long for a line."""
    has_long_word = any(len(word) > width for word in text.split())
    return textwrap.fill(text, width, max_lines=lines, placeholder="…", break_on_hyphens=has_long_word)


def name_ticks(axis: Any, names: Sequence[str], rotate: bool = False) -> None:
    """A tick for each subject, or for every few of many."""
    ticks = range(0, len(names), 1 if len(names) <= MOST_NAMED else math.ceil(len(names) / 12))
    shown = [wrapped(str(names[tick]), 14, 1) for tick in ticks]
    axis.set_ticks(ticks, shown, parse_math=False, rotation=90 if rotate and max(map(len, shown)) > 4 else 0)


def has_panel_below(axes: Any, count: int) -> bool:
    _, columns, place, _ = axes.get_subplotspec().get_geometry()
    return place + columns < count


def _without_settings(pipeline: str) -> str:
    """A square bracket after a comma opens a list among a method's arguments."""
    return re.sub(r"(?<!,) \[.*\]$", "", pipeline)


def _inches(width: Any) -> float:
    if isinstance(width, str) and width in _WIDTHS:
        return _WIDTHS[width]
    if isinstance(width, bool) or not isinstance(width, int | float) or not 0 < width < 100:
        raise InputError(f"got width={width!r}, expected 'single', 'double' or a number of inches.")
    return float(width)


class Drawing:
    """One figure of one dataset's table, under the user's keywords.

    Args:
        table: It has a column `pipeline`. Its `attrs` may list all the pipelines of its study, which fixes the colours.
        look: The user's keywords.
        columns: The others that the table must have.
        source: What gives such a table, for the error if it lacks one.

    Attributes:
        pipelines: Those to show, in their order.
        table: Their rows.
    """

    def __init__(self, table: pd.DataFrame, look: Look, columns: Sequence[str], source: str) -> None:
        for name in look.keys() - Look.__annotations__.keys():
            raise unknown("argument", name, Look.__annotations__)
        if not isinstance(table, pd.DataFrame) or not {"pipeline", *columns} <= set(table) or table.empty:
            raise InputError(f"expected a table with rows and the columns {', '.join(columns)}; pass that of {source}.")
        if "dataset" in table and table["dataset"].nunique() > 1:
            raise InputError("the table holds several datasets; pass the rows of one, as table[table.dataset == name].")
        present = table["pipeline"].unique().tolist()
        known = list(dict.fromkeys([*table.attrs.get("pipelines", ()), *present]))
        self._labels, self._colours = dict(look.get("labels") or {}), dict(look.get("colours") or {})
        self._hues = list(dict.fromkeys(map(_without_settings, known)))
        for name in (name for name in (*self._labels, *self._colours) if name not in (*known, *self._hues)):
            raise unknown("pipeline", name, known)
        order = look.get("order")
        self.pipelines = present if order is None else list(dict.fromkeys([order] if isinstance(order, str) else order))
        for name in (name for name in self.pipelines or ["(none)"] if name not in present):
            raise unknown("pipeline", name, present)
        self.table = table[table["pipeline"].isin(self.pipelines)]
        self._look, self._styles_used = look, list[tuple[Any, Any]]()

    def label(self, pipeline: str, width: int = 36, lines: int = 3) -> str:
        """A label that the user gave stays as it is. No name is cut so short that it reads like another."""
        if pipeline in self._labels:
            return self._labels[pipeline]
        text = wrapped(self._whole_label(pipeline), width, lines)
        if not text.endswith("…"):
            return text
        others = [wrapped(self._whole_label(name), width, lines) for name in self.pipelines if name != pipeline]
        return wrapped(self._whole_label(pipeline), width, None) if text in others else text

    def _whole_label(self, pipeline: str) -> str:
        plain = _without_settings(pipeline)
        return self._labels.get(plain, plain) + pipeline.removeprefix(plain)

    def colour(self, pipeline: str) -> Any:
        """The variants of a sweep share that of their pipeline."""
        plain = _without_settings(pipeline)
        usual = PALETTE[self._hues.index(plain) % len(PALETTE)]
        return self._colours.get(pipeline, self._colours.get(plain, usual))

    def line(self, axes: Any, pipeline: str) -> dict[str, Any]:
        """The style of its next line. Lines of one colour on one axis differ in their dashes."""
        return {"color": self.colour(pipeline), "linestyle": _DASHES[self._earlier(axes, pipeline) % len(_DASHES)]}

    def dots(self, axes: Any, pipeline: str) -> dict[str, Any]:
        """The same for dots, which differ in their shapes."""
        return {"color": self.colour(pipeline), "marker": _MARKERS[self._earlier(axes, pipeline) % len(_MARKERS)]}

    def _earlier(self, axes: Any, pipeline: str) -> int:
        """How often its colour was asked for on this axis before."""
        self._styles_used.append(key := (axes, self.colour(pipeline)))
        return self._styles_used.count(key) - 1

    def legend(self, axes: Any, lines: Mapping[str, Any], extra: Mapping[str, Any] | None = None) -> None:
        """Beside the axis on a wide figure of our own, under it on a narrow one, and inside the user's own axis."""
        handles = [*lines.values(), *(extra or {}).values()]
        names = [*(self.label(name, 40) for name in lines), *(extra or {})]
        height = sum(0.06 + 0.12 * len(name.splitlines()) for name in names)
        if self._look.get("ax") is not None:
            axes.legend(handles, names, frameon=False)
        elif axes.figure.get_figwidth() > 5:
            axes.figure.set_figheight(max(axes.figure.get_figheight(), height + 0.6))
            axes.legend(handles, names, loc="center left", bbox_to_anchor=(1, 0.5))
        else:
            axes.figure.set_figheight(axes.figure.get_figheight() + height)
            axes.figure.legend(handles, names, loc="outside lower center")

    @property
    def is_narrow(self) -> bool:
        return self.width("double") < 5

    def colour_bar(self, image: Any, each: Sequence[Any], label: str, height: float) -> None:
        """Under the panels of a narrow figure, or else beside them with this share of their height."""
        place = {"location": "bottom", "shrink": 0.7, "pad": 0.02} if self.is_narrow else {"shrink": height}
        each[0].figure.colorbar(image, ax=each, label=label, **place)

    def width(self, usual: str | float) -> float:
        return _inches(usual if self._look.get("width") is None else self._look["width"])

    @contextlib.contextmanager
    def on_axes(self, count: int, size: tuple[float, float], columns: int = 1) -> Iterator[tuple[Figure, list[Any]]]:
        """The user's axes, or so many on a new figure of this size. Text that is made inside is never read as TeX."""
        given = self._look.get("ax")
        with mpl.rc_context(_TEXT_AS_IT_IS if given is not None else _TEXT_AS_IT_IS | _JOURNAL):
            if given is None:
                figure = JournalFigure(size, layout="constrained")
                rows = math.ceil(count / columns)
                yield figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
                return
            each = np.ravel(np.array(given, object)).tolist()
            if len(each) != count or not all(hasattr(axes, "plot") for axes in each):
                raise InputError(
                    f"this figure has {count} panels; pass as many axes as ax, or fewer pipelines as order."
                )
            yield each[0].get_figure(root=True), each

    def on_one_axis(self, height: float, width: str = "double") -> Any:
        return self.on_axes(1, (self.width(width), height))

    def on_panels(self, count: int, across: int = 3, shape: float = 1.05, extra: float = 0) -> Any:
        """Panels side by side, each `shape` times as high as it is wide. A narrow figure has fewer in a row.

        `extra` adds inches to the figure's height.
        """
        width = self.width("single" if count == 1 else "double")
        columns = min(count, max(round(across * width / _WIDTHS["double"]), 1))
        side = min(width / columns, 3.2)
        return self.on_axes(count, (width, math.ceil(count / columns) * side * shape + extra), columns)
