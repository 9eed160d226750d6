"""Tables on the terminal."""

import datetime
import math
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from jaxalign.config.metrics import METRICS, NUMBER_METRICS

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


def _cells(values: Iterable[float], metric: str, missing: str = "-") -> list[str]:
    from jaxalign.report.units import Unit

    return [missing if math.isnan(value) else Unit(metric).score(value) for value in values]


def _summary_rows(summary: "pd.DataFrame", metric: str, pooled: bool) -> list[list[str]]:
    if pooled:
        titles = {"mean": f"pooled {METRICS[metric]}", "low": "95% from", "high": "to"}
        return [[title, *_cells(summary[name], metric)] for name, title in titles.items()]
    errors = summary["std"] / summary["subjects"] ** 0.5
    return [["mean", *_cells(summary["mean"], metric)], ["std. error", *_cells(errors, metric)]]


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
    title = f"{model or 'Pipelines'} on {rows['dataset'].iloc[0]}, {protocols}: {METRICS[of_a_subject]}"
    title += "" if metric in NUMBER_METRICS else " in %"
    for first in range(0, len(names), room):
        part = slice(first, first + room)
        part_rows = by_subject.iloc[:, part].iterrows()
        body = [[subject, *_cells(row, of_a_subject, missing)] for subject, row in part_rows]
        print_table(title, ["subject", *names[part]], body, _summary_rows(summary.iloc[part], metric, pooled))


def _print_people(scores: "pd.DataFrame") -> None:
    """Pipelines down, with their scores over all people."""
    from jaxalign.report.people import chance_test
    from jaxalign.report.sheets import probability
    from jaxalign.report.statistics import predicts_numbers, summarise, usual_metric
    from jaxalign.report.units import Unit

    metric = usual_metric(scores)
    others = ["r2", "correlation"] if predicts_numbers(scores) else ["roc_auc"]
    summaries = {name: summarise(scores, name).set_index("pipeline") for name in (metric, *others)}
    p = chance_test(scores).set_index("pipeline")["p_holm"]
    rows = []
    for pipeline, summary in summaries[metric].iterrows():
        row = [pipeline, *_cells(summary[["mean", "low", "high"]], metric)]
        for name in others:
            row += _cells([summaries[name].loc[pipeline, "mean"]], name)
        rows.append([*row, probability(p[pipeline]) if pipeline in p else "-"])
    header = ["pipeline", Unit(metric).title, "95% from", "to", *(Unit(name).title for name in others)]
    title = f"{scores['subject'].nunique()} people of {scores['dataset'].iloc[0]}, {scores['protocol'].iloc[0]}"
    print_table(title, [*header, "corrected p against chance"], rows)


def print_scores(scores: "pd.DataFrame") -> None:
    """Subjects down, pipelines across. Sessions, sources and seeds are averaged.

    Each model has its tables, unless a pipeline has a label that does not name its model.
    """
    from jaxalign.report.statistics import predicts_numbers, usual_metric
    from jaxalign.results.people import are_of_people

    metric = usual_metric(scores)
    if are_of_people(scores):
        _print_people(scores)
    elif not predicts_numbers(scores) and all(
        name.startswith(model) for name, model in zip(scores["pipeline"], scores["model"], strict=True)
    ):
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
