"""Decode a new person's recording, at once or trial by trial."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxalign.cli.arguments import add_own_code, add_settings, own_code_of
from jaxalign.config.classes import are_unequal
from jaxalign.config.selection import Selection
from jaxalign.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_FIXED = ("paradigm", "channels", "filter_order", "notch", "causal", "average_reference", "rate")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s DECODER RECORDING [options]"
    parser.add_argument("decoder", metavar="DECODER", help="a file from jaxalign train")
    parser.add_argument("data", metavar="RECORDING", help="a recording, or any data that run takes")
    parser.add_argument("--out", metavar="FILE", help="a new CSV file for the predictions (default: print them)")
    parser.add_argument("--online", action="store_true", help="align by the trials so far, as a live decoder does")
    parser.add_argument("--half-life", metavar="N", help="with --online, halve a trial's weight after N more")
    parser.add_argument(
        "--calibration", metavar="RECORDING", help="align by this recording of the same person, with all classes"
    )
    parser.add_argument("--accept", metavar="LIST", help="decode in spite of: dead-channel, level, one-class, sorted")
    add_settings(parser.add_argument_group("trials; the defaults are the training's"), Selection, _FIXED)
    add_own_code(parser)


def _agreement(labels: "pd.Series", predicted: "pd.Series") -> str:
    right = labels == predicted
    if not are_unequal(labels.value_counts()):
        return f"{right.mean():.1%} of {len(right)} trials match their labels."
    recalls = right.groupby(labels).mean()
    each = ", ".join(f"{recall:.1%} of {name}" for name, recall in recalls.items())
    return f"The balanced accuracy on {len(right)} trials is {recalls.mean():.1%} ({each})."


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
        lines.append(_agreement(labels, table["predicted"].astype(str)))
    else:
        lines.append(f"The labels are not all among the classes {list(decoder.classes)}, so they were not compared.")
    if out:
        write_table(out, table)
    else:
        print(as_csv(table, "\n"), end="", flush=True)
    print("\n".join(lines + [f"The predictions are in {out}"] * bool(out)), file=sys.stderr)
    return 0
