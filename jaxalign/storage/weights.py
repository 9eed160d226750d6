"""A trained fold as an orbax checkpoint."""

import contextlib
import logging
import os
import re
import threading
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
import orbax.checkpoint as ocp

from jaxalign.errors import InputError
from jaxalign.results.config import FORMAT
from jaxalign.training.jobs import Result

_lock = threading.Lock()


@contextlib.contextmanager
def _checkpointer() -> Iterator[ocp.Checkpointer]:
    """One that waits for no other process, and does not log the errors that it raises."""
    me, logger = jax.process_index(), logging.getLogger("absl")
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me})
    with _lock:
        before, logger.disabled = logger.disabled, True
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


def save_weights(path: Path, result: Result) -> None:
    """Only the first process may call this: on the others, orbax reports success and writes no NumPy array."""
    try:
        with _checkpointer() as orbax:
            orbax.save(path.absolute(), as_tree(result), force=True)
    except ValueError as error:  # this is how orbax's storage layer reports a full disk
        if code := re.search(r"os_error_code='([0-9]+)'|OS error ([0-9]+)", str(error)):
            raise OSError(number := int(code[1] or code[2]), os.strerror(number), str(path)) from None
        raise


def load_weights(path: str | os.PathLike[str]) -> Result:
    """A fold's `variables`, `scale`, `curve` and `failed`.

    `path` is the run folder joined with the `weights` column of its scores.
    """
    path = Path(path).expanduser()
    if not (path / "_METADATA").is_file():
        raise InputError(
            f"{path} holds no weights; join the run folder with a value of the weights column of scores.csv."
        )
    try:
        with _checkpointer() as orbax:
            return from_tree(orbax.restore(path.absolute()))
    except InputError:
        raise
    except Exception as error:  # orbax passes on whatever its storage layer raises
        raise InputError(
            f"the weights in {path} are damaged; delete that folder, and the run trains them again."
        ) from error
