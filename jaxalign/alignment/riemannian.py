"""The Riemannian whitener of one group: `M^-1/2`, with `M` the affine-invariant mean of the trials' covariances.

The mean is taken after a Euclidean whitening, which finds the rank and leaves matrices that float32 can handle.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxalign.alignment.euclidean import Whitening, whitening_at_equal_power
from jaxalign.linalg.arrays import (
    congruence,
    identity_like,
    in_chunks,
    magnitude,
    map_sequentially,
    matmul,
    symmetric,
    trace,
)
from jaxalign.linalg.frechet import keeping_its_rule, solve_sylvester, variation
from jaxalign.linalg.karcher import MeanResult, default_tolerance, karcher_mean
from jaxalign.linalg.spectral import inv_sqrtm

RIDGE = 1e-2  # share of a singular trial's mean power that is added to each direction
SINGULAR = 1e-5  # a trial is singular if an eigenvalue is under this share of its covariance's norm
SILENT = 1e-12  # a trial under this share of the loudest one's amplitude is left out of the mean
_MAX_ITERATIONS = 50


def _made_symmetric(whitener: Array, null: Array) -> Array:
    """`(Wᵀ W)^1/2`, as a rotation of `W`, so that rounding in the SVD costs no whiteness."""
    fixed = lax.stop_gradient(whitener)
    left, values, right = jnp.linalg.svd(jnp.where(jnp.isfinite(fixed).all(), fixed, 0))
    return _rotated(whitener, null, left, values, right)


@jax.custom_jvp
def _rotated(whitener: Array, null: Array, left: Array, values: Array, right: Array) -> Array:
    return matmul(matmul(left, right).mT, whitener)


@_rotated.defjvp
def _rotated_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """With the result `P` and the null projector `N`, `(P + N)² = Wᵀ W + N`. This differentiates both sides."""
    (whitener, null, left, values, right), (d_whitener, d_null, *_) = primals, tangents
    result = keeping_its_rule(lambda: _rotated(*primals))
    kept = jnp.arange(len(values)) < len(values) - jnp.round(trace(null))

    def in_singular_basis(matrix: Array) -> Array:
        return matmul(matmul(left.mT, matrix), right.mT)

    diagonal = jnp.diag(values * kept) + in_singular_basis(variation(whitener))
    d_square = 2 * symmetric(matmul(diagonal.mT, in_singular_basis(d_whitener))) + congruence(right, d_null)
    filled_values = jnp.where(kept, values, 1)
    d_filled = solve_sylvester(lambda: symmetric(congruence(right, result + null)), filled_values, d_square)
    return result, congruence(right.mT, d_filled) - d_null


def riemannian_whitening(x: Array, mask: Array, tol: float | None) -> tuple[Whitening, MeanResult, Array]:
    """Whitening of the masked trials `(trials, channels, times)`, the search's end, and how many got a ridge."""
    largest = in_chunks(lambda chunk: jnp.abs(chunk).max((1, 2)), lax.stop_gradient(x))
    unit = magnitude(jnp.where(mask, largest, 0)).reshape(())
    power = in_chunks(lambda chunk, mask: (jnp.where(mask[:, None, None], chunk / unit, 0) ** 2).mean((1, 2)), x, mask)
    heard = mask & ~(power <= SILENT**2)
    heard = jnp.where(heard.any(), heard, mask)
    weights = heard.astype(x.dtype) / heard.sum()

    # Trials enter at equal power, so that a loud one does not set the frame. The mean scales with their geometric mean.
    log_power = jnp.log(jnp.where(power > SILENT**2, power, 1))
    frame = whitening_at_equal_power(x, heard, unit * jnp.exp(log_power / 2))
    assert frame.each is not None
    each, identity = frame.each, identity_like(frame.null)
    rank = x.shape[1] - jnp.round(trace(frame.null)).astype(int)

    fixed = lax.stop_gradient(each)
    margin = SINGULAR * jnp.linalg.norm(fixed, axis=(1, 2), keepdims=True) * identity
    singular = heard & jnp.isnan(
        map_sequentially(jnp.linalg.cholesky, fixed + lax.stop_gradient(frame.null) - margin)
    ).any((1, 2))
    ridge = RIDGE * singular * trace(each) / jnp.maximum(rank, 1)
    each = each + ridge[:, None, None] * (identity - frame.null) + frame.null
    each = jnp.where(heard[:, None, None], each, identity)

    tolerance = jnp.asarray(default_tolerance(x.dtype) if tol is None else tol, x.dtype)
    search = karcher_mean(each, weights, tolerance, _MAX_ITERATIONS)
    matrix = _made_symmetric(matmul(inv_sqrtm(search.mean), frame.matrix), frame.null)
    matrix = matrix * jnp.exp(-(weights * log_power).sum() / 2) / unit
    return Whitening(matrix, frame.null, lax.stop_gradient(power)), search, singular.sum()
