"""Figures of the single predictions: confusion matrices, and each subject against chance."""

from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxalign.config.metrics import METRICS
from jaxalign.report.plots.style import Drawing, Look, has_panel_below, name_ticks, takes_look

_MOST_CLASSES_WITH_NUMBERS = 6


@takes_look
def confusion(matrices: pd.DataFrame, **look: Unpack[Look]) -> Figure:
    """A confusion matrix for each pipeline. Each row is a true class, and adds up to 100%.

    Args:
        matrices: From `report.confusion_matrices`.
        **look: `ax`, `labels`, `order`, `colours` and `width`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: For a table of another kind or of several datasets, or for an unknown name.

    Examples:
        >>> import jaxalign
        >>> _ = jaxalign.run_study("simulated", subjects="1-3", model="csp-lda", out="study", progress=False)
        >>> figure = jaxalign.plot.confusion(jaxalign.report.confusion_matrices("study"), order=["csp-lda euclidean"])
        >>> figure.axes[0].images[0].get_array().sum(1).round().tolist()
        [100.0, 100.0]
    """
    drawing = Drawing(matrices, look, ("label", "predicted", "share"), "confusion_matrices")
    narrow, count = drawing.is_narrow, len(drawing.pipelines)
    across, shape, extra = (4, 1.0, 1.0) if narrow else (3, 0.9, 0)
    with drawing.on_panels(count, across, shape, extra) as (figure, each):
        for axes, name in zip(each, drawing.pipelines, strict=True):
            rows = matrices[matrices["pipeline"] == name]
            shares = 100 * rows.pivot(index="label", columns="predicted", values="share")
            image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=100)
            for (row, column), share in np.ndenumerate(shares.to_numpy()):
                if len(shares) <= _MOST_CLASSES_WITH_NUMBERS and np.isfinite(share):
                    colour = "white" if share > 55 else "black"
                    size = 5 if narrow and count > 1 and len(shares) > 3 else None
                    axes.text(column, row, f"{share:.0f}", ha="center", va="center", color=colour, fontsize=size)
            name_ticks(axes.xaxis, list(shares.columns), rotate=len(shares) > 2 or len(each) > (1 if narrow else 2))
            name_ticks(axes.yaxis, list(shares.index))
            axes.set(
                title=drawing.label(name, 18 if narrow and count > 1 else 26, lines=5),
                xlabel="predicted",
                ylabel="true class",
            )
            if look.get("ax") is None and not axes.get_subplotspec().is_first_col():
                axes.set(ylabel="", yticklabels=[])
            if look.get("ax") is None and narrow and has_panel_below(axes, count):
                axes.set(xlabel="", xticklabels=[])
        drawing.colour_bar(image, each, "trials of the class (%)", 0.7 / -(-count // 3))
    return figure


@takes_look
def against_chance(bounds: pd.DataFrame, **look: Unpack[Look]) -> Figure:
    """Each subject's accuracy under each pipeline, over the range that guessing could reach.

    If the pipelines were scored on different trials, the range ends at the highest of a subject's bounds.

    Args:
        bounds: From `report.chance_bounds`.
        **look: `ax`, `labels`, `order`, `colours` and `width`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: For a table of another kind or of several datasets, or for an unknown name.

    Examples:
        >>> import jaxalign
        >>> _ = jaxalign.run_study("simulated", subjects="1-3", model="csp-lda", out="study", progress=False)
        >>> jaxalign.plot.against_chance(jaxalign.report.chance_bounds("study")).axes[0].get_xlabel()
        'subject'
    """
    score = "balanced_accuracy" if "balanced_accuracy" in getattr(bounds, "columns", ()) else "accuracy"
    drawing, dots = Drawing(bounds, look, ("subject", score, "bound"), "chance_bounds"), {}
    highest = 100 * drawing.table.groupby("subject", sort=False)["bound"].max()
    places, count = np.arange(len(highest)), len(drawing.pipelines)
    with drawing.on_one_axis(2.6) as (figure, (axes,)):
        for number, name in enumerate(drawing.pipelines):
            accuracy = bounds[bounds["pipeline"] == name].set_index("subject")[score].reindex(highest.index)
            style = drawing.dots(axes, name) | {"s": 14 if len(highest) < 40 else 5, "linewidths": 0}
            dots[name] = axes.scatter(places + 0.6 * ((number + 0.5) / count - 0.5), 100 * accuracy, **style)
        lowest = min(axes.get_ylim()[0], highest.min() - 5)
        guessing = axes.stairs(highest, np.arange(len(highest) + 1) - 0.5, baseline=lowest, fill=True, color="#e4e4e4")
        guessing.set_zorder(0)
        name_ticks(axes.xaxis, list(highest.index), rotate=True)
        axes.set(xlabel="subject", ylabel=f"{METRICS[score]} (%)", xlim=(-0.5, len(highest) - 0.5), ylim=(lowest, None))
        drawing.legend(axes, dots, {"within reach of guessing": guessing})
    return figure
