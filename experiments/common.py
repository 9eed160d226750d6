"""The options that every script takes. Scripts that need the same study find it in the same run folder."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import jaxalign


def options() -> tuple[list[str], Path, dict[str, str]]:
    """The data, the folder for results, and the user's other settings."""
    parser = argparse.ArgumentParser(epilog="Any option of jaxalign run may follow, with a value.", allow_abbrev=False)
    parser.add_argument("--data", nargs="+", default=[], help="as for jaxalign run (default: the paper's datasets)")
    parser.add_argument("--out", type=Path, default=Path("runs/paper"), help="for run folders and figures")
    known, rest = parser.parse_known_args()
    rest = [part for word in rest for part in (word.split("=", 1) if word.startswith("--") else [word])]
    if len(rest) % 2 or not all(flag.startswith("--") for flag in rest[::2]):
        parser.error(f"got {' '.join(rest)}, expected options with one value each")
    if len({Path(name).stem for name in known.data}) < len(known.data):
        parser.error("two datasets have one name; rename a file")
    return known.data, known.out, {rest[at][2:].replace("-", "_"): rest[at + 1] for at in range(0, len(rest), 2)}


def run(
    name: str, datasets: dict[str, dict[str, Any]], settings: dict[str, Any], load: Callable[..., Any] | None = None
) -> list[Path]:
    """Run or resume a study on each dataset, under its own settings. Returns the run folders.

    `load` takes a dataset's name and the settings, and gives the data and the settings that are left.
    """
    data, out, overrides = options()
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
    path = options()[1] / f"{name}.pdf"
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
    print(f"The figure is {path}")
