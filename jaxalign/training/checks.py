"""Trying the network and the parts of training on shapes alone, so that a mistake is named before any training."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.extend.core import primitives

from jaxalign.config.user_code import running_user_code
from jaxalign.errors import InputError
from jaxalign.models.rewriting.programs import equations
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.fold import FoldTrainer
from jaxalign.training.optimisers import Hyperparameters
from jaxalign.training.traced import digest_of, traced

_TRIALS = 5
_ROUNDING = 1e-4
_TRACED = "it runs under jax.jit, so write it with jax.numpy and jax.random"


def _like(*shape: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, np.float32)


def _shapes(value: Any) -> Any:
    return jax.tree.map(np.shape, value)


def _spread_of_copies(adapter: ModelAdapter, shape: tuple[int, ...]) -> float:
    """How far the logits of one trial of noise differ, among its copies in a batch and under two keys."""

    def logits(x: jax.Array) -> jax.Array:
        variables = adapter.init(jax.random.key(0), x)
        # A layer that starts at zero would hide all that comes before it.
        variables["params"] = optax.tree.add_scale(
            variables["params"], 0.01, optax.tree.random_like(jax.random.key(1), variables["params"])
        )
        return jnp.concatenate([adapter.evaluation_with_key(variables, x, jax.random.key(seed)) for seed in (2, 3)])

    trial = np.random.default_rng(0).standard_normal((1, *shape[1:]), np.float32)
    found = np.asarray(jax.jit(logits)(np.repeat(trial, _TRIALS, 0)))
    return float(np.ptp(found, axis=0).max() / max(np.abs(found).max(), 1e-30))


def _check_repeatable(adapter: ModelAdapter, variables: Any, shape: tuple[int, ...]) -> None:
    """Raise if a trial's logits can vary between calls."""
    arguments = variables, _like(2, *shape[1:]), jax.random.key(0)
    program = traced(adapter.evaluation_with_key, *arguments)
    if digest_of(program) != digest_of(traced(adapter.evaluation_with_key, *arguments)):
        raise InputError(
            f"{adapter.name} computes something else each time that it is built or called, as with unseeded random "
            "numbers from NumPy; seed those, or take them from its rngs."
        )
    draws = any(step.primitive is primitives.random_bits_p for step in equations(program.jaxpr))
    if draws and _spread_of_copies(adapter, shape) > _ROUNDING:
        raise InputError(
            f"{adapter.name} adds dropout or noise in evaluation, so a trial's prediction would vary between calls; "
            "give its __call__ an argument train, and draw random numbers only where that is true."
        )


def check_network(trainer: FoldTrainer, shape: tuple[int, ...], classes: int) -> tuple[Any, int]:
    """The shapes of the variables and the number of logits. Raises unless such trials give a logit per class."""
    adapter = trainer.adapter
    x = _like(2, *shape[1:])
    with running_user_code(
        f"the network {adapter.name}", f"it gets trials of the shape (trials, {shape[1]}, {shape[2]})"
    ):
        variables = jax.eval_shape(trainer.fresh_variables, np.zeros(2, np.uint32), x)
        if adapter.is_own and "params" in variables:
            _check_repeatable(adapter.as_written(), variables, shape)
        logits = jax.eval_shape(adapter.evaluation, variables, x)
    if len(getattr(logits, "shape", ())) != 2 or logits.shape[0] != 2 or logits.shape[1] < classes:
        raise InputError(
            f"{adapter.name} gives {getattr(logits, 'shape', type(logits).__name__)} for 2 trials, expected logits "
            f"(2, {classes}); set its number of classes."
        )
    if "params" not in variables:
        raise InputError(f"{adapter.name} has no parameter to train; give it some.")
    trainer.trained_part(variables)
    if adapter.latent:
        adapter.blank_moments(variables, shape, True)
    return variables, logits.shape[1]


def check_loss(trainer: FoldTrainer, classes: int) -> None:
    what = f"the loss {trainer.settings.loss.name!r}"
    with running_user_code(what, f"it gets logits and one-hot targets, both (trials, classes), and {_TRACED}"):
        losses = jax.eval_shape(trainer.loss, _like(_TRIALS, classes), _like(_TRIALS, classes))
    if _shapes(losses) != (_TRIALS,):
        raise InputError(
            f"{what} gives the shape {_shapes(losses)} for {_TRIALS} trials, expected one value per trial; take no "
            "mean over the trials, since a batch may hold padding."
        )


def check_regression(trainer: FoldTrainer, outputs: int) -> None:
    """Raise unless this training can learn a number. Cross-entropy of one output is always zero."""
    settings = trainer.settings
    if outputs != 1:
        raise InputError(f"{trainer.adapter.name} has {outputs} outputs, and a regression needs one; set classes to 1.")
    near, far = (trainer.loss(jnp.full((_TRIALS, 1), output), jnp.ones((_TRIALS, 1))) for output in (1.0, 3.0))
    if not (far > near).all():
        raise InputError(
            f"the loss {settings.loss.name!r} does not grow with the error of a number; set loss to squared-error, or "
            "to your function of outputs and targets, both (trials, 1)."
        )
    if settings.augment is not None and not settings.augment.is_own:
        raise InputError(f"{settings.augment} joins trials of one class, and a regression has none; leave it out.")


def _repeats_itself(augment: Any, batch: tuple[jax.ShapeDtypeStruct, ...]) -> bool:
    """Whether tracing it twice gives the same program with the same constants."""
    first, second = (digest_of(traced(augment, jax.random.key(0), *batch)) for _ in range(2))
    return first == second


def check_augmentation(trainer: FoldTrainer, shape: tuple[int, ...], classes: int) -> None:
    if trainer.augment is None:
        return
    batches = trainer.training_batches
    trials = batches.size * (batches.groups or 1)
    what = f"the augmentation {str(trainer.settings.augment or 'recombine-segments')!r}"
    batch = (_like(trials, *shape[1:]), _like(trials, classes))
    with running_user_code(what, f"it gets a key, a batch of trials and their one-hot labels, and {_TRACED}"):
        found = jax.eval_shape(trainer.augment, jax.random.key(0), *batch)
    if not isinstance(found, tuple | list) or _shapes(tuple(found)) != _shapes(batch):
        raise InputError(
            f"{what} gives {_shapes(found)}, expected (x, y) with the shapes that it got, {_shapes(batch)}."
        )
    if trainer.settings.augment and trainer.settings.augment.is_own and not _repeats_itself(trainer.augment, batch):
        raise InputError(
            f"{what} draws random numbers that do not come from its key. Under jax.jit they are drawn once, and every "
            "batch gets the same ones; use jax.random with the key."
        )


def check_optimiser(trainer: FoldTrainer, variables: Any) -> None:
    def one_step(params: Any, fold: Hyperparameters, step: jax.Array) -> Any:
        state = trainer.optimiser.init(params)
        return trainer.optimiser.update(params, state, params, jnp.float32(0), step, fold)

    settings = trainer.settings
    count = jax.ShapeDtypeStruct((), np.int32)
    if settings.optimiser.is_own or settings.schedule.is_own:
        what = f"the optimiser {settings.optimiser.name!r} under the schedule {settings.schedule.name!r}"
        with running_user_code(what, "it gets gradients, parameters and the loss as value, and its rate is traced"):
            fold = Hyperparameters(_like(), _like(), count, count)
            jax.eval_shape(one_step, trainer.trained_part(variables), fold, count)
