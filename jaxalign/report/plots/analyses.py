"""The figures that only the report has: of donors, dispersion, class imbalance and latent distributions."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from jaxalign.report.adaptation import counts_of
from jaxalign.report.plots.lines import accuracy_lines
from jaxalign.report.plots.scores import draw_points
from jaxalign.report.plots.style import MOST_PANELS, PALETTE, Drawing, wrapped
from jaxalign.report.units import Unit

_RADIUS_95 = 5.991**0.5  # of a Gaussian in the plane, in standard deviations


def _drawing(table: pd.DataFrame, most: int | None = None) -> Drawing:
    return Drawing(table, {"order": table["pipeline"].unique().tolist()[:most]}, (), "the report")


def donors(table: pd.DataFrame, unit: Unit) -> Figure:
    drawing, means = _drawing(table), unit.factor * table.set_index("subject")[["transferability", "receivability"]]
    with drawing.on_panels(len(drawing.pipelines), shape=1.15) as (figure, each):
        for axes, name in zip(each, drawing.pipelines, strict=True):
            own = (table["pipeline"] == name).to_numpy()
            gives, takes = (means[column][own] for column in means)
            draw_points(axes, gives, takes, means, drawing.colour(name))
            title = f"{drawing.label(name, 30)}\nr = {table['correlation'][own].iloc[0]:.2f}".removesuffix("\nr = nan")
            axes.set(title=title, xlabel=unit.labelled("as a donor"), ylabel=unit.labelled("as a receiver"))
    return figure


def dispersion(table: pd.DataFrame) -> Figure:
    with _drawing(table.assign(pipeline="")).on_one_axis(0.7 + 0.28 * len(table)) as (figure, (axes,)):
        bars = axes.barh(
            [wrapped(name, 48, 2) for name in table["alignment"]], table["relative_dispersion"], color="#aaa"
        )
        axes.bar_label(bars, fmt="%.2g", padding=3)
        axes.invert_yaxis()
        axes.set(xlabel="distance between subjects, over their mean norm", xmargin=0.12)
    return figure


def against_imbalance(contexts: pd.DataFrame) -> Figure:
    drawing = _drawing(contexts.assign(largest=contexts[counts_of(contexts)].max(axis=1)))
    return accuracy_lines(drawing, "largest", "trials of the commonest class in the context", "accuracy (%)")


def three_classes(contexts: pd.DataFrame) -> Figure:
    drawing, (first, second, _) = _drawing(contexts, MOST_PANELS), counts_of(contexts)
    by_pipeline = drawing.table.groupby("pipeline", sort=False)
    maps = {name: 100 * rows.pivot_table("accuracy", second, first) for name, rows in by_pipeline}
    every = pd.concat(maps.values())
    limits = {"vmin": every.min(axis=None), "vmax": every.max(axis=None)}
    with drawing.on_panels(len(maps)) as (figure, each):
        for axes, (name, values) in zip(each, maps.items(), strict=True):
            image = axes.imshow(values, origin="lower", cmap="cividis", **limits)
            axes.set(title=drawing.label(name, 30), xlabel=wrapped(first[2:]), ylabel=wrapped(second[2:]))
        figure.colorbar(image, ax=each, label="accuracy (%)", shrink=0.6)
    return figure


def _draw_ellipses(axes: Any, layer: pd.DataFrame) -> None:
    for number, one in enumerate(layer.itertuples()):
        values, vectors = np.linalg.eigh([[one.xx, one.xy], [one.xy, one.yy]])
        width, height = 2 * _RADIUS_95 * np.sqrt(np.maximum(values, 0))
        angle, colour = np.degrees(np.arctan2(*vectors[::-1, 0])), PALETTE[number % len(PALETTE)]
        style: dict[str, Any] = {"fill": False, "color": colour, "linestyle": "-" if one.held else ":"}
        axes.add_patch(Ellipse((one.x, one.y), width, height, angle=angle, **style))
    axes.autoscale_view()
    axes.set(title=wrapped(layer["layer"].iloc[0], 18, 1), xticks=[], yticks=[])


def latent_ellipses(latent: pd.DataFrame) -> Figure:
    drawing, depth = _drawing(latent, MOST_PANELS), min(latent["depth"].max() + 1, 6)
    count = len(drawing.pipelines)
    with drawing.on_axes(count * depth, (min(1.6 * depth + 1.9, 7.2), 1.5 * count + 0.2), depth) as (figure, each):
        for number, name in enumerate(drawing.pipelines):
            row = each[number * depth : (number + 1) * depth]
            layers = [layer for _, layer in latent[latent["pipeline"] == name].groupby("depth")]
            chosen = np.unique(np.linspace(0, len(layers) - 1, depth).round().astype(int))
            for axes, place in zip(row, chosen, strict=False):
                _draw_ellipses(axes, layers[place])
            for axes in row[len(chosen) :]:
                axes.set_axis_off()
            row[0].set_ylabel(drawing.label(name, 22))
    return figure
