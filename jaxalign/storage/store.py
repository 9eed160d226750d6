"""Finished and unfinished jobs in a study folder."""

import contextlib
import functools
import json
import re
import shutil
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from jaxalign.data.archive import DAMAGE
from jaxalign.errors import InputError
from jaxalign.results.config import read_config
from jaxalign.results.files import replacing
from jaxalign.runtime import distributed
from jaxalign.storage.origins import Origin, Origins
from jaxalign.storage.weights import UNFINISHED, as_tree, from_tree, load_weights, save_weights
from jaxalign.training.jobs import Result
from jaxalign.training.trainer import Checkpointer

CHECKPOINT_FORMAT = 1
PREDICTION_FORMAT = 1

_HELD_BYTES = 64 << 20
_JOB = re.compile(r"\.?[a-z0-9_-]+_[0-9a-f]{10}(_[0-9]+)?(\.|$)")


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


class Calibrated(NamedTuple):
    """The pipeline whose jobs learn from calibration trials, and how many of those a session has."""

    pipeline: str
    trials: int


OriginsByName = Mapping[str, Callable[[], Origin]]


class JobStore(Checkpointer):
    """Keeps finished jobs in memory, for one call. None can be taken for an earlier one, so none needs an origin."""

    def __init__(self) -> None:
        self._held: dict[str, Result] = {}
        self._predicted: dict[tuple[str, str], Prediction] = {}

    def keys_for(self, origins: OriginsByName, calibrated: Calibrated | None, record: bool) -> dict[str, str]:
        """The key of each job, by its name. No result that was made from anything else stands under it."""
        return {name: name for name in origins}

    def borrow(self, keys: Iterable[str]) -> None:
        """Fetch these jobs from elsewhere, where that is possible."""

    def has(self, key: str) -> bool:
        return key in self._held

    def result(self, key: str) -> Result:
        return self._held[key]

    def finish(self, key: str, result: Result) -> None:
        self._held[key] = result

    def has_prediction(self, key: str, use: str) -> bool:
        return (key, use) in self._predicted

    def prediction(self, key: str, use: str) -> Prediction:
        return self._predicted[key, use]

    def save_prediction(self, key: str, use: str, prediction: Prediction) -> None:
        self._predicted[key, use] = prediction


class Store(JobStore):
    """The jobs in a study folder: `weights/KEY` holds a finished one, and `checkpoints/KEY.npz` one in training.

    A model that cannot be stored leaves `predictions/KEY.USE.npz` instead.
    A process other than the first cannot write with orbax. It leaves `checkpoints/KEY.done`, for `gather`.
    The `lender` is another study folder, whose models are the same until they meet the calibration trials.
    """

    def __init__(
        self, folder: Path, reached: Callable[[str, int | None], None] = lambda *_: None, lender: Path | None = None
    ) -> None:
        super().__init__()
        self._folder = folder
        self._lender = lender
        # As it was before this launch, which may write it anew.
        self._config = read_config(folder) if (folder / "config.json").exists() else None
        self._reached = reached
        self._weights = folder / "weights"
        self._checkpoints = folder / "checkpoints"
        self._predictions = folder / "predictions"
        self._origins: dict[str, tuple[str, Origin]] = {}  # the name and the origin of each key
        self._room = _HELD_BYTES

    def _hold(self, key: str, result: Result) -> Result:
        """Opening a checkpoint takes longer than most predictions."""
        size = sum(leaf.nbytes for leaf in jax.tree.leaves(as_tree(result)))
        if size <= self._room:
            self._held[key] = result
            self._room -= size
        return result

    @functools.cached_property
    def _known(self) -> Origins:
        """It is read once the folder is claimed."""
        return Origins(self._folder)

    def _taken_keys(self) -> set[str]:
        """Those under which the folder holds anything."""
        places = self._weights, self._checkpoints, self._predictions
        return {path.name.partition(".")[0] for place in places for path in place.glob("*")}

    def _vouches(self, calibrated: Calibrated | None) -> bool:
        """Whether a result without a recorded origin is what its name says. Earlier releases recorded none."""
        config = self._config
        if config is None or config.get("records_origins"):
            return False
        if calibrated is None:
            return True
        has_pipeline = calibrated.pipeline in config["pipelines"]
        return has_pipeline and config["data"].get("calibration_trials") == calibrated.trials

    def keys_for(self, origins: OriginsByName, calibrated: Calibrated | None, record: bool) -> dict[str, str]:
        vouches = self._vouches(calibrated)
        taken = self._taken_keys()
        keys = {}
        for name, find_origin in origins.items():
            origin = find_origin()
            is_adopted = vouches and not self._known.knows(name)
            keys[name] = self._known.find(name, origin) or self._known.add(name, origin, set() if is_adopted else taken)
            self._origins[keys[name]] = name, origin
        if record:
            if distributed.is_first():
                self._known.save()
            distributed.meet()  # no process may find a new result before its origin
        return keys

    def has(self, key: str) -> bool:
        return (self._weights / key).exists() or (self._checkpoints / f"{key}.done").exists()

    def result(self, key: str) -> Result:
        if key in self._held:
            return self._held[key]
        if (self._weights / key).exists():
            return self._hold(key, load_weights(self._weights / key))
        path = self._checkpoints / f"{key}.done"
        try:
            arrays = _read(path)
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
            probabilities = arrays.pop("probabilities")
            transductive = bool(arrays.pop("transductive"))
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

    def borrow(self, keys: Iterable[str]) -> None:
        """Copy those of the jobs that this folder lacks, and that the lender has made from the same."""
        if self._lender is None:
            return
        lender = Store(self._lender)
        for key in keys:
            lent = lender._known.find(*self._origins[key])
            if lent is not None and lender.has(lent) and not self.has(key):
                self._save(key, lender.result(lent))

    def finish(self, key: str, result: Result) -> None:
        self._save(key, result)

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
        for leftover in self._weights.glob(f"*{UNFINISHED}*"):
            shutil.rmtree(leftover, ignore_errors=True)
        self._remove_files(self._checkpoints)

    def remove_all(self) -> None:
        """Remove every job, and leave any other file."""
        for path in self._weights.glob("*"):
            if _JOB.match(path.name) and ((path / "_METADATA").exists() or UNFINISHED in path.name):
                shutil.rmtree(path)
        for place in (self._weights, self._checkpoints, self._predictions):
            self._remove_files(place)

    @staticmethod
    def _remove_files(place: Path) -> None:
        """Remove the files of jobs, and then their folder if it holds no others."""
        for path in place.glob("*"):
            if path.is_file() and _JOB.match(path.name) and path.suffix in (".npz", ".done", ".partial"):
                path.unlink()
        with contextlib.suppress(OSError):
            place.rmdir()
