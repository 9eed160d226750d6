"""The Riemannian whitener of one group: `M^-1/2`, with `M` the affine-invariant mean of the trials' covariances.

The mean is taken after a Euclidean whitening, which finds the rank and leaves matrices that float32 can handle.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxalign.alignment.euclidean import Whitening, euclidean_whitening
from jaxalign.linalg.arrays import congruence, identity_like, magnitude, map_sequentially, matmul, trace
from jaxalign.linalg.karcher import MeanResult, default_tolerance, karcher_mean
from jaxalign.linalg.spectral import inv_sqrtm

RIDGE = 1e-2  # share of a singular trial's mean power that is added to each direction
SINGULAR = 1e-5  # a trial is singular if an eigenvalue is under this share of its covariance's norm
_SILENT = 1e-12  # a trial under this share of the loudest one's amplitude is left out of the mean
_MAX_ITERATIONS = 50


def _polar(whitener: Array) -> tuple[Array, Array, Array, Array]:
    finite = jnp.isfinite(whitener).all()
    left, values, right = jnp.linalg.svd(jnp.where(finite, whitener, 0))
    return matmul(matmul(left, right).mT, whitener), left, values, right


@jax.custom_jvp
def _made_symmetric(whitener: Array, rank: Array) -> Array:
    """`(Wᵀ W)^1/2`, as a rotation of `W`, so that rounding in the SVD costs no whiteness."""
    return _polar(whitener)[0]


@_made_symmetric.defjvp
def _made_symmetric_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (whitener, rank), (d_whitener, _) = primals, tangents
    result, left, values, right = _polar(whitener)
    values = jnp.where(jnp.arange(len(values)) < rank, values, 0)
    total = values[:, None] + values
    half = values[:, None] / jnp.where(total > 0, total, 1) * matmul(matmul(left.mT, d_whitener), right.mT)
    return result, congruence(right.mT, half + half.mT)


def riemannian_whitening(x: Array, mask: Array, tol: float | None) -> tuple[Whitening, MeanResult, Array]:
    """Whitening of the masked trials `(trials, channels, times)`, the search's end, and how many got a ridge."""
    x = jnp.where(mask[:, None, None], x, 0)
    unit = magnitude(x).reshape(())
    x = x / unit
    power = (x**2).mean((1, 2))
    heard = mask & ~(power <= _SILENT**2)
    heard = jnp.where(heard.any(), heard, mask)
    weights = heard.astype(x.dtype) / heard.sum()

    # Trials enter at equal power, so that a loud one does not set the frame. The mean scales with their geometric mean.
    log_power = jnp.log(jnp.where(power > _SILENT**2, power, 1))
    x = x * jnp.exp(-log_power / 2)[:, None, None]
    frame = euclidean_whitening(x, heard, True)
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
    matrix = _made_symmetric(matmul(inv_sqrtm(search.mean), frame.matrix), rank)
    matrix = matrix * jnp.exp(-(weights * log_power).sum() / 2) / unit
    return Whitening(matrix, frame.null, lax.stop_gradient(power)), search, singular.sum()
