"""Flags that several commands share."""

import argparse
import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxalign.cli.config_file import read_settings
from jaxalign.config.options import Options
from jaxalign.config.plugins import search_for_code_in

DATA = "a folder of recordings, a manifest, an .npz file, a MOABB dataset, or simulated; several are pooled"


def add_settings(group: Any, kind: type[Options], without: Iterable[str] = (), **defaults: Any) -> None:
    """A flag for each field. `defaults` only changes what the help says."""
    for field in (field for field in dataclasses.fields(kind) if field.name not in without):
        flag, text = f"--{field.name.replace('_', '-')}", field.metadata["help"]
        default = defaults.get(field.name, field.default)
        if not field.metadata["metavar"]:
            text += " (default: on)" if default else ""
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
            continue
        shown = ",".join(map(str, default)) if isinstance(default, tuple) else default
        group.add_argument(
            flag, metavar=field.metadata["metavar"], help=text if default is None else f"{text} (default: {shown})"
        )


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE", help="a TOML file of these options; flags override it")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def add_own_code(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a decoder that was trained with your own code")
    group.add_argument("--model", metavar="LIST", help="your network, as [NAME=]package.module:name")
    group.add_argument("--align", metavar="NAME", help="your alignment, as package.module:name")
    group.add_argument(
        "--import-code", action="store_true", help="import the code that the file names; only for a file that you trust"
    )


def own_code_of(arguments: dict[str, Any]) -> dict[str, Any]:
    """Takes the flags of `add_own_code` out of the arguments, as keywords of `Decoder.load`."""
    return {name: arguments.pop(name) for name in ("model", "align", "import_code") if name in arguments}


def with_config(arguments: dict[str, Any]) -> dict[str, Any]:
    """The flags, over the settings of the TOML file that `--config` or the data names."""
    data, config = arguments.pop("data"), arguments.pop("config", None)
    if config is None and len(data) == 1 and data[0].lower().endswith(".toml"):
        data, config = [], data[0]
    from_file = {}
    if config:
        from_file = read_settings(path := Path(config).expanduser())
        search_for_code_in(path.parent)
    return from_file | arguments | ({"data": data} if data else {})
