"""Fit a decoder on all subjects, and save it."""

import argparse
from typing import Any

from jaxalign.cli.arguments import DATA, add_config, add_settings, with_config
from jaxalign.cli.run import DEFAULTS_IN_WORDS, GROUPS
from jaxalign.config.front_door import read_keywords
from jaxalign.config.keywords import keywords_of_a_study_alone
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
    for title, kinds in GROUPS.items():
        group = parser.add_argument_group(title)
        for kind in kinds:
            add_settings(group, kind, keywords_of_a_study_alone(), **defaults)


def execute(arguments: dict[str, Any]) -> int:
    quiet = arguments.pop("quiet", False)
    settings = with_config(arguments)
    data = settings.pop("data", None)
    out = settings.pop("out", None)
    read_keywords(settings)  # refuses bad settings before the slow imports
    if not data or not out:
        raise InputError("name the data and a file for the decoder, as in: jaxalign train DATA --out DECODER.")

    from jaxalign.decoding.fitting import train_decoder

    train_decoder(data, out=out, progress=not quiet, **settings)
    print(f"The decoder is {out}")
    return 0
