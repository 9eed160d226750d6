"""Tables on the terminal."""

import datetime
import math
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from jaxalign.config.metrics import METRICS

if TYPE_CHECKING:
    import pandas as pd


def _console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def print_table(
    title: str, header: Sequence[str], *sections: Iterable[Sequence[str]], text: Sequence[str] = ()
) -> None:
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True)
    for position, name in enumerate(header):
        table.add_column(name, justify="right" if position and name not in text else "left", overflow="fold")
    for section in sections:
        for row in section:
            table.add_row(*row)
        table.add_section()
    console = _console()
    console.print(title, style="bold")
    console.print(table)


def _percent(value: float) -> str:
    return "-" if math.isnan(value) else f"{100 * value:.1f}"


def _summary_rows(summary: "pd.DataFrame", metric: str, pooled: bool) -> list[list[str]]:
    if pooled:
        titles = {"mean": f"pooled {METRICS[metric]}", "low": "95% from", "high": "to"}
        return [[title, *map(_percent, summary[name])] for name, title in titles.items()]
    errors = summary["std"] / summary["subjects"] ** 0.5
    return [["mean", *map(_percent, summary["mean"])], ["std. error", *map(_percent, errors)]]


def _heading(pipeline: str, model: str) -> str:
    """The pipeline's name without that of its table's model, with a line for each word and each argument."""
    name = pipeline.removeprefix(f"{model} ") if model else pipeline
    return re.sub(r" |-(?=calibrated|online)|(?<=\w)(?=[+(])|(?<=\))(?=\+)", "\n", name)


def _print_table_of(model: str, rows: "pd.DataFrame", metric: str) -> None:
    """Without a `model`, the pipelines stand under their whole names."""
    from jaxalign.report.statistics import is_pooled, subject_scores, summarise

    pooled = is_pooled(rows)
    of_a_subject = "accuracy" if pooled else metric
    (by_subject,) = subject_scores(rows, of_a_subject).values()
    summary = summarise(rows, metric)
    missing = "failed" if (rows["status"] != "ok").any() else "-"
    names = [_heading(name, model) for name in by_subject]
    widest = 2 + max(len("failed"), *(len(line) for name in names for line in name.splitlines()))
    titles = [*by_subject.index, *(row[0] for row in _summary_rows(summary, metric, pooled))]
    room = max((_console().width - 4 - max(map(len, titles))) // widest, 1)
    protocols = " and ".join(rows["protocol"].unique())
    title = f"{model or 'Pipelines'} on {rows['dataset'].iloc[0]}, {protocols}: {METRICS[of_a_subject]} in %"
    for first in range(0, len(names), room):
        part = slice(first, first + room)
        body = [
            [subject, *(text.replace("-", missing) for text in map(_percent, row))]
            for subject, row in by_subject.iloc[:, part].iterrows()
        ]
        print_table(title, ["subject", *names[part]], body, _summary_rows(summary.iloc[part], metric, pooled))


def print_scores(scores: "pd.DataFrame") -> None:
    """Subjects down, pipelines across. Sessions, sources and seeds are averaged.

    Each model has its tables, unless a pipeline has a label that does not name its model.
    """
    from jaxalign.report.statistics import usual_metric

    metric = usual_metric(scores)
    if all(name.startswith(model) for name, model in zip(scores["pipeline"], scores["model"], strict=True)):
        for model, rows in scores.groupby("model", sort=False):
            _print_table_of(str(model), rows, metric)
    else:
        _print_table_of("", scores, metric)
    if failed := (scores["status"] != "ok").sum():
        print(f"{failed} of {len(scores)} scores are missing, because their folds failed. Try a lower --learning-rate.")


def print_plan(plan: "pd.DataFrame") -> None:
    if plan.empty:
        print("Every fold is trained already.")
        return
    total = datetime.timedelta(seconds=round(plan["seconds"].sum()))
    plan = plan.assign(time=[str(datetime.timedelta(seconds=round(seconds))) for seconds in plan.pop("seconds")])
    rows = [
        [str(cell).removesuffix(".0") for cell in row] for row in plan.astype(object).fillna("").itertuples(index=False)
    ]
    print_table("Plan", [name.replace("_", " ") for name in plan], rows)
    print(f"About {total} of training, if no fold stops early. No study folder was written.")
