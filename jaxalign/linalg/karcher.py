"""Newton's method for the affine-invariant mean of one set of well-scaled positive definite matrices.

Seen from a candidate mean, each matrix has a logarithm `V diag(l) Vᵀ`, and the mean is where these sum to zero. The
eigenvectors that give this sum give its Hessian too: in the basis `V` it multiplies entry `(i, j)` by `h coth(h)`, with
`h = (l_i - l_j) / 2`. So a Newton step costs a few matrix products and no further `eigh`, and one or two steps do the
work of ten gradient steps. The same Hessian gives the derivative of the mean, by the implicit function theorem.

In float32, the gradient steps of `descent` come first, since they need no `eigh` at all. On EEG they finish the search.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.scipy.sparse.linalg import cg

from jaxalign.linalg.arrays import congruence, identity_like, map_sequentially, matmul, symmetric
from jaxalign.linalg.descent import descend, moved
from jaxalign.linalg.frechet import compose, derivative, keeping_its_rule, matrix_function
from jaxalign.linalg.spectral import LOGARITHM

_SHORTEST_STEP = 1 / 16
_CLEAR_OF_ROUNDING = 16  # an eigenvalue under so many rounding errors has no reliable logarithm
_KEPT_FOR_NEWTON = 10  # of the iterations allowed, so that gradient steps never use up a small `max_iter`
# A Newton step leaves a share of the residual, since the Hessian changes along it. That share is under this times the
# spread of the step's eigenvalues on all sets that were tried, and a hundred times less on EEG.
_HESSIAN_CHANGE = 1 / 8


class MeanResult(NamedTuple):
    """A Riemannian mean, and how its search ended."""

    mean: Array
    converged: Array  # whether the residual fell to the tolerance
    iterations: Array
    residual: Array  # a bound on the Frobenius norm of the mean logarithm, and so on the distance to the mean


class _View(NamedTuple):
    """The matrices as seen from a candidate mean."""

    logs: Array
    vectors: Array
    definite: Array


class _Search(NamedTuple):
    """The state of Newton's method between two iterations."""

    factor: Array  # the best candidate so far is factor @ factor.T
    inverse: Array
    residual: Array
    bound: Array  # on the residual after the step
    definite: Array
    step_values: Array  # the Newton step from there, by its eigenvalues and eigenvectors
    step_vectors: Array
    length: Array
    iterations: Array


def default_tolerance(dtype: jnp.dtype) -> float:
    return 1e-3 if dtype == jnp.float32 else 1e-8


def _view(seen: Array) -> _View:
    values, vectors = map_sequentially(jnp.linalg.eigh, seen)
    floor = jnp.finfo(values.dtype).eps * values[:, -1:]
    return _View(jnp.log(jnp.maximum(values, floor)), vectors, (values > _CLEAR_OF_ROUNDING * floor).all())


def _weighted(weights: Array, matrices: Array) -> Array:
    return (weights[:, None, None] * matrices).sum(0)


def _solve_hessian(
    view: _View,
    weights: Array,
    target: Array,
    accuracy: Array | float,
    differentiable_hessian: Callable[[Array], Array] | None = None,
) -> Array:
    """`differentiable_hessian` is the same product in a slower form, which only the result's derivative needs."""
    half_gap = jnp.abs(view.logs[:, :, None] - view.logs[:, None, :]) / 2
    curvature = jnp.where(half_gap < 1e-6, 1, half_gap / jnp.tanh(jnp.maximum(half_gap, 1e-6)))

    def hessian(direction: Array) -> Array:
        return _weighted(weights, congruence(view.vectors, curvature * congruence(view.vectors.mT, direction)))

    zero = jnp.zeros_like(view.logs[0, 0])  # under shard_map, all that a solver closes over must vary alike
    accuracy = accuracy + zero
    tiny = jnp.finfo(zero.dtype).tiny + zero

    # `cg` cannot be transposed by itself, since its first guess is built from the target.
    def solve(_: Callable[[Array], Array], target: Array) -> Array:
        # `cg` squares its target, which could leave the range of float32.
        unit = jnp.maximum(jnp.abs(target).max(), tiny)
        return cg(hessian, target / unit, tol=accuracy, atol=zero, maxiter=50)[0] * unit

    return symmetric(lax.custom_linear_solve(differentiable_hessian or hessian, target, solve, symmetric=True))


def _moved(search: _Search) -> tuple[Array, Array]:
    return moved(search.factor, search.inverse, search.length * search.step_values, search.step_vectors)


def _start(matrices: Array, weights: Array) -> tuple[Array, Array]:
    """A factor of the first candidate, and its inverse: the midpoint of the arithmetic and the harmonic mean.

    That is the mean itself for two matrices, and ten times closer to it than the arithmetic mean on EEG.
    """
    identity = identity_like(matrices) + jnp.zeros_like(matrices[0])

    def inverse_factor(matrix: Array) -> Array:
        return solve_triangular(jnp.linalg.cholesky(matrix), identity + jnp.zeros_like(matrix), lower=True)

    inverses = map_sequentially(inverse_factor, matrices)
    # The mean follows the scale of each matrix, so they enter with a determinant of one.
    log_sizes = -2 * jnp.log(jnp.diagonal(inverses, axis1=1, axis2=2)).mean(1)
    arithmetic = jnp.linalg.cholesky(_weighted(weights * jnp.exp(-log_sizes), matrices))
    mean_inverse = _weighted(weights * jnp.exp(log_sizes), matmul(inverses.mT, inverses))
    seen = congruence(arithmetic.mT, mean_inverse)
    usable = jnp.isfinite(seen).all()  # a singular matrix has no inverse; the search then starts at the identity
    values, vectors = jnp.linalg.eigh(jnp.where(usable, seen, identity))
    scales = values**-0.25 * jnp.exp((weights * log_sizes).sum() / 2)
    factor = matmul(arithmetic, vectors) * scales
    inverse = solve_triangular(arithmetic, vectors, lower=True, trans="T").mT / scales[:, None]
    usable &= jnp.isfinite(factor).all() & jnp.isfinite(inverse).all()
    return jnp.where(usable, factor, identity), jnp.where(usable, inverse, identity)


def _search(matrices: Array, weights: Array, tol: Array, max_iter: int) -> _Search:
    def unfinished(search: _Search) -> Array:
        return (search.bound > tol) & (search.iterations < max_iter) & (search.length >= _SHORTEST_STEP)

    def iterate(search: _Search) -> _Search:
        factor, inverse = _moved(search)
        view = _view(congruence(inverse, matrices))
        gradient = _weighted(weights, compose(view.vectors, view.logs))
        residual = jnp.linalg.norm(gradient)
        # Solved well enough to land under the tolerance: products are far cheaper than another round of `eigh`.
        accuracy = jnp.clip(tol / (100 * residual), 1e-4, 1e-2)
        step = _solve_hessian(view, weights, gradient, accuracy)
        count = search.iterations + 1
        values, vectors = jnp.linalg.eigh(step)
        bound = residual * jnp.minimum(accuracy + _HESSIAN_CHANGE * (values[-1] - values[0]), 1)
        accepted = _Search(factor, inverse, residual, bound, view.definite, values, vectors, one, count)
        refused = search._replace(length=search.length / 2, iterations=count)
        better = (residual < search.residual) | jnp.isinf(search.residual)
        return jax.tree.map(lambda new, old: jnp.where(better, new, old), accepted, refused)

    # Built from the data, so that under shard_map the start varies over the same axes as the later states.
    zero = jnp.zeros_like(matrices[0, 0, 0] * weights[0])
    one, identity = zero + 1, zero + identity_like(matrices)
    factor, inverse = (zero + matrix for matrix in _start(matrices, weights))
    far = zero + jnp.inf
    bound, steps = far, zero.astype(int)
    if matrices.dtype == jnp.float32 and max_iter > _KEPT_FOR_NEWTON:
        factor, inverse, bound, steps = descend(matrices, weights, factor, inverse, tol, max_iter - _KEPT_FOR_NEWTON)
    start = _Search(factor, inverse, far, bound, jnp.isfinite(bound), 0 * identity[0], identity, one, steps)
    return lax.while_loop(unfinished, iterate, start)


def _finish(search: _Search, tol: Array) -> MeanResult:
    converged = (search.bound <= tol) & search.definite
    factor, _ = _moved(search._replace(length=jnp.where(search.length == 1, search.length, 0)))
    residual = jnp.where(search.length == 1, search.bound, search.residual)
    mean = jnp.where(jnp.isnan(search.residual), jnp.nan, symmetric(matmul(factor, factor.mT)))
    return MeanResult(mean, converged, search.iterations, residual)


@functools.partial(jax.custom_jvp, nondiff_argnums=(3,))
def karcher_mean(matrices: Array, weights: Array, tol: Array, max_iter: int) -> MeanResult:
    """The mean of `(k, n, n)` matrices near the identity, under weights that sum to one."""
    return _finish(_search(matrices, weights, tol, max_iter), tol)


@karcher_mean.defjvp
def _karcher_mean_jvp(
    max_iter: int, primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]
) -> tuple[MeanResult, MeanResult]:
    (matrices, weights, tol), (d_matrices, d_weights, _) = primals, tangents
    # Every step can be differentiated again, so that second derivatives are right too.
    result = keeping_its_rule(lambda: karcher_mean(matrices, weights, tol, max_iter))
    factor = jnp.linalg.cholesky(result.mean)
    inverse = solve_triangular(factor, identity_like(factor) + jnp.zeros_like(factor), lower=True)
    seen = congruence(inverse, matrices)
    view = _view(lax.stop_gradient(seen))
    logarithm = LOGARITHM, seen, jnp.zeros((), seen.dtype), (jnp.exp(view.logs), view.vectors)

    def hessian(direction: Array) -> Array:
        return _weighted(weights, derivative(*logarithm, symmetric(matmul(symmetric(direction), seen))))

    d_gradient = _weighted(weights, derivative(*logarithm, congruence(inverse, symmetric(d_matrices))))
    d_gradient += _weighted(d_weights, keeping_its_rule(lambda: matrix_function(*logarithm)))
    accuracy = 10 * float(jnp.finfo(weights.dtype).eps)
    d_mean = congruence(factor, _solve_hessian(view, weights, d_gradient, accuracy, hessian))
    return result, jax.tree.map(jax.custom_derivatives.zero_from_primal, result)._replace(mean=d_mean)
