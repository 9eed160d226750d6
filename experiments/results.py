"""Measure the tables of docs/results.md again, and print them as Markdown. The same command resumes the studies."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from results_data import add_path_options, paths_of
from results_studies import StudyRunner
from results_tables import TABLES, Rows

import jaxalign


def markdown(rows: Rows) -> str:
    header, *body = ("|" + "".join(f" {cell} |" if cell else " |" for cell in row) for row in rows)
    return "\n".join([header, "|" + "---|" * len(rows[0]), *body])


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"{', '.join(TABLES)} (default: all)")
    parser.add_argument("--out", type=Path, default=Path("runs/results"), help="where the study folders go")
    parser.add_argument("--no-networks", action="store_true", help="fill only the cells of the classical models")
    parser.add_argument("--epochs", type=int, help="train every network for this many epochs, to try the script")
    add_path_options(parser)
    arguments = parser.parse_args(argv)
    if unknown := [name for name in arguments.tables if name not in TABLES]:
        parser.error(f"there is no table {unknown[0]!r}; choose from {', '.join(TABLES)}")
    return arguments


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse(argv)
    paths = paths_of(arguments)
    runner = StudyRunner(arguments.out, paths, networks=not arguments.no_networks, epochs=arguments.epochs)
    changes = [f"--{name} {path}" for name, path in paths.items() if name != "muse"]
    if arguments.epochs is not None:
        changes.append(f"--epochs {arguments.epochs}")
    if changes:
        print(f"Measured with {' '.join(changes)}, in place of the page's own data or settings.\n")
    try:
        for name in arguments.tables or TABLES:
            print(f"<!-- {name} -->\n\n{markdown(TABLES[name](runner))}\n", flush=True)
    except jaxalign.InputError as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    main()
