"""Finished and unfinished jobs in a study folder."""

import json
import shutil
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from jaxalign.data.archive import DAMAGE
from jaxalign.errors import InputError
from jaxalign.results.files import replacing
from jaxalign.runtime import distributed
from jaxalign.storage.weights import UNFINISHED, as_tree, from_tree, load_weights, save_weights
from jaxalign.training.jobs import Result
from jaxalign.training.trainer import Checkpointer

CHECKPOINT_FORMAT = 1
PREDICTION_FORMAT = 1

_HELD_BYTES = 64 << 20


def _write(path: Path, arrays: dict[str, np.ndarray]) -> None:
    with replacing(path) as file:
        np.savez(file, allow_pickle=False, **arrays)


def _read(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return dict(arrays)


def _refuse_newer(path: Path, version: int, newest: int) -> None:
    if version > newest:
        raise InputError(f"{path} has format {version}, and this jaxalign reads up to {newest}; upgrade it.")


class Prediction(NamedTuple):
    """What one fitted model says of its fold's test trials, in their order.

    Attributes:
        probabilities: `(trials, classes)`.
        columns: Further values for each trial, by name.
        transductive: The model was found to adapt to the other test trials.
    """

    probabilities: np.ndarray
    columns: dict[str, np.ndarray]
    transductive: bool = False


class Store(Checkpointer):
    """The jobs in a study folder: `weights/KEY` holds a finished one, and `checkpoints/KEY.npz` one in training.

    A model that cannot be stored leaves `predictions/KEY.USE.npz` instead.
    A process other than the first cannot write with orbax. It leaves `checkpoints/KEY.done`, for `gather`.
    The `lender` is another study folder, whose models are the same until they meet the calibration trials.
    """

    def __init__(
        self, folder: Path, reached: Callable[[str, int | None], None] = lambda *_: None, lender: Path | None = None
    ) -> None:
        self._lender = lender
        self._weights, self._checkpoints, self._reached = folder / "weights", folder / "checkpoints", reached
        self._predictions = folder / "predictions"
        self._held: dict[str, Result] = {}  # opening a checkpoint takes longer than most predictions
        self._room = _HELD_BYTES

    def _hold(self, key: str, result: Result) -> Result:
        if (size := sum(leaf.nbytes for leaf in jax.tree.leaves(as_tree(result)))) <= self._room:
            self._held[key], self._room = result, self._room - size
        return result

    def has(self, key: str) -> bool:
        return (self._weights / key).exists() or (self._checkpoints / f"{key}.done").exists()

    def result(self, key: str) -> Result:
        if key in self._held:
            return self._held[key]
        if (self._weights / key).exists():
            return self._hold(key, load_weights(self._weights / key))
        try:
            arrays = _read(path := self._checkpoints / f"{key}.done")
        except DAMAGE:
            raise InputError(f"{path} is damaged; delete it, and the study trains that fold again.") from None
        return from_tree(unflatten_dict({tuple(json.loads(name)): value for name, value in arrays.items()}))

    def has_prediction(self, key: str, use: str) -> bool:
        return (self._predictions / f"{key}.{use}.npz").exists()

    def prediction(self, key: str, use: str) -> Prediction:
        path = self._predictions / f"{key}.{use}.npz"
        try:
            arrays = _read(path)
            _refuse_newer(path, int(arrays.pop("format")), PREDICTION_FORMAT)
            probabilities, transductive = arrays.pop("probabilities"), bool(arrays.pop("transductive"))
        except InputError:
            raise
        except (KeyError, *DAMAGE):
            raise InputError(f"{path} is damaged; delete it, and the study fits that fold again.") from None
        return Prediction(probabilities, arrays, transductive)

    def save_prediction(self, key: str, use: str, prediction: Prediction) -> None:
        header = {"format": np.asarray(PREDICTION_FORMAT), "transductive": np.asarray(prediction.transductive)}
        arrays = header | {"probabilities": prediction.probabilities} | prediction.columns
        _write(self._predictions / f"{key}.{use}.npz", arrays)

    def load_checkpoint(self, key: str, like: list[np.ndarray]) -> list[np.ndarray] | None:
        path = self._checkpoints / f"{key}.npz"
        if not path.exists():
            return None
        try:
            version, *arrays = _read(path).values()
            _refuse_newer(path, version.item(), CHECKPOINT_FORMAT)
            # The last array is the curve, which has grown.
            if [array.shape for array in arrays[:-1]] != [array.shape for array in like[:-1]]:
                raise ValueError
        except InputError:
            raise
        except DAMAGE:
            warnings.warn(f"{path} is damaged, so that fold starts again.", stacklevel=1)
            return None
        return arrays

    def save_checkpoint(self, key: str, arrays: list[np.ndarray]) -> None:
        numbered = {str(number): array for number, array in enumerate(arrays)}
        _write(self._checkpoints / f"{key}.npz", {"format": np.asarray(CHECKPOINT_FORMAT), **numbered})

    def reached(self, key: str, epoch: int) -> None:
        self._reached(key, epoch)

    def borrow(self, key: str) -> None:
        """Copy the lender's job, if it has one that this folder lacks."""
        if self._lender is not None and not self.has(key) and (lent := Store(self._lender)).has(key):
            self._save(key, lent.result(key))

    def finish(self, key: str, result: Result) -> None:
        self._save(key, result)
        self._reached(key, None)

    def _save(self, key: str, result: Result) -> None:
        if distributed.is_first():
            save_weights(self._weights / key, result)
        else:
            arrays = {json.dumps(path): value for path, value in flatten_dict(as_tree(result)).items()}
            _write(self._checkpoints / f"{key}.done", arrays)
        (self._checkpoints / f"{key}.npz").unlink(missing_ok=True)
        self._hold(key, from_tree(jax.tree.map(np.array, as_tree(result))))

    def gather(self) -> None:
        """At the end: move the other processes' results into `weights`, and remove what a kill left behind."""
        for path in self._checkpoints.glob("*.done"):
            save_weights(self._weights / path.stem, self.result(path.stem))
        for leftover in (self._checkpoints, *self._weights.glob(f"*{UNFINISHED}*")):
            shutil.rmtree(leftover, ignore_errors=True)
