"""The trainer as two functions on arrays."""

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import numpy.typing as npt

from jaxalign.alignment.reference_groups import group_numbers, members
from jaxalign.config.keywords import TrainingKeywords
from jaxalign.config.options import divide
from jaxalign.config.settings import Execution, Training
from jaxalign.config.signatures import takes_settings
from jaxalign.errors import InputError
from jaxalign.linalg.inputs import borrow_array, from_tensor, own_tree
from jaxalign.models.aligned import Aligned
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.inference import Predictor
from jaxalign.training.jobs import Job, Result
from jaxalign.training.preparing import TrainingTrials
from jaxalign.training.trainer import Checkpointer, Trainer


def _signals(X: npt.ArrayLike) -> np.ndarray:
    """The caller's array, if it is float32. Both functions have finished with it when they return."""
    X = np.asarray(borrow_array(X))
    if X.ndim != 3 or 0 in X.shape or X.dtype == bool:
        raise InputError(f"got X of shape {X.shape} and type {X.dtype}, expected numbers (trials, channels, times).")
    return X.astype(np.float32, copy=False)


_recent: list[tuple[Any, Predictor]] = []


def predictor_of(network: Any) -> Predictor:
    """The last network's programs are kept, so that predicting trial by trial compiles once."""
    kept = [predictor for known, predictor in _recent if known is network]
    predictor = kept[0] if kept else Predictor(ModelAdapter(network))
    _recent[:] = [(network, predictor)]
    return predictor


@takes_settings(Training, Execution)
def train(
    network: Any,
    X: npt.ArrayLike,
    y: npt.ArrayLike,
    jobs: Iterable[Job],
    *,
    groups: Any = None,
    probe: bool = False,
    **settings: Unpack[TrainingKeywords],
) -> list[Result]:
    """Train a copy of the network for each job, in parallel. The results come in the order of the jobs.

    Args:
        network: A Flax module, Linen or NNX, from `(trials, channels, times)` to logits.
        X: All trials. They are held once, whatever the number of jobs. Of `mne.Epochs`, the good data channels count.
        y: The class of each trial, counted from 0. Trials that no job lists may have any whole number.
        jobs: The folds, seeds and hyperparameters.
        groups: Each trial's subject or session, for an `Aligned` network and for batches made of subjects.
        probe: Train the network's `last_layer` alone.
        **settings: Those of `run_study` for training and execution, as listed below.
    """
    if np.ma.is_masked(y):
        raise InputError("y has masked values, which would be read as classes; fill them, or drop those trials.")
    X, y = _signals(X), own_tree(np.asarray(from_tensor(y)))
    keyed = {str(number): job for number, job in enumerate(jobs)}
    if y.shape != X.shape[:1] or y.dtype.kind not in "iub":
        raise InputError(
            f"got y of shape {y.shape} and type {y.dtype}, expected {len(X)} class numbers; "
            "np.unique(y, return_inverse=True) gives them."
        )
    training, execution = divide(settings, Training, Execution)
    trainer, checkpointer = Trainer(ModelAdapter(network), training, execution, probe), Checkpointer()
    numbers = None if groups is None else group_numbers(members(groups, len(X)).values(), len(X))
    if keyed:
        trainer.train(TrainingTrials(X, y, numbers, numbers), keyed, checkpointer)
    return [checkpointer.results[key] for key in keyed]


def predict(network: Any, result: Result, X: npt.ArrayLike, groups: Any = None, *, adapt: bool = False) -> np.ndarray:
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
    X, predictor, variables = _signals(X), predictor_of(network), own_tree(result.variables)
    if set(variables.get("params", ())) == {"network"} and not isinstance(network, Aligned):
        raise InputError("these weights come from a network inside Aligned; wrap it as it was in training.")
    if adapt:
        predictor.check_adaptable(variables, X.shape)
    sets = list(members(np.zeros(len(X)) if groups is None else groups, len(X)).values())
    found = [predictor(variables, X, trials, result.scale, adapt=adapt) for trials in sets]
    return np.concatenate(found)[np.argsort(np.concatenate(sets))]
