"""Clipping the power of loud trials before they enter a reference, so that one artefact cannot take it over."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxalign.linalg.arrays import magnitude

LOUDEST_ALLOWED = 3.0  # times the median power
FLAT_POWER = 1e-12  # a channel under this share of the loudest one's power is not judged
_RECENT = 48  # a running median is over this many trials
_EARLY = 6  # the first trials are judged again as the next ones arrive, since a lone trial has no rival


def _gains(power: Array, others: Array, mask: Array) -> Array:
    """The factor for each trial with this power per channel, against the median of the masked `others`."""
    ordered = jnp.sort(jnp.where(mask[:, None], others, jnp.inf), axis=0)
    typical = ordered[(mask.sum() - 1) // 2]
    live = typical > FLAT_POWER * typical.max()
    ratios = live * power * jnp.exp(-jnp.log(jnp.where(live, typical, 1)))
    excess = ratios.sum(-1) / jnp.maximum(live.sum(), 1)
    return jnp.maximum(excess / LOUDEST_ALLOWED, 1) ** -0.5


def clipped(x: Array, mask: Array) -> Array:
    """The masked trials, scaled so that none has over three times the median power, judged channel by channel."""
    x = jnp.where(mask[:, None, None], x, 0)
    power = ((x / magnitude(x)) ** 2).mean(-1)
    return x * _gains(power, power, mask)[:, None, None]


class RunningClip(NamedTuple):
    """The state of a running update whose trials are clipped by the median of the trials so far."""

    inner: Any  # the state of the update itself
    first: Any  # that state before any trial
    early: Array  # the first trials
    power: Array  # of each channel in the recent trials, as a ring
    seen: Array


def start_clipping(inner: Any, shape: tuple[int, int]) -> RunningClip:
    early, power = jnp.zeros((_EARLY, *shape), jnp.float32), jnp.zeros((_RECENT, shape[0]), jnp.float32)
    return RunningClip(inner, inner, early, power, jnp.int32(0))


def update_clipping(state: RunningClip, trial: Array, update: Callable[[Any, Array], Any]) -> RunningClip:
    """The state after `update` has taken in the clipped trial."""
    early = state.early.at[state.seen].set(trial, mode="drop")
    power = state.power.at[state.seen % _RECENT].set((trial**2).mean(-1))
    known = jnp.arange(_RECENT) <= state.seen

    def add(inner: Any, one: Array) -> Any:
        return update(inner, one * _gains((one**2).mean(-1), power, known))

    def from_the_start() -> Any:
        return lax.fori_loop(0, state.seen + 1, lambda number, inner: add(inner, early[number]), state.first)

    inner = lax.cond(state.seen < _EARLY, from_the_start, lambda: add(state.inner, trial))
    return RunningClip(inner, state.first, early, power, state.seen + 1)
