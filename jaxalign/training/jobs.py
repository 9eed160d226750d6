"""What goes into the trainer, and what comes out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

CURVE_COLUMNS = ("train_loss", "train_accuracy", "validation_loss", "validation_accuracy")


@dataclass(frozen=True, eq=False)
class Job:
    """Describes one network for `train` to train, such as one fold with one seed.

    A job refers to trials by their indices, so many jobs can share one array of trials.
    It never sees the labels of trials outside `train` and `validation`.

    Attributes:
        name: Any text. With `seed`, it decides the starting weights, the order of the trials and the dropout.
        train: The indices of the training trials.
        validation: The indices of the trials that decide early stopping and the best epoch.
        seed: Any whole number.
        scale: The factor by which the signals are multiplied before they enter the network.
        learning_rate: Replaces the shared learning rate for this job.
        weight_decay: Replaces the shared weight decay for this job.
        start: Flax variables to continue from, as in fine-tuning. By default the weights are drawn afresh.
        unlabelled: The indices of trials whose class confusion (Jin et al., 2020) is added to the loss. They change the
            weights, but their labels are not read.

    Examples:
        >>> import numpy as np
        >>> from jaxalign.training import Job
        >>> subjects = np.repeat(["A", "B", "C"], 2)
        >>> jobs = [Job(f"without {name}", train=np.flatnonzero(subjects != name)) for name in "ABC"]
        >>> jobs[1].name, jobs[1].train.tolist()
        ('without B', [0, 1, 4, 5])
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
    """A trained network, as `train` and `jaxalign.load_weights` return it and `predict` takes it.

    Attributes:
        variables: The Flax variables, as NumPy arrays.
        scale: The job's scale. New signals must be multiplied by it too, which `predict` does.
        curve: The learning curve `(epochs, 4)`. Its columns are the training loss, the training accuracy, the
            validation loss and the validation accuracy. The last two are NaN without validation trials.
        failed: Whether the loss or the weights turned NaN or infinite. If so, do not use the variables.

    Examples:
        >>> from jaxalign.training import Job, train
        >>> import flax.linen as nn, jax.numpy as jnp, numpy as np
        >>> class LogPower(nn.Module):
        ...     @nn.compact
        ...     def __call__(self, x):
        ...         return nn.Dense(2)(jnp.log(x.var(-1)))
        >>> X, y = np.random.default_rng(0).normal(size=(40, 2, 32)), np.arange(40) % 2
        >>> X[y == 1, 0] *= 3  # class 1 has more power in the first channel
        >>> (result,) = train(LogPower(), X, y, [Job("all", np.arange(40))], epochs=20, learning_rate=0.1)
        >>> result.curve.shape, result.failed
        ((20, 4), False)
    """

    variables: Any
    scale: float
    curve: np.ndarray
    failed: bool
