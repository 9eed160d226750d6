"""EEG-Inception's first layers, a few samples at a time. Whole, their activations would not fit in a cache."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxalign.linalg.arrays import matmul
from jaxalign.models.layers import materialise, shifts

_BLOCK_VALUES = 1 << 17


def filtered(x: Array, kernel: Array, then: Callable[[Array, Array], Array]) -> Array:
    """`(times, channels, trials)` through `(filters, taps)` without padding, and then through `then`.

    That takes a stretch `(times, filters, channels, trials)` and its first time, and keeps the axis of time.
    The gradient computes each stretch again instead of storing it.
    """
    (filters, taps), times = kernel.shape, len(x) - kernel.shape[1] + 1
    step = min(max(_BLOCK_VALUES // (filters * x[0].size), 4), 32)
    toeplitz = materialise(shifts(kernel, step, step + taps - 1).swapaxes(0, 1).reshape(step * filters, -1))
    flat = materialise(jnp.pad(x.reshape(len(x), -1), [(0, -times % step), (0, 0)]))

    def block(first: Array) -> Array:
        stretch = matmul(toeplitz, lax.dynamic_slice_in_dim(flat, first, step + taps - 1))
        return then(stretch.reshape(step, filters, *x.shape[1:]), first)

    blocks = lax.map(jax.checkpoint(block, prevent_cse=False), jnp.arange(0, times, step))
    return blocks.reshape(-1, *blocks.shape[2:])[:times]
