"""Ready trials from an `.npz` file."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxalign.config.options import named
from jaxalign.config.selection import Selection, statement
from jaxalign.data import archive, checks, exports, history
from jaxalign.data.limits import LIMITS, check_size
from jaxalign.data.naming import listed
from jaxalign.data.pointers import require_content
from jaxalign.data.stream import Stream, collect
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError

_OPTIONAL = ("session", "run", "sfreq", "ch_names", "prepared")
_HOW_TO_SAVE = "save the trials with np.savez(path, X=X, y=y, subject=subject)"


def load_npz(path: Path, selection: Selection) -> Trials:
    require_content(path)
    with _reading(path):
        file = zipfile.ZipFile(path)
    with file:
        with _reading(path):
            stream = _describe(file, path, selection.label or "y")
        return collect(stream, selection)


def _check_before_unpacking(key: str, header: archive.Header, signals: tuple[int, ...]) -> None:
    """A small file can unpack to any size. What is only a little off is left to the checks that say why."""
    if key == "X":
        check_size("trials", header.shape[0] if len(header.shape) == 3 else 0)
        return
    if header.dtype.kind not in "biufUS":
        raise InputError(f"{key} has the type {header.dtype}, expected numbers or text; convert it.")
    check_size("characters in a name", header.dtype.itemsize // (4 if header.dtype.kind == "U" else 1))
    count = math.prod(header.shape)
    trials = signals[0] if len(signals) == 3 else 0
    if key == "ch_names":
        check_size("channels", count)
    elif count > max(trials, LIMITS["channels"][0]):
        raise InputError(f"{key} has {count:,} values but X has the shape {signals}; give at most one value per trial.")


def _describe(file: zipfile.ZipFile, path: Path, label: str) -> Stream:
    """`label` names the array that holds the labels."""
    if label == "X":
        raise InputError("X holds the signals; set label to an array with one value per trial.")
    keys = archive.keys(file)
    required = ("X", label, "subject")
    check_size("arrays", len(keys))
    if missing := [key for key in required if key not in keys]:
        raise InputError(f"no array named {listed(missing)} (it has: {listed(keys) or 'none'}); {_HOW_TO_SAVE}.")
    used = [key for key in keys if key in (*required, *_OPTIONAL, exports.ALIGNED, exports.BLOCK)]
    for key in used:
        if archive.header(file, key).dtype.hasobject:
            kind = "float" if key in ("X", "sfreq") else "str"
            raise InputError(
                f"{key} is an array of Python objects, which only pickle can read, and pickle can run code; "
                f"save it as np.asarray({key}, dtype={kind})."
            )

    shape, _, dtype = archive.header(file, "X")
    for key in used:
        _check_before_unpacking(key, archive.header(file, key), shape)
    arrays = {key: archive.array(file, key) for key in used if key != "X"}
    ch_names = checks.channel_names(arrays.get("ch_names"))
    checks.check_layout(shape, dtype, ch_names)
    unused = [key for key in keys if key not in used]
    notes = [f"Not read from {path.name}: {listed(unused)}. Optional arrays are {listed(_OPTIONAL)}."] if unused else []
    record: dict[str, Any] = {}
    if exports.ALIGNED in arrays:
        record["aligned"] = exports.read_alignment(str(arrays[exports.ALIGNED]))
        notes.append(exports.alignment_note(record["aligned"]))
    if "prepared" in arrays:
        text = named("prepared", statement, arrays["prepared"].astype(str).ravel().tolist())
        record[history.HISTORY] = history.with_statement(history.history_of(record), text)
    return Stream(
        blocks=_signals(file, path),
        shape=shape,
        y=checks.targets(arrays[label], shape[0]),
        subject=checks.group_names("subject", arrays["subject"], shape[0]),
        session=checks.group_names("session", arrays.get("session", "0"), shape[0]),
        run=checks.group_names("run", arrays.get("run", "0"), shape[0]),
        sfreq=checks.sampling_rate(arrays.get("sfreq")),
        ch_names=ch_names,
        name=path.stem,
        block=checks.block_numbers(arrays.get(exports.BLOCK), shape[0]),
        preprocessing=record,
        notes=tuple(notes),
    )


def _signals(file: zipfile.ZipFile, path: Path) -> Iterator[np.ndarray]:
    with _reading(path):
        yield from archive.blocks(file, "X")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"there is no file {path}; check the path.") from None
    except PermissionError:
        raise InputError(f"no permission to read {path}; change its permissions or copy it.") from None
    except archive.DAMAGE as error:
        cause = " ".join(str(error).split())[:120] or "it ends early"
        raise InputError(
            f"{path} is damaged or is not an .npz file ({cause}); copy it again, or {_HOW_TO_SAVE}."
        ) from None
