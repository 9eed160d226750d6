"""Train and score pipelines on held-out subjects, or resume doing so."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

from jaxalign.cli.config_file import read_settings
from jaxalign.errors import InputError
from jaxalign.options import Options, divide
from jaxalign.results.config import read_config, usual_metric
from jaxalign.settings import Adaptation, Design, Execution, Protocol, Selection, Study, Training

_GROUPS: dict[str, type[Options]] = {
    "pipelines": Design,
    "adaptive pipelines": Adaptation,
    "trials": Selection,
    "protocol": Protocol,
    "training": Training,
    "execution": Execution,
}
_HOST_FLAGS = ("distributed", "coordinator", "processes", "process_id")


def add_settings(group: Any, kind: type[Options]) -> None:
    for field in dataclasses.fields(kind):
        flag, text, default = f"--{field.name.replace('_', '-')}", field.metadata["help"], field.default
        if default is False:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
            continue
        shown = ",".join(map(str, default)) if isinstance(default, tuple) else default
        group.add_argument(
            flag, metavar=field.metadata["metavar"], help=text if default is None else f"{text} (default: {shown})"
        )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [DATA] --out DIR [options]"
    parser.add_argument(
        "data", nargs="?", default=None, metavar="DATA", help="a MOABB dataset, an .npz file, or simulated (default)"
    )
    parser.add_argument("--out", metavar="DIR", help="the run folder")
    parser.add_argument("--config", metavar="FILE", help="a TOML file of these options; flags override it")
    parser.add_argument("--dry-run", action="store_true", help="print the plan and the time it would take")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    for title, kind in _GROUPS.items():
        add_settings(parser.add_argument_group(title), kind)
    hosts = parser.add_argument_group("several hosts, with a shared run folder")
    hosts.add_argument("--distributed", action="store_true", help="join the other tasks of this SLURM job")
    hosts.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
    hosts.add_argument("--processes", type=int, metavar="N", help="number of processes")
    hosts.add_argument("--process-id", type=int, metavar="I", help="this one, from 0")


def execute(arguments: dict[str, Any]) -> int:
    data, config = arguments.pop("data"), arguments.pop("config", None)
    if config is None and data is not None and data.lower().endswith(".toml"):
        data, config = None, data
    dry_run, quiet = arguments.pop("dry_run", False), arguments.pop("quiet", False)
    joining = {name: arguments.pop(name) for name in _HOST_FLAGS if name in arguments}
    settings = (read_settings(Path(config).expanduser()) if config else {}) | arguments
    from_file, out = settings.pop("data", "simulated"), settings.pop("out", None)
    divide(settings, Study, Execution)  # refuses bad settings before the slow imports
    if not out and not dry_run:
        raise InputError("no run folder is named; add --out DIR.")

    from jaxalign.cli.cluster import join
    from jaxalign.cli.printing import print_plan, print_scores

    first = join(**joining) == 0 if joining else True

    from jaxalign.study.run import run_study

    table = run_study(from_file if data is None else data, out=out, dry_run=dry_run, progress=not quiet, **settings)
    if dry_run:
        print_plan(table)
        return 0
    if first:
        print_scores(table, usual_metric(read_config(Path(out).expanduser())))
        print(f"The report is {Path(out) / 'report.html'}")
    return int((table["status"] != "ok").all())
