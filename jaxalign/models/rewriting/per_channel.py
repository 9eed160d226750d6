"""A convolution that keeps its channels apart and has few taps, as a sum of shifted copies of its input."""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxalign.models.layers import added
from jaxalign.models.rewriting.axes import Axis, all_taps, padded, taken_by
from jaxalign.models.rewriting.memory import written

_PARTS = 8


def only_spans(axes: tuple[Axis, ...]) -> bool:
    """Whether the kernel covers some axes whole and leaves the others alone, as a spatial filter does."""
    return all(axis.is_spanned or axis.is_untouched for axis in axes)


def _summed(x: Array, kernel: Array, axes: tuple[Axis, ...]) -> Array:
    """With one filter a channel."""
    x = written(padded(x, axes, 1))
    return written(added(taken_by(x, axes, tap, 1) * kernel[tap] for tap in all_taps(axes)))


def _each_filter(array: Array, channels: int) -> tuple[Array, ...]:
    """The first filter of every channel, then the second, and so on."""
    return jnp.unstack(array.reshape(*array.shape[:-1], channels, -1), axis=-1)


def _interleaved(parts: list[Array]) -> Array:
    return written(jnp.stack(parts, -1).reshape(*parts[0].shape[:-1], -1))


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def convolved(x: Array, kernel: Array, axes: tuple[Axis, ...]) -> Array:
    """`(trials, *axes, channels)` by `(*taps, filters)`, where each channel has equally many filters."""
    return _interleaved([_summed(x, written(part, beside=x), axes) for part in _each_filter(kernel, x.shape[-1])])


def _input_gradient(dy: Array, kernel: Array, axes: tuple[Axis, ...]) -> Array:
    if only_spans(axes):
        return dy * kernel
    return _summed(dy, jnp.flip(kernel, range(len(axes))), tuple(axis.transposed() for axis in axes))


def _summed_products(x: Array, dy: Array, axes: Sequence[int]) -> Array:
    """`(x * dy).sum(axes)`, where the trials are among the axes.

    XLA would write both factors to memory in full first. It does not for a sum that is spelt out, which here runs over
    parts of the batch.
    """
    parts = math.gcd(len(x), _PARTS)
    products = (left * right for left, right in zip(jnp.split(x, parts), jnp.split(dy, parts), strict=True))
    return written(added(products)).sum(axes)


def _kernel_gradient(x: Array, dy: Array, axes: tuple[Axis, ...]) -> Array:
    taps = [axis.taps for axis in axes]
    if only_spans(axes):
        untouched = [place for place, axis in enumerate(axes, 1) if axis.is_untouched]
        return _summed_products(x, dy, (0, *untouched)).reshape(*taps, -1)
    x = written(padded(x, axes, 1))
    sums = [_summed_products(taken_by(x, axes, tap, 1), dy, range(x.ndim - 1)) for tap in all_taps(axes)]
    return jnp.stack(sums).reshape(*taps, -1)


def _backward(axes: tuple[Axis, ...], saved: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    x, kernel = saved
    kernels = [written(part, beside=x) for part in _each_filter(kernel, x.shape[-1])]
    dys = [written(part) for part in _each_filter(dy, x.shape[-1])]
    dx = added(_input_gradient(*pair, axes) for pair in zip(dys, kernels, strict=True))
    return dx, _interleaved([_kernel_gradient(x, part, axes) for part in dys])


convolved.defvjp(lambda x, kernel, axes: (convolved(x, kernel, axes), (x, kernel)), _backward)
