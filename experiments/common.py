"""The options that every script takes. Scripts that need the same study find it in the same study folder."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

import jaxalign


class Options(NamedTuple):
    data: list[str]
    """The user's datasets, in place of the paper's."""
    out: Path
    overrides: dict[str, str]
    """The user's settings, in place of the paper's."""


def options() -> Options:
    """Those of the command line."""
    return parse(argparse.ArgumentParser(allow_abbrev=False))[1]


def parse(parser: argparse.ArgumentParser, argv: Sequence[str] | None = None) -> tuple[argparse.Namespace, Options]:
    """Add the common options to a script's parser. Returns the script's own arguments, and the common options."""
    parser.epilog = "Any option of jaxalign run may follow, with a value."
    parser.add_argument("--data", nargs="+", default=[], help="as for jaxalign run (default: the paper's datasets)")
    parser.add_argument("--out", type=Path, default=Path("runs/paper"), help="for study folders and figures")
    known, rest = parser.parse_known_args(argv)
    rest = [part for word in rest for part in (word.split("=", 1) if word.startswith("--") else [word])]
    if len(rest) % 2 or not all(flag.startswith("--") for flag in rest[::2]):
        parser.error(f"got {' '.join(rest)}, expected options with one value each")
    if len({Path(name).stem for name in known.data}) < len(known.data):
        parser.error("two datasets have one name; rename a file")
    overrides = {rest[at][2:].replace("-", "_"): rest[at + 1] for at in range(0, len(rest), 2)}
    return known, Options(known.data, known.out, overrides)


def run(
    name: str,
    datasets: dict[str, dict[str, Any]],
    settings: dict[str, Any],
    load: Callable[..., Any] | None = None,
    given: Options | None = None,
) -> list[Path]:
    """Run or resume a study on each dataset, under its own settings. Returns the study folders.

    `load` takes a dataset's name and the settings, and gives the data and the settings that are left.
    `given` takes the place of the command line.
    """
    data, out, overrides = given or options()
    folders = {source: out / f"{Path(source).stem}-{name}" for source in data or datasets}
    try:
        for source, folder in folders.items():
            chosen = datasets.get(source, {}) | settings | overrides
            trials, chosen = load(source, chosen) if load else (source, chosen)
            jaxalign.run_study(trials, out=folder, **chosen)
            print(f"The report is {folder / 'report.html'}")
    except jaxalign.InputError as error:
        raise SystemExit(f"error: {error}") from None
    return list(folders.values())


def save(figure: Figure, name: str) -> None:
    path = options().out / f"{name}.pdf"
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
    print(f"The figure is {path}")
