"""Powers, logarithms and exponentials of symmetric matrices, through their eigenvalues.

Each gives `frechet` its divided differences `(f(a) - f(b)) / (a - b)`, in a form that stays exact as `a` meets `b`.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jaxalign.linalg.arrays import as_matrices, identity_like, magnitude
from jaxalign.linalg.frechet import ScalarFunction, Spectrum, matrix_function
from jaxalign.linalg.frechet import compose as compose
from jaxalign.linalg.inputs import as_array

INDEFINITE = 1e-4  # an eigenvalue further below zero than this share of the largest is no rounding error


def _spectral(function: ScalarFunction, matrices: Array, parameter: ArrayLike = 0.0) -> Array:
    values, vectors = jnp.linalg.eigh(lax.stop_gradient(matrices))
    return matrix_function(function, matrices, jnp.asarray(parameter, matrices.dtype), (values, vectors))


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
    return jnp.where(eigenvalues[..., :1] >= -INDEFINITE * eigenvalues[..., -1:], 1.0, jnp.nan)


def resolved_share(dtype: DTypeLike) -> float:
    """Eigenvalues under this share of the largest cannot be told from zero."""
    return 5e-7 if dtype == jnp.float32 else 1e-14


def _resolution(eigenvalues: Array) -> Array:
    return resolved_share(eigenvalues.dtype) * eigenvalues[..., -1:]


def log_slopes(logs: Array) -> Array:
    """Divided differences of the logarithm, from the logarithms of the eigenvalues."""
    low, high = _pairs(logs)
    return jnp.exp(-high) / _exprel(low - high)


def _power(eigenvalues: Array, exponent: Array) -> Spectrum:
    kept = eigenvalues > jnp.where(exponent > 0, 0, _resolution(eigenvalues))
    safe = jnp.where(kept, eigenvalues, 1)
    values = jnp.where(kept, safe**exponent, 0) * _semidefinite(eigenvalues)
    points = jnp.where(kept, eigenvalues, 0)
    low, high = _pairs(points)
    gap = jnp.log(jnp.where(low > 0, low, 1) / jnp.where(low > 0, high, 1))
    between = jnp.where(low > 0, exponent * _exprel(exponent * gap) / _exprel(gap), 1)
    slopes = jnp.where(high > 0, jnp.where(high > 0, high, 1) ** (exponent - 1) * between, exponent == 1)
    curvatures = jnp.where(kept, exponent * (exponent - 1) / 2 * safe ** (exponent - 2), exponent == 2)
    return Spectrum(points, values, slopes, curvatures, scales=points)


def _logarithm(eigenvalues: Array, _: Array) -> Spectrum:
    points = jnp.where(eigenvalues > 0, eigenvalues, _resolution(eigenvalues))
    logs = jnp.log(points)
    return Spectrum(points, logs * _semidefinite(eigenvalues), log_slopes(logs), -0.5 / points**2, scales=points)


def _exponential(eigenvalues: Array, _: Array) -> Spectrum:
    low, high = _pairs(eigenvalues)
    values, slopes = jnp.exp(eigenvalues), jnp.exp(high) * _exprel(low - high)
    return Spectrum(eigenvalues, values, slopes, values / 2, scales=jnp.ones_like(values))


def _emptiness(eigenvalues: Array, zero: Array) -> Spectrum:
    empty = (eigenvalues <= _resolution(eigenvalues)).astype(eigenvalues.dtype)
    fullness = _power(eigenvalues, zero)
    return fullness._replace(values=empty, slopes=-fullness.slopes)


LOGARITHM = ScalarFunction(_logarithm)
_POWER = ScalarFunction(_power, LOGARITHM)


def null_projector(matrices: Array) -> Array:
    """The projector on the directions that negative powers leave out. Exactly zero for a matrix of full rank."""
    return _spectral(ScalarFunction(_emptiness), matrices)


@jax.jit
def _powm(matrices: Array, exponent: Array) -> Array:
    matrices = as_matrices(matrices)
    exponent = jnp.asarray(exponent, matrices.dtype).reshape(())
    unit = magnitude(matrices, (-2, -1))
    return _spectral(_POWER, matrices / unit, exponent) * unit**exponent


@jax.jit
def _logm(matrices: Array) -> Array:
    matrices = as_matrices(matrices)
    unit = magnitude(matrices, (-2, -1))
    unit = jnp.where(jnp.abs(jnp.log2(unit)) < 8, 1, unit)  # near the identity, adding a logarithm back costs digits
    return _spectral(LOGARITHM, matrices / unit) + jnp.log(unit) * identity_like(matrices)


@jax.jit
def _expm(matrices: Array) -> Array:
    return _spectral(ScalarFunction(_exponential), as_matrices(matrices))


def powm(matrices: ArrayLike, exponent: ArrayLike) -> Array:
    """Raise symmetric positive semi-definite matrices to a real power.

    A matrix `V diag(λ) Vᵀ` with the eigenvalues `λ` becomes `V diag(λ^p) Vᵀ`.
    The gradient stays finite where eigenvalues are equal.

    With an exponent of 0 or less, directions that are too weak to tell from zero map to zero, as in a pseudo-inverse.
    These have an eigenvalue under 5e-7 of the largest in float32, or under 1e-14 of it in float64.
    `whitener` resolves weaker directions, since it works on the signals.

    Args:
        matrices: Positive semi-definite matrices `(..., n, n)`.
        exponent: The power `p`, one number for all matrices.

    Returns:
        Matrices `(..., n, n)`. One with a clearly negative eigenvalue gives NaN.

    Raises:
        InputError: If the matrices are not square.

    Examples:
        >>> import jaxalign, numpy as np
        >>> matrix = np.array([[2.0, 1.0], [1.0, 2.0]])
        >>> np.allclose(jaxalign.powm(matrix, -1), np.linalg.inv(matrix))
        True

    References:
        Higham (2008), Functions of Matrices: Theory and Computation.
    """
    return _powm(as_array(matrices), exponent if isinstance(exponent, int | float) else as_array(exponent))


def sqrtm(matrices: ArrayLike) -> Array:
    """Compute the symmetric square root of positive semi-definite matrices.

    A matrix `V diag(λ) Vᵀ` with the eigenvalues `λ` becomes `V diag(sqrt(λ)) Vᵀ`.

    Args:
        matrices: Positive semi-definite matrices `(..., n, n)`.

    Returns:
        Matrices `(..., n, n)`. One with a clearly negative eigenvalue gives NaN.

    Raises:
        InputError: If the matrices are not square.

    Examples:
        >>> import jaxalign, numpy as np
        >>> matrix = np.array([[2.0, 1.0], [1.0, 2.0]])
        >>> root = np.asarray(jaxalign.sqrtm(matrix))
        >>> np.allclose(root @ root, matrix)
        True

    References:
        Higham (2008), Functions of Matrices: Theory and Computation.
    """
    return powm(matrices, 0.5)


def inv_sqrtm(matrices: ArrayLike) -> Array:
    """Compute the symmetric inverse square root of positive semi-definite matrices.

    A matrix `V diag(λ) Vᵀ` with the eigenvalues `λ` becomes `V diag(1 / sqrt(λ)) Vᵀ`.
    Directions that are too weak to tell from zero map to zero, as in `powm`.

    Args:
        matrices: Positive semi-definite matrices `(..., n, n)`.

    Returns:
        Matrices `(..., n, n)`. One with a clearly negative eigenvalue gives NaN.

    Raises:
        InputError: If the matrices are not square.

    Examples:
        >>> import jaxalign, numpy as np
        >>> np.allclose(jaxalign.inv_sqrtm(np.diag([4.0, 0.0])), np.diag([0.5, 0.0]))
        True

    References:
        Higham (2008), Functions of Matrices: Theory and Computation.
    """
    return powm(matrices, -0.5)


def logm(matrices: ArrayLike) -> Array:
    """Compute the matrix logarithm of symmetric positive definite matrices.

    A matrix `V diag(λ) Vᵀ` with the eigenvalues `λ` becomes `V diag(log(λ)) Vᵀ`.
    An eigenvalue that rounding has pushed to zero or below counts as the smallest one that `powm` resolves.

    Args:
        matrices: Positive definite matrices `(..., n, n)`.

    Returns:
        Symmetric matrices `(..., n, n)`. One with a clearly negative eigenvalue gives NaN.

    Raises:
        InputError: If the matrices are not square.

    Examples:
        >>> import jaxalign, numpy as np
        >>> np.allclose(jaxalign.logm(np.diag(np.exp([1.0, 2.0]))), np.diag([1.0, 2.0]))
        True

    References:
        Higham (2008), Functions of Matrices: Theory and Computation.
    """
    return _logm(as_array(matrices))


def expm(matrices: ArrayLike) -> Array:
    """Compute the matrix exponential of symmetric matrices, which is the inverse of `logm`.

    A matrix `V diag(λ) Vᵀ` with the eigenvalues `λ` becomes `V diag(exp(λ)) Vᵀ`.

    Args:
        matrices: Symmetric matrices `(..., n, n)`. Their eigenvalues may be negative.

    Returns:
        Positive definite matrices `(..., n, n)`.

    Raises:
        InputError: If the matrices are not square.

    Examples:
        >>> import jaxalign, numpy as np
        >>> matrix = np.array([[2.0, 1.0], [1.0, 2.0]])
        >>> np.allclose(jaxalign.expm(jaxalign.logm(matrix)), matrix)
        True

    References:
        Higham (2008), Functions of Matrices: Theory and Computation.
    """
    return _expm(as_array(matrices))
