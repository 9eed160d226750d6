"""What the user's network and parts of training compute, as a digest of their traced programs."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.fold import EVALUATION_BATCH, FoldTrainer
from jaxalign.training.optimisers import Hyperparameters
from jaxalign.training.traced import digest_of, traced

_KEY = jax.ShapeDtypeStruct((2,), np.uint32)


def _like(*shape: int, dtype: type = np.float32) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, dtype)


def _as_key(bits: Array) -> Array:
    return jax.random.wrap_key_data(bits, impl="threefry2x32")


def _batch_size(trainer: FoldTrainer) -> int:
    batches = trainer.training_batches
    return batches.size * (batches.groups or 1)


def of_prediction(adapter: ModelAdapter, variables: Any, shape: tuple[int, ...]) -> str:
    """Of the network in evaluation, on trials `(channels, times)`."""
    return digest_of(traced(adapter.as_written().evaluation, variables, _like(EVALUATION_BATCH, *shape)))


def of_network(trainer: FoldTrainer, variables: Any, shape: tuple[int, ...]) -> str:
    """Of its starting values, its training step with the gradient, and its evaluation with and without dropout."""
    adapter = trainer.adapter.as_written()
    size = _batch_size(trainer)
    groups = trainer.training_batches.groups or 1

    def uses(variables: Any, bits: Array, first: Array, batch: Array, mask: Array, tested: Array) -> Any:
        key = _as_key(bits)

        def step(trained: Any) -> tuple[Array, Any]:
            given = adapter.with_trained(variables, trained)
            if trainer.probe:
                return adapter.evaluation(given, batch, key, mask=mask, groups=groups).sum(), {}
            logits, changed, auxiliary = adapter.training(given, batch, key, mask, None, groups)
            return logits.sum() + auxiliary, changed

        training = jax.value_and_grad(step, has_aux=True)(trainer.trained_part(variables))
        evaluation = [adapter.evaluation(variables, tested, one) for one in (None, key)]
        return adapter.init(key, first), training, evaluation, adapter.summarise(tested)

    trials = _like(2, *shape), _like(size, *shape), _like(size, dtype=bool), _like(EVALUATION_BATCH, *shape)
    return digest_of(traced(uses, variables, _KEY, *trials))


def of_training(trainer: FoldTrainer, variables: Any, shape: tuple[int, ...], classes: int) -> str:
    """Of the loss with its gradient, the augmentation, and a step of the optimiser under its schedule."""
    size = _batch_size(trainer)

    def uses(params: Any, bits: Array, x: Array, logits: Array, y: Array, fold: Hyperparameters, step: Array) -> Any:
        loss, gradient = jax.value_and_grad(lambda logits: trainer.loss(logits, y).sum())(logits)
        augmented = trainer.augment(_as_key(bits), x, y) if trainer.augment else None
        state = trainer.optimiser.init(params)
        gradients = jax.tree.map(jnp.negative, params)
        return loss, gradient, augmented, state, trainer.optimiser.update(gradients, state, params, loss, step, fold)

    count = _like(dtype=np.int32)
    fold = Hyperparameters(_like(), _like(), count, count)
    batch = _like(size, *shape), _like(size, classes), _like(size, classes)
    return digest_of(traced(uses, trainer.trained_part(variables), _KEY, *batch, fold, count))
