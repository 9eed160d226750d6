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
            predicted = "" if flagged else decoder.classes[probabilities.argmax()]
            print(csv_line([f"{time:.3f}", code, predicted, *(f"{p:.4f}" for p in probabilities), flagged]), flush=True)
    return 0
