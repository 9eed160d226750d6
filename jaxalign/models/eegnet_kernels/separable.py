"""EEGNet's separable convolution: a short filter for each feature, and then a mixture of the features."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
from jax import Array

from jaxalign.models.eegnet_kernels.calling import call
from jaxalign.models.eegnet_kernels.code import LANES, Code, Memory, Place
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
    groups: int
    mixed_groups: int
    times: int
    taps: int

    @property
    def padding(self) -> int:
        return self.taps // 2

    @property
    def outputs(self) -> int:
        return self.times + 2 * self.padding - self.taps + 1


def _part(memory: Memory, number: Place, rows: int) -> Memory:
    """One of the equal runs of rows that the memory holds."""
    return memory.at(number * rows * FEATURES)


def _first_and_later(code: Code, count: int) -> Iterator[tuple[Place, bool]]:
    """The terms of a sum, and whether each is a later one. The first is written apart, so nothing needs clearing."""
    yield 0, False
    if count > 1:
        for term in code.range(1, count):
            yield term, True


def _separable_forward(code: Code, sizes: _Sizes, *arrays: Memory) -> None:
    x, kernels, mixings, y, sums, filtered, padded = arrays
    clear(code, padded, 0, sizes.times + 2 * sizes.padding)
    for trial in code.range(0, sizes.trials):
        for group in code.range(0, sizes.groups):
            piece = trial * sizes.groups + group
            own_x = _part(x, piece, sizes.times)
            for place in code.range(0, sizes.times * FEATURES, LANES):
                padded[sizes.padding * FEATURES + place] = own_x[place]
            kernel = _part(kernels, group, sizes.taps)
            correlate(code, _part(filtered, piece, sizes.outputs), sizes.outputs, kernel, sizes.taps, padded, add=False)
        for mixed_group in code.range(0, sizes.mixed_groups):
            mixed_piece = trial * sizes.mixed_groups + mixed_group
            own_y = _part(y, mixed_piece, sizes.outputs)
            for source, is_later in _first_and_later(code, sizes.groups):
                own_filtered = _part(filtered, trial * sizes.groups + source, sizes.outputs)
                mixing = _part(mixings, source * sizes.mixed_groups + mixed_group, FEATURES)
                multiply(code, own_y, Matrix.of(own_filtered, sizes.outputs, FEATURES), mixing, add=is_later)
            own_sums = Sums(code)
            for row in code.range(0, sizes.outputs):
                own_sums.add([own_y[row * FEATURES + half] for half in HALVES])
            own_sums.store(_part(sums, mixed_piece, 2))


def _separable_backward(code: Code, sizes: _Sizes, *arrays: Memory) -> None:
    x, reversed_kernels, transposed_mixings, filtered, y, d_y, d_sums = arrays[:7]
    d_x, d_reversed_kernels, d_mixings, wholes, d_filtered = arrays[7:]
    margin = sizes.taps - 1 - sizes.padding
    clear(code, d_reversed_kernels, 0, sizes.groups * sizes.taps)
    clear(code, d_mixings, 0, sizes.groups * sizes.mixed_groups * FEATURES)
    clear(code, d_filtered, 0, sizes.outputs + 2 * margin)
    for trial in code.range(0, sizes.trials):
        for mixed_group in code.range(0, sizes.mixed_groups):
            mixed_piece = trial * sizes.mixed_groups + mixed_group
            whole = _part(wholes, mixed_group, sizes.outputs)
            for row in code.range(0, sizes.outputs):
                halves = whole_gradient(y, d_y, _part(d_sums, mixed_piece, 2), mixed_piece * sizes.outputs + row)
                for half, vector in zip(HALVES, halves, strict=True):
                    whole[row * FEATURES + half] = vector
        for group in code.range(0, sizes.groups):
            piece = trial * sizes.groups + group
            own_filtered = Matrix.of(_part(filtered, piece, sizes.outputs), sizes.outputs, FEATURES)
            for target, is_later in _first_and_later(code, sizes.mixed_groups):
                pair = group * sizes.mixed_groups + target
                d_mixed = Matrix.of(_part(wholes, target, sizes.outputs), sizes.outputs, FEATURES)
                multiply(code, _part(d_mixings, pair, FEATURES), own_filtered.transposed, d_mixed.memory, add=True)
                transposed_mixing = _part(transposed_mixings, pair, FEATURES)
                multiply(code, d_filtered.at(margin * FEATURES), d_mixed, transposed_mixing, add=is_later)
            own_x = _part(x, piece, sizes.times)
            own_d_x = _part(d_x, piece, sizes.times)
            reversed_kernel = _part(reversed_kernels, group, sizes.taps)
            d_reversed_kernel = _part(d_reversed_kernels, group, sizes.taps)
            correlate(code, own_d_x, sizes.times, reversed_kernel, sizes.taps, d_filtered, add=False)
            correlate(code, d_reversed_kernel, sizes.taps, own_x, sizes.times, d_filtered, add=True)


@jax.custom_vjp
def filtered_and_mixed(x: Array, kernel: Array, mixing: Array) -> tuple[Array, Array]:
    """`(trials, groups, times, 16)` by `(groups, taps, 16)` padded by half the taps, and then by the mixing.

    That is `(groups, mixed groups, 16 inputs, 16 outputs)`. Also gives, as `(trials, mixed groups, 2, 16)`, the
    result's sums over time and those of its squares.
    """
    return _forward(x, kernel, mixing)[0]


def _sizes_of(x: Array, kernel: Array, mixing: Array) -> _Sizes:
    trials, groups, times, _ = x.shape
    return _Sizes(trials, groups, mixing.shape[1], times, kernel.shape[1])


def _forward(x: Array, kernel: Array, mixing: Array) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
    sizes = _sizes_of(x, kernel, mixing)
    results = [
        (sizes.trials, sizes.mixed_groups, sizes.outputs, FEATURES),
        (sizes.trials, sizes.mixed_groups, 2, FEATURES),
        (sizes.trials, sizes.groups, sizes.outputs, FEATURES),
        (sizes.times + 2 * sizes.padding, FEATURES),
    ]
    y, sums, filtered, _ = call(_separable_forward, sizes, [x, kernel, mixing], results)
    return (y, sums), (x, kernel, mixing, filtered, y)


def _backward(saved: tuple[Array, ...], cotangents: tuple[Array, Array]) -> tuple[Array, Array, Array]:
    x, kernel, mixing, filtered, y = saved
    sizes = _sizes_of(x, kernel, mixing)
    arguments = [x, kernel[:, ::-1], mixing.mT, filtered, y, *cotangents]
    results = [x.shape, kernel.shape, mixing.shape, y.shape[1:], (sizes.times + sizes.taps - 1, FEATURES)]
    d_x, d_reversed_kernel, d_mixing, *_ = call(_separable_backward, sizes, arguments, results)
    return d_x, d_reversed_kernel[:, ::-1], d_mixing


filtered_and_mixed.defvjp(_forward, _backward)
