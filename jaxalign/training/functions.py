"""The trainer as two functions on arrays."""

from collections.abc import Iterable
from typing import Any

import flax.linen as nn
import numpy as np
import numpy.typing as npt

from jaxalign.errors import InputError
from jaxalign.options import divide
from jaxalign.settings import Execution, Training
from jaxalign.training.calling import Caller
from jaxalign.training.inference import Predictor
from jaxalign.training.jobs import Job, Result
from jaxalign.training.trainer import Keeper, Trainer


def _signals(X: npt.ArrayLike) -> np.ndarray:
    X = np.asarray(X)
    if X.ndim != 3 or 0 in X.shape or X.dtype.kind not in "iuf":
        raise InputError(f"got X of shape {X.shape} and type {X.dtype}, expected numbers (trials, channels, times).")
    return X.astype(np.float32, copy=False)


_recent: list[tuple[nn.Module, Predictor]] = []


def _predictor(network: nn.Module) -> Predictor:
    """The last network's program is kept, so that predicting trial by trial compiles once."""
    kept = next((predictor for known, predictor in _recent if known is network), None) or Predictor(Caller(network))
    _recent[:] = [(network, kept)]
    return kept


def train(
    network: nn.Module, X: npt.ArrayLike, y: npt.ArrayLike, jobs: Iterable[Job], *, probe: bool = False, **settings: Any
) -> list[Result]:
    """Train a copy of the network for each job, in parallel. The results come in the order of the jobs.

    Args:
        network: A Flax Linen module from `(trials, channels, times)` to logits.
        X: All trials. They are held once, whatever the number of jobs.
        y: The class of each trial, counted from 0. Trials that no job lists may have any whole number.
        jobs: The folds, seeds and hyperparameters.
        probe: Train the network's `last_layer` alone.
        **settings: `epochs`, `patience`, `batch_size`, `learning_rate`, `weight_decay`, `schedule`, `keep`,
            `placement` and `parallel`, as for `run_study`.
    """
    X, y, keyed = _signals(X), np.asarray(y), {str(number): job for number, job in enumerate(jobs)}
    if y.shape != X.shape[:1] or y.dtype.kind not in "iub":
        raise InputError(
            f"got y of shape {y.shape} and type {y.dtype}, expected {len(X)} class numbers; "
            "np.unique(y, return_inverse=True) gives them."
        )
    training, execution = divide(settings, Training, Execution)
    trainer, keeper = Trainer(Caller(network), training, execution, probe), Keeper()
    if keyed:
        trainer.train(X, y, keyed, keeper)
    return [keeper.results[key] for key in keyed]


def predict(network: nn.Module, result: Result, X: npt.ArrayLike) -> np.ndarray:
    """Class probabilities `(trials, classes)` from a trained network, with its scale applied."""
    if result.failed:
        raise InputError("this network's training failed with a loss that is not finite; lower the learning rate.")
    X = _signals(X)
    return _predictor(network)(result.variables, X, np.arange(len(X)), result.scale)
