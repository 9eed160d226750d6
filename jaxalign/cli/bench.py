"""Time jaxalign beside the installed peers, after checking that the results agree."""

import argparse
import functools
import importlib
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxalign.cli.arguments import add_settings
from jaxalign.config.options import Options, boolean, choice, integer, names_and_ranges, option, several
from jaxalign.errors import InputError

_DEFAULT_SUITES = ("kernels", "training", "networks", "live", "study")
_SUITES = (*_DEFAULT_SUITES, "scaling", "classical", "accelerator")
_IN_CHILD_PROCESSES = ("study", "scaling")
_DEFAULT_NETWORKS = ("eegnet", "shallow", "deep", "inception", "chambon", "simpleconv")
_NETWORKS = (*_DEFAULT_NETWORKS, "conformer", "atcnet")


@dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """The options of `jaxalign bench`."""

    out: str = option("bench", str, "DIR", "where bench.json, bench.md and bench.png go")
    quick: bool = option(False, boolean, "", "tiny sizes: this shows that all runs, not how fast")
    repeats: int = option(5, integer(1), "N", "timings of each kernel, epoch and step")
    model: tuple[str, ...] = option(
        _DEFAULT_NETWORKS,
        several(choice(*_NETWORKS)),
        "LIST",
        f"networks of the suite training, and those that accelerator checks in place of all: {', '.join(_NETWORKS)}",
    )
    data: str = option(
        "simulated", str, "DATA", "data of the suites study and classical, as for run; kernels adds it to its own"
    )
    subjects: tuple[str, ...] | None = option(
        None, names_and_ranges, "LIST", "its subjects (default: 1-8 for study, else 1-16)"
    )
    epochs: int | None = option(None, integer(1), "N", "the epochs of study (default: 50)")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "suites", nargs="*", default=[], metavar="SUITE", help=f"{', '.join(_SUITES)} (default: the first five)"
    )
    add_settings(parser, Settings)


def _module(name: str) -> Any:
    return importlib.import_module(f"jaxalign.bench.{name}")


def _accelerator(settings: Settings, models: Sequence[str]) -> Iterator[list[Any]]:
    import jax

    on_cpu = jax.default_backend() == "cpu"
    if on_cpu:
        print("JAX finds no GPU or TPU here, so the suite accelerator runs on the CPU, at tiny sizes.", flush=True)
    yield from _module("device_checks").run(models, settings.quick or on_cpu)
    yield from _module("device_timing").run(settings.repeats, settings.quick or on_cpu)


def _runners(settings: Settings, hardware: dict[str, Any], checked: Sequence[str]) -> dict[str, Callable[[], Any]]:
    """For each suite, a function that gives its groups of rows."""
    quick, repeats, subjects = settings.quick, settings.repeats, ",".join(settings.subjects or ())

    @functools.cache
    def recorded() -> Any:
        from jaxalign.data.sources import load

        if settings.data == "simulated":
            return None
        return load(settings.data, subjects=subjects or ("1-2" if quick else "1-16"))

    def cohort() -> Any:
        return recorded() or _module("inputs").cohort(*((3, 16, 4, 64) if quick else (16, 45, 64, 481)))

    study = settings.data, subjects or ("1-2" if quick else "1-8"), settings.epochs or (1 if quick else 50)
    return {
        "kernels": lambda: _module("kernels").run(hardware, repeats, quick, recorded()),
        "training": lambda: _module("training").run(settings.model, repeats, quick),
        "networks": lambda: _module("networks").run(repeats, quick),
        "live": lambda: _module("live").run(quick),
        "study": lambda: _module("study").run(*study),
        "scaling": lambda: _module("study").scaling(quick),
        "classical": lambda: _module("classical").run(cohort(), repeats),
        "accelerator": lambda: _accelerator(settings, checked),
    }


def execute(arguments: dict[str, Any]) -> int:
    suites = several(choice(*_SUITES))(",".join(arguments.pop("suites")) or _DEFAULT_SUITES)
    settings = Settings(**arguments)
    out = Path(settings.out).expanduser()
    if out.is_file():
        raise InputError(f"{out} is a file; name a folder for the results.")
    out.mkdir(parents=True, exist_ok=True)
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # else JAX leaves PyTorch a quarter of a GPU

    from jaxalign.bench import machine, output
    from jaxalign.cli.printing import print_table

    # Child processes need the device, so they all run before this one takes it.
    suites = sorted(suites, key=lambda suite: suite not in _IN_CHILD_PROCESSES)
    describe = machine.describe_from_a_child if suites[0] in _IN_CHILD_PROCESSES else machine.describe
    hardware = describe(settings.quick)
    print(output.machine_line(hardware), flush=True)
    if settings.quick:
        print("These sizes are tiny, so the times show the fixed cost of a call and say nothing about speed.")
    runners = _runners(settings, hardware, settings.model if "model" in arguments else (*_NETWORKS, "tsmnet"))
    files = output.output_in(out)
    groups = []
    for suite in suites:
        sections = []
        for group in runners[suite]():
            print(f"measured {group[0].work}, {group[0].case}", file=sys.stderr, flush=True)
            groups.append(group)
            sections.append(output.lines(group))
            output.write_json(files, hardware, groups)
            output.write_markdown(files, hardware, groups)
        print_table(suite, output.HEADER, *sections, text=("work", "contender", "note"))
    no_plot = output.write_plot(files, groups)
    files.tell_of_kept_files()
    print(f"The results are in {out}; the plot is {no_plot}" if no_plot else f"The results are in {out}")
    return int(not all(group[0].succeeded for group in groups))
