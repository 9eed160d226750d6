"""Time jaxalign beside the installed peers, after checking that the results agree."""

import argparse
import importlib
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxalign.cli.arguments import add_settings
from jaxalign.config.options import Options, boolean, choice, integer, names_and_ranges, option, several
from jaxalign.errors import InputError

_SUITES = ("kernels", "training", "live", "study", "scaling")
_DEFAULT_NETWORKS = ("eegnet", "shallow", "deep", "inception", "chambon", "simpleconv")
_NETWORKS = (*_DEFAULT_NETWORKS, "conformer", "atcnet")


@dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """The options of `jaxalign bench`."""

    out: str = option("bench", str, "DIR", "where bench.json and bench.png go")
    quick: bool = option(False, boolean, "", "tiny sizes: this shows that all runs, not how fast")
    repeats: int = option(5, integer(1), "N", "timings of each kernel and epoch")
    model: tuple[str, ...] = option(
        _DEFAULT_NETWORKS,
        several(choice(*_NETWORKS)),
        "LIST",
        f"networks of the suite training: {', '.join(_NETWORKS)}",
    )
    data: str = option("simulated", str, "DATA", "data of the suite study, as for run")
    subjects: tuple[str, ...] | None = option(None, names_and_ranges, "LIST", "its subjects (default: 1-8)")
    epochs: int | None = option(None, integer(1), "N", "its epochs (default: 50)")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "suites", nargs="*", default=[], metavar="SUITE", help=f"{', '.join(_SUITES)} (default: the first four)"
    )
    add_settings(parser, Settings)


def execute(arguments: dict[str, Any]) -> int:
    suites = several(choice(*_SUITES))(",".join(arguments.pop("suites")) or _SUITES[:4])
    settings = Settings(**arguments)
    out, quick = Path(settings.out).expanduser(), settings.quick
    if out.is_file():
        raise InputError(f"{out} is a file; name a folder for the results.")
    out.mkdir(parents=True, exist_ok=True)

    from jaxalign.bench import machine, output
    from jaxalign.cli.printing import print_table

    def module(name: str) -> Any:
        return importlib.import_module(f"jaxalign.bench.{name}")

    hardware = machine.describe(quick)
    print(output.machine_line(hardware), flush=True)
    if quick:
        print("These sizes are tiny, so the times show the fixed cost of a call and say nothing about speed.")
    subjects = ",".join(settings.subjects or ()) or ("1-2" if quick else "1-8")
    runners = {
        "kernels": lambda: module("kernels").run(hardware, settings.repeats, quick),
        "training": lambda: module("training").run(settings.model, settings.repeats, quick),
        "live": lambda: module("live").run(quick),
        "study": lambda: module("study").run(settings.data, subjects, settings.epochs or (1 if quick else 50)),
        "scaling": lambda: module("study").scaling(quick),
    }
    groups = []
    for suite in suites:
        sections = []
        for group in runners[suite]():
            print(f"measured {group[0].work}, {group[0].case}", file=sys.stderr, flush=True)
            groups.append(group)
            sections.append(output.lines(group))
            output.write_json(out, hardware, groups)
        print_table(suite, output.HEADER, *sections, text=("work", "contender", "note"))
    no_plot = output.write_plot(out, groups)
    print(f"Wrote {out / 'bench.json'}" + (f"; the plot is {no_plot}" if no_plot else f" and {out / 'bench.png'}"))
    return int(not all(group[0].seconds for group in groups))
