"""Decode live EEG from Lab Streaming Layer, and print the probabilities."""

import argparse
import contextlib
import itertools
import sys
from typing import Any

from jaxalign.cli.arguments import add_own_code, add_settings, own_code_of
from jaxalign.config.live import Live


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("decoder", metavar="DECODER", help="a file from jaxalign train")
    add_settings(parser, Live)
    add_own_code(parser)


def _cells(classes: tuple[Any, ...], outputs: Any, flagged: bool) -> list[Any]:
    """The predicted class and the probabilities, or the number of a regression."""
    if not classes:
        return ["" if flagged else float(f"{outputs[0]:.6g}")]
    return ["" if flagged else classes[outputs.argmax()], *(f"{probability:.4f}" for probability in outputs)]


def execute(arguments: dict[str, Any]) -> int:
    path, own_code = arguments.pop("decoder"), own_code_of(arguments)
    settings = Live(**arguments)

    from jaxalign.decoding.decoder import Decoder
    from jaxalign.decoding.live import decode_live
    from jaxalign.results.tables import csv_line

    decoder = Decoder.load(path, **own_code)
    trials = decode_live(decoder, settings, lambda line: print(line, file=sys.stderr, flush=True))
    with contextlib.suppress(KeyboardInterrupt):
        for number, (time, code, probabilities, flagged) in enumerate(itertools.islice(trials, settings.trials)):
            if not number:
                print(csv_line(["time", "event", "predicted", *(f"p_{name}" for name in decoder.classes), "flagged"]))
            print(
                csv_line([f"{time:.3f}", code, *_cells(decoder.classes, probabilities, flagged), flagged]), flush=True
            )
    return 0
