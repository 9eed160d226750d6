"""Newton's method with conjugate gradients, for the smooth convex losses of linear classifiers."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.sparse.linalg import cg

_TOLERANCE = 2e-6  # of the gradient's largest entry; scikit-learn stops at 1e-4
_MOST_STEPS = 50
_MOST_PRODUCTS = 100  # with the Hessian, for one step
_SHORTEST_STEP = 1e-6
_DAMPING = 0.01


class _Search(NamedTuple):
    """The state between two steps."""

    point: Array
    steps: Array
    done: Array


def _step_length(loss: Callable[[Array], Array], point: Array, direction: Array) -> Array:
    """The first of 1, 1/2, 1/4 and so on that raises the loss by no more than rounding does."""
    allowed = loss(point) * (1 + 4 * jnp.finfo(point.dtype).eps)

    def too_long(length: Array) -> Array:
        return ~(loss(point + length * direction) <= allowed) & (length > _SHORTEST_STEP)

    return lax.while_loop(too_long, lambda length: length / 2, jnp.ones((), point.dtype))


def minimise(loss: Callable[[Array], Array], start: Array) -> Array:
    """The point where a positive convex loss is least. The loss should be a mean over trials, of a size near 1."""

    def step(search: _Search) -> _Search:
        gradient, times_hessian = jax.linearize(jax.grad(loss), search.point)
        steepest = jnp.abs(gradient).max()

        def damped(vector: Array) -> Array:
            """Where the probabilities are saturated the Hessian vanishes, and an undamped step would be endless."""
            return times_hessian(vector) + _DAMPING * steepest * vector

        direction = -cg(damped, gradient, tol=0.1, maxiter=_MOST_PRODUCTS)[0]
        length = _step_length(loss, search.point, direction)
        moved = length > _SHORTEST_STEP
        point = jnp.where(moved, search.point + length * direction, search.point)
        return _Search(point, search.steps + 1, ~moved | (steepest < _TOLERANCE))

    def unfinished(search: _Search) -> Array:
        return ~search.done & (search.steps < _MOST_STEPS)

    return lax.while_loop(unfinished, step, _Search(start, jnp.int32(0), jnp.bool_(False))).point
