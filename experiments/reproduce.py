"""Run a paper's tables, and say for each cell whether our figure lies within the published spread.

The same command resumes the studies.
"""

import argparse
import math
from collections.abc import Sequence

import pandas as pd
import published
from common import parse
from reproduce_tables import MEASURE, Cells, Reproduction

WITHIN, OUTSIDE, NO_SPREAD, NOT_MEASURED = VERDICTS = ("within", "outside", "no published spread", "not measured")
EXECUTION_OPTIONS = {"placement", "parallel", "checkpoint_seconds"}
"""These decide how a study is computed, and not what."""


def verdict(difference: float, spread: float) -> str:
    if math.isnan(difference):
        return NOT_MEASURED
    if math.isnan(spread):
        return NO_SPREAD
    return WITHIN if abs(difference) <= spread else OUTSIDE


def compared(table: published.Table, ours: Cells) -> pd.DataFrame:
    """A row for each cell of the table. Ours is rounded as the paper's is, so the printed figures give the verdict."""
    rows = []
    for (row, column), mean in table.means.stack().items():
        spread, our_mean = table.spreads.loc[row, column], round(ours.get((row, column), math.nan), table.decimals)
        difference = round(our_mean - mean, table.decimals)
        rows.append((row, column, mean, spread, our_mean, difference, verdict(difference, spread)))
    return pd.DataFrame(rows, columns=["row", "column", "published", "spread", "ours", "difference", "verdict"])


def departures(reproduction: Reproduction) -> list[str]:
    """The reasons why the figures are no reproduction of the paper's."""
    data, _, overrides = reproduction.given
    changed = [
        f"--{name.replace('_', '-')} {value}" for name, value in overrides.items() if name not in EXECUTION_OPTIONS
    ]
    reasons = []
    if data:
        reasons.append(f"the paper's data were replaced by {', '.join(data)}")
    if changed:
        reasons.append(f"the paper's settings were overridden by {' '.join(changed)}")
    if reproduction.failures:
        reasons.append(f"folds failed in {', '.join(map(str, sorted(reproduction.failures)))}")
    return reasons


def counted(cells: pd.DataFrame) -> str:
    return f"{len(cells)} cells: " + ", ".join(f"{(cells['verdict'] == one).sum()} {one}" for one in VERDICTS)


def print_table(number: int, table: published.Table, cells: pd.DataFrame) -> None:
    print(f"\nTable {number}: {table.title}", *table.notes, sep="\n")
    print(cells.to_string(index=False, float_format=f"{{:.{table.decimals}f}}".format, na_rep="-"))
    print(counted(cells))


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("paper", choices=MEASURE)
    parser.add_argument("--table", type=int, metavar="N", help="only the table of this number in the paper")
    arguments, given = parse(parser, argv)
    paper, tables = arguments.paper, published.TABLES[arguments.paper]
    if arguments.table is not None and arguments.table not in tables:
        parser.error(f"{paper} has no table {arguments.table} of results; choose from {', '.join(map(str, tables))}")
    numbers = list(tables) if arguments.table is None else [arguments.table]

    reproduction = Reproduction(paper, given)
    cells = {number: compared(tables[number], MEASURE[paper][number](reproduction)) for number in numbers}
    reasons = "; ".join(departures(reproduction))
    status = f"THIS IS NO REPRODUCTION: {reasons}." if reasons else "These are the paper's datasets and settings."

    print(f"\n{status}")
    for number in numbers:
        print_table(number, tables[number], cells[number])
    every_cell = pd.concat(cells, names=["table"]).reset_index("table")
    path = given.out / (f"{paper}.csv" if arguments.table is None else f"{paper}_table_{arguments.table}.csv")
    path.parent.mkdir(parents=True, exist_ok=True)
    notes = {number: " ".join(table.notes) for number, table in tables.items()}
    every_cell.assign(status=status, notes=every_cell["table"].map(notes)).to_csv(path, index=False)
    print(f"\nIn all, {counted(every_cell)}. They are also in {path}\n{status}")


if __name__ == "__main__":
    main()
