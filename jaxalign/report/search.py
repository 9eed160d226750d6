"""What the searches of a study tried and chose, and the report's sections on that."""

from collections.abc import Iterator

import pandas as pd

from jaxalign.config.metrics import score_column
from jaxalign.report.run import Run
from jaxalign.report.sheets import COUNT, PIPELINE, Columns, Section, Sheet
from jaxalign.report.units import Unit
from jaxalign.report.wording import joined, value_text

_COLUMNS = ["pipeline", "searcher", "fold", "seed", "accuracy", "chosen", "candidate", "metric"]


def _value(cell: str) -> str:
    """A column of whole numbers with empty cells is written with decimal points. None is written as an empty cell."""
    try:
        return value_text(float(cell))
    except ValueError:
        return cell or "None"


def candidates(run: Run) -> pd.DataFrame:
    """The rows of its `search.csv`, under the names of the join.

    A column for each searched path has its value as text, and `candidate` has them all, as in `align.alpha = 0.5`.
    `searcher` is the pipeline's name in the run, and `metric` is what it chose by.
    """
    table = run.table("search")
    table["searcher"] = run.stored_table("search")["pipeline"]
    rows = []
    for row in table.to_dict("records"):
        name = row["searcher"]
        values = {path: _value(row[path]) for path in run.records[name]["search"] if path in row}
        described = {
            "candidate": " with ".join(f"{path} = {value}" for path, value in values.items()),
            "metric": run.settings_of(name)["choose_by"],
        }
        kept = {column: row[column] for column in ("pipeline", "searcher", "fold", "seed", "chosen")}
        kept["accuracy"] = row[score_column(described["metric"])]
        rows.append(kept | described | values)
    return pd.DataFrame(rows, columns=None if rows else _COLUMNS).astype({"chosen": bool})


def sections(runs: list[Run]) -> Iterator[Section]:
    tables = [table for table in map(candidates, runs) if len(table)]
    if not tables:
        return
    table = pd.concat(tables).drop_duplicates(["pipeline", "fold", "seed", "candidate"])
    paths = [name for name in table if name not in _COLUMNS]
    table = table.fillna(dict.fromkeys(paths, ""))
    score = f"inner {joined((Unit(metric).title for metric in table['metric']), 'or')}"
    of_a_candidate: Columns = {path: (path, str) for path in paths} | {
        "accuracy": (score, Unit(table["metric"].iloc[0]).score)
    }

    by_candidate = table.groupby(["pipeline", *paths], sort=False)
    grid = by_candidate.agg(accuracy=("accuracy", "mean"), chosen=("chosen", "sum")).reset_index()
    columns: Columns = {**PIPELINE, **of_a_candidate, "chosen": ("times chosen", COUNT)}
    caption = (
        "Each fold and seed chose from these candidates by their scores on inner folds of its own training trials. "
        "The table has the mean of those scores. They served to choose, so report the scores on the test trials above."
    )
    yield Section("Search", caption, Sheet("search", grid, columns))

    columns = {**PIPELINE, "fold": ("fold", str), "seed": ("seed", COUNT), **of_a_candidate}
    choices = table.loc[table["chosen"], list(columns)]
    caption = "The study's search.csv has the inner score of every candidate in every fold."
    yield Section("What each fold chose", caption, Sheet("choices", choices, columns), folded=True)
