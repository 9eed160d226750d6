"""Plain convolutions in the one layout for which XLA has a fast kernel on a CPU, that of the library Eigen.

That layout is `(trials, *axes, channels)` by `(*taps, channels, filters)`. XLA brings other convolutions to it only
outside loops, and computes them one number at a time inside. JAX's gradients of a convolution never have it.

Here the axes are rows and time, and have no stride or dilation.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxalign.linalg.arrays import matmul
from jaxalign.models.cpu_forms import dense
from jaxalign.models.rewriting.axes import Axis, pad_axes, padded_by_copying
from jaxalign.models.rewriting.memory import in_order, written
from jaxalign.models.rewriting.products import summed_over_rows


def _xla(x: Array, kernel: Array, padding: list[tuple[int, int]]) -> Array:
    axes = "HW"[: len(padding)]
    layout = (f"N{axes}C", f"{axes}IO", f"N{axes}C")
    return lax.conv_general_dilated(x, kernel, (1,) * len(axes), padding, dimension_numbers=layout, precision="highest")


def fourier_wins(x: Array, filters: int, rows: Axis, time: Axis) -> bool:
    """Whether the kernel is so long and wide that blocks of a Fourier transform are faster than Eigen."""
    is_large = time.taps >= 20 and min(x.shape[3], filters) >= 24 and len(x) * rows.size >= 16
    return is_large and rows.is_untouched and time.is_plain


def _by_fourier(x: Array, kernel: Array, time: Axis) -> Array:
    signals = padded_by_copying(x.reshape(-1, *x.shape[2:]), [(time.before, time.after)], 1)
    y = dense.conv(in_order(signals.transpose(1, 2, 0)), kernel[0].T)
    return in_order(in_order(y).transpose(2, 0, 1)).reshape(*x.shape[:2], time.outputs, -1)


def convolved(x: Array, kernel: Array, rows: Axis, time: Axis) -> Array:
    """`(trials, rows, times, channels)` by `(taps, taps, channels, filters)`."""
    shape = (len(x), rows.outputs, time.outputs, kernel.shape[3])
    if rows.is_untouched and time.is_untouched:
        return matmul(x.reshape(-1, x.shape[3]), kernel[0, 0]).reshape(shape)
    if fourier_wins(x, shape[3], rows, time):
        return _by_fourier(x, kernel, time)
    padding = [(axis.before, axis.after) for axis in (rows, time)]
    if min(map(min, padding)) < 0:
        x = pad_axes(x, [(before, after, 0) for before, after in padding], 1)
        padding = [(0, 0), (0, 0)]
    if rows.is_untouched:
        return _xla(x.reshape(-1, *x.shape[2:]), kernel[0], padding[1:]).reshape(shape)
    return _xla(x, kernel, padding)


def kernel_gradient(x: Array, dy: Array, rows: Axis, time: Axis) -> Array:
    """As a convolution over time in which the channels take the place of the trials, and `dy` is the kernel."""
    channels, filters = x.shape[3], dy.shape[3]
    shape = (rows.taps, time.taps, channels, filters)
    if rows.is_untouched and time.is_untouched:
        return summed_over_rows(x.reshape(-1, channels), dy.reshape(-1, filters)).reshape(shape)
    if fourier_wins(x, filters, rows, time):
        _, pull_back = jax.vjp(functools.partial(_by_fourier, x, time=time), jnp.zeros(shape, x.dtype))
        return pull_back(dy)[0]
    x = padded_by_copying(x, [(axis.before, axis.after) for axis in (rows, time)], 1)
    seen = [x[:, tap : tap + rows.outputs].reshape(-1, *x.shape[2:]) for tap in range(rows.taps)]
    x = written(written(jnp.concatenate(seen, -1)).T)
    dy = written(written(dy).reshape(-1, *dy.shape[2:]).swapaxes(0, 1))
    return _xla(x, dy, [(0, 0)]).reshape(rows.taps, channels, time.taps, filters).swapaxes(1, 2)
