"""Show what the data holds, and what is wrong with it."""

import argparse
from typing import Any

from jaxalign.cli.arguments import DATA, add_settings
from jaxalign.config.selection import UNREPAIRED, Selection


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s DATA [options]"
    parser.add_argument("data", nargs="+", metavar="DATA", help=DATA)
    add_settings(parser, Selection)


def execute(arguments: dict[str, Any]) -> int:
    data = arguments.pop("data")
    selection = Selection(**UNREPAIRED | arguments)

    from jaxalign.cli.printing import print_table
    from jaxalign.data.sources import load_selection

    trials = load_selection(data, selection)
    print(trials.described())
    print(f"channels: {', '.join(trials.ch_names or ['not named'])}", flush=True)

    from jaxalign.study.inspection import DISTANCES, LEGEND, NO_FINDINGS, inspect_trials

    subjects, distances, findings = inspect_trials(trials)
    rows = [
        [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row] for row in subjects.to_numpy(object)
    ]
    print_table("Trials of each class, and the state of the signals", list(subjects), rows)
    print(LEGEND, end="\n\n")
    if distances:
        rows = [[name, f"{distance:.2f}"] for name, distance in distances.items()]
        print_table(DISTANCES, ["alignment", "over their mean norm"], rows)
    print("\n".join(findings) or NO_FINDINGS)
    return 0
