"""The built-in schedules of the learning rate. Each gives an optax schedule, from the step to the rate.

They change the rate from epoch to epoch, as the papers' code does. Their arguments are traced, since folds differ.
"""

import jax.numpy as jnp
import optax
from jax import Array


def constant(learning_rate: Array, epochs: Array, steps_per_epoch: Array) -> optax.Schedule:
    return lambda step: learning_rate


def cosine(learning_rate: Array, epochs: Array, steps_per_epoch: Array) -> optax.Schedule:
    """Half a cosine wave, from the full rate down to zero."""

    def schedule(step: Array) -> Array:
        progress = ((step // steps_per_epoch) / epochs).astype(jnp.float32)
        return learning_rate * ((1 + jnp.cos(jnp.pi * progress)) / 2)

    return schedule  # type: ignore[return-value]


def step(learning_rate: Array, epochs: Array, steps_per_epoch: Array) -> optax.Schedule:
    """The full rate, and a tenth of it for the last fifth of the epochs."""

    def schedule(step: Array) -> Array:
        in_last_fifth = 5 * (step // steps_per_epoch) >= 4 * epochs
        return jnp.where(in_last_fifth, learning_rate / 10, learning_rate)

    return schedule  # type: ignore[return-value]
