"""Figures with a line for each pipeline: over a swept setting, over epochs, and over a session."""

from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxalign.config.metrics import METRICS
from jaxalign.errors import InputError, unknown
from jaxalign.report.analyses import by_epoch
from jaxalign.report.curves import setting_title, sweep_curves
from jaxalign.report.plots.scores import drawing_of_scores
from jaxalign.report.plots.style import Drawing, Look, takes_look, wrapped
from jaxalign.report.statistics import usual_metric
from jaxalign.report.units import Unit

_AXIS_TITLES = {"calibration": "calibration trials", "band": "band (Hz)", "window": "window (s)"}
_CURVES = ("validation_accuracy", "validation_loss", "train_accuracy", "train_loss")
_HEIGHT = 2.6  # in inches, unless the legend needs more


def _places(values: list[str]) -> dict[str, float]:
    """Numbers stand at their value, unless a log scale would suit them. All other values are evenly spaced."""
    numbers = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(float)
    gaps = np.diff(np.sort(numbers))
    if np.isfinite(numbers).all() and len(gaps) and gaps.min() > gaps.sum() / 20:
        return dict(zip(values, numbers.tolist(), strict=True))
    return {value: float(place) for place, value in enumerate(values)}


@takes_look
def sweep(scores: pd.DataFrame, setting: str, metric: str | None = None, **look: Unpack[Look]) -> Figure:
    """Each pipeline's mean score against a swept setting, with its 95% interval over the subjects.

    A pipeline on which the setting has no effect is a level line. In `labels`, `order` and `colours`, a line goes by
    its pipeline's name without this setting, such as `csp-lda euclidean`.

    Args:
        scores: From a study with a sweep.
        setting: The swept setting, such as `"calibration"` or `"band"`, or an argument's path, such as `"align.alpha"`.
        metric: A column of the scores, such as `"kappa"` (default: accuracy, balanced if the classes are unequal).
        **look: `ax`, `labels`, `order`, `colours` and `width`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: For scores that do not sweep this setting or hold several datasets, or for an unknown name.

    Examples:
        >>> import jaxalign
        >>> settings = dict(subjects="1-3", model="csp-lda", training_subjects=[1, 2], progress=False)
        >>> figure = jaxalign.plot.sweep(jaxalign.run_study("simulated", **settings), "training_subjects")
        >>> figure.axes[0].get_xlabel()
        'training subjects'
    """
    metric = metric or usual_metric(scores)
    table = sweep_curves(drawing_of_scores(scores, {}).table, setting, metric)
    table = table.assign(pipeline=table["line"])
    table.attrs = {"pipelines": scores.attrs.get("pipelines", scores["pipeline"].unique().tolist())}
    drawing, unit, lines = Drawing(table, look, (), "run_study"), Unit(metric), {}
    if not (places := _places([value for value in table["value"].unique() if value])):
        raise InputError(f"{setting} has no effect on these pipelines; draw them with plot.scores.")
    # The lines stand a little apart, so that their intervals do not hide each other.
    nudge = np.ptp(list(places.values())) / 120 * min(1, 8 / len(drawing.pipelines))
    with drawing.on_one_axis(_HEIGHT) as (figure, (axes,)):
        for number, name in enumerate(drawing.pipelines):
            rows, style = table[table["pipeline"] == name], drawing.line(axes, name)
            if (rows["value"] == "").all():
                lines[name] = axes.axhline(unit.factor * rows["mean"].iloc[0], linewidth=1, **style)
                continue
            rows = rows.assign(x=rows["value"].map(places)).sort_values("x")
            x = rows["x"] + nudge * (number - (len(drawing.pipelines) - 1) / 2)
            (lines[name],) = axes.plot(x, unit.factor * rows["mean"], marker="o", markersize=3, **style)
            low, high = unit.factor * rows["low"], unit.factor * rows["high"]
            axes.vlines(x, low, high, color=style["color"], linewidth=0.7, alpha=0.6)
        axes.set_xticks(list(places.values()), [wrapped(value, 14) for value in places], parse_math=False)
        axes.set(xlabel=_AXIS_TITLES.get(setting, setting_title(setting)), ylabel=unit.title)
        drawing.legend(axes, lines)
    return figure


@takes_look
def learning_curves(curves: pd.DataFrame, column: str = "validation_accuracy", **look: Unpack[Look]) -> Figure:
    """Each network's mean over its folds and seeds at every epoch, in a band of one standard deviation.

    A fold that has stopped early keeps its last value.

    Args:
        curves: From `report.read_curves`.
        column: `"validation_accuracy"`, `"validation_loss"`, `"train_accuracy"` or `"train_loss"`.
        **look: `ax`, `labels`, `order`, `colours` and `width`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: For a table of another kind or of several datasets, or for an unknown name.

    Examples:
        >>> import jaxalign
        >>> _ = jaxalign.run_study("simulated", subjects="1-2", model="eegnet", epochs=2, out="nets", progress=False)
        >>> jaxalign.plot.learning_curves(jaxalign.report.read_curves("nets"), "train_loss").axes[0].get_ylabel()
        'training loss'
    """
    if column not in _CURVES:
        raise unknown("column", column, _CURVES)
    drawing, lines = Drawing(curves, look, ("fold", "seed", "epoch", column), "read_curves"), {}
    if drawing.table[column].isna().all():
        raise InputError(f"these curves have no {column}, as when validation is 0; choose another column.")
    unit = 100 if column.endswith("accuracy") else 1
    with drawing.on_one_axis(_HEIGHT) as (figure, (axes,)):
        for name in drawing.pipelines:
            values, style = unit * by_epoch(curves[curves["pipeline"] == name], column), drawing.line(axes, name)
            mean, spread = values.mean(axis=1), values.std(axis=1)
            (lines[name],) = axes.plot(mean, marker="." if len(mean) < 10 else "", **style)
            axes.fill_between(mean.index, mean - spread, mean + spread, color=style["color"], alpha=0.12, linewidth=0)
        title = column.replace("train_", "training_").replace("_", " ")
        axes.set(xlabel="epoch", ylabel=f"{title} (%)" if unit == 100 else title)
        axes.locator_params("x", integer=True)
        drawing.legend(axes, lines)
    return figure


def accuracy_lines(drawing: Drawing, x: str, xlabel: str, ylabel: str, y: str = "accuracy") -> Figure:
    """Each pipeline's mean of the column `y` for each value of the column `x`, which holds counts."""
    lines = {}
    with drawing.on_one_axis(_HEIGHT) as (figure, (axes,)):
        for name in drawing.pipelines:
            means = drawing.table[drawing.table["pipeline"] == name].groupby(x)[y].mean()
            (lines[name],) = axes.plot(100 * means, **drawing.line(axes, name))
        axes.set(xlabel=xlabel, ylabel=ylabel)
        axes.locator_params("x", integer=True)
        drawing.legend(axes, lines)
    return figure


@takes_look
def session_curves(curves: pd.DataFrame, **look: Unpack[Look]) -> Figure:
    """Each pipeline's accuracy on the trials so far, over a session. It shows how soon an adaptive one settles.

    Args:
        curves: From `report.session_curves`.
        **look: `ax`, `labels`, `order`, `colours` and `width`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: For a table of another kind or of several datasets, or for an unknown name.

    Examples:
        >>> import jaxalign
        >>> _ = jaxalign.run_study("simulated", subjects="1-3", model="csp-lda", out="study", progress=False)
        >>> len(jaxalign.plot.session_curves(jaxalign.report.session_curves("study")).axes[0].lines)
        2
    """
    drawing = Drawing(curves, look, ("trials", "accuracy"), "report.session_curves")
    metric = "balanced_accuracy" if "balanced_accuracy" in curves else "accuracy"
    return accuracy_lines(drawing, "trials", "scored trials of the session", f"{METRICS[metric]} so far (%)", metric)
