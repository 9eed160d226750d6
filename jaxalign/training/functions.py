"""The trainer as two functions on arrays."""

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import numpy.typing as npt

from jaxalign.alignment.reference_groups import group_numbers, members
from jaxalign.config.execution import Execution
from jaxalign.config.front_door import training_of
from jaxalign.config.options import divide
from jaxalign.config.pipeline_keywords import TrainingKeywords
from jaxalign.config.signatures import takes_settings
from jaxalign.config.typed import TypedTrain
from jaxalign.errors import InputError
from jaxalign.linalg.inputs import borrow_array, from_tensor, own_tree
from jaxalign.models.aligned import Aligned
from jaxalign.runtime.kept import kept
from jaxalign.training import behaviour
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.inference import Predictor
from jaxalign.training.jobs import Job, Result
from jaxalign.training.preparing import TrainingTrials
from jaxalign.training.trainer import Trainer


def _signals(X: npt.ArrayLike) -> np.ndarray:
    """The caller's array, if it is float32. Both functions have finished with it when they return."""
    X = np.asarray(borrow_array(X))
    if X.ndim != 3 or 0 in X.shape or X.dtype == bool:
        raise InputError(f"got X of shape {X.shape} and type {X.dtype}, expected numbers (trials, channels, times).")
    return X.astype(np.float32, copy=False)


def predictor_of(network: Any, variables: Any = None, shape: tuple[int, ...] | None = None) -> Predictor:
    """A network's programs are kept, so that predicting trial by trial compiles once.

    The user's network must also compute what it did then, which takes its variables and the shape of a trial to tell.
    """
    adapter = ModelAdapter(network)
    if adapter.is_own and shape is None:
        return Predictor(adapter)
    program = behaviour.of_prediction(adapter, variables, shape) if adapter.is_own and shape else ""
    # The network is kept beside its predictor, so that no other object can take its id.
    return kept(("prediction", id(network), program, shape), lambda: (network, Predictor(adapter)))[1]


@takes_settings(TrainingKeywords, Execution)
def train(
    network: Any,
    X: npt.ArrayLike,
    y: npt.ArrayLike,
    jobs: Iterable[Job],
    *,
    groups: Any = None,
    probe: bool = False,
    **settings: Unpack[TypedTrain],
) -> list[Result]:
    """Train one copy of a network for each job, in parallel.

    This is the trainer of `run_study`, for your own folds.
    It does not align the trials, so align them first.

    Args:
        network: A Flax module, Linen or NNX, from trials `(trials, channels, times)` to logits `(trials, classes)`.
        X: The trials of all jobs `(trials, channels, times)`, or `mne.Epochs`, whose good data channels are used. They
            are held in memory once, whatever the number of jobs.
        y: The class of each trial `(trials,)`, counted from 0. Trials that no job lists may have any whole number.
        jobs: A `Job` for each network to train, with its trials, its seed and its own hyperparameters.
        groups: The subject or session of each trial `(trials,)`. An `Aligned` network and batches made of subjects use
            it.
        probe: Train only the last layer, whose parameters the network names in `last_layer`.
        **settings: The settings of `run_study` for training and execution, such as `epochs` and `learning_rate`.

    Returns:
        A `Result` for each job, in the order of the jobs. A job whose loss turns NaN raises no error, and has `failed`
            set.

    Raises:
        InputError: If the trials, the labels, a job, a setting or the network cannot be used.

    Notes:
        Your own module may have any of these, here and in a study.

        - An argument, field or attribute for the mode gets it. `train`, `is_training`, `deterministic` and the like are
          known by name. An argument of another name is known by its effect: under one value, the network draws random
          numbers or updates statistics.
        - An argument `rngs` of an NNX module gets fresh random numbers for each step. In Linen, `make_rng` gives them
          under any name.
        - An argument `mask` with one value for each trial gets False for the repeated trials that fill the last batch.
          Without it they enter the batch statistics, but never the loss.
        - An argument `sample` gets True for dropout under the stored statistics. A Linen module needs it for Monte
          Carlo dropout.
        - An attribute `last_layer` names the layers that a linear probe trains, and `learning_rate` replaces 1e-3.
        - `self.sow("losses", name, value)` adds the mean of the value to the training loss, but not to the learning
          curve.

        Flax's dropout layers are off in evaluation. A network that still adds noise there is refused.

        On a CPU, convolutions, pooling, dense layers, attention and dropout are replaced by faster forms, also inside
        `jit`, `scan`, `cond`, `remat` and your own derivatives. Values and gradients change only by rounding. Float64,
        `batch_group_count`, and pooling windows that are dilated or longer than 256 samples stay XLA's, and train
        slowly.

        An optimiser may be an optax transformation, which has its own rate, or a function of `learning_rate` and maybe
        `weight_decay`. A schedule may be optax's, or a function of `steps_per_epoch` that returns one. That function
        may also take `epochs` and `learning_rate`. All three arrive as JAX arrays, so use no Python `if` on them.

    Examples:
        >>> from jaxalign.training import Job, train
        >>> import flax.linen as nn, jax.numpy as jnp, numpy as np
        >>> class LogPower(nn.Module):
        ...     @nn.compact
        ...     def __call__(self, x):
        ...         return nn.Dense(2)(jnp.log(x.var(-1)))
        >>> X, y = np.random.default_rng(0).normal(size=(40, 2, 32)), np.arange(40) % 2
        >>> X[y == 1, 0] *= 3  # class 1 has more power in the first channel
        >>> jobs = [Job("fold", train=np.arange(30), validation=np.arange(30, 40), seed=seed) for seed in (0, 1)]
        >>> results = train(LogPower(), X, y, jobs, epochs=40, learning_rate=0.2)
        >>> [float(result.curve[-1, 3]) for result in results]  # the last validation accuracy
        [1.0, 1.0]
    """
    if np.ma.is_masked(y):
        raise InputError("y has masked values, which would be read as classes; fill them, or drop those trials.")
    X = _signals(X)
    y = own_tree(np.asarray(from_tensor(y)))
    keyed = {str(number): job for number, job in enumerate(jobs)}
    if y.shape != X.shape[:1] or y.dtype.kind not in "iub":
        raise InputError(
            f"got y of shape {y.shape} and type {y.dtype}, expected {len(X)} class numbers; "
            "np.unique(y, return_inverse=True) gives them."
        )
    keywords, execution = divide(settings, TrainingKeywords, Execution)
    trainer = Trainer(ModelAdapter(network), training_of(keywords), execution, probe)
    numbers = None if groups is None else group_numbers(members(groups, len(X)).values(), len(X))
    results = trainer.train(TrainingTrials(X, y, numbers, numbers), keyed) if keyed else {}
    return [results[key] for key in keyed]


def predict(network: Any, result: Result, X: npt.ArrayLike, groups: Any = None, *, adapt: bool = False) -> np.ndarray:
    """Compute class probabilities with a trained network.

    The trials are first multiplied by the result's `scale`, as the training trials were.

    Args:
        network: The module that was trained.
        result: Its weights, from `train` or `jaxalign.load_weights`.
        X: Trials `(trials, channels, times)` or `mne.Epochs`, aligned as the training trials were.
        groups: The subject or session of each trial `(trials,)`. By default all trials are one group. An `Aligned`
            network takes its statistics from the whole group, however many trials that has.
        adapt: Use adaptive batch norm (Li et al., 2018), which replaces the stored statistics by each group's own.

    Returns:
        Probabilities `(trials, classes)`, in the order of the trials.

    Raises:
        InputError: If the training failed, if the weights are those of an `Aligned` network and `network` is not one,
            or if `adapt` is set for a network that has no batch norm.

    Examples:
        >>> from jaxalign.training import Job, predict, train
        >>> import flax.linen as nn, jax.numpy as jnp, numpy as np
        >>> class LogPower(nn.Module):
        ...     @nn.compact
        ...     def __call__(self, x):
        ...         return nn.Dense(2)(jnp.log(x.var(-1)))
        >>> X, y = np.random.default_rng(0).normal(size=(40, 2, 32)), np.arange(40) % 2
        >>> X[y == 1, 0] *= 3  # class 1 has more power in the first channel
        >>> (result,) = train(LogPower(), X, y, [Job("fold", np.arange(34))], epochs=40, learning_rate=0.2)
        >>> predict(LogPower(), result, X[34:]).argmax(1).tolist()
        [0, 1, 0, 1, 0, 1]
    """
    if result.failed:
        raise InputError("this network's training failed with a loss that is not finite; lower the learning rate.")
    X = _signals(X)
    variables = own_tree(result.variables)
    if set(variables.get("params", ())) == {"network"} and not isinstance(network, Aligned):
        raise InputError("these weights come from a network inside Aligned; wrap it as it was in training.")
    predictor = predictor_of(network, variables, X.shape[1:])
    if adapt:
        predictor.check_adaptable(variables, X.shape)
    sets = list(members(np.zeros(len(X)) if groups is None else groups, len(X)).values())
    found = [predictor(variables, X, trials, result.scale, adapt=adapt) for trials in sets]
    return np.concatenate(found)[np.argsort(np.concatenate(sets))]
