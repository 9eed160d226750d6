"""Covariance matrices as vectors in the tangent space at a reference, and the way back."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxalign.errors import InputError
from jaxalign.linalg.arrays import as_float, as_matrices, congruence, identity_like, symmetric, trace
from jaxalign.linalg.decomposed import Decomposed, exponential, logarithm
from jaxalign.linalg.inputs import as_array
from jaxalign.linalg.pairs import as_pair, common_batch


def to_triangle(matrices: Array) -> Array:
    """The upper triangle of symmetric matrices, row by row, weighted so that it keeps their Frobenius norm."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices[..., rows, columns] * np.where(rows == columns, 1, math.sqrt(2)).astype(matrices.dtype)


def from_triangle(vectors: Array, size: int) -> Array:
    """The inverse of `to_triangle`, for matrices of `size` rows."""
    rows, columns = np.triu_indices(size)
    places = np.zeros((size, size), int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return vectors[..., places] * np.where(np.eye(size), 1, math.sqrt(0.5)).astype(vectors.dtype)


def whitened_logarithm(matrices: Array, reference: Decomposed) -> Array:
    """`log(R^-1/2 C R^-1/2)`, which is zero in the directions where the reference `R` is empty."""
    seen, empty = congruence(reference.inverse_root(), matrices), reference.empty()
    # The empty directions are filled with ones, so the others are brought to that size first.
    size = lax.stop_gradient(trace(seen))[..., None, None] / seen.shape[-1]
    size = jnp.where(size > 0, size, 1)
    return logarithm(seen / size + empty) + jnp.log(size) * (identity_like(seen) - empty)


def coloured_exponential(logarithms: Array, reference: Decomposed) -> Array:
    """`R^1/2 exp(L) R^1/2`, the inverse of `whitened_logarithm`."""
    return symmetric(congruence(reference.root(), exponential(logarithms)))


@jax.jit
def _tangent_space(matrices: Array, reference: Array) -> Array:
    matrices, reference = as_pair(matrices, reference)
    return to_triangle(whitened_logarithm(matrices, Decomposed(reference)))


def tangent_space(matrices: ArrayLike, reference: ArrayLike) -> Array:
    """Map covariance matrices to vectors in the tangent space, on which a linear classifier works well.

    A matrix `C` becomes the upper triangle of `log(R^-1/2 C R^-1/2)`, row by row, with the entries off the diagonal
    multiplied by `sqrt(2)`. So the norm of a vector is the Riemannian distance from `C` to `R`.

    Args:
        matrices: `(..., n, n)`, positive definite in the directions in which `reference` is.
        reference: The point of tangency `R`, as `(..., n, n)`. It is usually the Riemannian mean of the training
            matrices. Its leading axes broadcast against those of `matrices`. Directions in which it is empty, as after
            an average reference, are left out.

    Returns:
        Vectors `(..., n (n + 1) / 2)`.

    Raises:
        InputError: If the matrices are not square, differ in size, or have leading axes that do not broadcast.

    Examples:
        >>> import jaxalign, numpy as np
        >>> matrices = jaxalign.covariance(np.random.default_rng(0).normal(size=(20, 4, 100)))
        >>> jaxalign.tangent_space(matrices, jaxalign.riemannian_mean(matrices).mean).shape
        (20, 10)

    References:
        Barachant, Bonnet, Congedo and Jutten (2012), Multiclass brain-computer interface classification by Riemannian
        geometry.
    """
    return _tangent_space(as_array(matrices), as_array(reference))


@jax.jit
def _untangent_space(vectors: Array, reference: Array) -> Array:
    vectors, reference = as_float(vectors), as_matrices(reference)
    size = reference.shape[-1]
    if vectors.shape[-1:] != (length := size * (size + 1) // 2,):
        raise InputError(
            f"got vectors of shape {vectors.shape}, expected (..., {length}) for a reference of {size} rows."
        )
    common_batch(vectors.shape[:-1], reference.shape[:-2])
    return coloured_exponential(from_triangle(vectors, size), Decomposed(reference))


def untangent_space(vectors: ArrayLike, reference: ArrayLike) -> Array:
    """Map tangent vectors back to covariance matrices, which is the inverse of `tangent_space`.

    A vector that holds the upper triangle of the symmetric matrix `L` becomes `R^1/2 exp(L) R^1/2`.

    Args:
        vectors: Tangent vectors `(..., n (n + 1) / 2)`.
        reference: The point of tangency `R`, as `(..., n, n)`. Its leading axes broadcast against those of `vectors`.

    Returns:
        Matrices `(..., n, n)`, which are empty in the directions in which `reference` is.

    Raises:
        InputError: If the length of the vectors does not fit `reference`, or if the leading axes do not broadcast.

    Examples:
        >>> import jaxalign, numpy as np
        >>> jaxalign.untangent_space(np.zeros(3), np.diag([1.0, 4.0])).round(3).tolist()
        [[1.0, 0.0], [0.0, 4.0]]

    References:
        Barachant, Bonnet, Congedo and Jutten (2012), Multiclass brain-computer interface classification by Riemannian
        geometry.
    """
    return _untangent_space(as_array(vectors), as_array(reference))
