"""A function of a symmetric matrix, with first and second derivatives that are right at repeated eigenvalues.

The derivative of `eigh` divides by gaps between eigenvalues, so it is NaN on aligned data, whose covariance is the
identity. The derivatives of the whole function need only the divided differences of `f`, such as
`(f(a) - f(b)) / (a - b)` (Daleckii & Krein), which have limits as `a` meets `b`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from jaxalign.linalg.arrays import congruence, einsum, matmul, symmetric


class Spectrum(NamedTuple):
    """A scalar function `f` at the rising eigenvalues of a matrix."""

    points: Array  # the eigenvalues, after `f` has rounded those that it cannot tell from zero
    values: Array  # f at each point
    slopes: Array  # divided differences of f, for each pair of points
    curvatures: Array  # half the second derivative of f at each point
    scales: Array  # the distance from each point over which the curvature changes much


class ScalarFunction(NamedTuple):
    """A function of eigenvalues and one parameter."""

    spectrum: Callable[[Array, Array], Spectrum]
    # If the parameter is an exponent: the logarithm, since the derivative of `A^p` by `p` is `A^p log(A)`.
    logarithm: "ScalarFunction | None" = None


Eigen = tuple[Array, Array]
"""The eigenvalues and eigenvectors of a matrix. They carry no gradient."""


def compose(vectors: Array, values: Array) -> Array:
    """The symmetric matrix with these eigenvectors and eigenvalues."""
    return symmetric(matmul(vectors * values[..., None, :], vectors.mT))


def _second_differences(spectrum: Spectrum) -> Array:
    """Divided differences of the second order, `(..., n, n, n)`."""
    first, second, third = jnp.indices((spectrum.points.shape[-1],) * 3)
    low, middle, high = jnp.sort(jnp.stack([first, second, third]), axis=0)
    gap = spectrum.points[..., high] - spectrum.points[..., low]
    # At this gap, the quotient loses as much to rounding as the limit is off.
    close = jnp.abs(gap) <= float(jnp.finfo(gap.dtype).eps) ** (1 / 3) * spectrum.scales[..., high]
    quotient = (spectrum.slopes[..., middle, high] - spectrum.slopes[..., low, middle]) / jnp.where(close, 1, gap)
    limit = (spectrum.curvatures[..., low] + spectrum.curvatures[..., middle] + spectrum.curvatures[..., high]) / 3
    return jnp.where(close, limit, quotient)


def _first_derivative(function: ScalarFunction, parameter: Array, eigen: Eigen, direction: Array) -> Array:
    values, vectors = eigen
    return congruence(vectors, function.spectrum(values, parameter).slopes * congruence(vectors.mT, direction))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differentiable_derivative(
    function: ScalarFunction, matrices: Array, parameter: Array, eigen: Eigen, direction: Array
) -> Array:
    return _first_derivative(function, parameter, eigen, direction)


@_differentiable_derivative.defjvp
def _second_derivative(function: ScalarFunction, primals: Any, tangents: Any) -> tuple[Array, Array]:
    (matrices, parameter, _, direction), (d_matrices, d_parameter, _, d_direction) = primals, tangents
    values, vectors = jnp.linalg.eigh(matrices)  # a third derivative passes through this, and needs distinct values
    result, change = jax.jvp(
        lambda parameter, direction: _first_derivative(function, parameter, (values, vectors), direction),
        (parameter, direction),
        (d_parameter, d_direction),
    )
    differences = _second_differences(function.spectrum(values, parameter))
    one, other = congruence(vectors.mT, symmetric(direction)), congruence(vectors.mT, symmetric(d_matrices))
    half = einsum("...ikj,...kj->...ij", differences * one[..., None], other)
    return result, change + congruence(vectors, half + half.mT)


def derivative(function: ScalarFunction, matrices: Array, parameter: Array, eigen: Eigen, direction: Array) -> Array:
    """The Fréchet derivative `L(direction)` of the matrix function, in a form that can be differentiated again.

    Reverse mode drops a `custom_jvp` rule from the code of another such rule, and it keeps a linear solve. So the
    result is posed as the `y` of the symmetric system `y - L(u) = 0, u = direction`. JAX runs `solve` for the value,
    and differentiates `system` only if a second derivative is asked for.
    """
    # Under shard_map, all that a solver closes over must vary over the same devices.
    parameter = parameter + jnp.zeros_like(matrices, shape=())

    def system(unknowns: Array) -> Array:
        u, y = unknowns
        return jnp.stack([y - _differentiable_derivative(function, matrices, parameter, eigen, u), u])

    def solve(_: Any, targets: Array) -> Array:
        offset, u = targets
        return jnp.stack([u, offset + _first_derivative(function, parameter, eigen, u)])

    targets = jnp.stack([jnp.zeros_like(direction), direction])
    return lax.custom_linear_solve(system, targets, solve, symmetric=True)[1]


def keeping_its_rule(compute: Callable[[], Any]) -> Any:
    """The result of `compute`, which calls a function with a `custom_jvp` rule, for use inside such a rule.

    In a loop such as `lax.map`, JAX drops the inner rule once it has applied the outer one, and a second derivative
    would silently be wrong. As in `derivative`, a linear solve keeps it: that of `y - compute() u = 0, u = 1`.
    Leaves that are not floats pass through.
    """
    leaves, structure = jax.tree.flatten(compute())
    floats = [place for place, leaf in enumerate(leaves) if jnp.issubdtype(leaf.dtype, jnp.floating)]
    values, unravel = ravel_pytree([lax.stop_gradient(leaves[place]) for place in floats])

    def system(unknowns: Array) -> Array:
        (u, y), computed = unknowns, jax.tree.leaves(compute())
        return jnp.stack([y - ravel_pytree([computed[place] for place in floats])[0] * u, u])

    def solve(_: Any, targets: Array) -> Array:
        offset, u = targets
        return jnp.stack([u, offset + values * u])

    targets = jnp.stack([jnp.zeros_like(values), jnp.ones_like(values)])
    solved = unravel(lax.custom_linear_solve(system, targets, solve, symmetric=True)[1])
    for place, leaf in zip(floats, solved, strict=True):
        leaves[place] = leaf
    return jax.tree.unflatten(structure, leaves)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def matrix_function(function: ScalarFunction, matrices: Array, parameter: Array, eigen: Eigen) -> Array:
    """`function` of symmetric `matrices`, whose decomposition is `eigen`."""
    values, vectors = eigen
    return compose(vectors, function.spectrum(values, parameter).values)


def _matrix_function_jvp(function: ScalarFunction, primals: Any, tangents: Any) -> tuple[Array, Array]:
    (matrices, parameter, eigen), (d_matrices, d_parameter, _) = primals, tangents
    result = keeping_its_rule(lambda: matrix_function(function, matrices, parameter, eigen))
    change = jnp.zeros_like(result)
    if not isinstance(d_matrices, SymbolicZero):
        change = derivative(function, matrices, parameter, eigen, symmetric(d_matrices))
    if function.logarithm is not None and not isinstance(d_parameter, SymbolicZero):
        logarithm = keeping_its_rule(functools.partial(matrix_function, function.logarithm, *primals))
        change += symmetric(matmul(result, logarithm)) * d_parameter
    return result, change


matrix_function.defjvp(_matrix_function_jvp, symbolic_zeros=True)


def variation(x: Array) -> Array:
    """Zero, with the derivative of `x`. Added to a more exact value of `x`, it makes that value differentiable."""
    return x - lax.stop_gradient(x)


def solve_sylvester(matrix: Callable[[], Array], diagonal: Array, target: Array) -> Array:
    """The `Z` with `S Z + Z S = target`, for a symmetric `S = matrix()` whose value is `diag(diagonal)`.

    `matrix` is computed only for the derivative of `Z`.
    """

    def system(unknown: Array) -> Array:
        coefficients = matrix()
        return matmul(coefficients, unknown) + matmul(unknown, coefficients)

    sums = diagonal[:, None] + diagonal
    return lax.custom_linear_solve(system, target, lambda _, target: target / sums, symmetric=True)
