"""Claiming a study folder. It belongs to one study, which may grow, and to one launch at a time."""

import contextlib
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

from jaxalign.config import resuming
from jaxalign.config.primary import as_single_pairs
from jaxalign.errors import InputError
from jaxalign.report.primary import plan_of
from jaxalign.results.config import read_config, versions, write_config
from jaxalign.results.files import checksum
from jaxalign.results.output import Output
from jaxalign.results.sweep import is_sweep, read_sweep, write_sweep
from jaxalign.results.tables import csv_bytes, read_table
from jaxalign.storage import origins
from jaxalign.storage.store import Store

_LOCK = ".lock"
_OURS = (_LOCK, ".config.json.partial", ".sweep.json.partial")


def _is_finished(folder: Path) -> bool:
    return (folder / "scores.csv").exists()


def _check_settings(folder: Path, stored: dict[str, Any], settings: dict[str, Any]) -> None:
    """The tables are written anew from the settings, so those of a finished run may grow but not shrink."""
    other, fewer = resuming.differences(stored, settings)
    fewer = fewer if _is_finished(folder) else []
    if other:
        raise InputError(
            f"{folder} holds a study with other settings: {'; '.join(other + fewer)}. Use another folder, or give the "
            "same settings to resume."
        )
    _refuse_dropping(folder, fewer)


def _refuse_dropping(folder: Path, changes: list[str]) -> None:
    if changes:
        raise InputError(
            f"{folder} holds a study with other settings, whose results these would drop: {'; '.join(changes)}. To add "
            "to it, name the old and the new together; else use another folder."
        )


def _check_arguments(folder: Path, stored: dict[str, Any], arguments: dict[str, Any]) -> None:
    """The settings are the same by now, so an argument that differs has got another default."""
    differences = []
    for method, new in arguments.items():
        old = stored.get(method, new)
        for name in new:
            # An argument that the folder does not name came later, and its default is the behaviour from before.
            if name in old and old[name] != new[name]:
                was = json.dumps(old[name])
                differences.append(f"{name} of the {method} was {was} and is now {json.dumps(new[name])}")
    if differences:
        raise InputError(
            f"{folder} holds a study whose methods had other defaults: {'; '.join(differences)}. Use another folder, "
            "or go on with the release of jaxalign that its config.json names."
        )


def check(folder: Path, config: dict[str, Any]) -> None:
    """Raise unless the folder is new, empty, or from a run that the given parts of `config` resume or grow."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder for the results.")
    if is_sweep(folder):
        raise InputError(f"{folder} holds a sweep; give the same sweep to resume it, or use another folder.")
    if not (folder / "config.json").exists():
        if any(path.name not in _OURS for path in folder.iterdir()):
            raise InputError(f"{folder} holds files that are not from a study; name a new or empty folder.")
        return
    stored = read_config(folder)
    config = json.loads(json.dumps(config))
    _check_settings(folder, stored, config["settings"])
    if "data" not in config:
        return
    if stored["data"].get("fingerprint") != config["data"]["fingerprint"]:
        name = stored["data"].get("name")
        raise InputError(f"{folder} holds a study on other trials, of {name!r}. Use another folder.")
    if stored["data"].get("own_folds") != config["data"].get("own_folds"):
        raise InputError(f"{folder} holds a study on other folds than the protocol gives now. Use another folder.")
    _check_arguments(folder, stored["arguments"], config["arguments"])
    if _is_finished(folder) and resuming.lists_pipelines(stored["settings"], config["settings"]):
        _refuse_dropping(folder, resuming.dropped_pipelines(_scored_records(folder, stored), config["pipelines"]))


def _scored_records(folder: Path, stored: dict[str, Any]) -> dict[str, Any]:
    """The records of format 1 do not say which pipelines are only stages of others, but its scores do."""
    records = stored["pipelines"]
    if all("scored" in record for record in records.values()):
        return {name: record for name, record in records.items() if record["scored"]}
    scored = set(read_table(folder / "scores.csv", ("pipeline",))["pipeline"])
    return {name: record for name, record in records.items() if name in scored}


def _has_other_arguments(before: dict[str, Any], now: dict[str, Any]) -> bool:
    """A label can hide that. A record of format 1 had no arguments but those of its settings."""
    paths = [path.partition(".") for path in (*before["changed"], *now["changed"])] if "scored" in before else []
    return any(
        before["arguments"].get(part, {}).get(name) != now["arguments"].get(part, {}).get(name)
        for part, _, name in paths
    )


def changes(folder: Path, config: dict[str, Any]) -> Iterator[str]:
    """Notes of what this launch does to the results that the folder has."""
    if not (folder / "config.json").exists():
        return
    stored = read_config(folder)
    before = stored["pipelines"]
    edited = [name for name, now in config["pipelines"].items() if before.get(name, now)["code"] != now["code"]]
    if edited:
        yield (
            f"The code of {', '.join(edited)} is not known to be that of the stored study, so it is trained and scored "
            "again. The earlier weights stay in the folder."
        )
    kept = {name: now for name, now in config["pipelines"].items() if name in before and name not in edited}
    other = [name for name, now in kept.items() if _has_other_arguments(before[name], now)]
    if other:
        yield (
            f"The arguments of {', '.join(other)} are not those of the stored study, so it is trained and scored "
            "again. The earlier weights stay in the folder."
        )
    count = config["data"].get("calibration_trials")
    if _is_finished(folder) and stored["data"].get("calibration_trials") != count:
        yield f"The first {count} trials of each session now calibrate, so all pipelines are scored again without them."


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock = filelock.FileLock(folder / _LOCK, timeout=0)  # the system frees it when its process dies
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another study is using {folder}; wait for it to end, or use another folder.") from None
    try:
        yield
    finally:
        lock.release()


def check_free(folder: Path) -> None:
    if (folder / _LOCK).exists():
        with _locked(folder):
            pass


def _with_versions(folder: Path, config: dict[str, Any]) -> dict[str, Any]:
    """The versions that began the run, and the last others that went on with it."""
    stored = read_config(folder) if (folder / "config.json").exists() else {"versions": versions()}
    kept = {name: stored[name] for name in ("versions", "resumed_with_versions") if name in stored}
    return config | kept | ({} if kept.get("versions") == versions() else {"resumed_with_versions": versions()})


def _with_stored_arguments(folder: Path, config: dict[str, Any]) -> dict[str, Any]:
    """A method that a later launch leaves out still has its weights in the folder, so its arguments stay too."""
    stored = read_config(folder)["arguments"] if (folder / "config.json").exists() else {}
    arguments = stored | config["arguments"]
    return config | {"arguments": {method: dict(sorted(arguments[method].items())) for method in sorted(arguments)}}


def _write(folder: Path, config: dict[str, Any]) -> None:
    # Only a folder that an earlier release began may hold results without a recorded origin.
    records_origins = not (folder / "config.json").exists() or read_config(folder).get("records_origins", False)
    config = _with_versions(folder, _with_stored_arguments(folder, config))
    write_config(folder, config | {"records_origins": records_origins})


def _add_arguments(folder: Path, arguments: dict[str, Any]) -> None:
    """Of the methods by which a finished run grows, before they leave any weights."""
    stored = read_config(folder)
    if arguments.keys() - stored["arguments"].keys():
        write_config(folder, _with_stored_arguments(folder, stored | {"arguments": arguments}))


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder} ({error.strerror}); name another.") from None


def check_sweep(folder: Path, variants: dict[str, dict[str, str]]) -> None:
    """Raise unless the folder is new, empty, or from a sweep whose finished variants are all among these."""
    if not is_sweep(folder):
        if (folder / "config.json").exists():
            raise InputError(
                f"{folder} holds a study without a sweep, and several values of a setting make one. Put the new "
                "values in another folder, and join both with jaxalign report."
            )
        return check(folder, {})
    for name, labels in read_sweep(folder).items():
        if name not in variants and _is_finished(folder / name):
            dropped = "; ".join(f"{setting} {label}" for setting, label in labels.items())
            raise InputError(
                f"{folder} holds a sweep whose results with {dropped} these settings would drop. To add to it, sweep "
                "the same settings over the old and the new values; else use another folder."
            )


@contextlib.contextmanager
def claimed_for_sweep(folder: Path, variants: dict[str, dict[str, str]]) -> Iterator[None]:
    _make(folder)
    with _locked(folder):
        check_sweep(folder, variants)
        write_sweep(folder, variants)
        yield


def _earlier_plan(folder: Path, config: dict[str, Any]) -> list[str] | None:
    """Once there are scores, nothing more can be planned: neither another comparison, nor one with a new pipeline."""
    earlier = read_config(folder)
    plan = plan_of(earlier)
    has_new_pipelines = config["pipelines"].keys() != earlier["pipelines"].keys()
    has_a_new_vote = config["settings"]["combine"] != earlier["settings"]["combine"]
    if not plan or not (has_new_pipelines or has_a_new_vote):
        return plan
    return as_single_pairs(plan, read_table(folder / "scores.csv")["pipeline"].unique().tolist())


@contextlib.contextmanager
def claimed(folder: Path, config: dict[str, Any]) -> Iterator[None]:
    """While a finished run grows, its configuration goes on describing the tables that it has."""
    _make(folder)
    with _locked(folder):
        check(folder, config)
        if _is_finished(folder):
            config["planned"] = _earlier_plan(folder, config)
            _add_arguments(folder, config["arguments"])
        else:
            config["planned"] = plan_of(config)
            _write(folder, config)
        yield


def remove(folder: Path) -> None:
    """Remove the folder in which a decoder was trained. Whatever else has been put there stays, and so does a study."""
    if _is_finished(folder):
        return
    Store(folder).remove_all()
    for name in ("config.json", origins.FILE, *_OURS):
        (folder / name).unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        folder.rmdir()


def finish(folder: Path, config: dict[str, Any], tables: dict[str, pd.DataFrame]) -> None:
    """Write the tables with checksums, since a spreadsheet that saves one may turn `01` into `1`, or add totals."""
    Store(folder).gather()
    stored = read_config(folder)
    earlier = stored.get("checksums", {})
    is_unrecorded = not earlier and not stored.get("records_origins")  # as by the first release
    output = Output(folder, math.inf if is_unrecorded else None)
    for name, table in tables.items():
        output.write_under_its_name(f"{name}.csv", csv_bytes(table), earlier.get(name))
    checksums = {name: checksum(folder / f"{name}.csv") for name in tables}
    _write(folder, config | {"checksums": checksums})
