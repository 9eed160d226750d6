"""The two ways to keep the trials so far: as they are, or as running statistics. Each has `init` and `step`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxalign.adaptive import kmeans
from jaxalign.alignment.group import Method, group_aligned
from jaxalign.alignment.running import Reference, advanced, blank_reference, whitened
from jaxalign.models.moments import Moments
from jaxalign.models.norm_statistics import NormStatistics
from jaxalign.training.adapter import ModelAdapter


class Moment(NamedTuple):
    """Where a stream stands when a trial arrives."""

    seen: Array  # the trials that it has accepted before
    warming: Array  # whether the buffer still counts
    scale: Array


def decoded_together(
    adapter: ModelAdapter, reference: str, adapt: bool, variables: Any, x: Array, mask: Array, scale: Array
) -> Array:
    """The probabilities of the masked trials, aligned as one group. `adapt` replaces the stored statistics."""
    x = jnp.where(mask[:, None, None], x, 0)
    x = x if reference == "none" else group_aligned(x, mask, Method(reference))[0]
    return jax.nn.softmax(adapter.pooled(variables, x * scale, NormStatistics(mask, norms=adapt)))


@dataclass(frozen=True, eq=False)
class Exact:
    """Every step aligns and normalises all the kept trials again, as one batch."""

    adapter: ModelAdapter
    reference: str
    adabn: bool
    kmeans: bool
    capacity: int
    warm_up: int

    def init(self, variables: Any, shape: tuple[int, int], buffer: Array | None, scale: Array) -> Array:
        """A ring of trials. The buffer lies in the places that the stream reaches only after its warm-up."""
        if buffer is None:
            return jnp.zeros((self.capacity, *shape), jnp.float32)
        own = max(self.capacity - len(buffer), min(self.warm_up, self.capacity))
        return jnp.concatenate([jnp.zeros((own, *shape), jnp.float32), buffer])

    def step(self, variables: Any, ring: Array, trial: Array, now: Moment, buffered: int) -> tuple[Array, Array]:
        place, places = now.seen % self.capacity, jnp.arange(len(ring))
        ring, own = ring.at[place].set(trial), places < jnp.minimum(now.seen + 1, self.capacity)
        mask = own | (now.warming & (places >= len(ring) - buffered))
        probabilities = decoded_together(self.adapter, self.reference, self.adabn, variables, ring, mask, now.scale)
        if self.kmeans:
            probabilities = kmeans.memberships(kmeans.fitted(probabilities, own), probabilities)
        return ring, probabilities[place]


class _Memory(NamedTuple):
    reference: Reference
    moments: dict[str, Moments]
    clusters: kmeans.Clusters
    warm_reference: Reference | None  # of the buffer and the trials so far
    warm_moments: dict[str, Moments] | None  # of the buffer alone


@dataclass(frozen=True, eq=False)
class Running:
    """Every step passes one trial through the network. Earlier trials count as each layer measured them at the time."""

    adapter: ModelAdapter
    reference: str
    adabn: bool
    kmeans: bool
    decay: float

    def init(self, variables: Any, shape: tuple[int, int], buffer: Array | None, scale: Array) -> _Memory:
        classes = jax.eval_shape(self.adapter.evaluation, variables, jnp.zeros((1, *shape), jnp.float32)).shape[1]
        blank, moments = blank_reference(shape[0]), self.adapter.blank_moments(variables, shape, self.adabn)
        if buffer is None:
            return _Memory(blank, moments, kmeans.blank_clusters(classes), None, None)
        warm = lax.scan(lambda reference, trial: (advanced(reference, trial, self.reference), None), blank, buffer)[0]
        self.adapter.pooled(
            variables,
            whitened(warm, buffer, self.reference) * scale,
            pool := NormStatistics(jnp.ones(len(buffer)), norms=self.adabn),
        )
        return _Memory(blank, moments, kmeans.blank_clusters(classes), warm, pool.measured)

    def step(self, variables: Any, memory: _Memory, trial: Array, now: Moment, buffered: int) -> tuple[_Memory, Array]:
        own = memory[:3]
        reference, moments, clusters = optax.tree.where(now.seen > 0, own, optax.tree.zeros_like(own))
        used = reference = advanced(reference, trial, self.reference, self.decay)
        prior = moments = {name: one.weighted(self.decay) for name, one in moments.items()}
        warm, warm_moments = memory.warm_reference, memory.warm_moments
        if warm is not None and warm_moments is not None:
            warm = lax.cond(
                now.warming, lambda one: advanced(one, trial, self.reference, self.decay), lambda one: one, warm
            )
            used = optax.tree.where(now.warming, warm, reference)
            prior = {name: one.merge(warm_moments[name].weighted(now.warming)) for name, one in moments.items()}
        pool = NormStatistics(jnp.ones(1), prior=prior, norms=self.adabn)
        x = whitened(used, trial[None], self.reference) * now.scale
        probabilities = jax.nn.softmax(self.adapter.pooled(variables, x, pool))
        if self.kmeans:
            clusters = kmeans.updated(clusters, probabilities, self.decay)
            probabilities = kmeans.memberships(clusters, probabilities)
        moments = {name: one.merge(pool.measured[name]) for name, one in moments.items()}
        return _Memory(reference, moments, clusters, warm, warm_moments), probabilities[0]
