"""Claiming a run folder: it belongs to one study, and to one launch at a time."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

from jaxalign.config.options import shown
from jaxalign.errors import InputError
from jaxalign.results.config import read_config, versions, write_config
from jaxalign.results.files import checksum
from jaxalign.results.tables import write_table

_LOCK = ".lock"
_OURS = (_LOCK, ".config.json.partial")


def check(folder: Path, config: dict[str, Any]) -> None:
    """Raise unless the folder is new, empty, or from a run that agrees with the parts of `config` that are given."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder for the results.")
    if not (folder / "config.json").exists():
        if any(path.name not in _OURS for path in folder.iterdir()):
            raise InputError(f"{folder} holds files that are not from a run; name a new or empty folder.")
        return
    stored, config = read_config(folder), json.loads(json.dumps(config))
    advice = "Use another folder, or give the same settings to resume."
    changes = [
        f"{name} was {shown(stored['settings'].get(name))} and is now {shown(value)}"
        for name, value in config["settings"].items()
        if stored["settings"].get(name) != value
    ]
    if changes:
        raise InputError(f"{folder} holds a run with other settings: {'; '.join(changes)}. {advice}")
    if stored.get("networks") != config["networks"]:
        raise InputError(f"{folder} holds a run of other networks under the same names. {advice}")
    if "data" in config and stored["data"].get("fingerprint") != config["data"]["fingerprint"]:
        raise InputError(
            f"{folder} holds a run on other trials, of {stored['data'].get('name')!r}. Use another folder."
        )


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock = filelock.FileLock(folder / _LOCK, timeout=0)  # the system frees it when its process dies
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another run is using {folder}; wait for it to end, or use another folder.") from None
    try:
        yield
    finally:
        lock.release()


def check_free(folder: Path) -> None:
    if (folder / _LOCK).exists():
        with _locked(folder):
            pass


@contextlib.contextmanager
def claimed(folder: Path, config: dict[str, Any]) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder} ({error.strerror}); name another.") from None
    with _locked(folder):
        check(folder, config)
        if not (folder / "config.json").exists():
            write_config(folder, config | {"versions": versions()})
        elif (stored := read_config(folder)).get("versions") != versions():
            write_config(folder, stored | {"resumed_with_versions": versions()})
        yield


def write_tables(folder: Path, tables: dict[str, pd.DataFrame]) -> None:
    """With checksums, since a spreadsheet that saves a table may turn `01` into `1`, or add a row of totals."""
    for name, table in tables.items():
        write_table(folder / f"{name}.csv", table)
    write_config(
        folder, read_config(folder) | {"checksums": {name: checksum(folder / f"{name}.csv") for name in tables}}
    )
