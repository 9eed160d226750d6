"""Functions of symmetric matrices, through their eigenvalues.

The derivative of `eigh` divides by gaps between eigenvalues, so it is NaN on aligned data, whose covariance is the
identity. The derivative of the whole function needs only the divided differences `(f(a) - f(b)) / (a - b)`
(Daleckii & Krein), which are written here in forms that stay exact as `a` meets `b`.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxalign.linalg.arrays import as_matrices, congruence, identity_like, magnitude, matmul, symmetric, taking_tensors

_INDEFINITE = 1e-4  # an eigenvalue further below zero than this share of the largest is no rounding error


class _Spectrum(NamedTuple):
    values: Array  # f at each eigenvalue
    slopes: Array  # divided differences of f, for each pair of eigenvalues
    by_parameter: Array | float = 0.0  # derivative of the values by f's parameter


def compose(vectors: Array, values: Array) -> Array:
    """The symmetric matrix with these eigenvectors and eigenvalues."""
    return symmetric(matmul(vectors * values[..., None, :], vectors.mT))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _spectral(function: Callable[[Array, Array], _Spectrum], matrices: Array, parameter: Array) -> Array:
    eigenvalues, vectors = jnp.linalg.eigh(matrices)
    return compose(vectors, function(eigenvalues, parameter).values)


@_spectral.defjvp
def _spectral_jvp(
    function: Callable[[Array, Array], _Spectrum], primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (matrices, parameter), (d_matrices, d_parameter) = primals, tangents
    eigenvalues, vectors = jnp.linalg.eigh(matrices)
    spectrum = function(eigenvalues, parameter)
    change = spectrum.slopes * congruence(vectors.mT, symmetric(d_matrices))
    change += (spectrum.by_parameter * d_parameter * jnp.ones_like(eigenvalues))[..., None] * identity_like(matrices)
    return compose(vectors, spectrum.values), congruence(vectors, change)


def _pairs(values: Array) -> tuple[Array, Array]:
    """The lower and the higher of each pair."""
    rows, columns = values[..., :, None], values[..., None, :]
    return jnp.minimum(rows, columns), jnp.maximum(rows, columns)


def _exprel(x: Array) -> Array:
    """`(exp(x) - 1) / x`, which is 1 at 0."""
    safe = jnp.where(x == 0, 1, x)
    return jnp.where(x == 0, 1, jnp.expm1(safe) / safe)


def _semidefinite(eigenvalues: Array) -> Array:
    """1, or NaN where the matrix has a truly negative eigenvalue."""
    return jnp.where(eigenvalues[..., :1] >= -_INDEFINITE * eigenvalues[..., -1:], 1.0, jnp.nan)


def _resolution(eigenvalues: Array) -> Array:
    """Eigenvalues under this cannot be told from zero."""
    return (5e-7 if eigenvalues.dtype == jnp.float32 else 1e-14) * eigenvalues[..., -1:]


def log_slopes(logs: Array) -> Array:
    """Divided differences of the logarithm, from the logarithms of the eigenvalues."""
    low, high = _pairs(logs)
    return jnp.exp(-high) / _exprel(low - high)


def _power(eigenvalues: Array, exponent: Array) -> _Spectrum:
    kept = eigenvalues > jnp.where(exponent > 0, 0, _resolution(eigenvalues))
    safe = jnp.where(kept, eigenvalues, 1)
    values = jnp.where(kept, safe**exponent, 0) * _semidefinite(eigenvalues)
    low, high = _pairs(jnp.where(kept, eigenvalues, 0))
    gap = jnp.log(jnp.where(low > 0, low, 1) / jnp.where(low > 0, high, 1))
    between = jnp.where(low > 0, exponent * _exprel(exponent * gap) / _exprel(gap), 1)
    slopes = jnp.where(high > 0, jnp.where(high > 0, high, 1) ** (exponent - 1) * between, exponent == 1)
    return _Spectrum(values, slopes, values * jnp.log(safe))


def _logarithm(eigenvalues: Array, _: Array) -> _Spectrum:
    logs = jnp.log(jnp.where(eigenvalues > 0, eigenvalues, _resolution(eigenvalues)))
    return _Spectrum(logs * _semidefinite(eigenvalues), log_slopes(logs))


def _exponential(eigenvalues: Array, _: Array) -> _Spectrum:
    low, high = _pairs(eigenvalues)
    return _Spectrum(jnp.exp(eigenvalues), jnp.exp(high) * _exprel(low - high))


def _emptiness(eigenvalues: Array, zero: Array) -> _Spectrum:
    empty = (eigenvalues <= _resolution(eigenvalues)).astype(eigenvalues.dtype)
    return _Spectrum(empty, -_power(eigenvalues, zero).slopes)


def null_projector(matrices: Array) -> Array:
    """The projector on the directions that negative powers leave out. Exactly zero for a matrix of full rank."""
    return _spectral(_emptiness, matrices, jnp.zeros((), matrices.dtype))


@taking_tensors
@jax.jit
def powm(matrices: ArrayLike, exponent: ArrayLike) -> Array:
    """A real power of positive semi-definite matrices `(..., n, n)`. Others give NaN.

    With an exponent of 0 or less, directions too weak to tell from zero (under 5e-7 of the strongest in float32, 1e-14
    in float64) map to zero, as in a pseudo-inverse. `whitener` sees the signals and resolves weaker ones.
    """
    matrices = as_matrices(matrices)
    exponent = jnp.asarray(exponent, matrices.dtype).reshape(())
    unit = magnitude(matrices, (-2, -1))
    return _spectral(_power, matrices / unit, exponent) * unit**exponent


def sqrtm(matrices: ArrayLike) -> Array:
    """The symmetric square root of positive semi-definite matrices `(..., n, n)`."""
    return powm(matrices, 0.5)


def inv_sqrtm(matrices: ArrayLike) -> Array:
    """The symmetric inverse square root of matrices `(..., n, n)`. Empty directions map to zero, as in `powm`."""
    return powm(matrices, -0.5)


@taking_tensors
@jax.jit
def logm(matrices: ArrayLike) -> Array:
    """The logarithm of positive definite matrices `(..., n, n)`.

    An eigenvalue that rounding has pushed to zero or below counts as the weakest one that `powm` resolves.
    """
    matrices = as_matrices(matrices)
    unit = magnitude(matrices, (-2, -1))
    unit = jnp.where(jnp.abs(jnp.log2(unit)) < 8, 1, unit)  # near the identity, adding a logarithm back costs digits
    logarithm = _spectral(_logarithm, matrices / unit, jnp.zeros((), matrices.dtype))
    return logarithm + jnp.log(unit) * identity_like(matrices)


@taking_tensors
@jax.jit
def expm(matrices: ArrayLike) -> Array:
    """The exponential of symmetric matrices `(..., n, n)`."""
    matrices = as_matrices(matrices)
    return _spectral(_exponential, matrices, jnp.zeros((), matrices.dtype))
