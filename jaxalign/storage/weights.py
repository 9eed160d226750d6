"""A trained fold as an orbax checkpoint, with a checksum of each of its files.

orbax takes a path for a pattern or a URL, and verifies no data. So it only ever works in a temporary folder of a plain
name, and the files are copied and verified here.
"""

import contextlib
import hashlib
import json
import logging
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
import orbax.checkpoint as ocp

from jaxalign.errors import InputError
from jaxalign.training.jobs import Result

FORMAT = 1

UNFINISHED = ".orbax-checkpoint-tmp"
"""Ends the name of weights that are still being written."""

_CHECKSUMS = "checksums.json"
_lock = threading.Lock()


@contextlib.contextmanager
def _checkpointer() -> Iterator[ocp.Checkpointer]:
    """One that waits for no other process, and does not log the errors that it raises."""
    me = jax.process_index()
    logger = logging.getLogger("absl")
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me})
    with _lock:
        before = logger.disabled
        logger.disabled = True
        try:
            handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
            yield ocp.Checkpointer(handler, multiprocessing_options=alone)
        finally:
            logger.disabled = before


def as_tree(result: Result) -> dict:
    numbers = {"format": np.int32(FORMAT), "scale": np.float64(result.scale), "failed": np.bool_(result.failed)}
    tree = {name: np.asarray(value) for name, value in numbers.items()} | {"variables": result.variables}
    return tree | ({"curve": result.curve} if len(result.curve) else {})  # orbax refuses an empty array


def from_tree(tree: dict) -> Result:
    if tree["format"] > FORMAT:
        raise InputError(
            f"the weights have format {tree['format']}, and this jaxalign reads up to {FORMAT}; upgrade it."
        )
    curve = tree.get("curve", np.zeros((0, 4), np.float32))
    return Result(tree.get("variables", {}), float(tree["scale"]), curve, bool(tree["failed"]))


def _files(folder: Path) -> dict[str, bytes]:
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _write_files(folder: Path, files: dict[str, bytes], durable: bool) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with (folder / name).open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())


def save_weights(path: Path, result: Result) -> None:
    """Only the first process may call this: on the others, orbax reports success and writes no NumPy array."""
    with tempfile.TemporaryDirectory() as plain:
        try:
            with _checkpointer() as orbax:
                orbax.save(Path(plain, "weights"), as_tree(result))
        except ValueError as error:  # this is how orbax's storage layer reports a full disk
            if code := re.search(r"os_error_code='([0-9]+)'|OS error ([0-9]+)", str(error)):
                raise OSError(number := int(code[1] or code[2]), os.strerror(number), plain) from None
            raise
        files = _files(Path(plain, "weights"))
    checksums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    partial = path.with_name(path.name + UNFINISHED)
    shutil.rmtree(partial, ignore_errors=True)
    _write_files(partial, files | {_CHECKSUMS: json.dumps(checksums, indent=0).encode()}, durable=True)
    shutil.rmtree(path, ignore_errors=True)
    partial.rename(path)


def _restored(path: Path) -> dict:
    files = _files(path)
    # Weights from before there were checksums have no such file.
    for name, stored in json.loads(files.get(_CHECKSUMS, "{}")).items():
        if hashlib.sha256(files[name]).hexdigest() != stored:
            raise ValueError(f"{name} fails its checksum")
    with tempfile.TemporaryDirectory() as plain, _checkpointer() as orbax:
        _write_files(Path(plain, "weights"), files, durable=False)
        return orbax.restore(Path(plain, "weights"))


def load_weights(path: str | os.PathLike[str]) -> Result:
    """Read the trained weights of one fold from a study folder.

    `jaxalign.training.predict` applies a network's weights to trials that are aligned as they were in the study.

    Args:
        path: The study folder, joined with a value of the `weights` column of its scores.

    Returns:
        A `jaxalign.training.Result`, with the fold's `variables`, `scale`, `curve` and `failed`.

    Raises:
        InputError: If the path holds no weights, if they are damaged, or if a newer jaxalign wrote them in a format
            that this one cannot read.

    Examples:
        >>> from pathlib import Path
        >>> import jaxalign
        >>> trials = jaxalign.load("simulated", subjects="1-2", channels="C3,Cz,C4")
        >>> scores = jaxalign.run_study(trials, model="csp-lda", align="euclidean", out="study", progress=False)
        >>> result = jaxalign.load_weights(Path("study", scores["weights"].iloc[0]))
        >>> result.variables["filters"].shape[-1], result.failed  # each CSP filter has a weight for each channel
        (3, False)
    """
    path = Path(path).expanduser()
    if not (path / "_METADATA").is_file():
        raise InputError(
            f"{path} holds no weights; join the study folder with a value of the weights column of scores.csv."
        )
    try:
        return from_tree(_restored(path))
    except (InputError, OSError):
        raise
    except Exception as error:  # orbax passes on whatever its storage layer raises
        raise InputError(
            f"the weights in {path} are damaged; delete that folder, and the study trains them again."
        ) from error
