"""EEGNet's spatial and temporal filters, one trial at a time so that its mixtures stay in the cache.

Two mixtures of one temporal filter are the real and imaginary part of one signal. That is filtered in overlapping
blocks, by Fourier transforms. A *piece* is one group of 16 mixtures of one trial.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxalign.linalg.arrays import einsum, matmul
from jaxalign.models.eegnet_kernels.calling import call
from jaxalign.models.eegnet_kernels.code import LANES, Code, Index, Memory, Place
from jaxalign.models.eegnet_kernels.fourier import Complex, Fourier, frequencies
from jaxalign.models.eegnet_kernels.rows import FEATURES, HALVES, Matrix, Sums, clear, multiply, whole_gradient

_EVEN_THEN_ODD = np.arange(FEATURES).reshape(LANES, 2).T.ravel().tolist()
_IN_TURNS = np.arange(FEATURES).reshape(2, LANES).T.ravel().tolist()
_LEAST_BLOCK = 256


def _block_size(taps: int) -> int:
    size = _LEAST_BLOCK
    while size < 2 * taps:
        size *= 4
    return size


class _Sizes(NamedTuple):
    trials: int
    groups: int
    channels: int
    times: int
    taps: int
    keeps: bool  # whether each piece has its own spectra, or going back its own gradient of the mixtures

    @property
    def padding(self) -> int:
        return self.taps // 2

    @property
    def outputs(self) -> int:
        return self.times + 2 * self.padding - self.taps + 1

    @property
    def block(self) -> int:
        return _block_size(self.taps)

    @property
    def hop(self) -> int:
        """The outputs of a block."""
        return self.block - self.taps + 1

    @property
    def blocks(self) -> int:
        return -(-self.outputs // self.hop)

    @property
    def padded(self) -> int:
        return (self.blocks - 1) * self.hop + self.block

    @property
    def kept_pieces(self) -> int:
        return self.trials * self.groups if self.keeps else 1


def _blocks(code: Code, sizes: _Sizes) -> Iterator[tuple[Index, Index, Index]]:
    """The number of each block, its first output, and its number of outputs."""
    for number in code.range(0, sizes.blocks):
        yield number, number * sizes.hop, (number * -sizes.hop + sizes.outputs).at_most(sizes.hop)


def _signals(sizes: _Sizes, x: Memory, trial: Index) -> Matrix:
    return Matrix.of(x.at(trial * sizes.channels * sizes.times), sizes.channels, sizes.times)


def _times_response(response: Memory, spectrum: Memory, row: Place, value: Complex) -> Complex:
    """Also saves the row of the spectrum, for the gradient."""
    value.write(spectrum, row)
    return value * Complex.read(response, row)


def _back_through_response(
    response: Memory, spectrum: Memory, d_response: Memory, row: Place, d_product: Complex
) -> Complex:
    """The gradient of a row of the spectrum. Also adds to that of the response."""
    (Complex.read(d_response, row) + d_product.times_conjugate(Complex.read(spectrum, row))).write(d_response, row)
    return d_product.times_conjugate(Complex.read(response, row))


def _pieces(code: Code, sizes: _Sizes) -> Iterator[tuple[Index, Index, Index]]:
    """The trial, the group and the number of each piece."""
    for trial in code.range(0, sizes.trials):
        for group in code.range(0, sizes.groups):
            yield trial, group, trial * sizes.groups + group


def _temporal_forward(code: Code, sizes: _Sizes, *arrays: Memory) -> None:
    x, mixings, responses, y, sums, spectra, mixed, block = arrays
    fourier = Fourier(code, sizes.block)
    clear(code, mixed, 0, sizes.padded)
    for trial, group, piece in _pieces(code, sizes):
        mixing = mixings.at(group * sizes.channels * FEATURES)
        response = responses.at(group * sizes.block * FEATURES)
        signals = _signals(sizes, x, trial)
        coming = _signals(sizes, x, trial + 1).memory
        multiply(code, mixed.at(sizes.padding * FEATURES), signals.transposed, mixing, coming=coming)
        own_sums = Sums(code)
        for number, first, count in _blocks(code, sizes):
            spectrum = spectra.at((piece * sizes.blocks + number) * sizes.block * FEATURES) if sizes.keeps else spectra
            own_y = y.at((piece * sizes.outputs + first) * FEATURES)
            change = functools.partial(_times_response, response, spectrum)
            fourier.filter(block, mixed.at(first * FEATURES), change, coming=[spectrum, own_y])
            for row in code.range(0, count):
                pairs = Complex.read(block, row)
                halves = [pairs.real.shuffled(pairs.imaginary, _IN_TURNS[half : half + LANES]) for half in HALVES]
                own_sums.add(halves)
                for half, vector in zip(HALVES, halves, strict=True):
                    own_y[row * FEATURES + half] = vector
        own_sums.store(sums.at(piece * 2 * FEATURES))


def _temporal_backward(code: Code, sizes: _Sizes, *arrays: Memory) -> None:
    x, responses, spectra, y, d_y, d_sums, d_mixings, d_responses, all_d_mixed, block = arrays
    fourier = Fourier(code, sizes.block)
    clear(code, d_mixings, 0, sizes.groups * sizes.channels)
    clear(code, d_responses, 0, sizes.groups * sizes.block)
    for trial, group, piece in _pieces(code, sizes):
        response = responses.at(group * sizes.block * FEATURES)
        d_response = d_responses.at(group * sizes.block * FEATURES)
        d_mixing = d_mixings.at(group * sizes.channels * FEATURES)
        d_mixed = all_d_mixed.at(piece * sizes.padded * FEATURES) if sizes.keeps else all_d_mixed
        clear(code, d_mixed, 0, sizes.padded)
        for number, first, count in _blocks(code, sizes):
            for row in code.range(0, count):
                low, high = whole_gradient(y, d_y, d_sums.at(piece * 2 * FEATURES), piece * sizes.outputs + first + row)
                Complex(*(low.shuffled(high, _EVEN_THEN_ODD[half : half + LANES]) for half in HALVES)).write(block, row)
            clear(code, block, count, sizes.block)
            spectrum = spectra.at((piece * sizes.blocks + number) * sizes.block * FEATURES)
            following = (piece * sizes.outputs + first + count) * FEATURES
            change = functools.partial(_back_through_response, response, spectrum, d_response)
            fourier.filter(block, block, change, coming=[spectrum, y.at(following), d_y.at(following)])
            for row in code.range(0, sizes.block):
                (Complex.read(d_mixed, first + row) + Complex.read(block, row)).write(d_mixed, first + row)
        signals = _signals(sizes, x, trial)
        coming = _signals(sizes, x, trial + 1).memory
        multiply(code, d_mixing, signals, d_mixed.at(sizes.padding * FEATURES), add=True, coming=coming)


def _run_forward(x: Array, mixing: Array, response: Array, taps: int, keeps: bool) -> list[Array]:
    trials, channels, times = x.shape
    groups = len(response)
    sizes = _Sizes(trials, groups, channels, times, taps, keeps)
    results = [
        (trials, groups, sizes.outputs, FEATURES),
        (trials, groups, 2, FEATURES),
        (sizes.kept_pieces, sizes.blocks, sizes.block, FEATURES),
        (sizes.padded, FEATURES),
        (sizes.block, FEATURES),
    ]
    return call(_temporal_forward, sizes, [x, mixing, response], results)[:3]


@functools.partial(jax.custom_vjp, nondiff_argnums=(3,))
def _filtered(x: Array, mixing: Array, response: Array, taps: int) -> tuple[Array, Array]:
    y, sums, _ = _run_forward(x, mixing, response, taps, keeps=False)
    return y, sums


def _forward(x: Any, mixing: Any, response: Any, taps: int) -> tuple[tuple[Array, Array], tuple[Any, ...]]:
    """The mixing is saved only if the trials need a gradient, as they do behind a layer that learns."""
    y, sums, spectra = _run_forward(x.value, mixing.value, response.value, taps, keeps=True)
    return (y, sums), (x.value, mixing.value if x.perturbed else None, response.value, spectra, y)


def _backward(taps: int, saved: tuple[Any, ...], cotangents: tuple[Any, Any]) -> tuple[Array | None, Array, Array]:
    x, mixing, response, spectra, y = saved
    d_y, d_sums = (one if isinstance(one, Array) else jnp.zeros(one.shape, one.dtype) for one in cotangents)
    trials, channels, times = x.shape
    groups = len(response)
    sizes = _Sizes(trials, groups, channels, times, taps, keeps=mixing is not None)
    results = [
        (groups, channels, FEATURES),
        response.shape,
        (sizes.kept_pieces, sizes.padded, FEATURES),
        (sizes.block, FEATURES),
    ]
    d_mixing, d_response, d_mixed, _ = call(_temporal_backward, sizes, [x, response, spectra, y, d_y, d_sums], results)
    if mixing is None:
        return None, d_mixing, d_response
    d_mixed = d_mixed[:, sizes.padding : sizes.padding + times].reshape(trials, groups, times, FEATURES)
    return einsum("gcf,ngtf->nct", mixing, d_mixed), d_mixing, d_response


_filtered.defvjp(_forward, _backward, symbolic_zeros=True)


def _response(kernel: Array) -> Array:
    """The rows that a block's spectrum is multiplied by. They include the division of the inverse transform."""
    groups, _, taps = kernel.shape
    size = _block_size(taps)
    angles = 2 * np.pi * np.outer(frequencies(size), np.arange(taps)) / size
    waves = np.stack([np.cos(angles), np.sin(angles)], 1).reshape(-1, taps) / size
    spectra = matmul(waves.astype(np.float32), kernel.reshape(-1, taps).T)
    return spectra.reshape(2 * size, groups, LANES).swapaxes(0, 1).reshape(groups, size, FEATURES)


def mixed_and_filtered(x: Array, mixing: Array, kernel: Array) -> tuple[Array, Array]:
    """`(trials, channels, times)` by `(channels, groups, 16)`, and then by `(groups, 8, taps)` padded by half the taps.

    Each filter takes two neighbouring mixtures. Gives `(trials, groups, times, 16)`, and as `(trials, groups, 2, 16)`
    its sums over time and those of its squares.
    """
    by_parity = jnp.concatenate([mixing[..., 0::2], mixing[..., 1::2]], -1)
    return _filtered(x, by_parity.swapaxes(0, 1), _response(kernel), kernel.shape[-1])
