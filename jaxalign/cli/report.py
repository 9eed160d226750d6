"""Rebuild a run's report, or join several runs in one."""

import argparse
from typing import Any

from jaxalign.config.settings import METRICS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", metavar="DIR", help="finished run folders")
    parser.add_argument("--out", metavar="DIR", help="where to write (default: the run's folder, or joined-report)")
    parser.add_argument(
        "--metric", metavar="NAME", help=f"{', '.join(METRICS)} (default: accuracy, balanced if the classes are not)"
    )


def execute(arguments: dict[str, Any]) -> int:
    from jaxalign.report import write_report

    print(f"The report is {write_report(**arguments)}")
    return 0
