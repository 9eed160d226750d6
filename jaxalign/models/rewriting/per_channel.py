"""A convolution that keeps its channels apart and has few taps, as a sum of shifted copies of its input."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxalign.models.layers import added, materialise
from jaxalign.models.rewriting.axes import Axis, all_taps, padded, taken_by


def _summed(x: Array, kernel: Array, axes: tuple[Axis, ...]) -> Array:
    """With one filter a channel."""
    x = materialise(padded(x, axes, 1))
    return materialise(added(taken_by(x, axes, tap, 1) * kernel[tap] for tap in all_taps(axes)))


def _each_filter(array: Array, channels: int) -> tuple[Array, ...]:
    """The first filter of every channel, then the second, and so on."""
    return jnp.unstack(array.reshape(*array.shape[:-1], channels, -1), axis=-1)


def _interleaved(parts: list[Array]) -> Array:
    return materialise(jnp.stack(parts, -1).reshape(*parts[0].shape[:-1], -1))


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def convolved(x: Array, kernel: Array, axes: tuple[Axis, ...]) -> Array:
    """`(trials, *axes, channels)` by `(*taps, filters)`, where each channel has equally many filters."""
    return _interleaved([_summed(x, materialise(part), axes) for part in _each_filter(kernel, x.shape[-1])])


def _input_gradient(dy: Array, kernel: Array, axes: tuple[Axis, ...]) -> Array:
    if all(axis.is_spanned or axis.is_untouched for axis in axes):
        return dy * kernel
    return _summed(dy, jnp.flip(kernel, range(len(axes))), tuple(axis.transposed() for axis in axes))


def _kernel_gradient(x: Array, dy: Array, axes: tuple[Axis, ...]) -> Array:
    taps = [axis.taps for axis in axes]
    if all(axis.is_spanned or axis.is_untouched for axis in axes):
        untouched = [place for place, axis in enumerate(axes, 1) if axis.is_untouched]
        return (x * dy).sum((0, *untouched)).reshape(*taps, -1)
    x = materialise(padded(x, axes, 1))
    sums = [(taken_by(x, axes, tap, 1) * dy).sum(range(x.ndim - 1)) for tap in all_taps(axes)]
    return jnp.stack(sums).reshape(*taps, -1)


def _backward(axes: tuple[Axis, ...], saved: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    x, kernel = saved
    kernels = [materialise(part) for part in _each_filter(kernel, x.shape[-1])]
    dys = [materialise(part) for part in _each_filter(dy, x.shape[-1])]
    dx = added(_input_gradient(*pair, axes) for pair in zip(dys, kernels, strict=True))
    return dx, _interleaved([_kernel_gradient(x, part, axes) for part in dys])


convolved.defvjp(lambda x, kernel, axes: (convolved(x, kernel, axes), (x, kernel)), _backward)
