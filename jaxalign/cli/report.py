"""Write a study's report again, or join several studies in one."""

import argparse
from typing import Any

from jaxalign.config import brackets
from jaxalign.config.metrics import METRICS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", metavar="DIR", help="finished study folders")
    parser.add_argument("--out", metavar="DIR", help="where to write (default: the study's folder, or joined-report)")
    parser.add_argument(
        "--metric", metavar="NAME", help=f"{', '.join(METRICS)} (default: accuracy, balanced if the classes are not)"
    )
    parser.add_argument(
        "--baselines",
        metavar="FILE",
        help="a CSV file of scores from elsewhere, with the columns pipeline, subject and the metric, as in accuracy",
    )
    parser.add_argument(
        "--primary",
        action="extend",
        type=lambda text: brackets.items(text, ","),
        metavar="LIST",
        help="comparisons to correct apart from the others: a pipeline against each other one, or a pair as in "
        "'ours vs baseline' (default: those that the study planned)",
    )
    parser.add_argument(
        "--different-people", action="store_true", help="subjects of one name in several datasets are not one person"
    )


def execute(arguments: dict[str, Any]) -> int:
    from jaxalign.report import write_report

    print(f"The report is {write_report(**arguments)}")
    return 0
