"""A norm's gain and offset, ELU and the mean over windows, in one pass each way."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
from jax import Array

from jaxalign.models.eegnet_kernels.calling import call
from jaxalign.models.eegnet_kernels.code import Code, Index, Memory, Vector
from jaxalign.models.eegnet_kernels.rows import AHEAD, FEATURES, HALVES, clear

# Adding this rounds to a whole number, and leaves that number with float32's exponent bias in the lowest bits.
_ROUNDER = 1.5 * 2**23 + 127
_MANTISSA_BITS = 23
_LEAST_EXPONENT = -60.0  # a smaller exponential is lost in any sum here, and its products could be subnormal
_SERIES = [math.log(2) ** power / math.factorial(power) for power in range(7)]


class _Sizes(NamedTuple):
    trials: int
    times: int
    width: int

    @property
    def windows(self) -> int:
        return self.times // self.width


def _slope_of_elu(x: Vector) -> Vector:
    """`exp(min(x, 0))` to within 2e-7. A NaN stays one, so that a failed fold is noticed."""
    x = x.where(">", 0, 0, x)
    exponent = x.where("<", _LEAST_EXPONENT, _LEAST_EXPONENT, x) * math.log2(math.e)
    rounded = exponent + _ROUNDER
    fraction = exponent - (rounded - _ROUNDER)
    series = fraction * _SERIES[-1] + _SERIES[-2]
    for coefficient in reversed(_SERIES[:-2]):
        series = series * fraction + coefficient
    return series * rounded.shifted_left(_MANTISSA_BITS)


def _windows(code: Code, sizes: _Sizes, trial: Index) -> Iterator[tuple[Index, Index]]:
    """The place of each window's mean, and that of its first sample."""
    for window in code.range(0, sizes.windows):
        yield (trial * sizes.windows + window) * FEATURES, (trial * sizes.times + window * sizes.width) * FEATURES


def _pooling_forward(code: Code, sizes: _Sizes, x: Memory, gains: Memory, offsets: Memory, y: Memory) -> None:
    for trial in code.range(0, sizes.trials):
        gain, offset = gains.at(trial * FEATURES), offsets.at(trial * FEATURES)
        for mean, first in _windows(code, sizes, trial):
            totals = code.totals(len(HALVES))
            for sample in code.range(first, first + sizes.width * FEATURES, FEATURES):
                x.prefetch(sample + AHEAD)
                for half, total in zip(HALVES, totals, strict=True):
                    normalised = x[sample + half] * gain[half] + offset[half]
                    total.add(normalised.where(">", 0, normalised, _slope_of_elu(normalised) - 1))
            for half, total in zip(HALVES, totals, strict=True):
                y[mean + half] = total.value * (1 / sizes.width)


def _pooling_backward(code: Code, sizes: _Sizes, *arrays: Memory) -> None:
    x, gains, offsets, d_y, d_x, d_gains, d_offsets = arrays
    for trial in code.range(0, sizes.trials):
        gain, offset = gains.at(trial * FEATURES), offsets.at(trial * FEATURES)
        totals = {half: code.totals(2) for half in HALVES}
        for mean, first in _windows(code, sizes, trial):
            shares = {half: d_y[mean + half] * (1 / sizes.width) for half in HALVES}
            for sample in code.range(first, first + sizes.width * FEATURES, FEATURES):
                x.prefetch(sample + AHEAD)
                for half, (d_gain, d_offset) in totals.items():
                    value = x[sample + half]
                    d_normalised = shares[half] * _slope_of_elu(value * gain[half] + offset[half])
                    d_x[sample + half] = d_normalised * gain[half]
                    d_gain.add(d_normalised * value)
                    d_offset.add(d_normalised)
        for half, (d_gain, d_offset) in totals.items():
            d_gains[trial * FEATURES + half] = d_gain.value
            d_offsets[trial * FEATURES + half] = d_offset.value
        clear(code, d_x.at(trial * sizes.times * FEATURES), sizes.windows * sizes.width, sizes.times)


@functools.partial(jax.custom_vjp, nondiff_argnums=(3,))
def pooled(x: Array, gain: Array, offset: Array, width: int) -> Array:
    """Of `(trials, times, 16)` under a gain and an offset `(trials, 16)`. Spare samples are dropped."""
    sizes = _Sizes(len(x), x.shape[1], width)
    return call(_pooling_forward, sizes, [x, gain, offset], [(sizes.trials, sizes.windows, FEATURES)])[0]


def _forward(x: Array, gain: Array, offset: Array, width: int) -> tuple[Array, tuple[Array, ...]]:
    return pooled(x, gain, offset, width), (x, gain, offset)


def _backward(width: int, saved: tuple[Array, ...], d_y: Array) -> tuple[Array, ...]:
    sizes = _Sizes(len(d_y), saved[0].shape[1], width)
    return tuple(call(_pooling_backward, sizes, [*saved, d_y], [array.shape for array in saved]))


pooled.defvjp(_forward, _backward)
