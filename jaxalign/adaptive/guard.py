"""Telling the trials that must not enter a stream's state."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxalign.linalg.arrays import magnitude

_FAR = math.log(100)  # in power
_LONGEST_BURST = 8


class Level(NamedTuple):
    """The usual power of a stream's trials, against which each new one is judged."""

    log_power: Array  # the mean over the accepted trials
    trials: Array
    strikes: Array  # successive trials far from it


def _log_power(x: Array) -> Array:
    unit = magnitude(x, (-2, -1))
    return jnp.log(((x / unit) ** 2).mean((-2, -1))) + 2 * jnp.log(unit[..., 0, 0])


def first_level(buffer: Array | None) -> Level:
    """A buffer stands for one trial, so that even the first trial can be judged."""
    if buffer is None:
        return Level(jnp.float32(0), jnp.float32(0), jnp.float32(0))
    return Level(jnp.median(_log_power(buffer)), jnp.float32(1), jnp.float32(0))


def judged(level: Level, trial: Array) -> tuple[Level, Array, Array]:
    """The new level, whether the trial is flagged, and whether the stream starts afresh with it.

    It starts afresh once the far trials in a row outnumber the accepted ones, or a burst of artefacts. Otherwise a bad
    first trial, or a change of the amplifier's gain, would lock out every later trial.
    """
    power = _log_power(trial)
    sound = jnp.isfinite(power)  # not for NaN, infinity or silence
    far = sound & (level.trials > 0) & (jnp.abs(power - level.log_power) > _FAR)
    afresh = far & (level.strikes >= jnp.minimum(level.trials, _LONGEST_BURST))
    flagged = ~sound | (far & ~afresh)
    trials = jnp.where(afresh, 0, level.trials) + ~flagged
    log_power = jnp.where(
        flagged, level.log_power, level.log_power + (power - level.log_power) / jnp.maximum(trials, 1)
    )
    return Level(log_power, trials, jnp.where(flagged, level.strikes + far, 0)), flagged, afresh
