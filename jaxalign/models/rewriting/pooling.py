"""Pooling, one tap of the window at a time. XLA's own gradients of it visit one number at a time on a CPU."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import JaxprEqn, primitives

from jaxalign.models.layers import added, materialise
from jaxalign.models.rewriting.axes import Axis, all_taps, pad_axes, padded, taken_by
from jaxalign.models.rewriting.twin import Form, Twin, arrays_of

_MOST_TAPS = 128  # each is an operation to compile


def _axes(equation: JaxprEqn) -> tuple[Axis, ...] | None:
    """None for a pooling that stays XLA's."""
    settings = equation.params
    x, y = arrays_of(equation)
    is_dilated = any(gap != 1 for gap in (*settings["base_dilation"], *settings["window_dilation"]))
    if is_dilated or not jnp.issubdtype(x.dtype, jnp.floating) or x.dtype.itemsize < 4:
        return None
    if math.prod(settings["window_dimensions"]) > _MOST_TAPS:
        return None
    before = [int(amounts[0]) for amounts in settings["padding"]]
    return tuple(map(Axis, x.shape, y.shape, settings["window_dimensions"], settings["window_strides"], before))


def _windows(x: Array, axes: tuple[Axis, ...], padding: float) -> list[Array]:
    """What each tap reads."""
    x = padded(materialise(x), axes, 0, padding)
    return [taken_by(x, axes, tap, 0) for tap in all_taps(axes)]


def _spread(axes: tuple[Axis, ...], dy: Array, chosen: Array | None = None) -> Array:
    """Each output's cotangent to the inputs of its window: to all of them, or to the one with the chosen tap.

    A window covers whole strides, and then a part of one. Within a stride, windows do not overlap.
    """

    def in_strides(array: Array) -> Array:
        return materialise(array).reshape([size for axis in axes for size in (axis.outputs, 1)])

    shape = [size for axis in axes for size in (axis.outputs, axis.stride)]
    covered = [axis._replace(taps=-(-axis.taps // axis.stride)) for axis in axes]
    terms = []
    for strides in all_taps(covered):
        receives, number = jnp.bool_(True), jnp.int32(0)
        amounts = []
        for place, (axis, stride) in enumerate(zip(axes, strides, strict=True)):
            tap = stride * axis.stride + jax.lax.broadcasted_iota(jnp.int32, shape, 2 * place + 1)
            receives &= tap < axis.taps
            number = number * axis.taps + tap
            amounts += [(stride, covered[place].taps - 1 - stride, 0), (0, 0, 0)]
        if chosen is not None:
            receives &= number == in_strides(chosen)
        terms.append(pad_axes(jnp.where(receives, in_strides(dy), 0), amounts, 0))
    total = materialise(added(terms))
    lengths = [outputs * stride for outputs, stride in zip(total.shape[::2], total.shape[1::2], strict=True)]
    amounts = [(-axis.before, axis.size + axis.before - length, 0) for axis, length in zip(axes, lengths, strict=True)]
    return pad_axes(total.reshape(lengths), amounts, 0)


def twin_of_sum(equation: JaxprEqn, plain: Form) -> Twin | None:
    axes = _axes(equation)
    if axes is None:
        return None

    @jax.custom_vjp
    def fast(x: Array) -> Array:
        return materialise(added(_windows(x, axes, 0)))

    fast.defvjp(lambda x: (fast(x), None), lambda _, dy: (_spread(axes, dy),))
    return Twin("sum pooling", plain, fast)


def twin_of_extreme(equation: JaxprEqn, plain: Form) -> Twin | None:
    """Of the maximum or the minimum. Of equal values, the first takes the gradient, as in XLA."""
    axes = _axes(equation)
    if axes is None:
        return None
    is_maximum = equation.primitive is primitives.reduce_window_max_p
    padding = -math.inf if is_maximum else math.inf

    def fast(x: Array) -> Array:
        return materialise(functools.reduce(jnp.maximum if is_maximum else jnp.minimum, _windows(x, axes, padding)))

    def chosen_taps(x: Array) -> Array:
        windows, extreme = _windows(x, axes, padding), fast(x)
        chosen = jnp.zeros(extreme.shape, jnp.int32)
        for number in reversed(range(len(windows))):
            chosen = jnp.where(windows[number] == extreme, number, chosen)
        return chosen

    @jax.custom_vjp
    def fast_tangent(x: Array, tangent: Array) -> Array:
        return jax.lax.select_n(chosen_taps(x), *_windows(tangent, axes, 0))

    def plain_tangent(x: Array, tangent: Array) -> Array:
        return jax.jvp(plain, (x,), (tangent,))[1]

    fast_tangent.defvjp(
        lambda x, tangent: (fast_tangent(x, tangent), x), lambda x, dy: (None, _spread(axes, dy, chosen_taps(x)))
    )
    return Twin("extreme pooling", plain, fast, Twin("tangent of extreme pooling", plain_tangent, fast_tangent))
