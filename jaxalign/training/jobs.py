"""What goes into the trainer, and what comes out."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

CURVE_COLUMNS = ("train_loss", "train_accuracy", "validation_loss", "validation_accuracy")


def seed_words(seed: int, name: str) -> np.ndarray:
    """64 random bits that depend on these two values alone, on every machine."""
    return np.frombuffer(hashlib.sha256(f"{seed}/{name}".encode()).digest()[:8], "<u4").astype(np.uint32)


@dataclass(frozen=True, eq=False)
class Job:
    """One network to train. It refers to trials by index, and the labels of all other trials never reach it.

    Attributes:
        name: With `seed`, it decides the starting weights, the order of trials and the dropout.
        train: Indices of the training trials.
        validation: Indices of the trials that decide early stopping and the best epoch.
        seed: Any whole number.
        scale: The signals are multiplied by this.
        learning_rate: Replaces the shared setting for this job.
        weight_decay: Replaces the shared setting for this job.
        start: Flax variables to go on from, instead of fresh ones.
        unlabelled: Indices of trials whose class confusion joins the loss (Jin et al., 2020). They change the weights.
    """

    name: str
    train: npt.ArrayLike
    validation: npt.ArrayLike = ()
    seed: int = 0
    scale: float = 1.0
    learning_rate: float | None = None
    weight_decay: float | None = None
    start: Any = None
    unlabelled: npt.ArrayLike = ()


@dataclass(frozen=True, eq=False)
class Result:
    """A trained network.

    Attributes:
        variables: Flax variables, as NumPy arrays.
        scale: The job's scale. New signals must be multiplied by it too.
        curve: A row per epoch: training loss and accuracy, then validation loss and accuracy (NaN without validation).
        failed: The loss or the weights turned NaN or infinite. Do not use the variables.
    """

    variables: Any
    scale: float
    curve: np.ndarray
    failed: bool
