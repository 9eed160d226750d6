"""Training many folds as one batch, in the form that suits an accelerator. `FoldTrainer.run_epochs` is its plain twin.

`vmap` of that function would be right, but slow in two ways. A GPU waits for the host in every round of a loop whose
length XLA does not know. And the gradient of a convolution, taken inside `vmap`, misses cuDNN's kernel for it.
"""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxalign.training.fold import (
    MOST_EPOCHS_A_CALL,
    DeviceTrials,
    FoldArrays,
    FoldTrainer,
    Learner,
    StepOutcome,
    Totals,
    TrainingState,
    running,
)
from jaxalign.training.jobs import CURVE_COLUMNS

_where_each = jax.vmap(optax.tree.where)


def _fit(trainer: FoldTrainer, states: TrainingState, folds: FoldArrays, data: DeviceTrials) -> Learner:
    """Every fold takes as many steps as the longest. A shorter one repeats its first batches, and keeps nothing."""
    plans = jax.vmap(trainer.plan_epoch)(states, folds)
    each_loss = jax.vmap(trainer.loss_at, (0, 0, 0, 0, 0, None))

    def step(number: Array, learners: Learner) -> Learner:
        numbers = number % plans.steps

        def summed_loss(trained: Any) -> tuple[Array, StepOutcome]:
            """The folds share no weight, so the gradient of the sum holds each fold's own."""
            outcomes = each_loss(trained, learners.variables, numbers, plans, folds, data)
            return outcomes[0].sum(), outcomes

        gradients, outcomes = jax.grad(summed_loss, has_aux=True)(trainer.trained_part(learners.variables))
        stepped = jax.vmap(trainer.after_step)(learners, outcomes, gradients, numbers, plans, folds)
        return _where_each(number < plans.steps, stepped, learners)

    totals = Totals(*jnp.zeros((len(Totals._fields), len(states.epoch)), jnp.float32))
    steps = trainer.training_batches.most_steps(folds.train)
    return lax.fori_loop(0, steps, step, Learner(states.variables, states.optimiser, totals))


def run_epochs(
    trainer: FoldTrainer, states: TrainingState, folds: FoldArrays, data: DeviceTrials, epochs: Array
) -> tuple[TrainingState, Array]:
    """Up to `epochs` more epochs of each fold along the leading axis. The host is asked once an epoch."""
    validation_steps = trainer.validation_batches.most_steps(folds.validation)
    validate = jax.vmap(lambda variables, fold: trainer.validate(variables, fold, data, validation_steps))

    def goes_on(carry: tuple[Array, TrainingState, Array]) -> Array:
        done, before, _ = carry
        return (done < epochs) & running(before, folds).any()

    def next_epoch(carry: tuple[Array, TrainingState, Array]) -> tuple[Array, TrainingState, Array]:
        done, before, curves = carry
        learners = _fit(trainer, before, folds, data)
        after, rows = jax.vmap(trainer.after_epoch)(before, learners, validate(learners.variables, folds), folds)
        return done + 1, _where_each(running(before, folds), after, before), curves.at[:, done].set(rows)

    curves = jnp.zeros((len(states.epoch), MOST_EPOCHS_A_CALL, len(CURVE_COLUMNS)), jnp.float32)
    return lax.while_loop(goes_on, next_epoch, (jnp.int32(0), states, curves))[1:]
