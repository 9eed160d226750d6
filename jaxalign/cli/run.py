"""Train and score pipelines on held-out subjects, or resume doing so."""

import argparse
import contextlib
from pathlib import Path
from typing import Any

from jaxalign.cli.arguments import DATA, add_config, add_settings, with_config
from jaxalign.config.alignment import Grouping
from jaxalign.config.execution import Execution
from jaxalign.config.keywords import DesignKeywords, ProtocolKeywords, ReportKeywords
from jaxalign.config.options import Options
from jaxalign.config.pipeline_keywords import MethodKeywords, SearchKeywords, TargetKeywords, TrainingKeywords
from jaxalign.config.selection import Selection
from jaxalign.config.start import Starting
from jaxalign.config.sweeps import variants_of
from jaxalign.config.training import Preparation
from jaxalign.errors import InputError

GROUPS: dict[str, tuple[type[Options], ...]] = {
    "pipelines": (MethodKeywords, DesignKeywords, Grouping),
    "trials": (Selection,),
    "protocol": (ProtocolKeywords,),
    "training": (TrainingKeywords, Preparation),
    "starting from a decoder": (Starting,),
    "search": (SearchKeywords,),
    "use of the target": (TargetKeywords,),
    "comparisons and analyses": (ReportKeywords,),
    "execution": (Execution,),
}
DEFAULTS_IN_WORDS = {
    "model": "those of our best recipe for the task, or eegnet if align is set",
    "align": "none, euclidean and those of that recipe, or without the recipe if model is set",
    "align_by": "session, or subject if sessions lack classes",
    "epochs": "fitted to the number of trials",
}
_HOST_FLAGS = ("distributed", "coordinator", "processes", "process_id")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [DATA] --out DIR [options]"
    parser.add_argument("data", nargs="*", default=[], metavar="DATA", help=f"{DATA} (default: simulated)")
    parser.add_argument("--out", metavar="DIR", help="the study folder, for scores, weights and the report")
    parser.add_argument("--dry-run", action="store_true", help="print the plan and the time it would take")
    parser.add_argument(
        "--sweep",
        action="append",
        metavar="NAME=A/B",
        help="compare values of an option or argument, as in band=8-13/13-30 or model.f1=4/16; repeat for a grid",
    )
    add_config(parser)
    for title, kinds in GROUPS.items():
        group = parser.add_argument_group(title)
        for kind in kinds:
            add_settings(group, kind, **DEFAULTS_IN_WORDS)
    hosts = parser.add_argument_group("several hosts, with a shared study folder")
    hosts.add_argument(
        "--distributed", action="store_true", help="join the other tasks of this SLURM job, Open MPI job or TPU pod"
    )
    hosts.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
    hosts.add_argument("--processes", type=int, metavar="N", help="number of processes")
    hosts.add_argument("--process-id", type=int, metavar="I", help="this one, from 0")


def execute(arguments: dict[str, Any]) -> int:
    dry_run = arguments.pop("dry_run", False)
    quiet = arguments.pop("quiet", False)
    joining = {name: arguments.pop(name) for name in _HOST_FLAGS if name in arguments}
    settings = with_config(arguments)
    data = settings.pop("data", "simulated")
    out = settings.pop("out", None)
    sweep = settings.pop("sweep", None)
    variants = variants_of(settings, sweep)  # refuses bad settings before the slow imports
    if not out and not dry_run:
        raise InputError("no study folder is named; add --out DIR.")

    from jaxalign.cli.head_start import head_start

    with contextlib.nullcontext() if joining else head_start(data, variants[0].settings):
        from jaxalign.cli.cluster import ending_on_sigterm, join
        from jaxalign.cli.printing import print_plan, print_scores

        first = join(**joining) == 0 if joining else True

        from jaxalign.study.run import run_study

        with ending_on_sigterm():
            table = run_study(data, out=out, dry_run=dry_run, progress=not quiet, sweep=sweep, **settings)
    if dry_run:
        print_plan(table)
        return 0
    if first:
        print_scores(table)
        print(f"The report is {Path(out) / 'report.html'}")
    return int((table["status"] != "ok").any())
