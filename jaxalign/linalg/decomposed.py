"""Several functions of the same symmetric matrices from one eigendecomposition, safe to call in a worker thread.

Only the decomposition runs in a loop over the matrices.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxalign.linalg.arrays import congruence, identity_like, magnitude, map_sequentially, trace
from jaxalign.linalg.frechet import ScalarFunction, Spectrum, matrix_function
from jaxalign.linalg.spectral import _POWER, LOGARITHM, _emptiness, _exponential


def factorise(function: Callable[[Array], Any], matrices: Array) -> Any:
    """The factors that a LAPACK `function` finds of matrices with any leading axes. They carry no gradient."""
    matrices = lax.stop_gradient(matrices)
    if matrices.ndim == 2:
        return tuple(function(matrices))
    factors = map_sequentially(function, matrices.reshape(-1, *matrices.shape[-2:]))
    return tuple(jax.tree.map(lambda factor: factor.reshape(matrices.shape[:-2] + factor.shape[1:]), factors))


def spectral(function: ScalarFunction, matrices: Array) -> Array:
    """A function of symmetric matrices that takes no parameter."""
    return matrix_function(function, matrices, jnp.zeros((), matrices.dtype), factorise(jnp.linalg.eigh, matrices))


def logarithm(matrices: Array) -> Array:
    """`logm`, for matrices whose eigenvalues lie around 1."""
    return spectral(LOGARITHM, matrices)


def exponential(matrices: Array) -> Array:
    return spectral(ScalarFunction(_exponential), matrices)


def _floor(eigenvalues: Array, floor: Array) -> Spectrum:
    values, above = jnp.maximum(eigenvalues, floor), eigenvalues > floor
    straddle = above[..., :, None] != above[..., None, :]
    rise, run = (one[..., :, None] - one[..., None, :] for one in (values, eigenvalues))
    slopes = jnp.where(straddle, rise / jnp.where(straddle, run, 1), above[..., None])
    return Spectrum(eigenvalues, values, slopes, jnp.zeros_like(values), scales=values)


def floored(matrices: Array, floor: float, share: float) -> Array:
    """Symmetric matrices with their eigenvalues raised to the floor, or to this share of the trace if that is more."""
    level = jnp.maximum(floor, share * trace(matrices))[..., None, None]
    scaled = matrices / level
    eigen = factorise(jnp.linalg.eigh, scaled)
    return matrix_function(ScalarFunction(_floor), scaled, jnp.ones((), matrices.dtype), eigen) * level


class Decomposed:
    """Positive semi-definite matrices in any unit. A direction is empty if `inv_sqrtm` would leave it out."""

    def __init__(self, matrices: Array) -> None:
        self._unit = magnitude(matrices, (-2, -1))
        self._matrices = matrices / self._unit
        self._eigen = factorise(jnp.linalg.eigh, self._matrices)

    def _function(self, function: ScalarFunction, parameter: float) -> Array:
        return matrix_function(function, self._matrices, jnp.asarray(parameter, self._matrices.dtype), self._eigen)

    def empty(self) -> Array:
        """The projector on the empty directions."""
        return self._function(ScalarFunction(_emptiness), 0)

    def filled(self) -> Array:
        """The projector on the other directions."""
        return identity_like(self._matrices) - self.empty()

    def root(self) -> Array:
        """The square root, without the root of the rounding errors in the empty directions."""
        return congruence(self.filled(), self._function(_POWER, 0.5)) * jnp.sqrt(self._unit)

    def inverse_root(self) -> Array:
        return self._function(_POWER, -0.5) * lax.rsqrt(self._unit)
