"""A convolution of many inputs to many outputs, by overlap-save with the DFT as a matrix product.

A block of `size` samples becomes about `1.5 * size` real values: three per frequency, which is what a complex product
needs in Gauss's form. At each of these points the convolution is one small matrix product. A block stays in cache
through its three steps.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxalign.linalg.arrays import einsum, matmul
from jaxalign.models.layers import materialise


class _Transforms(NamedTuple):
    """The matrices that take blocks of a signal to their spectra and back."""

    signal: np.ndarray  # (points, size)
    kernel: np.ndarray  # (points, taps)
    back: np.ndarray  # (outputs of a block, points)


@functools.cache
def _transforms(size: int, taps: int) -> _Transforms:
    angles = 2 * np.pi * np.arange(size // 2 + 1)[:, None] * np.arange(size) / size
    real = [0] if size % 2 else [0, size // 2]
    only, cos, sin = np.cos(angles[real]), *(f(np.delete(angles, real, 0)) for f in (np.cos, np.sin))
    signal = np.concatenate([only, cos - sin, cos, -sin])
    kernel = np.concatenate([only, cos, sin - cos, cos + sin])
    back = np.concatenate([only, 2 * (cos - sin), -2 * sin, -2 * cos]) / size
    return _Transforms(signal, kernel[:, :taps], back[:, : size - taps + 1].T)


def _plan(times: int, kernel: Array) -> tuple[_Transforms, int]:
    """The transforms and the number of blocks that need the fewest products for this many outputs."""
    outputs, inputs, taps = kernel.shape

    def cost(blocks: int) -> float:
        step = -(-times // blocks)
        size = step + taps - 1
        return size * (blocks * (size * inputs + step * outputs + 4 * inputs * outputs) + inputs * outputs)

    step = -(-times // min(range(1, times + 1), key=cost))
    transforms = _transforms(step + taps - 1, taps)
    return _Transforms(*(matrix.astype(kernel.dtype) for matrix in transforms)), -(-times // step)


def _along_time(matrix: np.ndarray | Array, x: Array) -> Array:
    return matmul(matrix, x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])


@jax.custom_vjp
def conv(x: Array, kernel: Array) -> Array:
    """`(times, inputs, trials)` by `(outputs, inputs, taps)`, without padding."""
    return _forward(x, kernel)[0]


def _forward(x: Array, kernel: Array) -> tuple[Array, tuple[Array, Array, Array]]:
    times = len(x) - kernel.shape[2] + 1
    transforms, blocks = _plan(times, kernel)
    step, size = len(transforms.back), transforms.signal.shape[1]
    spectrum = materialise(_along_time(transforms.kernel, kernel.transpose(2, 0, 1)))

    # Dynamic slices stop at the array's end, so the last block moves back to overlap its neighbour.
    def block(index: Array, y: Array) -> Array:
        points = _along_time(transforms.signal, lax.dynamic_slice_in_dim(x, index * step, size))
        piece = _along_time(transforms.back, matmul(spectrum, points))
        return lax.dynamic_update_slice_in_dim(y, piece, index * step, 0)

    y = jnp.zeros_like(x, shape=(times, len(kernel), x.shape[2]))
    return lax.fori_loop(0, blocks, block, y), (x, kernel, spectrum)


def _backward(saved: tuple[Array, Array, Array], dy: Array) -> tuple[Array, Array]:
    x, kernel, spectrum = saved
    transforms, blocks = _plan(len(dy), kernel)
    step, size = len(transforms.back), transforms.signal.shape[1]
    reverse = materialise(_along_time(transforms.kernel, materialise(kernel.T)))

    def block(index: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        dx, d_spectrum = sums
        start = jnp.minimum(index * step, len(dy) - step)
        fresh = start + jnp.arange(step) >= index * step  # an overlapped output counts once
        d_points = _along_time(transforms.back.T * fresh, lax.dynamic_slice_in_dim(dy, start, step))
        points = _along_time(transforms.signal, lax.dynamic_slice_in_dim(x, start, size))
        piece = _along_time(transforms.signal.T, matmul(reverse, d_points)) + lax.dynamic_slice_in_dim(dx, start, size)
        d_spectrum += materialise(einsum("pob,pcb->poc", d_points, materialise(points)).ravel())
        return lax.dynamic_update_slice_in_dim(dx, piece, start, 0), d_spectrum

    dx, d_spectrum = lax.fori_loop(0, blocks, block, (jnp.zeros_like(x), jnp.zeros_like(spectrum).ravel()))
    return dx, _along_time(transforms.kernel.T, d_spectrum.reshape(spectrum.shape)).transpose(1, 2, 0)


conv.defvjp(_forward, _backward)
