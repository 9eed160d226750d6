"""The Bures-Wasserstein geometry: optimal transport between centred Gaussians, given by their covariances.

The textbook formulas take the root of `A^1/2 B A^1/2`, which squares the condition number, and in float32 loses the
weak directions of real EEG. All of them follow instead from the rotation `Q` that brings `B^1/2 Q` nearest to `A^1/2`.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.sparse.linalg import cg
from jax.typing import ArrayLike

from jaxalign.linalg.arrays import identity_like, magnitude, matmul, mix, over_batch, symmetric
from jaxalign.linalg.decomposed import Decomposed, factorise
from jaxalign.linalg.frechet import variation
from jaxalign.linalg.inputs import as_array
from jaxalign.linalg.karcher import MeanResult
from jaxalign.linalg.means import _weighted_set
from jaxalign.linalg.pairs import as_pair


def _nearest_rotation(matrices: Array) -> Array:
    """The orthogonal factor of the polar decomposition, with two derivatives that hold at equal singular values."""
    left, values, right = factorise(jnp.linalg.svd, matrices)
    sums = values[..., :, None] + values[..., None, :]
    resolved = sums > 4 * jnp.finfo(sums.dtype).eps * values[..., :1, None]
    inverse_sums = jnp.where(resolved, 1 / jnp.where(resolved, sums, 1), 0)
    rotation = identity = identity_like(matrices)
    diagonal = values[..., None] * identity + variation(matmul(matmul(left.mT, matrices), right.mT))
    # These Newton steps start at the solution, so they leave the value alone. Each makes one more derivative right.
    for _ in range(2):
        remainder = matmul(rotation.mT, diagonal)
        turn = (remainder - remainder.mT) * inverse_sums
        rotation = matmul(rotation, identity + turn + matmul(turn, turn) / 2)
    return matmul(matmul(left, rotation), right)


def _turned_towards(factors: Array, target: Array) -> Array:
    """Each factor `F` of a matrix `F Fᵀ`, replaced by the factor of the same matrix that is nearest to `target`."""
    overlap = mix(factors.mT, target)
    return mix(factors, _nearest_rotation(overlap / magnitude(overlap, (-2, -1))))


def nearest_factors(a: Decomposed, b: Decomposed) -> tuple[Array, Array]:
    """`A^1/2`, and the factor of `B` that is nearest to it. The straight line between them is the geodesic."""
    root = a.root()
    return root, _turned_towards(b.root(), root)


@jax.jit
def _wasserstein_distance(a: Array, b: Array) -> Array:
    start, end = nearest_factors(*map(Decomposed, as_pair(a, b)))
    unit = magnitude(end - start, (-2, -1))
    squared = (((end - start) / unit) ** 2).sum((-2, -1))
    return jnp.where(squared == 0, 0, jnp.sqrt(jnp.where(squared == 0, 1, squared))) * unit[..., 0, 0]


def wasserstein_distance(a: ArrayLike, b: ArrayLike) -> Array:
    """Compute the Bures-Wasserstein distance between covariance matrices.

    It is `sqrt(tr A + tr B - 2 tr (A^1/2 B A^1/2)^1/2)`.
    It has the unit of the signals. Unlike the Riemannian distance, it is finite for matrices of any rank, and weak
    directions count for little.

    Args:
        a: Positive semi-definite matrices `(..., n, n)`.
        b: Positive semi-definite matrices `(..., n, n)`, whose leading axes broadcast against those of `a`.

    Returns:
        Distances `(...)`.

    Raises:
        InputError: If the matrices are not square, differ in size, or have leading axes that do not broadcast.

    Examples:
        >>> import jaxalign, numpy as np
        >>> round(float(jaxalign.wasserstein_distance(np.diag([1.0, 0.0]), np.diag([16.0, 16.0]))), 3)
        5.0

    References:
        Bhatia, Jain and Lim (2019), On the Bures-Wasserstein distance between positive definite matrices.
    """
    return _wasserstein_distance(as_array(a), as_array(b))


@jax.jit
def _transport_map(source: Array, target: Array) -> Array:
    start, end = map(Decomposed, as_pair(source, target))
    return symmetric(mix(start.filled(), mix(nearest_factors(start, end)[1], start.inverse_root())))


def transport_map(source: ArrayLike, target: ArrayLike) -> Array:
    """Compute the matrix that takes signals from one covariance to another, with the least change to the signals.

    It is the symmetric `T = S^-1/2 (S^1/2 G S^1/2)^1/2 S^-1/2`, for the source `S` and the target `G`, so `T S T = G`.

    Args:
        source: Positive semi-definite matrices `(..., n, n)`. Directions in which one is empty map to zero, and the
            target is then met in the other directions.
        target: Positive semi-definite matrices `(..., n, n)`, whose leading axes broadcast against those of `source`.

    Returns:
        Matrices `(..., n, n)`, to be applied as `T @ trial`.

    Raises:
        InputError: If the matrices are not square, differ in size, or have leading axes that do not broadcast.

    Examples:
        >>> import jaxalign, numpy as np
        >>> transport = jaxalign.transport_map(np.diag([1.0, 4.0]), np.diag([9.0, 1.0]))
        >>> np.allclose(transport, np.diag([3.0, 0.5]))
        True

    References:
        Bhatia, Jain and Lim (2019), On the Bures-Wasserstein distance between positive definite matrices.
    """
    return _transport_map(as_array(source), as_array(target))


def _mean_factor(roots: Array, weights: Array, factor: Array) -> Array:
    """One step towards a factor of the mean: the average of the matrices' factors that are nearest to this one."""
    return (weights[:, None, None] * _turned_towards(roots, factor)).sum(0)


def _search(roots: Array, weights: Array, tol: Array, max_iter: int) -> tuple[Array, Array, Array]:
    """A factor of the mean, the relative size of the last step, and the number of steps."""

    def iterate(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        factor, _, count = state
        moved = _mean_factor(roots, weights, factor)
        size = jnp.linalg.norm(moved)
        return moved, jnp.linalg.norm(moved - factor) / jnp.where(size == 0, 1, size), count + 1

    start = (weights[:, None, None] * roots).sum(0)
    zero = jnp.zeros_like(start, shape=())  # under shard_map, the start must vary over the same axes as later states
    return lax.while_loop(
        lambda state: (state[1] > tol) & (state[2] < max_iter), iterate, (start, zero + jnp.inf, zero.astype(int))
    )


def _solve_positive(product: Callable[[Array], Array], target: Array) -> Array:
    zero = jnp.zeros_like(lax.stop_gradient(target), shape=())  # under shard_map, a solver's constants must vary too
    tiny = zero + jnp.finfo(target.dtype).tiny
    accuracy = zero + 10 * jnp.finfo(target.dtype).eps

    def solve(product: Callable[[Array], Array], target: Array) -> Array:
        unit = jnp.maximum(jnp.abs(target).max(), tiny)
        return cg(product, target / unit, tol=accuracy, atol=zero, maxiter=100)[0] * unit

    return lax.custom_linear_solve(product, target, solve, symmetric=True)


def _wasserstein_mean(roots: Array, weights: Array, tol: Array, max_iter: int) -> MeanResult:
    unit = magnitude((weights[:, None, None] * roots).sum(0))
    roots = roots / unit
    found, residual, iterations = _search(*lax.stop_gradient((roots, weights, tol)), max_iter)

    def condition(roots: Array, weights: Array, factor: Array) -> Array:
        # Any rotation of a factor is a factor too. The second term singles out the one that was found.
        return factor - _mean_factor(roots, weights, factor) + (_turned_towards(found, factor) - found)

    # Derivatives do not pass through the search, but through Newton steps that start at its result and keep its value.
    _, jacobian = jax.linearize(functools.partial(condition, *lax.stop_gradient((roots, weights))), found)
    factor = found
    for _ in range(2):
        factor -= _solve_positive(jacobian, variation(condition(roots, weights, factor)))
    return MeanResult(symmetric(matmul(factor, factor.mT)) * unit**2, residual <= tol, iterations, residual)


@functools.partial(jax.jit, static_argnames="max_iter")
def _wasserstein_means(matrices: Array, weights: Array | None, tol: Array | None, max_iter: int) -> MeanResult:
    matrices, weights = _weighted_set(matrices, weights)
    default = 1e-5 if matrices.dtype == jnp.float32 else 1e-11
    one_set = functools.partial(_wasserstein_mean, tol=jnp.asarray(default if tol is None else tol), max_iter=max_iter)
    return over_batch(one_set, matrices.shape[:-3], Decomposed(matrices).root(), weights)


def wasserstein_mean(
    matrices: ArrayLike, weights: ArrayLike | None = None, *, tol: float | None = None, max_iter: int = 100
) -> MeanResult:
    """Compute the Bures-Wasserstein mean of covariance matrices, also called their barycentre.

    It is the matrix `G` with the least weighted sum of squared `wasserstein_distance` to the matrices `Cᵢ`.
    It solves `G = Σ wᵢ (G^1/2 Cᵢ G^1/2)^1/2`.
    Matrices of high power count for more, so scale them to the same trace first if their gains mean nothing.

    Args:
        matrices: `(..., matrices, n, n)`, positive semi-definite.
        weights: `(..., matrices)`, not negative. They need not sum to one, and a matrix of weight 0 may hold anything.
        tol: The search ends when a step changes the mean's root by less than this share of its norm. The default is
            1e-5 in float32 and 1e-11 in float64.
        max_iter: The largest number of iterations.

    Returns:
        A named tuple of the `mean` `(..., n, n)`, whether it `converged`, the number of `iterations`, and the
            `residual`, which is the share by which the last step changed the root.

    Raises:
        InputError: If the matrices are not a set of square matrices, or if the shape of the weights does not fit them.

    Examples:
        >>> import jaxalign, numpy as np
        >>> jaxalign.wasserstein_mean([np.eye(2), 9 * np.eye(2)]).mean.round(3).tolist()
        [[4.0, 0.0], [0.0, 4.0]]

    References:
        Álvarez-Esteban, del Barrio, Cuesta-Albertos and Matrán (2016), A fixed-point approach to barycenters in
        Wasserstein space.
    """
    return _wasserstein_means(as_array(matrices), as_array(weights), as_array(tol), max_iter)
