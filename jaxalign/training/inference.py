"""Running a network over trials in main memory, a fixed number at a time."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxalign.alignment.lazy import LazilyAligned
from jaxalign.errors import InputError
from jaxalign.models.moments import Moments
from jaxalign.models.norm_statistics import NormStatistics
from jaxalign.models.outputs import predictions
from jaxalign.runtime.threads import ONE_CORE, local_devices
from jaxalign.training.adapter import ModelAdapter, Statistics
from jaxalign.training.fold import EVALUATION_BATCH

Signals = np.ndarray | LazilyAligned
"""Trials that are read by arrays of indices."""


def compiled(function: Callable[..., Any], on_a_cpu: dict[str, Any] = ONE_CORE, **options: Any) -> Any:
    return jax.jit(function, compiler_options=on_a_cpu if local_devices()[0].platform == "cpu" else None, **options)


def _batches(trials: np.ndarray) -> np.ndarray:
    return np.resize(trials, (-(-len(trials) // EVALUATION_BATCH), EVALUATION_BATCH))


def in_batches(function: Callable[[np.ndarray, int], Any], x: Signals, trials: np.ndarray) -> np.ndarray:
    """`function` of each batch and its number. The last batch is padded, so that one program serves any count."""
    results = [np.asarray(function(x[batch], number)) for number, batch in enumerate(_batches(trials))]
    return np.concatenate(results)[: len(trials)]


def _key(draw: jax.Array | None) -> jax.Array | None:
    return None if draw is None else jax.random.wrap_key_data(draw, impl="threefry2x32")


class Predictor:
    """Class probabilities of one network under any variables.

    `adapt` replaces the stored statistics of the normalisation layers. A network that aligns by group needs a group's
    statistics in any case.
    """

    def __init__(self, adapter: ModelAdapter) -> None:
        def plain(variables: Any, x: jax.Array, scale: jax.Array, draw: jax.Array | None) -> jax.Array:
            return predictions(adapter.evaluation(variables, x * scale, _key(draw)))

        def with_statistics(
            variables: Any, x: Any, scale: Any, draw: Any, mask: Any, prior: Any, share: Any, adapt: bool
        ) -> Any:
            statistics = NormStatistics(mask, prior=prior, share=share, norms=adapt)
            return predictions(
                adapter.under_statistics(variables, x * scale, statistics, _key(draw))
            ), statistics.measured

        def latents(variables: Any, x: jax.Array, scale: jax.Array, prior: Statistics) -> dict[str, jax.Array]:
            adapter.under_statistics(
                variables, x * scale, statistics := NormStatistics(jnp.ones(len(x)), len(x), prior, 0.0)
            )
            found: dict[str, jax.Array] = {}
            for name in (name for name in statistics.measured if name != "whitening"):
                own, used = statistics.measured[name], statistics.used[name]
                parts = jnp.concatenate([own.mean - used.mean, jnp.sqrt(own.variance)], 1)
                found[f"{len(found):03} {name}"] = parts * jnp.tile(jax.lax.rsqrt(used.variance + 1e-12), 2)
            return found

        self.adapter, self._blanks = adapter, dict[Any, Statistics]()
        self._plain, self._with_statistics = compiled(plain), compiled(with_statistics, static_argnums=7)
        self._latents = compiled(latents)

    def blank(self, variables: Any, shape: tuple[int, ...], adapt: bool) -> Statistics:
        leaves, structure = jax.tree.flatten(variables)
        if (key := (shape[-2:], adapt, structure, *map(np.shape, leaves))) not in self._blanks:
            self._blanks[key] = self.adapter.blank_moments(variables, shape, adapt)
        return self._blanks[key]

    def check_adaptable(self, variables: Any, shape: tuple[int, ...]) -> None:
        if not set(self.blank(variables, shape, True)) - {"whitening"}:
            raise InputError(
                f"{self.adapter.name} has no batch norm to adapt, as adabn and adaptive do; set "
                "input_norm to batch, or choose a network that has one."
            )

    def statistics(self, variables: Any, x: Signals, trials: np.ndarray, scale: float, adapt: bool) -> Statistics:
        """Each layer's moments over all these trials, as if they had been one batch.

        A layer's input depends on the statistics of the layers before it, so each pass makes one more layer exact.
        """
        batches, prior = _batches(trials), self.blank(variables, x.shape, adapt)
        masks = np.arange(batches.size).reshape(batches.shape) < len(trials)
        for number in range(len(prior) if len(batches) > 1 else 1):
            share = np.float32(number == 0)
            found = [
                self._with_statistics(variables, x[batch], np.float32(scale), None, mask, prior, share, adapt)[1]
                for batch, mask in zip(batches, masks, strict=True)
            ]
            wide = jax.tree.map(lambda leaf: np.asarray(leaf, float), found)
            merged = {name: functools.reduce(Moments.merge, (one[name] for one in wide)) for name in prior}
            before, prior = prior, jax.tree.map(lambda leaf: leaf.astype(np.float32), merged)
            if jax.tree.all(jax.tree.map(np.array_equal, before, prior)):
                break
        return prior

    def __call__(
        self,
        variables: Any,
        x: Signals,
        trials: np.ndarray,
        scale: float,
        draw: int | None = None,
        *,
        adapt: bool = False,
        context: np.ndarray | None = None,
    ) -> np.ndarray:
        """`(trials, classes)`. With a `draw`, dropout is on, and each draw has other masks.

        A group's statistics come from the trials of `context`, which are the same trials by default.
        """
        variables, prior = jax.device_put(variables), None
        if adapt or self.adapter.by_group:
            prior = self.statistics(variables, x, trials if context is None else context, scale, adapt)

        def one(batch: np.ndarray, number: int) -> jax.Array:
            given = variables, batch, np.float32(scale), None if draw is None else np.array([draw, number], np.uint32)
            if prior is None:
                return self._plain(*given)
            return self._with_statistics(*given, np.ones(len(batch), bool), prior, np.float32(0), adapt)[0]

        return in_batches(one, x, trials)

    def latents(
        self, variables: Any, x: Signals, trials: np.ndarray, scale: float, adapt: bool
    ) -> dict[str, np.ndarray]:
        """By layer, in their order: each trial's mean and deviation over time of every normalised feature."""
        prior = self.statistics(variables, x, trials, scale, adapt) if adapt or self.adapter.by_group else {}
        found = [self._latents(variables, x[batch], np.float32(scale), prior) for batch in _batches(trials)]
        return {name[4:]: np.concatenate([one[name] for one in found])[: len(trials)] for name in sorted(found[0])}
