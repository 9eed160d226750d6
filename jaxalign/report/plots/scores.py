"""Figures of the scores of subjects, and of the tests between pipelines."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxalign.config.metrics import METRICS, range_of
from jaxalign.errors import InputError, unknown
from jaxalign.report.analyses import transfer_matrix
from jaxalign.report.answer import LEVEL, findings
from jaxalign.report.contrasts import contrasts
from jaxalign.report.plots.style import GUIDE, MOST_NAMED, Drawing, Look, name_ticks, takes_look, wrapped
from jaxalign.report.primary import distinct, primary_of, with_chosen
from jaxalign.report.statistics import compare, subject_scores, summarise, usual_metric
from jaxalign.report.units import Unit
from jaxalign.results.people import are_of_people

Pairs = Sequence[tuple[str, str]]
_MOST_SUBJECTS_WITH_NUMBERS = 5
_COLUMNS = ("dataset", "subject", "session")
_STARS = {"***": 0.001, "**": 0.01, "*": LEVEL}


def drawing_of_scores(scores: pd.DataFrame, look: Look) -> Drawing:
    return Drawing(scores, look, _COLUMNS, "run_study or read_scores")


def _by_subject(drawing: Drawing, metric: str) -> pd.DataFrame:
    """In the metric's unit, with the subjects down and the pipelines across."""
    (table,) = subject_scores(drawing.table, metric).values()
    return Unit(metric).factor * table[drawing.pipelines]


def _usual_pairs(scores: pd.DataFrame) -> Pairs:
    """The comparisons of the study's report, as far as these scores hold them."""
    present = set(scores["pipeline"])
    if "comparisons" in scores.attrs:
        primary, _ = primary_of(scores, scores["dataset"].iloc[0])
        return distinct((pair[0], pair[1]) for pair in (*primary, *scores.attrs["comparisons"]) if set(pair) <= present)
    return contrasts(scores) if {"model", "alignment", "variant"} <= set(scores) else []


def _stars(p: float) -> str:
    return next((stars for stars, level in _STARS.items() if p < level), "")


def _draw_marks(axes: Any, tests: pd.DataFrame, pipelines: list[str], highest: float) -> None:
    """A bracket beside the boxes for each difference that passes its test. Brackets that overlap get a lane each."""
    passed = [
        row for row in tests.itertuples() if _stars(row.p_holm) and {row.pipeline, row.baseline} <= set(pipelines)
    ]
    ends = [(pipelines.index(row.pipeline), pipelines.index(row.baseline)) for row in passed]
    spans = [(min(pair), max(pair), _stars(row.p_holm)) for pair, row in zip(ends, passed, strict=True)]
    lanes: list[list[tuple[int, int, str]]] = []
    for span in sorted(spans, key=lambda span: span[1] - span[0]):
        free = [lane for lane in lanes if all(span[1] < other[0] or other[1] < span[0] for other in lane)]
        if free:
            free[0].append(span)
        else:
            lanes.append([span])
    left, right = axes.get_xlim()
    step = (right - left) * min(0.06, 0.6 / max(len(lanes), 1))
    for number, lane in enumerate(lanes):
        x = right + (number + 0.3) * step
        for top, bottom, stars in lane:
            axes.plot([x - step / 4, x, x, x - step / 4], [top, top, bottom, bottom], color="black", linewidth=0.7)
            axes.text(x + step / 8, (top + bottom) / 2, stars, rotation=90, ha="left", va="center")
    axes.set_xticks([tick for tick in axes.get_xticks() if left <= tick <= min(right, highest)])
    axes.set_xlim(left, right + len(lanes) * step)


def _draw_boxes(axes: Any, drawing: Drawing, table: pd.DataFrame) -> None:
    for row, (name, column) in enumerate(table.items()):
        values = column.dropna()
        line = {"color": drawing.colour(name)}
        if len(values) > 1:
            style = {"boxprops": line, "whiskerprops": line, "medianprops": line | {"linewidth": 2}}
            plain = {"showfliers": False, "showcaps": False}
            axes.boxplot(values, positions=[row], widths=0.6, orientation="horizontal", **plain, **style)
        spread = np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
        dots = {"s": 8, "alpha": 0.6} if len(values) > 1 else {"s": 24, "marker": "D"}
        axes.scatter(values, row + spread, linewidths=0, **dots, **line)


def _draw_intervals(axes: Any, drawing: Drawing, metric: str) -> None:
    summary = summarise(drawing.table, metric).set_index("pipeline")
    for row, name in enumerate(drawing.pipelines):
        low, score, high = Unit(metric).factor * summary.loc[name, ["low", "mean", "high"]]
        axes.plot([low, high], [row, row], color=drawing.colour(name))
        axes.scatter(score, row, s=24, color=drawing.colour(name))


@takes_look
def scores(
    scores: pd.DataFrame,
    metric: str | None = None,
    *,
    marks: bool | Pairs = True,
    chance: float | None = None,
    **look: Unpack[Look],
) -> Figure:
    """A box for each pipeline, with a dot for each subject, and brackets where two pipelines differ.

    If each subject has one label, the score of all people stands there with its 95% interval.

    One, two and three stars mark a p-value under 0.05, 0.01 and 0.001, after Holm's correction over all the pairs
    that are tested, in both directions. The comparisons that the study planned are corrected apart from the others.

    Args:
        scores: From `run_study` or `report.read_scores`.
        metric: A column of the scores, such as `"kappa"` (default: accuracy, balanced if the classes are unequal).
        marks: The `(pipeline, baseline)` to test. `True` takes those of the report, and `False` none.
        chance: Where to draw a dashed line, as a share such as 0.5.
        **look: `ax`, `labels`, `order`, `colours` and `width`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: For a table of another kind or of several datasets, or for an unknown name.

    Examples:
        >>> import jaxalign
        >>> scores = jaxalign.run_study("simulated", subjects="1-3", model="csp-lda", progress=False)
        >>> names = {"csp-lda none": "unaligned", "csp-lda euclidean": "aligned"}
        >>> figure = jaxalign.plot.scores(scores, labels=names, chance=0.5, width="single")
        >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
        ['unaligned', 'aligned']
        >>> figure.savefig("scores.pdf")
    """
    if chance is not None and not 0 <= chance <= 1:
        raise InputError(f"got chance={chance!r}, expected a share from 0 to 1, such as 0.5.")
    drawing = drawing_of_scores(scores, look)
    metric = metric or usual_metric(scores)
    table, narrow = _by_subject(drawing, metric), drawing.is_narrow
    names = [drawing.label(name, 24 if narrow else 48) for name in table]
    height = 0.14 + 0.13 * max(name.count("\n") + 1 for name in names)
    with drawing.on_one_axis(0.8 + height * len(names)) as (figure, (axes,)):
        if are_of_people(scores):
            _draw_intervals(axes, drawing, metric)
        else:
            _draw_boxes(axes, drawing, table)
        if chance is not None:
            axes.axvline(Unit(metric).factor * chance, **GUIDE)
        axes.set_yticks(range(len(names)), names, parse_math=False)
        axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=Unit(metric).title)
        pairs = _usual_pairs(scores) if marks is True else marks
        if pairs:
            tested = scores if marks is True else with_chosen(scores, [])
            tests = findings(tested, metric, list(pairs), scores["dataset"].iloc[0])
            _draw_marks(axes, tests, drawing.pipelines, Unit(metric).factor * range_of(metric)[1])
    return figure


def draw_points(axes: Any, x: pd.Series, y: pd.Series, among: pd.DataFrame, colour: Any) -> None:
    """A point for each subject, and the diagonal. The limits hold all values of `among`."""
    margin = 0.03 * (among.abs().max(axis=None) or 0.1)
    limits = among.min(axis=None) - margin, among.max(axis=None) + margin
    axes.plot(limits, limits, **GUIDE)
    axes.scatter(x, y, s=18, color=colour, alpha=0.75, linewidths=0)
    if len(x) <= MOST_NAMED:
        for place, names in pd.Series(x.index, dtype=str).groupby([x.to_numpy(), y.to_numpy()]):
            axes.annotate(wrapped(", ".join(names), 14, 1), place, (3, 2), textcoords="offset points", fontsize=6)
    axes.set(xlim=limits, ylim=limits, aspect="equal")


@takes_look
def subjects(
    scores: pd.DataFrame, metric: str | None = None, *, pairs: Pairs | None = None, **look: Unpack[Look]
) -> Figure:
    """Two pipelines against each other, with a point for each subject. Above the diagonal, the first does better.

    Args:
        scores: From `run_study` or `report.read_scores`.
        metric: A column of the scores, such as `"kappa"` (default: accuracy, balanced if the classes are unequal).
        pairs: A `(pipeline, baseline)` for each panel (default: those that the report tests).
        **look: `ax`, `labels`, `order`, `colours` and `width`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: For a table of another kind or of several datasets, or for an unknown name.

    Examples:
        >>> import jaxalign
        >>> scores = jaxalign.run_study("simulated", subjects="1-3", model="csp-lda", progress=False)
        >>> figure = jaxalign.plot.subjects(scores, pairs=[("csp-lda euclidean", "csp-lda none")])
        >>> figure.axes[0].get_xlabel()
        'csp-lda none (%)'
    """
    drawing = drawing_of_scores(scores, look)
    metric = metric or usual_metric(scores)
    table, pairs = _by_subject(drawing, metric), _usual_pairs(drawing.table) if pairs is None else pairs
    for name in (name for pair in pairs for name in pair if name not in table):
        raise unknown("pipeline", name, table)
    if not pairs:
        raise InputError("there is no pair of pipelines to draw; name one in pairs.")
    with drawing.on_panels(len(pairs)) as (figure, each):
        for axes, (pipeline, baseline) in zip(each, pairs, strict=True):
            draw_points(axes, table[baseline], table[pipeline], table, drawing.colour(pipeline))
            axes.set_xlabel(Unit(metric).labelled(drawing.label(baseline, 30)))
            axes.set_ylabel(Unit(metric).labelled(drawing.label(pipeline, 30)))
    return figure


@takes_look
def significance(scores: pd.DataFrame, metric: str | None = None, **look: Unpack[Look]) -> Figure:
    """Every pipeline against every other, as a matrix of standardised mean differences over the subjects.

    Stars mark a row that beats a column after Holm's correction over all cells, at the levels of `scores`. A dagger
    marks p < 0.05 before the correction only.

    Args:
        scores: From `run_study` or `report.read_scores`.
        metric: A column of the scores, such as `"kappa"` (default: accuracy, balanced if the classes are unequal).
        **look: `ax`, `labels`, `order`, `colours` and `width`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: For a table of another kind or of several datasets, or for an unknown name.

    Examples:
        >>> import jaxalign
        >>> scores = jaxalign.run_study("simulated", subjects="1-3", model="csp-lda", progress=False)
        >>> jaxalign.plot.significance(scores).axes[0].images[0].get_array().shape
        (2, 2)
    """
    drawing = drawing_of_scores(scores, look)
    return significance_matrix(drawing, compare(drawing.table, metric or usual_metric(scores), primary=[]))


def significance_matrix(drawing: Drawing, tests: pd.DataFrame) -> Figure:
    order, count = drawing.pipelines, len(drawing.pipelines)
    smd, p, adjusted = (
        tests.pivot(index="pipeline", columns="baseline", values=name).reindex(index=order, columns=order).astype(float)
        for name in ("smd", "p", "p_holm")
    )
    width = drawing.width("single" if count < 4 else "double")
    names = [f"{drawing.label(name, 24 if width < 5 else 40, 4)}  {place}" for place, name in enumerate(order, start=1)]
    side = min(max(0.45 * count, 1.4), 0.6 * width)
    row_height = 0.13 + 0.12 * max(len(name.splitlines()) for name in names)
    has_room_for_numbers = side / count > 0.34 or (width >= 5 and count <= 16)
    height = max(side, row_height * count) + (1.2 if drawing.is_narrow else 0.6)
    with drawing.on_axes(1, (width, height)) as (figure, (axes,)):
        image = axes.imshow(smd.clip(-2, 2), cmap="PuOr", vmin=-2, vmax=2, aspect="auto")
        for row, column in zip(*np.nonzero(smd.notna().to_numpy() & (count <= 16)), strict=True):
            value = smd.iat[row, column]
            stars = _stars(adjusted.iat[row, column]) or ("†" if p.iat[row, column] < LEVEL else "")
            style = {"color": "white" if abs(value) > 1.1 else "black", "fontsize": 7 if count <= 10 else 5}
            number = f"{round(value, 1) + 0:.1f}" if has_room_for_numbers else ""
            axes.text(column, row, number + stars, ha="center", va="center", **style)
        axes.set_yticks(range(count), names, parse_math=False)
        name_ticks(axes.xaxis, [str(place) for place in range(1, count + 1)])
        axes.set(xlabel="baseline")
        axes.spines[:].set_visible(False)
        drawing.colour_bar(image, [axes], "standardised difference", min(1, 3 / side))
    return figure


@takes_look
def transfer(scores: pd.DataFrame, metric: str | None = None, **look: Unpack[Look]) -> Figure:
    """How each subject's own model scores on each other subject, as a matrix for each pipeline.

    Args:
        scores: From a study with the protocol `individual`.
        metric: A column of the scores, such as `"kappa"` (default: accuracy, balanced if the classes are unequal).
        **look: `ax`, `labels`, `order`, `colours` and `width`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: For a table of another kind or of several datasets, or for an unknown name.

    Examples:
        >>> import jaxalign
        >>> settings = dict(subjects="1-3", model="csp-lda", protocol="individual", progress=False)
        >>> figure = jaxalign.plot.transfer(jaxalign.run_study("simulated", **settings), order=["csp-lda euclidean"])
        >>> figure.axes[0].get_ylabel()
        'source'
    """
    individual = scores[scores["source"] != ""] if isinstance(scores, pd.DataFrame) and "source" in scores else scores
    drawing = Drawing(individual, look, (*_COLUMNS, "source"), "a study with the protocol individual")
    metric = metric or usual_metric(scores)
    if metric not in METRICS:
        raise unknown("metric", metric, METRICS)
    matrices = {name: Unit(metric).factor * transfer_matrix(drawing.table, name, metric) for name in drawing.pipelines}
    every = pd.concat(matrices.values())
    is_small = len(every.columns) <= _MOST_SUBJECTS_WITH_NUMBERS
    across, extra = (4 if is_small else 2, 0.8) if drawing.is_narrow else (2, 0)
    with drawing.on_panels(len(matrices), across, 0.95, extra) as (figure, each):
        for axes, (name, matrix) in zip(each, matrices.items(), strict=True):
            limits = {"vmin": every.min(axis=None), "vmax": every.max(axis=None)}
            image = axes.imshow(matrix, cmap="cividis", interpolation="nearest", aspect="auto", **limits)
            for (row, column), value in np.ndenumerate(matrix.to_numpy()):
                if is_small and np.isfinite(value):
                    text = f"{value:.0f}" if Unit(metric).is_percent else f"{value:.2f}"
                    colour = "white" if image.norm(value) < 0.55 else "black"
                    axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=6)
            name_ticks(axes.xaxis, list(matrix.columns), rotate=True)
            name_ticks(axes.yaxis, list(matrix.index))
            axes.set(title=drawing.label(name, 22 if across == 4 else 48, 5), xlabel="target", ylabel="source")
        drawing.colour_bar(image, each, Unit(metric).title, 0.8 / -(-len(each) // 2))
    return figure
