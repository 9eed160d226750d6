"""EEGNet's separable convolution: a short filter for each feature, and then a mixture of the features."""

from typing import NamedTuple

import jax
from jax import Array

from jaxalign.models.eegnet_kernels.calling import call
from jaxalign.models.eegnet_kernels.code import LANES, Code, Memory
from jaxalign.models.eegnet_kernels.rows import (
    FEATURES,
    HALVES,
    Matrix,
    Sums,
    clear,
    correlate,
    multiply,
    whole_gradient,
)


class _Sizes(NamedTuple):
    trials: int
    times: int
    taps: int

    @property
    def padding(self) -> int:
        return self.taps // 2

    @property
    def outputs(self) -> int:
        return self.times + 2 * self.padding - self.taps + 1


def _separable_forward(code: Code, sizes: _Sizes, *arrays: Memory) -> None:
    x, kernel, mixing, y, sums, filtered, padded = arrays
    clear(code, padded, 0, sizes.times + 2 * sizes.padding)
    for trial in code.range(0, sizes.trials):
        for place in code.range(0, sizes.times * FEATURES, LANES):
            padded[sizes.padding * FEATURES + place] = x[trial * sizes.times * FEATURES + place]
        own_filtered, own_y = (memory.at(trial * sizes.outputs * FEATURES) for memory in (filtered, y))
        correlate(code, own_filtered, sizes.outputs, kernel, sizes.taps, padded, add=False)
        multiply(code, own_y, Matrix.of(own_filtered, sizes.outputs, FEATURES), mixing)
        own_sums = Sums(code)
        for row in code.range(0, sizes.outputs):
            own_sums.add([own_y[row * FEATURES + half] for half in HALVES])
        own_sums.store(sums.at(trial * 2 * FEATURES))


def _separable_backward(code: Code, sizes: _Sizes, *arrays: Memory) -> None:
    x, reversed_kernel, transposed_mixing, filtered, y, d_y, d_sums = arrays[:7]
    d_x, d_reversed_kernel, d_mixing, whole, d_filtered = arrays[7:]
    margin = sizes.taps - 1 - sizes.padding
    clear(code, d_reversed_kernel, 0, sizes.taps)
    clear(code, d_mixing, 0, FEATURES)
    clear(code, d_filtered, 0, sizes.outputs + 2 * margin)
    for trial in code.range(0, sizes.trials):
        for row in code.range(0, sizes.outputs):
            halves = whole_gradient(y, d_y, d_sums.at(trial * 2 * FEATURES), trial * sizes.outputs + row)
            for half, vector in zip(HALVES, halves, strict=True):
                whole[row * FEATURES + half] = vector
        own_filtered = Matrix.of(filtered.at(trial * sizes.outputs * FEATURES), sizes.outputs, FEATURES)
        multiply(code, d_mixing, own_filtered.transposed, whole, add=True)
        multiply(code, d_filtered.at(margin * FEATURES), Matrix.of(whole, sizes.outputs, FEATURES), transposed_mixing)
        own_x, own_d_x = (memory.at(trial * sizes.times * FEATURES) for memory in (x, d_x))
        correlate(code, own_d_x, sizes.times, reversed_kernel, sizes.taps, d_filtered, add=False)
        correlate(code, d_reversed_kernel, sizes.taps, own_x, sizes.times, d_filtered, add=True)


@jax.custom_vjp
def filtered_and_mixed(x: Array, kernel: Array, mixing: Array) -> tuple[Array, Array]:
    """`(trials, times, 16)` by `(taps, 16)` padded by half the taps, and then by `(16 inputs, 16 outputs)`.

    Also gives, as `(trials, 2, 16)`, the result's sums over time and those of its squares.
    """
    return _forward(x, kernel, mixing)[0]


def _forward(x: Array, kernel: Array, mixing: Array) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
    sizes = _Sizes(len(x), x.shape[1], len(kernel))
    outputs = (sizes.trials, sizes.outputs, FEATURES)
    results = [outputs, (sizes.trials, 2, FEATURES), outputs, (sizes.times + 2 * sizes.padding, FEATURES)]
    y, sums, filtered, _ = call(_separable_forward, sizes, [x, kernel, mixing], results)
    return (y, sums), (x, kernel, mixing, filtered, y)


def _backward(saved: tuple[Array, ...], cotangents: tuple[Array, Array]) -> tuple[Array, Array, Array]:
    x, kernel, mixing, filtered, y = saved
    sizes = _Sizes(len(x), x.shape[1], len(kernel))
    arguments = [x, kernel[::-1], mixing.T, filtered, y, *cotangents]
    results = [x.shape, kernel.shape, mixing.shape, y.shape[1:], (sizes.times + sizes.taps - 1, FEATURES)]
    d_x, d_reversed_kernel, d_mixing, *_ = call(_separable_backward, sizes, arguments, results)
    return d_x, d_reversed_kernel[::-1], d_mixing


filtered_and_mixed.defvjp(_forward, _backward)
