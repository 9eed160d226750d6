"""Pooling, one axis and one tap at a time. XLA's own gradients of it visit one number at a time on a CPU."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn, primitives

from jaxalign.models.layers import added
from jaxalign.models.rewriting.axes import Axis, pad_axes, padded, taken_by
from jaxalign.models.rewriting.memory import written
from jaxalign.models.rewriting.twin import Form, Twin, arrays_of

_MOST_TAPS = 256  # each is an operation to compile


def _pooled_axes(equation: JaxprEqn) -> list[tuple[int, Axis]]:
    """Each with its place, the last first. There are none for a pooling that stays XLA's."""
    settings = equation.params
    x, y = arrays_of(equation)
    is_dilated = any(gap != 1 for gap in (*settings["base_dilation"], *settings["window_dilation"]))
    is_long = any(taps > _MOST_TAPS for taps in settings["window_dimensions"])
    if is_dilated or is_long or not jnp.issubdtype(x.dtype, jnp.floating):
        return []
    before = [int(amounts[0]) for amounts in settings["padding"]]
    axes = map(Axis, x.shape, y.shape, settings["window_dimensions"], settings["window_strides"], before)
    return [
        (place, axis._replace(stride=axis.taps) if axis.outputs == 1 else axis)  # a lone window overlaps no other
        for place, axis in reversed(list(enumerate(axes)))
        if not axis.is_untouched
    ]


def _widened(x: Array) -> Array:
    return x.astype(jnp.promote_types(x.dtype, jnp.float32))


def _windows(x: Array, place: int, axis: Axis, padding: float) -> list[Array]:
    """What each tap reads."""
    x = padded(x, [axis], place, padding)
    if axis.taps > axis.stride:
        x = written(x)
    return [taken_by(x, [axis], [tap], place) for tap in range(axis.taps)]


def _spread(dy: Array, place: int, axis: Axis, chosen: Array | None = None) -> Array:
    """Each output's cotangent to the inputs of its window: to all of them, or to the one with the chosen tap.

    A window is taken a stride at a time, since within one stride no two windows overlap. The weights are 0 or 1, and
    come from arithmetic, since XLA would compile a `where` to a branch for each number.
    """

    def in_rows(array: Array) -> Array:
        return written(array).reshape(-1, axis.outputs, 1, math.prod(dy.shape[place + 1 :]))

    strides = -(-axis.taps // axis.stride)
    rows = in_rows(dy)
    terms = []
    for stride in range(strides):
        taps = np.arange(stride * axis.stride, (stride + 1) * axis.stride, dtype=dy.dtype)[:, None]
        if chosen is None:
            weights = jnp.asarray(taps < axis.taps, dy.dtype)
        else:
            weights = jnp.maximum(1 - jnp.abs(in_rows(chosen) - taps), 0)
        terms.append(pad_axes(weights * rows, [(stride, strides - 1 - stride, 0)], 1))
    dx = added(terms)
    after = axis.size + axis.before - dx.shape[1] * axis.stride
    if chosen is None or strides > 1 or axis.before or after:  # otherwise it merges with the activation's gradient
        dx = written(dx)
    dx = dx.reshape(*dy.shape[:place], -1, *dy.shape[place + 1 :])
    return pad_axes(dx, [(-axis.before, after, 0)], place)


@functools.partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def _sums(x: Array, place: int, axis: Axis) -> Array:
    return written(added(_windows(x, place, axis, 0)))


_sums.defvjp(lambda *given: (_sums(*given), None), lambda place, axis, _, dy: (_spread(dy, place, axis),))


def _maxima(x: Array, place: int, axis: Axis) -> Array:
    return written(functools.reduce(jnp.maximum, _windows(x, place, axis, -math.inf)))


def _chosen_taps(x: Array, place: int, axis: Axis) -> Array:
    """Of equal values the first is chosen, as in XLA."""
    windows = _windows(x, place, axis, -math.inf)
    largest = windows[0]
    chosen = jnp.zeros_like(largest)
    for tap in range(1, axis.taps):
        chosen = jnp.where(windows[tap] > largest, tap, chosen)
        largest = jnp.maximum(largest, windows[tap])
    return chosen


@functools.partial(jax.custom_vjp, nondiff_argnums=(2, 3))
def _at_taps(x: Array, chosen: Array, place: int, axis: Axis) -> Array:
    return lax.select_n(chosen.astype(jnp.int32), *_windows(x, place, axis, 0))


_at_taps.defvjp(
    lambda x, chosen, place, axis: (_at_taps(x, chosen, place, axis), chosen),
    lambda place, axis, chosen, dy: (_spread(dy, place, axis, chosen), None),
)


def twin_of_sum(equation: JaxprEqn, plain: Form) -> Twin | None:
    axes = _pooled_axes(equation)

    def fast(x: Array) -> Array:
        y = _widened(x)
        for place, axis in axes:
            y = _sums(y, place, axis)
        return y.astype(x.dtype)

    return Twin("sum pooling", plain, fast) if axes else None


def twin_of_extreme(equation: JaxprEqn, plain: Form) -> Twin | None:
    """Of the maximum or the minimum."""
    axes = _pooled_axes(equation)
    sign = 1 if equation.primitive is primitives.reduce_window_max_p else -1

    def fast(x: Array) -> Array:
        y = sign * _widened(x)
        for place, axis in axes:
            y = _maxima(y, place, axis)
        return (sign * y).astype(x.dtype)

    def fast_tangent(x: Array, tangent: Array) -> Array:
        y = sign * _widened(x)
        dy = _widened(tangent)
        for place, axis in axes:
            dy = _at_taps(dy, _chosen_taps(y, place, axis), place, axis)
            y = _maxima(y, place, axis)
        return dy.astype(tangent.dtype)

    def plain_tangent(x: Array, tangent: Array) -> Array:
        return jax.jvp(plain, (x,), (tangent,))[1]

    tangent = Twin("tangent of extreme pooling", plain_tangent, fast_tangent, constants=1, fuses=True)
    return Twin("extreme pooling", plain, fast, tangent, fuses=True) if axes else None
