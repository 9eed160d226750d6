"""A reference that takes in one trial at a time, at a cost that does not grow.

It is kept as a square root, `factor @ factor.T`. In float32 that still holds the weak directions of real EEG, which a
running covariance would lose among its rounding errors.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxalign.alignment.euclidean import Whitening, euclidean_whitening
from jaxalign.alignment.riemannian import RIDGE, SINGULAR
from jaxalign.linalg.arrays import identity_like, matmul, trace
from jaxalign.linalg.spectral import compose


class Reference(NamedTuple):
    """A running mean of covariances."""

    factor: Array
    weight: Array  # the number of trials in it, less what was forgotten


Step = Callable[[Reference, Array, Array], tuple[Array, Array]]
"""From a reference, a trial and its share to what is kept of the factor, and what is added of the trial."""


def blank_reference(channels: int) -> Reference:
    return Reference(jnp.zeros((channels, channels), jnp.float32), jnp.float32(0))


def whitening(reference: Reference) -> Whitening:
    return euclidean_whitening(reference.factor[None] * len(reference.factor) ** 0.5, jnp.ones(1, bool))


def along_straight_line(reference: Reference, x: Array, share: Array) -> tuple[Array, Array]:
    """The step of the arithmetic mean: the factor gives up `share` of its weight, and all of `x` is added."""
    return reference.factor * jnp.sqrt(1 - share), x


def along_geodesic(reference: Reference, x: Array, share: Array) -> tuple[Array, Array]:
    """The step of the inductive mean (Sturm, 2003), which approaches the affine-invariant mean.

    The factor moves `share` of the way to `x @ x.T`. The part of `x` in directions that it lacks so far is added.
    """
    frame, factor = whitening(reference), reference.factor
    white, live = matmul(frame.matrix, x), identity_like(factor) - frame.null
    seen = matmul(white, white.mT)
    level = jnp.where(trace(seen) > 0, trace(seen) / jnp.maximum(trace(live), 1), 1)
    values, vectors = jnp.linalg.eigh(seen + level * frame.null)
    values += RIDGE * level * (values[0] < SINGULAR * jnp.maximum(jnp.linalg.norm(values), level))
    # Adding the change keeps rounding in proportion to the step, so it does not pile up as the steps shrink.
    change, turn = compose(vectors, jnp.expm1(share / 2 * jnp.log(values))), matmul(frame.matrix, factor)
    return factor + matmul(factor, matmul(turn.mT, matmul(change, turn))), matmul(frame.null, x)


def advanced(reference: Reference, trial: Array, step: Step, decay: float = 1.0) -> Reference:
    """With one more trial `(channels, times)`, after the weight of the earlier ones is multiplied by `decay`."""
    weight = decay * reference.weight + 1
    kept, added = step(reference, trial / trial.shape[-1] ** 0.5, 1 / weight)
    columns = jnp.concatenate([kept, added / jnp.sqrt(weight)], 1)
    return Reference(jnp.linalg.qr(columns.mT, "r").mT, weight)
