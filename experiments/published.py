"""The papers' tables, read from published.toml."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Table:
    title: str
    means: pd.DataFrame
    spreads: pd.DataFrame
    """NaN where the paper gives none."""
    decimals: int
    """To which the paper prints its figures."""
    notes: list[str]
    """What the spread is, and then anything else that a comparison must allow for."""


def _table(entry: dict[str, Any]) -> Table:
    cells = pd.DataFrame.from_dict(entry["rows"], orient="index", columns=entry["columns"])
    means = cells.map(lambda cell: cell.partition(" ± ")[0])
    spreads = cells.map(lambda cell: cell.partition(" ± ")[2] or "nan")
    decimals = len(means.iloc[0, 0].partition(".")[2])
    notes = [entry["spread"], *entry.get("notes", [])]
    return Table(entry["title"], means.astype(float), spreads.astype(float), decimals, notes)


TABLES: dict[str, dict[int, Table]] = {
    paper: {int(number): _table(entry) for number, entry in entries.items()}
    for paper, entries in tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8")).items()
}
"""By paper, and by the table's number there."""
