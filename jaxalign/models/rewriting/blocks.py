"""A convolution over rows and time, and both its gradients, as plain ones that `eigen.py` computes well.

Those are fast only with many channels, and have no stride or dilation. So runs of successive samples are taken
as the channels of one *block*, which moves no data. A stride, a dilated input and too few channels then all become a
plain convolution over blocks, whose kernel holds shifted copies of the real one.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxalign.models.rewriting import eigen
from jaxalign.models.rewriting.axes import Axis, pad_axes, padded_by_copying
from jaxalign.models.rewriting.memory import written

# What these steps cost, in products, as measured with AVX2.
_GATHERING = 8  # one value for the kernel
_FINDING = 128  # the place of one tap's values
_COPYING = 16  # one value in memory
_VECTOR = 16  # filters that the kernel computes at once


class _Blocks(NamedTuple):
    """An axis in blocks of `inputs` samples, each of which moves the result on by a block of `outputs` samples.

    The first block starts `lead` samples before the input.
    """

    axis: Axis
    inputs: int
    outputs: int
    lead: int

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

    @property
    def margin(self) -> tuple[int, int]:
        """The zeros before and after the input that complete its first and its last block."""
        before = self.lead % self.inputs
        return before, -(before + self.axis.size) % self.inputs

    def over_blocks(self) -> Axis:
        size = (self.axis.size + sum(self.margin)) // self.inputs
        return Axis(size, self.length, self.taps, before=self.lead // self.inputs)

    def cost(self, channels: int, filters: int, row_taps: int) -> int:
        """In products. Larger blocks multiply more zeros, and gather each value less often."""
        width = -(-self.outputs * filters // _VECTOR) * _VECTOR
        cost = self.length * row_taps * self.taps * (self.inputs * channels * (width + _GATHERING) + _FINDING)
        if any(self.margin):
            cost += _COPYING * self.axis.size * channels
        if self.axis.outputs % self.outputs:
            cost += _COPYING * self.axis.outputs * filters
        return cost


def _blocks(x: Array, filters: int, rows: Axis, axis: Axis) -> _Blocks:
    """Those that cost least."""
    if eigen.fourier_wins(x, filters, rows, axis):
        return _Blocks(axis, 1, 1, axis.before)
    common = math.gcd(axis.stride, axis.input_dilation)
    least_lead = axis.before // axis.input_dilation
    choices = []
    for factor in (1, 2, 4, 8, 16, 32):
        inputs = factor * axis.stride // common
        outputs = factor * axis.input_dilation // common
        choices += [_Blocks(axis, inputs, outputs, lead) for lead in (least_lead, least_lead + -least_lead % inputs)]
    return min(choices, key=lambda blocks: blocks.cost(x.shape[3], filters, rows.taps))


def _in_runs(x: Array, samples: int, margin: tuple[int, int]) -> Array:
    """`(trials, rows, times, channels)` with so many samples as the channels of one."""
    x = padded_by_copying(x, [margin], 2)
    return x.reshape(*x.shape[:2], -1, samples * x.shape[3])


def _forward(x: Array, kernel: Array, rows: Axis, time: Axis) -> Array:
    channels, filters = kernel.shape[2:]
    blocks = _blocks(x, filters, rows, time)
    shifted = pad_axes(kernel, [(0, 1, 0)], 1)[:, blocks.real_taps()].swapaxes(3, 4)
    shifted = written(shifted.reshape(rows.taps, blocks.taps, blocks.inputs * channels, -1), beside=x)
    y = eigen.convolved(_in_runs(x, blocks.inputs, blocks.margin), shifted, rows, blocks.over_blocks())
    return y.reshape(len(x), rows.outputs, -1, filters)[:, :, : time.outputs]


def _kernel_gradient(x: Array, dy: Array, rows: Axis, time: Axis) -> Array:
    channels, filters = x.shape[3], dy.shape[3]
    blocks = _blocks(x, filters, rows, time)
    x = _in_runs(x, blocks.inputs, blocks.margin)
    dy = _in_runs(dy, blocks.outputs, (0, -time.outputs % blocks.outputs))
    d_shifted = eigen.kernel_gradient(x, dy, rows, blocks.over_blocks())
    d_shifted = d_shifted.reshape(rows.taps, blocks.taps, blocks.inputs, channels, blocks.outputs, filters)
    d_shifted = d_shifted.transpose(1, 2, 4, 0, 3, 5).reshape(-1, rows.taps, channels, filters)
    return jax.ops.segment_sum(d_shifted, blocks.real_taps().ravel(), time.taps).swapaxes(0, 1)


@functools.partial(jax.custom_vjp, nondiff_argnums=(2, 3))
def _in_blocks(x: Array, kernel: Array, rows: Axis, time: Axis) -> Array:
    return _forward(x, kernel, rows, time)


def _backward(rows: Axis, time: Axis, saved: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    x, kernel = saved
    dx = _forward(dy, kernel[::-1, ::-1].mT, rows.transposed(), time.transposed())
    return dx, _kernel_gradient(x, dy, rows, time)


_in_blocks.defvjp(lambda x, kernel, *axes: (_forward(x, kernel, *axes), (x, kernel)), _backward)


def convolved(x: Array, kernel: Array, rows: Axis, time: Axis) -> Array:
    """`(trials, rows, times, channels)` by `(taps, taps, channels, filters)`. The rows have no stride or dilation."""
    gap = time.kernel_dilation
    if gap == 1 or time.stride > 1 or time.input_dilation > 1:
        return _in_blocks(x, kernel, rows, time)
    # Under a dilated kernel, the samples that are `gap` apart form a signal of their own.
    outputs = -(-time.outputs // gap)
    size = outputs + time.taps - 1
    x = padded_by_copying(x, [(time.before, size * gap - time.before - time.size)], 2)
    signals = jnp.moveaxis(x.reshape(len(x), rows.size, size, gap, -1), 3, 0).reshape(gap * len(x), rows.size, size, -1)
    y = _in_blocks(signals, kernel, rows, Axis(size, outputs, time.taps))
    y = jnp.moveaxis(y.reshape(gap, len(x), *y.shape[1:]), 0, 3)
    return y.reshape(len(x), rows.outputs, outputs * gap, -1)[:, :, : time.outputs]
