"""The step `(x - mean) * gain` of a batch norm, with a gradient that writes no array of the size of `x` but its own.

JAX's gradient writes `x - mean` and `dy * gain` to memory, only to sum them. The value stays as the user wrote it.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import JaxprEqn, Var, primitives

from jaxalign.models.rewriting.twin import arrays_of

_LEAST_VALUES = 1 << 14


def _plain(x: Array, mean: Array, gain: Array) -> Array:
    return (x - mean) * gain


_fast = jax.custom_jvp(_plain)


@_fast.defjvp
def _tangent(operands: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    x, mean, gain = operands
    dx, d_mean, d_gain = tangents
    return _fast(x, mean, gain), dx * gain + x * d_gain - (d_mean * gain + mean * d_gain)


def _on_any_platform(x: Array, mean: Array, gain: Array) -> Array:
    return lax.platform_dependent(x, mean, gain, cpu=_fast, default=_plain)


def rewritten(equation: JaxprEqn, sources: Mapping[Any, JaxprEqn]) -> JaxprEqn | None:
    """A product with this gradient, or None if it is no such step. `sources` has the equation of each variable."""
    if not isinstance(equation.invars[0], Var):
        return None
    centring = sources.get(equation.invars[0])
    if centring is None or centring.primitive is not primitives.sub_p:
        return None
    x, mean, _ = arrays_of(centring)
    _, gain, y = arrays_of(equation)
    if x.shape != y.shape or mean.shape != gain.shape or y.size < max(_LEAST_VALUES, 2 * gain.size):
        return None
    if any(one.dtype != jnp.float32 or one.weak_type for one in (x, mean, gain, y)):
        return None
    return equation.replace(
        primitive=primitives.closed_call_p,
        invars=[*centring.invars, equation.invars[1]],
        params={"call_jaxpr": jax.make_jaxpr(_on_any_platform)(x, mean, gain)},
    )
