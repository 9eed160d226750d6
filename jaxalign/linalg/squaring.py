"""The logarithm of positive definite float32 matrices from matrix products alone.

With `y = 1 - x`, the powers `y, y², y⁴, ...` stay near 1 until their exponent reaches `1 / x`, and then vanish.
So their sum counts the octaves from `x` to 1, and `-log(x) = log(2) (y + y² + y⁴ + ...)` plus a smooth rest.
Other weights on the first few powers take up that rest. What remains is a ripple of 1e-6.

A matrix needs one product for each octave of its condition number, and about six more.
On a CPU, that takes under half the time of `eigh` on EEG.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxalign.linalg.arrays import congruence, identity_like, in_chunks, map_sequentially, matmul, trace
from jaxalign.linalg.spectral import logm

LARGEST = 0.5  # the matrix is scaled so that no eigenvalue exceeds this
_FITTED_POWERS = 5
_MOST_POWERS = 22  # enough for a condition number of about 1e5; a worse one is left to `eigh`
VANISHED = 1e-3  # the next power would be under 1e-6
_WORKING_COPIES = 16  # a chunk is this much smaller than the cache, so that the loop's arrays stay near the core


class _Series(NamedTuple):
    """The state between two squarings."""

    terms: Array
    complement: Array  # the identity less the last power, which keeps the digits of small eigenvalues
    total: Array
    vanished: Array


@functools.cache
def coefficients() -> tuple[float, np.ndarray]:
    """The constant and the weights of `-log(x) = constant + Σ weights[k] (1 - x)^(2^k)`, by least squares."""
    x = np.concatenate([np.geomspace(1e-7, LARGEST, 2000), np.linspace(1e-3, LARGEST, 500)])
    powers = np.exp(np.log1p(-x)[:, None] * 2.0 ** np.arange(40))
    rest = -np.log(x) - np.log(2) * powers[:, _FITTED_POWERS:].sum(1)
    constant, *fitted = np.linalg.lstsq(np.c_[np.ones_like(x), powers[:, :_FITTED_POWERS]], rest)[0]
    return float(constant), np.r_[fitted, np.full(_MOST_POWERS - _FITTED_POWERS, np.log(2))].astype(np.float32)


def _logarithms(matrices: Array) -> Array:
    """NaN where the powers do not vanish, as for a matrix that is singular or nearly so."""
    constant, weights = coefficients()
    identity = identity_like(matrices)

    def unfinished(series: _Series) -> Array:
        return ~series.vanished.all() & (series.terms < _MOST_POWERS)

    def squared(series: _Series) -> _Series:
        complement = 2 * series.complement - matmul(series.complement, series.complement)
        power = identity - complement
        # A finished matrix takes no more terms, so its result does not depend on the other matrices.
        weight = jnp.where(series.vanished, 0, jnp.asarray(weights)[series.terms])
        diagonal = 1 - jnp.diagonal(complement, axis1=1, axis2=2)
        vanished = series.vanished | (jnp.abs(diagonal).sum(1) < VANISHED)[:, None, None]
        return _Series(series.terms + 1, complement, series.total - weight * power, vanished)

    size = trace(matrices)[:, None, None]  # taken out first, so that the norm's squares stay in range
    unit = size * jnp.linalg.norm(matrices / size, axis=(1, 2), keepdims=True) / LARGEST
    first = matrices / unit
    total = (jnp.log(unit) - constant) * identity - weights[0] * (identity - first)
    start = _Series(jnp.ones_like(unit, jnp.int32, shape=()), first, total, jnp.zeros_like(unit, bool))
    series = lax.while_loop(unfinished, squared, start)
    return jnp.where(series.vanished, series.total, jnp.nan)


def logarithms_by_squaring(factor: Array, matrices: Array) -> Array:
    """`log(F C Fᵀ)` for each `C` of `(k, n, n)`, symmetric up to rounding. It is NaN where `C` is too near singular."""
    return in_chunks(lambda chunk: _logarithms(congruence(factor, chunk)), matrices, copies=_WORKING_COPIES)


def plain_logarithms(factor: Array, matrices: Array) -> Array:
    """`log(F C Fᵀ)` for each `C` of `(k, n, n)`, by `eigh`."""
    return map_sequentially(logm, congruence(factor, matrices))


@jax.custom_jvp
def logarithms(factor: Array, matrices: Array) -> Array:
    """`plain_logarithms`, by squaring for the matrices that allow it."""
    if matrices.dtype != jnp.float32:
        return plain_logarithms(factor, matrices)
    fast = logarithms_by_squaring(factor, matrices)
    failed = jnp.isnan(fast[:, :1, :1])

    def mend(state: tuple[Array, Array]) -> tuple[Array, Array]:
        found, pending = state
        # Without this tie to the loop's state, XLA could move `eigh` out of the loop, where it would always run.
        plain = plain_logarithms(factor, jnp.where(pending, matrices, 0))
        return jnp.where(failed, plain, found), jnp.zeros_like(pending)

    # This loop runs once or never. Under `vmap`, a `cond` would always run.
    return lax.while_loop(lambda state: state[1], mend, (fast, failed.any()))[0]


logarithms.defjvp(lambda primals, tangents: jax.jvp(plain_logarithms, primals, tangents))
