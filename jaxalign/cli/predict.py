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

_FIXED = (
    "paradigm",
    "channels",
    "cap",
    "flat_channels",
    "filter_order",
    "notch",
    "causal",
    "average_reference",
    "rate",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s DECODER RECORDING [options]"
    parser.add_argument("decoder", metavar="DECODER", help="a file from jaxalign train")
    parser.add_argument("data", metavar="RECORDING", help="a recording, or any data that run takes")
    parser.add_argument("--out", metavar="FILE", help="a new CSV file for the predictions (default: print them)")
    parser.add_argument("--online", action="store_true", help="align by the trials so far, as a live decoder does")
    parser.add_argument("--by-person", action="store_true", help="let each subject's trials vote, as for a diagnosis")
    parser.add_argument("--half-life", metavar="N", help="with --online, halve a trial's weight after N more")
    parser.add_argument(
        "--calibration", metavar="RECORDING", help="align by this recording of the same person, with all classes"
    )
    parser.add_argument("--accept", metavar="LIST", help="decode in spite of: dead-channel, level, one-class, sorted")
    parser.add_argument(
        "--interpolate",
        action="store_true",
        help="make the channels that the recording lacks, or that are flat, from others",
    )
    add_settings(parser.add_argument_group("trials; the defaults are the training's"), Selection, _FIXED)
    add_own_code(parser)


def _agreement(labels: "pd.Series", predicted: "pd.Series", units: str = "trials") -> str:
    right = labels == predicted
    if not are_unequal(labels.value_counts()):
        return f"{right.mean():.1%} of {len(right)} {units} match their labels."
    recalls = right.groupby(labels).mean()
    each = ", ".join(f"{recall:.1%} of {name}" for name, recall in recalls.items())
    return f"The balanced accuracy on {len(right)} {units} is {recalls.mean():.1%} ({each})."


def _against_labels(table: "pd.DataFrame", classes: tuple[Any, ...]) -> str:
    """Labels that belong to people are compared once for each."""
    from jaxalign.data.labels import are_of_people
    from jaxalign.decoding.tables import of_people

    if "trial" in table and are_of_people(table["label"].to_numpy(), table["subject"].to_numpy(str)):
        table = of_people(table, classes)
    units = "trials" if "trial" in table else "people"
    labels = table["label"]
    if not classes and labels.dtype.kind == "f":
        errors = (table["predicted"] - labels).abs()
        return f"The mean absolute error on {errors.count()} {units} is {errors.mean():.4g}."
    if not classes:
        return "The labels were not read as numbers, so they were not compared; label and task name them."
    if labels.astype(str).isin(list(map(str, classes))).all():
        return _agreement(labels.astype(str), table["predicted"].astype(str), units)
    return f"The labels are not all among the classes {list(classes)}, so they were not compared."


def execute(arguments: dict[str, Any]) -> int:
    out = Path(arguments.pop("out")).expanduser() if "out" in arguments else None
    if out and out.exists():
        raise InputError(f"{out} exists; name a new file, or delete that one.")

    from jaxalign.decoding.decoder import Decoder
    from jaxalign.results.tables import as_csv, write_table

    decoder = Decoder.load(arguments.pop("decoder"), **own_code_of(arguments))
    table = decoder.predict(arguments.pop("data"), **arguments)
    lines = [*(f"note: {note}" for note in table.attrs["notes"]), _against_labels(table, decoder.classes)]
    if out:
        write_table(out, table)
    else:
        print(as_csv(table, "\n"), end="", flush=True)
    print("\n".join(lines + [f"The predictions are in {out}"] * bool(out)), file=sys.stderr)
    return 0
