"""A short filter per feature, as a sum of shifted copies. XLA's grouped convolution takes seconds on a CPU."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxalign.linalg.arrays import matmul
from jaxalign.models.layers import added


def _padded(x: Array, before: int, after: int) -> Array:
    return jnp.pad(x, [(0, 0), (0, 0), (before, after)])


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def conv(x: Array, kernel: Array, padding: int) -> Array:
    """`(trials, features, times)` by `(features, taps)`."""
    x, taps = _padded(x, padding, padding), kernel.shape[1]
    return added(kernel[:, k, None] * x[..., k : x.shape[-1] - taps + 1 + k] for k in range(taps))


def _backward(padding: int, saved: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    x, kernel = saved
    features, taps = kernel.shape
    length = -(-dy.shape[-1] // taps) * taps

    def in_blocks(x: Array) -> Array:
        return x.swapaxes(0, 1).reshape(features, -1, taps)

    # Each block of outputs meets two blocks of inputs. A tap's gradient is a diagonal of their products.
    outputs = in_blocks(_padded(dy, 0, length - dy.shape[-1]))
    inputs = _padded(x, padding, length + taps - padding - x.shape[-1])
    products = [matmul(outputs.mT, in_blocks(part)) for part in (inputs[..., :-taps], inputs[..., taps:])]
    row = np.arange(taps)[:, None]
    d_kernel = jnp.concatenate(products, -1)[:, row, row + row.T].sum(1)
    return conv(dy, kernel[:, ::-1], taps - 1 - padding), d_kernel


conv.defvjp(lambda x, kernel, padding: (conv(x, kernel, padding), (x, kernel)), _backward)
