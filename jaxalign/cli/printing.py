"""Tables on the terminal."""

import datetime
import math
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from jaxalign.config.settings import METRICS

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


def print_scores(scores: "pd.DataFrame", metric: str) -> None:
    """Tables for each model: subjects down, pipelines across. Sessions, sources and seeds are averaged."""
    from jaxalign.report.statistics import subject_scores

    for model, rows in scores.groupby("model", sort=False):
        (accuracy,) = subject_scores(rows, metric).values()
        names = [re.sub(r" |-(?=online)|(?=\+)", "\n", name.removeprefix(f"{model} ")) for name in accuracy]
        widest = 2 + max(len("failed"), *(len(line) for name in names for line in name.splitlines()))
        room = max((_console().width - 4 - max(map(len, ["std. error", *accuracy.index]))) // widest, 1)
        title = (
            f"{model} on {rows['dataset'].iloc[0]}, {' and '.join(rows['protocol'].unique())}: {METRICS[metric]} in %"
        )
        for first in range(0, len(names), room):
            part = accuracy.iloc[:, first : first + room]
            body = [
                [subject, *(text.replace("-", "failed") for text in map(_percent, row))]
                for subject, row in part.iterrows()
            ]
            foot = [["mean", *map(_percent, part.mean())], ["std. error", *map(_percent, part.sem())]]
            print_table(title, ["subject", *names[first : first + room]], body, foot)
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
