"""Means of covariance matrices, and the distance between them."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxalign.errors import InputError
from jaxalign.linalg.arrays import (
    as_matrices,
    congruence,
    identity_like,
    magnitude,
    over_batch,
    symmetric,
    trace,
)
from jaxalign.linalg.inputs import as_array, borrow_array
from jaxalign.linalg.karcher import MeanResult, default_tolerance, karcher_mean
from jaxalign.linalg.spectral import expm, inv_sqrtm, logm, null_projector, resolved_share, sqrtm

_UNLIKE_POWERS = 1e3  # channels that differ more are scaled alike first
_DEAD = 1e-22  # of the loudest channel's power; MEG has 1e-16 of the power of EEG
_ALLOWED_ROUNDING = 10  # tolerances
_EMPTY_IN_FLOAT64 = 1e-12  # of the largest eigenvalue; float32 signals leave up to this in an empty direction


def _weighted_set(matrices: ArrayLike, weights: ArrayLike | None) -> tuple[Array, Array]:
    """Matrices and weights that sum to one. A matrix of weight zero is padding: it may hold anything."""
    matrices = as_matrices(matrices)
    if matrices.ndim < 3 or matrices.shape[-3] == 0:
        raise InputError(f"got shape {matrices.shape}, expected a set of matrices (..., matrices, n, n).")
    weights = jnp.asarray(1 if weights is None else weights, matrices.dtype)
    try:
        weights = jnp.broadcast_to(weights, matrices.shape[:-2])
    except ValueError:
        raise InputError(f"got weights of shape {weights.shape}, expected {matrices.shape[:-2]}.") from None
    weights = jnp.where(weights < 0, jnp.nan, weights)
    matrices = jnp.where(weights[..., None, None] == 0, identity_like(matrices), matrices)
    return matrices, weights / weights.sum(-1, keepdims=True)


@jax.jit
def _log_euclidean_mean(matrices: Array, weights: Array | None) -> Array:
    matrices, weights = _weighted_set(matrices, weights)
    return expm((weights[..., None, None] * logm(matrices)).sum(-3))


def log_euclidean_mean(matrices: ArrayLike, weights: ArrayLike | None = None) -> Array:
    """Compute the log-Euclidean mean of covariance matrices, `exp(Σ wᵢ log Cᵢ)`.

    It needs no iterations, and it equals the `riemannian_mean` if the matrices commute.

    Args:
        matrices: Positive definite matrices `(..., matrices, n, n)`.
        weights: `(..., matrices)`, not negative, and equal by default. They need not sum to one. A matrix of weight 0
            may hold anything.

    Returns:
        Means `(..., n, n)`.

    Raises:
        InputError: If the matrices are not a set of square matrices, or if the shape of the weights does not fit them.

    Examples:
        >>> import jaxalign, numpy as np
        >>> np.allclose(jaxalign.log_euclidean_mean([np.eye(2), 9 * np.eye(2)]), 3 * np.eye(2))
        True

    References:
        Arsigny, Fillard, Pennec and Ayache (2007), Geometric means in a novel vector space structure on symmetric
        positive-definite matrices.
    """
    return _log_euclidean_mean(as_array(matrices), as_array(weights))


def _channel_sizes(typical: Array) -> Array:
    """Powers of two near each channel's amplitude, which divide without rounding. Ones, if the channels are alike."""
    powers = jnp.diagonal(typical, axis1=-2, axis2=-1)
    loudest = powers.max(-1, keepdims=True)
    powers = jnp.where(powers > _DEAD * loudest, powers, loudest)
    sizes = magnitude(jnp.sqrt(powers)[..., None], (-1,))[..., 0]
    return jnp.where(loudest > _UNLIKE_POWERS * powers.min(-1, keepdims=True), sizes, 1)


def _rounding(mean: Array, empty: Array) -> Array:
    """How far rounding may have moved a mean that has so many empty directions. It grows with the condition number."""
    values = jnp.linalg.eigvalsh(mean)
    weakest = jnp.where(jnp.arange(len(values)) < empty, jnp.inf, values).min()
    return jnp.where(weakest > 0, jnp.finfo(mean.dtype).eps / 2 * values[-1] / weakest, jnp.inf)


def _riemannian_mean(matrices: Array, weights: Array, tol: ArrayLike, max_iter: int) -> MeanResult:
    # The mean follows any congruence and any scaling of single matrices, so both are taken out first.
    sizes = _channel_sizes(lax.stop_gradient(((weights / trace(matrices))[:, None, None] * matrices).sum(0)))
    matrices = jnp.where(weights[:, None, None] == 0, matrices, matrices / sizes / sizes[:, None])
    size = lax.stop_gradient(trace(matrices))
    matrices = matrices / size[:, None, None]
    start = (weights[:, None, None] * matrices).sum(0)
    null = null_projector(start)
    seen = congruence(inv_sqrtm(start), matrices) + null
    seen = jnp.where(weights[:, None, None] == 0, identity_like(seen), seen)
    result = karcher_mean(seen, weights, jnp.asarray(tol, matrices.dtype), max_iter)
    mean = symmetric(congruence(sqrtm(start), result.mean))
    rounding = _rounding(*lax.stop_gradient((mean, jnp.round(trace(null)))))
    allowed = _ALLOWED_ROUNDING * jnp.maximum(tol, default_tolerance(matrices.dtype))
    mean = mean * jnp.exp((weights * jnp.log(size)).sum()) * sizes * sizes[:, None]
    return result._replace(mean=mean, converged=result.converged & (rounding <= allowed))


def _is_lost_in_float32(matrices: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """For each set of float64 matrices, whether it has a real direction that float32 would take for an empty one."""
    with np.errstate(all="ignore"):
        shares = np.broadcast_to(1 if weights is None else weights, matrices.shape[:-2])
        shares = shares / np.trace(matrices, axis1=-2, axis2=-1)
        counts = (np.isfinite(shares) & (shares > 0))[..., None, None]
        mean = (shares[..., None, None] * matrices).sum(-3, where=counts)
        amplitudes = np.sqrt(np.diagonal(mean, axis1=-2, axis2=-1))
        values = np.linalg.eigvalsh(np.nan_to_num(mean / amplitudes[..., None] / amplitudes[..., None, :]))
    largest = values[..., -1:]
    is_weak = (values > _EMPTY_IN_FLOAT64 * largest) & (values < 2 * resolved_share(np.dtype(np.float32)) * largest)
    return np.any(is_weak, axis=-1)


@functools.partial(jax.jit, static_argnames="max_iter")
def _riemannian_means(matrices: Array, weights: Array | None, tol: ArrayLike | None, max_iter: int) -> MeanResult:
    matrices, weights = _weighted_set(matrices, weights)
    tol = default_tolerance(matrices.dtype) if tol is None else tol
    one_set = functools.partial(_riemannian_mean, tol=tol, max_iter=max_iter)
    return over_batch(one_set, matrices.shape[:-3], matrices, weights)


def riemannian_mean(
    matrices: ArrayLike, weights: ArrayLike | None = None, *, tol: float | None = None, max_iter: int = 50
) -> MeanResult:
    """Compute the Riemannian mean of covariance matrices, also called their geometric or Karcher mean.

    It is the matrix `M` that minimises `Σ wᵢ d(M, Cᵢ)²`, where `d` is the affine-invariant `riemannian_distance`.

    Rounding moves the mean by up to about 6e-8 times its condition number in float32, and by about 1e-5 at best.
    The channels' units do not count in that number. Where rounding could pass ten default tolerances, the mean has not
    `converged`; use float64 then, under `jax.enable_x64`.

    Args:
        matrices: `(..., matrices, n, n)`, positive definite, or all empty in the same directions, as after an average
            reference. A matrix of zeros makes the mean NaN, unless its weight is 0.
        weights: `(..., matrices)`, not negative, and equal by default. They need not sum to one. A matrix of weight 0
            may hold anything.
        tol: The search ends within this distance of the true mean. The default is 1e-3 in float32 and 1e-8 in float64.
        max_iter: The largest number of iterations.

    Returns:
        A named tuple of the `mean` `(..., n, n)`, whether it `converged`, the number of `iterations`, and the
            `residual`, which bounds the distance that the search had left to go.

    Raises:
        InputError: If the matrices are not a set of square matrices, or if the shape of the weights does not fit them.

    Examples:
        >>> import jaxalign, numpy as np
        >>> result = jaxalign.riemannian_mean([np.diag([1.0, 4.0]), np.diag([9.0, 1.0])])
        >>> bool(result.converged), np.allclose(result.mean, np.diag([3.0, 2.0]), atol=1e-2)
        (True, True)

    References:
        Bhatia and Holbrook (2006), Riemannian geometry and matrix geometric means.
    """
    matrices = borrow_array(matrices)
    weights = as_array(weights)
    result = _riemannian_means(as_array(matrices), weights, as_array(tol), max_iter)
    is_narrowed = isinstance(matrices, np.ndarray) and matrices.dtype == np.float64 != result.mean.dtype
    if is_narrowed and not isinstance(weights, jax.core.Tracer):
        is_lost = _is_lost_in_float32(matrices, None if weights is None else np.asarray(weights))
        if is_lost.any():
            return result._replace(converged=result.converged & ~is_lost)
    return result


def riemannian_distance(a: ArrayLike, b: ArrayLike) -> Array:
    """Compute the affine-invariant distance between covariance matrices.

    It is the Frobenius norm `‖log(A^-1/2 B A^-1/2)‖`.
    It does not change if the channels of both signals are mixed by the same invertible matrix.

    Matrices that are empty in the same directions, as after an average reference, are compared in the other directions.
    If only one of them is empty in some direction, the distance is infinite.
    At a distance of zero, the gradient is zero.

    Args:
        a: Positive semi-definite matrices `(..., n, n)`.
        b: Positive semi-definite matrices `(..., n, n)`, whose leading axes broadcast against those of `a`.

    Returns:
        Distances `(...)`.

    Raises:
        InputError: If the matrices are not square, or differ in size.

    Examples:
        >>> import jaxalign, numpy as np
        >>> round(float(jaxalign.riemannian_distance(np.eye(2), np.diag(np.exp([3.0, 4.0])))), 3)
        5.0

    References:
        Förstner and Moonen (2003), A metric for covariance matrices.
    """
    return _riemannian_distance(as_array(a), as_array(b))


@jax.jit
def _riemannian_distance(a: Array, b: Array) -> Array:
    a, b = as_matrices(a), as_matrices(b)
    if a.shape[-1] != b.shape[-1]:
        raise InputError(f"got matrices of sizes {a.shape[-1]} and {b.shape[-1]}, expected the same size.")
    unit = magnitude(a, (-2, -1))
    a, b = a / unit, b / unit
    sizes = _channel_sizes(lax.stop_gradient(a / trace(a)[..., None, None] + b / trace(b)[..., None, None]))
    a = a / sizes[..., None] / sizes[..., None, :]
    b = b / sizes[..., None] / sizes[..., None, :]
    empty_a, empty_b = null_projector(a), null_projector(b)
    size = lax.stop_gradient(trace(b) / trace(a))[..., None, None]
    logarithm = logm(congruence(inv_sqrtm(a), b / size) + empty_a) + jnp.log(size) * (identity_like(a) - empty_a)
    squared = (logarithm**2).sum((-2, -1))
    distance = jnp.where(squared == 0, 0, jnp.sqrt(jnp.where(squared == 0, 1, squared)))
    leak = (empty_a * b).sum((-2, -1)) / trace(b) + (empty_b * a).sum((-2, -1)) / trace(a)
    return jnp.where(leak > 100 * jnp.finfo(a.dtype).eps, jnp.inf, distance)
