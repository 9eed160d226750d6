"""Decode a new person's recording, at once or trial by trial."""

import argparse
import sys
from pathlib import Path
from typing import Any

from jaxalign.cli.arguments import add_own_code, add_settings, own_code_of
from jaxalign.config.selection import Selection
from jaxalign.errors import InputError

_FIXED = ("paradigm", "channels", "filter_order", "notch", "causal", "average_reference", "rate")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s DECODER RECORDING [options]"
    parser.add_argument("decoder", metavar="DECODER", help="a file from jaxalign train")
    parser.add_argument("data", metavar="RECORDING", help="a recording, or any data that run takes")
    parser.add_argument("--out", metavar="FILE", help="a new CSV file for the predictions (default: print them)")
    parser.add_argument("--online", action="store_true", help="align by the trials so far, as a live decoder does")
    parser.add_argument("--half-life", metavar="N", help="with --online, halve a trial's weight after N more")
    add_settings(parser.add_argument_group("trials; the defaults are the training's"), Selection, _FIXED)
    add_own_code(parser)


def execute(arguments: dict[str, Any]) -> int:
    out = Path(arguments.pop("out")).expanduser() if "out" in arguments else None
    if out and out.exists():
        raise InputError(f"{out} exists; name a new file, or delete that one.")

    from jaxalign.decoding.decoder import Decoder
    from jaxalign.results.tables import as_csv, write_table

    decoder = Decoder.load(arguments.pop("decoder"), **own_code_of(arguments))
    table = decoder.predict(arguments.pop("data"), **arguments)
    lines, labels = [f"note: {note}" for note in table.attrs["notes"]], table["label"].astype(str)
    if labels.isin(list(map(str, decoder.classes))).all():
        lines.append(
            f"{(labels == table['predicted'].astype(str)).mean():.1%} of {len(table)} trials match their labels."
        )
    else:
        lines.append(f"The labels are not all among the classes {list(decoder.classes)}, so they were not compared.")
    if out:
        write_table(out, table)
    else:
        print(as_csv(table, "\n"), end="", flush=True)
    print("\n".join(lines + [f"The predictions are in {out}"] * bool(out)), file=sys.stderr)
    return 0
