"""Any convolution as one over rows and time, with its channels last.

The kernel's other axes become channels: each output gets the inputs that it sees along them, side by side. Groups are
taken one after another, unless each has a single channel and a short kernel.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn

from jaxalign.models.rewriting import blocks, per_channel
from jaxalign.models.rewriting.axes import Axis, padded, taken_by
from jaxalign.models.rewriting.memory import written
from jaxalign.models.rewriting.twin import Form, Twin, arrays_of

_TYPES = (jnp.float32, jnp.bfloat16, jnp.float16)  # XLA's fast kernel has no float64

# With one channel a group, a sum of shifted copies is faster than a convolution for each group up to so many taps.
_MOST_SHIFTS = 32
_MOST_SPANNING_TAPS = 256

# A kernel's gradient is summed over chunks of trials that stay in the cache. Eigen needs enough signals in each.
_CHUNK_VALUES = 1 << 17
_CHUNK_SIGNALS = 32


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
    if x.shape[-1] == kernel.shape[-2]:
        return _dense(x, kernel, axes)
    taps = math.prod(axis.taps for axis in axes)
    if kernel.shape[-2] > 1 or taps > (_MOST_SPANNING_TAPS if per_channel.only_spans(axes) else _MOST_SHIFTS):
        return _in_groups(x, kernel, axes)
    return per_channel.convolved(x, kernel[..., 0, :], axes)


def _in_groups(x: Array, kernel: Array, axes: tuple[Axis, ...]) -> Array:
    groups = x.shape[-1] // kernel.shape[-2]

    def by_group(array: Array) -> Array:
        return jnp.moveaxis(array.reshape(*array.shape[:-1], groups, -1), -2, 0)

    y = lax.map(lambda pair: _dense(pair[0], pair[1], axes), (by_group(x), by_group(kernel)))
    return jnp.moveaxis(y, 0, -2).reshape(*y.shape[1:-1], -1)


def _over_rows_and_time(x: Array, kernel: Array, axes: tuple[Axis, ...]) -> Array:
    """Of one group. The axes that stay are those whose taps would take the most copies of the input."""
    *others, last = sorted(range(len(axes)), key=lambda number: math.ceil(axes[number].copies))
    kept = [last]
    if others and axes[others[-1]].is_plain and axes[others[-1]].copies > 1:
        kept.insert(0, others.pop())
    if axes[last].is_plain:
        kept.sort()  # then either can be the time, and the order in memory needs no transpose
    order = [*sorted(others), *kept]
    time = axes[kept[-1]]
    rows = axes[kept[0]] if len(kept) == 2 else Axis(1, 1, 1)

    x_order = [0, *(1 + number for number in order), x.ndim - 1]
    x = _unfolded(x.transpose(x_order), tuple(axes[number] for number in sorted(others)))
    kernel = jnp.moveaxis(kernel, kept, range(len(kept))).reshape(rows.taps, time.taps, -1, kernel.shape[-1])
    y = blocks.convolved(x.reshape(-1, rows.size, time.size, x.shape[-1]), kernel, rows, time)
    return y.reshape(len(x), *(axes[number].outputs for number in order), -1).transpose(np.argsort(x_order))


def _trials_a_chunk(x: Array, dy: Array, axes: tuple[Axis, ...]) -> int:
    signals = math.prod(sorted(axis.outputs for axis in axes)[:-1])
    least = _CHUNK_VALUES / (x[0].size + dy[0].size)
    if not per_channel.only_spans(axes):
        least = max(least, _CHUNK_SIGNALS / signals)
    return next((count for count in range(math.ceil(least), len(x)) if len(x) % count == 0), len(x))


def _dense_gradients(axes: tuple[Axis, ...], saved: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    x, kernel = saved
    trials = _trials_a_chunk(x, dy, axes)

    def add_chunk(number: Array | int, total: Array) -> Array:
        x_chunk, dy_chunk = (
            written(lax.dynamic_slice_in_dim(one, number * trials, trials, allow_negative_indices=False))
            for one in (x, dy)
        )
        _, to_kernel = jax.vjp(lambda kernel: _over_rows_and_time(x_chunk, kernel, axes), kernel)
        return total + to_kernel(dy_chunk)[0]

    _, to_input = jax.vjp(lambda x: _over_rows_and_time(x, kernel, axes), x)
    nothing = jnp.zeros_like(kernel)
    d_kernel = add_chunk(0, nothing) if trials == len(x) else lax.fori_loop(0, len(x) // trials, add_chunk, nothing)
    return to_input(dy)[0], d_kernel


_dense = jax.custom_vjp(_over_rows_and_time, nondiff_argnums=(2,))
_dense.defvjp(lambda x, kernel, axes: (_over_rows_and_time(x, kernel, axes), (x, kernel)), _dense_gradients)


def _unfolded(x: Array, axes: tuple[Axis, ...]) -> Array:
    """`(trials, *axes, kept axes, channels)` as `(trials, *outputs, kept axes, taps x channels)`."""
    for place, axis in reversed(list(enumerate(axes, 1))):
        x = padded(x, [axis], place)
        if axis.kernel_dilation == 1 and (axis.outputs == 1 or axis.stride == axis.taps):
            windows = x.reshape(*x.shape[:place], axis.outputs, axis.taps, *x.shape[place + 1 :])
            x = jnp.moveaxis(windows, place + 1, -2)
            x = x.reshape(*x.shape[:-2], -1)
        else:
            x = jnp.concatenate([taken_by(x, [axis], [tap], place) for tap in range(axis.taps)], -1)
    return x
