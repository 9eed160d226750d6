"""The figures. Scores are drawn in per cent, in colours that readers with any colour vision can tell apart."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxalign.report.analyses import by_epoch

# From the palette of Okabe and Ito.
PALETTE = ("#666666", "#0072B2", "#D55E00", "#56B4E9", "#E69F00", "#CC79A7", "#000000", "#009E73")
_NAMES = ("none", "euclidean", "riemannian", "euclidean-online", "riemannian-online", "latent", "adaptive")
_COLOURS, _OTHER = dict(zip(_NAMES, PALETTE, strict=False)), PALETTE[-1]
DASHES = ("-", "--", ":", "-.")
_MOST_NAMED = 24  # with more subjects, points carry no names and axes name every few
_STYLE = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 150,
}


def rendered(draw: Callable[[], Figure]) -> dict[str, bytes]:
    """The figure as PNG and PDF, whatever the user's matplotlib settings are."""
    files = {}
    with mpl.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        figure = draw()
        for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            figure.savefig(buffer := io.BytesIO(), format=kind, metadata=metadata)
            figure.set_layout_engine("none")
            files[kind] = buffer.getvalue()
    return files


def wrapped(text: str, width: int = 30, lines: int = 3) -> str:
    return textwrap.fill(text, width, max_lines=lines, placeholder="…", break_on_hyphens=False)


def panels(count: int, size: float = 3.1, across: int = 3) -> tuple[Figure, list[Any]]:
    columns = min(count, across)
    rows = math.ceil(count / columns)
    figure = Figure((max(size * columns, 3.8), max(size * rows, 3.8)), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _points(axes: Any, x: pd.Series, y: pd.Series, limits: tuple[float, float], colour: str) -> None:
    axes.plot(limits, limits, color="#999999", linewidth=0.8, linestyle="--")
    axes.scatter(100 * x, 100 * y, s=22, color=colour, alpha=0.75, linewidths=0)
    if len(x) <= _MOST_NAMED:
        for place, names in pd.Series(x.index).groupby([100 * x.to_numpy(), 100 * y.to_numpy()]):
            axes.annotate(wrapped(", ".join(names), 14, 1), place, (3, 2), textcoords="offset points", fontsize=6.5)
    axes.set(xlim=limits, ylim=limits, aspect="equal")


def _limits(values: pd.DataFrame) -> tuple[float, float]:
    return 100 * values.min(axis=None) - 3, 100 * values.max(axis=None) + 3


def boxes(table: pd.DataFrame, alignments: Mapping[str, str], metric: str, chance: float) -> Figure:
    names = [wrapped(name, 48, 2) for name in table]
    height = 0.42 if any("\n" in name for name in names) else 0.3
    figure = Figure((8, 1.1 + height * len(names)), layout="constrained")
    axes = figure.add_subplot()
    for row, (name, column) in enumerate(table.items()):
        values, colour = 100 * column.dropna(), _COLOURS.get(alignments[name], _OTHER)
        line = {"color": colour}
        style: dict[str, Any] = {"boxprops": line, "whiskerprops": line, "medianprops": line | {"linewidth": 2}}
        axes.boxplot(
            values, positions=[row], widths=0.6, orientation="horizontal", showfliers=False, showcaps=False, **style
        )
        spread = np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
        axes.scatter(values, row + spread, s=10, color=colour, alpha=0.6, linewidths=0)
    axes.axvline(100 * chance, color="#999999", linewidth=0.8, linestyle="--", zorder=0)
    axes.set_yticks(range(len(names)), names)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=f"{metric} (%)")
    return figure


def scatter(table: pd.DataFrame, pairs: Sequence[tuple[str, str]], alignments: Mapping[str, str]) -> Figure:
    figure, each = panels(len(pairs))
    for axes, (pipeline, baseline) in zip(each, pairs, strict=True):
        _points(axes, table[baseline], table[pipeline], _limits(table), _COLOURS.get(alignments[pipeline], _OTHER))
        axes.set(xlabel=wrapped(baseline, 36), ylabel=wrapped(pipeline, 36))
    return figure


def learning_curves(curves: pd.DataFrame) -> Figure:
    models = curves.groupby("model", sort=False)
    figure = Figure((9, 0.2 + 2.6 * len(models)), layout="constrained")
    for row, (_, table) in zip(figure.subplots(len(models), 2, squeeze=False), models, strict=True):
        drawn, lines = [], {}
        for name, one in table.groupby("pipeline", sort=False):
            drawn.append(colour := _COLOURS.get(one["alignment"].iloc[0], _OTHER))
            dashes = DASHES[(drawn.count(colour) - 1) % len(DASHES)]
            for axes, column, unit in zip(row, ("validation_accuracy", "validation_loss"), (100, 1), strict=True):
                values = unit * by_epoch(one, column)
                mean, spread = values.mean(axis=1), values.std(axis=1)
                (lines[name],) = axes.plot(mean, color=colour, linestyle=dashes, marker="." if len(mean) < 10 else "")
                axes.fill_between(mean.index, mean - spread, mean + spread, color=colour, alpha=0.12, linewidth=0)
                axes.locator_params("x", integer=True)
        row[0].set(xlabel="epoch", ylabel="validation accuracy (%)")
        row[1].set(xlabel="epoch", ylabel="validation loss")
        names = [wrapped(name) for name in lines]
        row[1].legend(lines.values(), names, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
    return figure


def significance(tests: pd.DataFrame, order: Sequence[str], level: float) -> Figure:
    smd, p, adjusted = (
        tests.pivot(index="pipeline", columns="baseline", values=name).reindex(index=order, columns=order)
        for name in ("smd", "p", "p_holm")
    )
    count, names = len(order), [f"{wrapped(name, 48, 2)}  {number}" for number, name in enumerate(order, start=1)]
    side = min(max(0.5 * count, 1.8), 9)
    figure = Figure((side + 1.4 + 0.07 * min(max(map(len, names)), 52), side + 0.6), layout="constrained")
    axes = figure.add_subplot()
    image = axes.imshow(smd.clip(-2, 2), cmap="PuOr", vmin=-2, vmax=2)
    for row, column in zip(*np.nonzero(smd.notna().to_numpy() & (count <= 30)), strict=True):
        value = smd.iat[row, column]
        stars = "**" if adjusted.iat[row, column] < level else "*" if p.iat[row, column] < level else ""
        style: dict[str, Any] = {"color": "white" if abs(value) > 1.1 else "black", "fontsize": 8 if count <= 18 else 6}
        axes.text(column, row, f"{value:.1f}{stars}", ha="center", va="center", **style)
    axes.set_yticks(range(count), names)
    axes.set_xticks(range(count), map(str, range(1, count + 1)))
    axes.set(xlabel="baseline")
    axes.spines[:].set_visible(False)
    figure.colorbar(image, label="standardised difference", shrink=min(1, 3 / side))
    return figure


def transfer(matrices: Mapping[str, pd.DataFrame], metric: str) -> Figure:
    figure, each = panels(len(matrices), 4.2, 2)
    low, high = _limits(pd.concat(matrices.values()))
    for axes, (name, matrix) in zip(each, matrices.items(), strict=True):
        image = axes.imshow(100 * matrix, cmap="cividis", vmin=low + 3, vmax=high - 3, interpolation="nearest")
        ticks = range(0, len(matrix), 1 if len(matrix) <= _MOST_NAMED else math.ceil(len(matrix) / 12))
        names = [wrapped(matrix.index[tick], 14, 1) for tick in ticks]
        axes.set_xticks(ticks, names, fontsize=7, rotation=90 * (max(map(len, names)) > 2))
        axes.set_yticks(ticks, names, fontsize=7)
        axes.set(title=wrapped(name, 48), xlabel="target", ylabel="source")
    figure.colorbar(image, ax=each, label=f"{metric} (%)", shrink=0.8 / math.ceil(len(each) / 2))
    return figure


def donors(table: pd.DataFrame, alignments: Mapping[str, str]) -> Figure:
    figure, each = panels(table["pipeline"].nunique())
    limits = _limits(table[["transferability", "receivability"]])
    for axes, (name, rows) in zip(each, table.set_index("subject").groupby("pipeline", sort=False), strict=True):
        _points(axes, rows["transferability"], rows["receivability"], limits, _COLOURS.get(alignments[name], _OTHER))
        title = f"{wrapped(name, 36)}\nr = {rows['correlation'].iloc[0]:.2f}".removesuffix("\nr = nan")
        axes.set(title=title, xlabel="as a donor (%)", ylabel="as a receiver (%)")
    return figure


def dispersion(table: pd.DataFrame) -> Figure:
    figure = Figure((6, 0.9 + 0.32 * len(table)), layout="constrained")
    axes = figure.add_subplot()
    colours = [_COLOURS.get(name.partition(" ")[0], _OTHER) for name in table["alignment"]]
    axes.bar_label(axes.barh(table["alignment"], table["relative_dispersion"], color=colours), fmt="%.2g", padding=3)
    axes.invert_yaxis()
    axes.set(xlabel="distance between subjects, over their mean norm", xmargin=0.12)
    return figure
