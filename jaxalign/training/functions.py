"""The trainer as two functions on arrays."""

from collections.abc import Iterable
from typing import Any

import flax.linen as nn
import numpy as np
import numpy.typing as npt

from jaxalign.alignment.reference_groups import members
from jaxalign.config.options import divide
from jaxalign.config.settings import Execution, Training
from jaxalign.errors import InputError
from jaxalign.models.aligned import Aligned
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.inference import Predictor
from jaxalign.training.jobs import Job, Result
from jaxalign.training.trainer import Checkpointer, Trainer, TrainingTrials


def _signals(X: npt.ArrayLike) -> np.ndarray:
    X = np.asarray(X)
    if X.ndim != 3 or 0 in X.shape or X.dtype.kind not in "iuf":
        raise InputError(f"got X of shape {X.shape} and type {X.dtype}, expected numbers (trials, channels, times).")
    return X.astype(np.float32, copy=False)


_recent: list[tuple[nn.Module, Predictor]] = []


def _predictor(network: nn.Module) -> Predictor:
    """The last network's program is kept, so that predicting trial by trial compiles once."""
    kept = next((predictor for known, predictor in _recent if known is network), None) or Predictor(
        ModelAdapter(network)
    )
    _recent[:] = [(network, kept)]
    return kept


def train(
    network: nn.Module,
    X: npt.ArrayLike,
    y: npt.ArrayLike,
    jobs: Iterable[Job],
    *,
    groups: Any = None,
    probe: bool = False,
    **settings: Any,
) -> list[Result]:
    """Train a copy of the network for each job, in parallel. The results come in the order of the jobs.

    Args:
        network: A Flax Linen module from `(trials, channels, times)` to logits.
        X: All trials. They are held once, whatever the number of jobs.
        y: The class of each trial, counted from 0. Trials that no job lists may have any whole number.
        jobs: The folds, seeds and hyperparameters.
        groups: Each trial's subject or session, for an `Aligned` network and for batches made of subjects.
        probe: Train the network's `last_layer` alone.
        **settings: Those of `run_study` for training and execution, such as `epochs` and `placement`.
    """
    X, y, keyed = _signals(X), np.asarray(y), {str(number): job for number, job in enumerate(jobs)}
    if y.shape != X.shape[:1] or y.dtype.kind not in "iub":
        raise InputError(
            f"got y of shape {y.shape} and type {y.dtype}, expected {len(X)} class numbers; "
            "np.unique(y, return_inverse=True) gives them."
        )
    training, execution = divide(settings, Training, Execution)
    trainer, checkpointer = Trainer(ModelAdapter(network), training, execution, probe), Checkpointer()
    numbers = None
    if groups is not None:
        numbers = np.zeros(len(X), np.int32)
        for number, trials in enumerate(members(groups, len(X)).values()):
            numbers[trials] = number
    if keyed:
        trainer.train(TrainingTrials(X, y, numbers, numbers), keyed, checkpointer)
    return [checkpointer.results[key] for key in keyed]


def predict(
    network: nn.Module, result: Result, X: npt.ArrayLike, groups: Any = None, *, adapt: bool = False
) -> np.ndarray:
    """Class probabilities `(trials, classes)` from a trained network, with its scale applied.

    Args:
        network: The module that was trained.
        result: From `train` or `load_weights`.
        X: Trials, aligned as the training trials were.
        groups: Each trial's subject or session (default: all are one person's). An `Aligned` network takes its
            statistics from the whole group, however many trials it has.
        adapt: Adaptive batch norm (Li et al., 2018): replace the stored statistics by each group's own.
    """
    if result.failed:
        raise InputError("this network's training failed with a loss that is not finite; lower the learning rate.")
    X, predictor = _signals(X), _predictor(network)
    if set(result.variables.get("params", ())) == {"network"} and not isinstance(network, Aligned):
        raise InputError("these weights come from a network inside Aligned; wrap it as it was in training.")
    if adapt:
        predictor.check_adaptable(result.variables, X.shape)
    sets = list(members(np.zeros(len(X)) if groups is None else groups, len(X)).values())
    found = [predictor(result.variables, X, trials, result.scale, adapt=adapt) for trials in sets]
    return np.concatenate(found)[np.argsort(np.concatenate(sets))]
