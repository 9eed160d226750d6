"""The two ways to keep the trials so far: as they are, or as running statistics. Each has `init` and `step`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxalign.adaptive import kmeans
from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.training.adapter import ModelAdapter, Statistics


class Session(NamedTuple):
    """What stays the same from a stream's first trial to its last."""

    shape: tuple[int, int]  # of an unaligned trial
    aligned_shape: tuple[int, int]
    classes: int
    buffered: int  # the number of trials in the buffer
    scale: Array
    learnt: Any  # by the alignment, from the training subjects


class Position(NamedTuple):
    """Where a stream stands when a trial arrives."""

    seen: Array  # the trials that it has accepted before
    warming: Array  # whether the buffer still counts


def aligned_together(alignment: AlignmentAdapter, learnt: Any, x: Array, mask: Array) -> Array:
    """The masked trials, aligned as one group. The others are silent before the alignment."""
    x = jnp.where(mask[:, None, None], x, 0)
    aligned = alignment.apply(alignment.fit_masked(x, mask, learnt), x)
    return jnp.where(mask[:, None, None], aligned, 0)


def aligned_by_state(alignment: AlignmentAdapter, state: Any, x: Array, session: Session) -> Array:
    """The trials as the network takes them, under the transform that a running state stands for."""
    return alignment.apply(alignment.estimate(state, session.learnt, session.shape[0]), x) * session.scale


@dataclass(frozen=True, eq=False)
class Exact:
    """The form in which every step aligns and normalises all the kept trials again, as one batch."""

    model: ModelAdapter
    alignment: AlignmentAdapter
    adabn: bool
    kmeans: bool
    capacity: int
    warm_up: int

    def init(self, variables: Any, session: Session, buffer: Array | None) -> Array:
        """A ring of trials. The buffer lies in the places that the stream reaches only after its warm-up."""
        if buffer is None:
            return jnp.zeros((self.capacity, *session.shape), jnp.float32)
        own = max(self.capacity - len(buffer), min(self.warm_up, self.capacity))
        return jnp.concatenate([jnp.zeros((own, *session.shape), jnp.float32), buffer])

    def step(self, variables: Any, session: Session, ring: Array, trial: Array, now: Position) -> tuple[Array, Array]:
        place, places = now.seen % self.capacity, jnp.arange(len(ring))
        ring = ring.at[place].set(trial)
        own = places < jnp.minimum(now.seen + 1, self.capacity)
        mask = own | (now.warming & (places >= len(ring) - session.buffered))
        x = aligned_together(self.alignment, session.learnt, ring, mask) * session.scale
        if not self.model.jittable:  # an estimator has no statistics, so it need only predict the trials that count
            mask = own if self.kmeans else places == place
        probabilities, _ = self.model.measure(variables, x, mask, {}, self.adabn)
        if self.kmeans:
            probabilities = kmeans.memberships(kmeans.fitted(probabilities, own), probabilities)
        return ring, probabilities[place]


class _OwnTrials(NamedTuple):
    """What the session's own trials have left in a running stream."""

    reference: Any
    moments: Statistics
    clusters: kmeans.Clusters


class _WarmUp(NamedTuple):
    """What the buffer adds to it."""

    reference: Any  # of the buffer and the trials so far
    moments: Statistics  # of the buffer alone


_RunningMemory = tuple[_OwnTrials, _WarmUp | None]


@dataclass(frozen=True, eq=False)
class Running:
    """The form in which every step passes one trial through the network.

    Earlier trials count as each layer measured them at the time.
    """

    model: ModelAdapter
    alignment: AlignmentAdapter
    adabn: bool
    kmeans: bool
    decay: float

    def init(self, variables: Any, session: Session, buffer: Array | None) -> _RunningMemory:
        reference = self.alignment.start(session.shape, session.learnt)
        moments = self.model.blank_moments(variables, session.aligned_shape, self.adabn)
        own = _OwnTrials(reference, moments, kmeans.blank_clusters(session.classes))
        if buffer is None:
            return own, None
        reference, _ = lax.scan(lambda state, trial: (self.alignment.update(state, trial), None), reference, buffer)
        x = aligned_by_state(self.alignment, reference, buffer, session)
        return own, _WarmUp(reference, self.model.measure(variables, x, jnp.ones(len(x)), {}, self.adabn)[1])

    def step(
        self, variables: Any, session: Session, memory: _RunningMemory, trial: Array, now: Position
    ) -> tuple[_RunningMemory, Array]:
        def updated(reference: Any) -> Any:
            return self.alignment.update(reference, trial, self.decay)

        own, warm_up = memory
        blank = optax.tree.zeros_like(own)._replace(reference=self.alignment.start(session.shape, session.learnt))
        reference, moments, clusters = optax.tree.where(now.seen > 0, own, blank)
        used = reference = updated(reference)
        prior = moments = {name: one.weighted(self.decay) for name, one in moments.items()}
        if warm_up is not None:
            warm_up = warm_up._replace(reference=lax.cond(now.warming, updated, lambda same: same, warm_up.reference))
            used = optax.tree.where(now.warming, warm_up.reference, reference)
            prior = {name: one.merge(warm_up.moments[name].weighted(now.warming)) for name, one in moments.items()}
        x = aligned_by_state(self.alignment, used, trial[None], session)
        probabilities, measured = self.model.measure(variables, x, jnp.ones(1), prior, self.adabn)
        if self.kmeans:
            clusters = kmeans.updated(clusters, probabilities, self.decay)
            probabilities = kmeans.memberships(clusters, probabilities)
        moments = {name: one.merge(measured[name]) for name, one in moments.items()}
        return (_OwnTrials(reference, moments, clusters), warm_up), probabilities[0]
