"""Show what the data holds, and what is wrong with it."""

import argparse
from typing import Any

from jaxalign.cli.arguments import DATA, add_settings
from jaxalign.config.selection import Selection

_LEGEND = (
    "Rank: the directions with signal, in the poorest session. Amplitude: a typical channel's standard deviation, in "
    "microvolts for recordings. Flat and huge: channels under 1/100 and over 10 times that. Outlying: trials under "
    "1/100 or over 5 times the typical one."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s DATA [options]"
    parser.add_argument("data", nargs="+", metavar="DATA", help=DATA)
    add_settings(parser, Selection)


def execute(arguments: dict[str, Any]) -> int:
    data = arguments.pop("data")
    selection = Selection(**arguments)

    from jaxalign.cli.printing import print_table
    from jaxalign.data.sources import load_selection

    trials = load_selection(data, selection)
    print(trials.described())
    print(f"channels: {', '.join(trials.ch_names or ['not named'])}", flush=True)

    from jaxalign.study.inspection import inspect

    subjects, distances, findings = inspect(trials)
    rows = [
        [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row] for row in subjects.to_numpy(object)
    ]
    print_table("Trials of each class, and the state of the signals", list(subjects), rows)
    print(_LEGEND, end="\n\n")
    if distances:
        title = "Distance between the subjects' covariances in the second half of each session, aligned by the first"
        print_table(title, ["alignment", "over their mean norm"], [[name, f"{d:.2f}"] for name, d in distances.items()])
    print("\n".join(findings) or "No flat or huge channel, outlying trial or duplicated recording was found.")
    return 0
