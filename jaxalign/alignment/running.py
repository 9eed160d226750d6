"""A reference that takes in one trial at a time, at a cost that does not grow.

It is kept as a square root, `factor @ factor.T`. In float32 that still holds the weak directions of real EEG, which a
running covariance would lose among its rounding errors.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxalign.alignment.euclidean import Whitening, euclidean_whitening
from jaxalign.alignment.riemannian import RIDGE, SINGULAR
from jaxalign.linalg.arrays import identity_like, matmul, mix, trace
from jaxalign.linalg.spectral import compose


class Reference(NamedTuple):
    factor: Array
    weight: Array  # the number of trials in it, less what was forgotten


def blank_reference(channels: int) -> Reference:
    return Reference(jnp.zeros((channels, channels), jnp.float32), jnp.float32(0))


def _whitening(reference: Reference) -> Whitening:
    return euclidean_whitening(reference.factor[None] * len(reference.factor) ** 0.5, jnp.ones(1, bool))


def whitened(reference: Reference, x: Array, method: str) -> Array:
    return x if method == "none" else mix(_whitening(reference).matrix, x)


def _along_geodesic(reference: Reference, x: Array, share: Array) -> tuple[Array, Array]:
    """The factor moved by `share` of the way to `x @ x.T`, and the part of `x` in directions that it lacks so far."""
    frame, factor = _whitening(reference), reference.factor
    white, live = matmul(frame.matrix, x), identity_like(factor) - frame.null
    seen = matmul(white, white.mT)
    level = jnp.where(trace(seen) > 0, trace(seen) / jnp.maximum(trace(live), 1), 1)
    values, vectors = jnp.linalg.eigh(seen + level * frame.null)
    values += RIDGE * level * (values[0] < SINGULAR * jnp.maximum(jnp.linalg.norm(values), level))
    # Adding the change keeps rounding in proportion to the step, so it does not pile up as the steps shrink.
    change, turn = compose(vectors, jnp.expm1(share / 2 * jnp.log(values))), matmul(frame.matrix, factor)
    return factor + matmul(factor, matmul(turn.mT, matmul(change, turn))), matmul(frame.null, x)


def advanced(reference: Reference, trial: Array, method: str, decay: float = 1.0) -> Reference:
    """With one more trial `(channels, times)`, after the weight of the earlier ones is multiplied by `decay`.

    The Euclidean reference is their weighted mean. The Riemannian one is the inductive mean (Sturm, 2003), which
    approaches the affine-invariant mean.
    """
    if method == "none":
        return reference
    weight, x = decay * reference.weight + 1, trial / trial.shape[-1] ** 0.5
    if method == "riemannian":
        kept, x = _along_geodesic(reference, x, 1 / weight)
    else:
        kept = reference.factor * jnp.sqrt(1 - 1 / weight)
    return Reference(jnp.linalg.qr(jnp.concatenate([kept, x / jnp.sqrt(weight)], 1).mT, "r").mT, weight)
