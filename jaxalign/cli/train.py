"""Fit a decoder on all subjects, and save it."""

import argparse
from typing import Any

from jaxalign.cli.arguments import DATA, add_config, add_settings, with_config
from jaxalign.cli.run import DEFAULTS_IN_WORDS, GROUPS
from jaxalign.config.options import divide
from jaxalign.config.settings import STUDY_ONLY, Execution, Study
from jaxalign.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s DATA --out DECODER [options]"
    parser.add_argument("data", nargs="*", default=[], metavar="DATA", help=DATA)
    parser.add_argument("--out", metavar="DECODER", help="a new file")
    add_config(parser)
    defaults = DEFAULTS_IN_WORDS | {
        "align": "those of that recipe, or if model is set euclidean, or barycentre for many channels",
        "causal": True,
    }
    for title, kind in GROUPS.items():
        add_settings(parser.add_argument_group(title), kind, STUDY_ONLY, **defaults)


def execute(arguments: dict[str, Any]) -> int:
    quiet, settings = arguments.pop("quiet", False), with_config(arguments)
    data, out = settings.pop("data", None), settings.pop("out", None)
    divide(settings, Study, Execution)  # refuses bad settings before the slow imports
    if not data or not out:
        raise InputError("name the data and a file for the decoder, as in: jaxalign train DATA --out DECODER.")

    from jaxalign.decoding.fitting import train_decoder

    train_decoder(data, out=out, progress=not quiet, **settings)
    print(f"The decoder is {out}")
    return 0
