"""Any convolution as one along a single axis, with its channels last.

The kernel's other axes become channels: each output gets the inputs that it sees along them, side by side. Groups are
taken one after another, unless each has a single channel and a short kernel.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn

from jaxalign.models.rewriting import along_one_axis, per_channel
from jaxalign.models.rewriting.axes import Axis, padded, taken_by
from jaxalign.models.rewriting.twin import Form, Twin, arrays_of

_TYPES = (jnp.float32, jnp.bfloat16, jnp.float16)  # XLA's fast kernel has no float64
_MOST_TAPS_PER_CHANNEL = 32


def twin_of(equation: JaxprEqn, plain: Form) -> Twin | None:
    settings = equation.params
    x, kernel, y = arrays_of(equation)
    if settings["batch_group_count"] != 1 or x.ndim < 3 or any(one.dtype not in _TYPES for one in (x, kernel, y)):
        return None
    x_order, kernel_order, y_order = settings["dimension_numbers"]
    axes = tuple(
        Axis(
            size=x.shape[x_order[2 + number]],
            outputs=y.shape[y_order[2 + number]],
            taps=kernel.shape[kernel_order[2 + number]],
            stride=settings["window_strides"][number],
            before=int(settings["padding"][number][0]),
            input_dilation=settings["lhs_dilation"][number],
            kernel_dilation=settings["rhs_dilation"][number],
        )
        for number in range(x.ndim - 2)
    )

    def fast(x: Array, kernel: Array) -> Array:
        x = x.astype(jnp.float32).transpose(x_order[0], *x_order[2:], x_order[1])
        kernel = kernel.astype(jnp.float32).transpose(*kernel_order[2:], kernel_order[1], kernel_order[0])
        result = _convolved(x, kernel, axes)
        return result.transpose(np.argsort([y_order[0], *y_order[2:], y_order[1]])).astype(y.dtype)

    return Twin("convolution", plain, fast)


def _convolved(x: Array, kernel: Array, axes: tuple[Axis, ...]) -> Array:
    """`(trials, *axes, channels)` by `(*taps, channels of a group, outputs)`."""
    groups = x.shape[-1] // kernel.shape[-2]
    if groups == 1:
        return _dense(x, kernel, axes)
    if kernel.shape[-2] == 1 and math.prod(axis.taps for axis in axes) <= _MOST_TAPS_PER_CHANNEL:
        return per_channel.convolved(x, kernel[..., 0, :], axes)

    def by_group(array: Array) -> Array:
        return jnp.moveaxis(array.reshape(*array.shape[:-1], groups, -1), -2, 0)

    y = lax.map(lambda pair: _dense(pair[0], pair[1], axes), (by_group(x), by_group(kernel)))
    return jnp.moveaxis(y, 0, -2).reshape(*y.shape[1:-1], -1)


def _dense(x: Array, kernel: Array, axes: tuple[Axis, ...]) -> Array:
    """Of one group. The axis that stays is the one whose taps would take the most copies of the input."""
    kept = max(reversed(range(len(axes))), key=lambda number: axes[number].copies)
    others = axes[:kept] + axes[kept + 1 :]
    x = _unfolded(jnp.moveaxis(x, 1 + kept, -2), others)
    kernel = jnp.moveaxis(kernel, kept, 0).reshape(axes[kept].taps, -1, kernel.shape[-1])
    y = along_one_axis.convolved(x.reshape(-1, *x.shape[-2:]), kernel, axes[kept])
    return jnp.moveaxis(y.reshape(*x.shape[:-2], *y.shape[1:]), -2, 1 + kept)


def _unfolded(x: Array, axes: tuple[Axis, ...]) -> Array:
    """`(trials, *axes, kept axis, channels)` as `(trials, *outputs, kept axis, taps x channels)`."""
    for place, axis in reversed(list(enumerate(axes, 1))):
        x = padded(x, [axis], place)
        if axis.kernel_dilation == 1 and (axis.outputs == 1 or axis.stride == axis.taps):
            windows = x.reshape(*x.shape[:place], axis.outputs, axis.taps, *x.shape[place + 1 :])
            x = jnp.moveaxis(windows, place + 1, -2)
            x = x.reshape(*x.shape[:-2], -1)
        else:
            x = jnp.concatenate([taken_by(x, [axis], [tap], place) for tap in range(axis.taps)], -1)
    return x
