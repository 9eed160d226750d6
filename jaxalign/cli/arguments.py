"""Flags that several commands share."""

import argparse
import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxalign.cli.config_file import read_settings
from jaxalign.config.options import Options, shown
from jaxalign.config.user_code import search_for_code_in

DATA = "a folder of recordings, a manifest, an .npz file, a MOABB dataset, or simulated; several are pooled"


_REPEATED = {"search": "--search", "pipelines": "--pipeline"}
"""The settings whose flag is given once for each item."""

MAY_REPEAT = ("--sweep", *_REPEATED.values())


def _add_setting(group: Any, field: dataclasses.Field[Any], default: Any) -> None:
    flag = f"--{field.name.replace('_', '-')}"
    text = field.metadata["help"]
    metavar = field.metadata["metavar"]
    if field.name in _REPEATED:
        group.add_argument(_REPEATED[field.name], dest=field.name, action="append", metavar=metavar, help=text)
    elif not metavar:
        group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text + " (default: on)" * bool(default))
    elif default is False:  # a switch that may also take a word
        group.add_argument(flag, nargs="?", const=True, metavar=metavar, help=text)
        group.add_argument(f"--no-{flag[2:]}", dest=field.name, action="store_false", help=f"turn {flag} off")
    else:
        group.add_argument(
            flag, metavar=metavar, help=text if default is None else f"{text} (default: {shown(default)})"
        )


def add_settings(group: Any, kind: type[Options], without: Iterable[str] = (), **defaults: Any) -> None:
    """A flag for each field. `defaults` only changes what the help says."""
    for field in kind.options():
        if field.name not in without:
            _add_setting(group, field, defaults.get(field.name, field.default))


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
    data = arguments.pop("data")
    config = arguments.pop("config", None)
    if config is None and len(data) == 1 and data[0].lower().endswith(".toml"):
        config = data[0]
        data = []
    from_file = {}
    if config:
        path = Path(config).expanduser()
        from_file = read_settings(path)
        search_for_code_in(path.parent)
    return from_file | arguments | ({"data": data} if data else {})
