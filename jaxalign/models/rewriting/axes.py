"""How a window moves along the axes of an array, in a convolution or a pooling."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxalign.models.rewriting.memory import written


class Axis(NamedTuple):
    """Tap `k` of output `t` reads the place `t * stride + k * kernel_dilation - before`.

    Input `i` stands at the place `i * input_dilation`, and all other places are padding.
    """

    size: int
    outputs: int
    taps: int
    stride: int = 1
    before: int = 0
    input_dilation: int = 1
    kernel_dilation: int = 1

    @property
    def reach(self) -> int:
        """From the first tap's place to the last one's."""
        return (self.taps - 1) * self.kernel_dilation

    @property
    def after(self) -> int:
        """The padding that the last output needs. It is negative if some inputs are never read."""
        return (self.outputs - 1) * self.stride + self.reach - self.before - (self.size - 1) * self.input_dilation

    @property
    def copies(self) -> float:
        """How often the taps read an input, on average."""
        return self.taps * self.outputs / self.size

    @property
    def is_plain(self) -> bool:
        """Whether it has no stride and no dilation."""
        return self.stride == self.input_dilation == self.kernel_dilation == 1

    @property
    def is_untouched(self) -> bool:
        """Whether each output reads the input at its own place, and no other."""
        return self.taps == 1 and self.stride == 1 and self.input_dilation == 1 and self.before == self.after == 0

    @property
    def is_spanned(self) -> bool:
        """Whether there is one output, with one tap for each input."""
        undilated = self.input_dilation == self.kernel_dilation == 1
        return self.outputs == 1 and self.taps == self.size and self.before == 0 and undilated

    def transposed(self) -> "Axis":
        """From the outputs back to the inputs, for the taps in reverse order."""
        return Axis(
            size=self.outputs,
            outputs=self.size,
            taps=self.taps,
            stride=self.input_dilation,
            before=self.reach - self.before,
            input_dilation=self.stride,
            kernel_dilation=self.kernel_dilation,
        )


def pad_axes(x: Array, amounts: Sequence[tuple[int, int, int]], first: int, value: float = 0) -> Array:
    """Pads the axes from `first` on before, after and between their entries. A negative amount crops."""
    all_amounts = [(0, 0, 0)] * x.ndim
    all_amounts[first : first + len(amounts)] = amounts
    return lax.pad(x, jnp.array(value, x.dtype), all_amounts) if any(map(any, amounts)) else x


def padded_by_copying(x: Array, amounts: Sequence[tuple[int, int]], first: int) -> Array:
    """With zeros before and after, as whole runs of memory. XLA's own padding tests the place of each number."""
    x = pad_axes(x, [(min(before, 0), min(after, 0), 0) for before, after in amounts], first)
    for place, (before, after) in enumerate(amounts, first):
        if before > 0 or after > 0:
            ends = [(*x.shape[:place], max(amount, 0), *x.shape[place + 1 :]) for amount in (before, after)]
            start, end = (written(jnp.zeros(shape, x.dtype), beside=x) for shape in ends)
            x = written(jnp.concatenate([start, written(x), end], place))
    return x


def padded(x: Array, axes: Sequence[Axis], first: int, value: float = 0) -> Array:
    """The places from the first that is read to the last, along the axes from `first` on."""
    return pad_axes(x, [(axis.before, axis.after, axis.input_dilation - 1) for axis in axes], first, value)


def all_taps(axes: Sequence[Axis]) -> Iterator[tuple[int, ...]]:
    return itertools.product(*(range(axis.taps) for axis in axes))


def taken_by(x: Array, axes: Sequence[Axis], tap: Sequence[int], first: int) -> Array:
    """What one tap reads of a `padded` array, for each output."""
    for place, (axis, number) in enumerate(zip(axes, tap, strict=True), first):
        start = number * axis.kernel_dilation
        x = lax.slice_in_dim(x, start, start + (axis.outputs - 1) * axis.stride + 1, axis.stride, place)
    return x
