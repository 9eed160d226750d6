"""Gradient steps towards the Riemannian mean of float32 matrices, with no `eigh` of the single matrices.

On EEG, a step cuts the residual by a factor of 5 to 50, at about a quarter of the cost of a Newton step.
Where the steps make less headway, or a matrix is too near singular for them, they leave the rest to Newton's method.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxalign.linalg.arrays import identity_like, matmul, symmetric, trace
from jaxalign.linalg.frechet import compose
from jaxalign.linalg.squaring import logarithms_by_squaring

_HEADWAY = 0.5  # a step must leave less than this share of the residual


class Candidate(NamedTuple):
    """The candidate mean `factor @ factor.T`."""

    factor: Array
    inverse: Array
    residual: Array  # the norm of the mean logarithm; infinite where it is unknown
    steps: Array


class _Descent(NamedTuple):
    """The best candidate so far, and the step from there."""

    best: Candidate
    gradient: Array
    step: Array
    stalled: Array


def moved(factor: Array, inverse: Array, values: Array, vectors: Array) -> tuple[Array, Array]:
    """A candidate's factor and its inverse, after the step with these eigenvalues and eigenvectors."""
    forward, backward = (identity_like(factor) + compose(vectors, jnp.expm1(sign * values / 2)) for sign in (1, -1))
    return matmul(factor, forward), matmul(backward, inverse)


def _first_length(logarithms: Array, weights: Array) -> Array:
    """The inverse of the typical curvature `h coth(h)`, where `h` is half the typical gap of two log-eigenvalues."""
    size = logarithms.shape[-1]
    variance = (logarithms**2).sum((1, 2)) / size - (trace(logarithms) / size) ** 2
    half_gap = jnp.sqrt(jnp.maximum(variance, 1e-6) / 2)
    return 1 / matmul(weights, half_gap / jnp.tanh(half_gap))


def _next_length(step: Array, fall: Array) -> Array:
    """From how far the gradient fell along the last step (Barzilai and Borwein, 1988). The curvature is at least 1."""
    return jnp.clip(jnp.nan_to_num((step * fall).sum() / (fall * fall).sum()), 0, 1)


def descend(matrices: Array, weights: Array, factor: Array, inverse: Array, tol: Array, most_steps: int) -> Candidate:
    """From this candidate towards the mean of `(k, n, n)` matrices, under weights that sum to one."""

    def after_step(descent: _Descent) -> tuple[Array, Array]:
        return moved(descent.best.factor, descent.best.inverse, *jnp.linalg.eigh(descent.step))

    def unfinished(descent: _Descent) -> Array:
        return ~descent.stalled & (descent.best.residual > tol) & (descent.best.steps < most_steps)

    def iterate(descent: _Descent) -> _Descent:
        best, (factor, inverse) = descent.best, after_step(descent)
        logarithms = logarithms_by_squaring(inverse, matrices)
        gradient = symmetric(matmul(weights, logarithms.reshape(len(weights), -1)).reshape(factor.shape))
        residual = jnp.linalg.norm(gradient)
        length = jnp.where(
            best.steps == 0,
            _first_length(logarithms, weights),
            _next_length(descent.step, descent.gradient - gradient),
        )
        stalled = ~(residual < _HEADWAY * best.residual)
        accepted = _Descent(Candidate(factor, inverse, residual, best.steps + 1), gradient, length * gradient, stalled)
        refused = descent._replace(stalled=stalled)
        return jax.tree.map(lambda new, old: jnp.where(stalled, old, new), accepted, refused)

    # Built from the data, so that under shard_map the start varies over the same axes as the later states.
    still, zero = jnp.zeros_like(factor), jnp.zeros_like(factor[0, 0])
    start = _Descent(Candidate(factor, inverse, zero + jnp.inf, zero.astype(int)), still, still, zero > 0)
    descent = lax.while_loop(unfinished, iterate, start)

    # The last step is not measured, so it is taken only where the steps have gone well to the end.
    factor, inverse = after_step(descent._replace(step=jnp.where(descent.best.residual <= tol, descent.step, 0)))
    return descent.best._replace(factor=factor, inverse=inverse)
