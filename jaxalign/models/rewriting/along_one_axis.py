"""A convolution along one axis, and both its gradients, in the one layout for which XLA has a fast kernel on a CPU.

That layout is `(trials, times, channels)` by `(taps, channels, outputs)`. XLA brings other convolutions to it only
outside loops, and computes them one number at a time inside. JAX's gradients of a convolution never have it.

The kernel is fast only with many channels, and wastes work on a dilated input. So runs of successive samples are taken
as the channels of one *block*, which moves no data. A stride, a dilated input and too few channels then all become a
plain convolution over blocks, whose kernel holds shifted copies of the real one.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxalign.linalg.arrays import matmul
from jaxalign.models.cpu_forms import dense
from jaxalign.models.layers import materialise
from jaxalign.models.rewriting.axes import Axis, pad_axes
from jaxalign.models.rewriting.products import summed_over_rows

# Gathering a value for the kernel costs about as much as this many products with it.
_GATHERING = 24


class _Blocks(NamedTuple):
    """An axis in blocks of `inputs` samples, each of which moves the result on by a block of `outputs` samples."""

    axis: Axis
    inputs: int
    outputs: int

    @property
    def lead(self) -> int:
        """The samples of padding before the input."""
        return self.axis.before // self.axis.input_dilation

    @property
    def length(self) -> int:
        """Of the result, in blocks."""
        return -(-self.axis.outputs // self.outputs)

    @property
    def taps(self) -> int:
        """How many blocks of the input a block of the result reads."""
        axis = self.axis
        last = ((self.outputs - 1) * axis.stride + axis.reach - axis.before) // axis.input_dilation + self.lead
        return max(last, 0) // self.inputs + 1

    def real_taps(self) -> np.ndarray:
        """`(taps, inputs, outputs)`: the real tap that joins two samples, or one past the last where none does."""
        axis = self.axis
        tap, source, target = np.ogrid[: self.taps, : self.inputs, : self.outputs]
        offset = (tap * self.inputs + source - self.lead) * axis.input_dilation + axis.before - target * axis.stride
        joined = (offset >= 0) & (offset <= axis.reach) & (offset % axis.kernel_dilation == 0)
        return np.where(joined, offset // axis.kernel_dilation, axis.taps).astype(np.int32)

    def of_input(self, x: Array) -> Array:
        length = (self.length + self.taps - 1) * self.inputs
        x = pad_axes(x, [(self.lead, length - self.lead - x.shape[1], 0)], 1)
        return materialise(x.reshape(len(x), -1, self.inputs * x.shape[2]))


def _blocks(axis: Axis, channels: int, filters: int) -> _Blocks:
    """The size of block that costs least. Larger ones multiply more zeros, and gather each value less often."""
    common = math.gcd(axis.stride, axis.input_dilation)
    least_inputs, least_outputs = axis.stride // common, axis.input_dilation // common

    def cost(blocks: _Blocks) -> float:
        width = -(-blocks.inputs * channels // 8) * 8
        return blocks.length * blocks.taps * width * (-(-blocks.outputs * filters // 16) * 16 + _GATHERING)

    return min(
        (_Blocks(axis, factor * least_inputs, factor * least_outputs) for factor in (1, 2, 4, 8, 16, 32)), key=cost
    )


def _xla(x: Array, kernel: Array) -> Array:
    layout = ("NTC", "TIO", "NTC")
    return lax.conv_general_dilated(x, kernel, (1,), "VALID", dimension_numbers=layout, precision="highest")


def _fourier_wins(trials: int, taps: int, channels: int, filters: int) -> bool:
    narrower = min(channels, filters)
    return trials >= 16 and narrower >= 16 and taps >= 5 and taps * narrower >= 320


def _by_fourier(x: Array, kernel: Array) -> Array:
    y = dense.conv(materialise(x.transpose(1, 2, 0)), kernel.T)
    return materialise(y.transpose(2, 0, 1))


def _correlated(x: Array, kernel: Array) -> Array:
    """Without padding, stride or dilation."""
    if len(kernel) == 1:
        return matmul(x.reshape(-1, x.shape[2]), kernel[0]).reshape(*x.shape[:2], -1)
    if _fourier_wins(len(x), *kernel.shape):
        return _by_fourier(x, kernel)
    return _xla(x, kernel)


def _correlated_gradient(x: Array, dy: Array) -> Array:
    """Of the kernel in `_correlated`."""
    shape = (x.shape[1] - dy.shape[1] + 1, x.shape[2], dy.shape[2])
    if shape[0] == 1:
        return summed_over_rows(x.reshape(-1, shape[1]), dy.reshape(-1, shape[2]))[None]
    if _fourier_wins(len(x), *shape):
        return jax.vjp(functools.partial(_by_fourier, x), jnp.zeros(shape, x.dtype))[1](dy)[0]
    return _xla(materialise(x.T), materialise(dy.swapaxes(0, 1))).swapaxes(0, 1)


def _forward(x: Array, kernel: Array, axis: Axis) -> Array:
    _, channels, filters = kernel.shape
    blocks = _blocks(axis, channels, filters)
    shifted = pad_axes(kernel, [(0, 1, 0)], 0)[blocks.real_taps()].swapaxes(2, 3)
    y = _correlated(blocks.of_input(x), materialise(shifted.reshape(blocks.taps, blocks.inputs * channels, -1)))
    return y.reshape(len(x), -1, filters)[:, : axis.outputs]


def _kernel_gradient(x: Array, dy: Array, axis: Axis) -> Array:
    channels, filters = x.shape[2], dy.shape[2]
    blocks = _blocks(axis, channels, filters)
    dy = pad_axes(dy, [(0, -axis.outputs % blocks.outputs, 0)], 1).reshape(len(dy), blocks.length, -1)
    d_shifted = _correlated_gradient(blocks.of_input(x), dy)
    d_shifted = d_shifted.reshape(blocks.taps, blocks.inputs, channels, blocks.outputs, filters).swapaxes(2, 3)
    return jax.ops.segment_sum(d_shifted.reshape(-1, channels, filters), blocks.real_taps().ravel(), axis.taps)


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def _in_blocks(x: Array, kernel: Array, axis: Axis) -> Array:
    return _forward(x, kernel, axis)


def _backward(axis: Axis, saved: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    x, kernel = saved
    return _forward(dy, kernel[::-1].mT, axis.transposed()), _kernel_gradient(x, dy, axis)


_in_blocks.defvjp(lambda x, kernel, axis: (_forward(x, kernel, axis), (x, kernel)), _backward)


def convolved(x: Array, kernel: Array, axis: Axis) -> Array:
    """`(trials, times, channels)` by `(taps, channels, filters)`."""
    gap = axis.kernel_dilation
    if gap == 1 or axis.stride > 1 or axis.input_dilation > 1:
        return _in_blocks(x, kernel, axis)
    # Under a dilated kernel, the samples that are `gap` apart form a signal of their own.
    outputs = -(-axis.outputs // gap)
    size = outputs + axis.taps - 1
    x = pad_axes(x, [(axis.before, size * gap - axis.before - axis.size, 0)], 1)
    signals = x.reshape(len(x), size, gap, -1).swapaxes(1, 2).reshape(len(x) * gap, size, -1)
    y = _in_blocks(signals, kernel, Axis(size, outputs, axis.taps))
    return y.reshape(len(x), gap, outputs, -1).swapaxes(1, 2).reshape(len(x), gap * outputs, -1)[:, : axis.outputs]
