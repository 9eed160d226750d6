"""A long filter on two signals at once, as the real and imaginary part of one FFT."""

import functools

import jax
import jax.numpy as jnp
import scipy.fft
from jax import Array, lax

from jaxalign.linalg.arrays import einsum, mix
from jaxalign.models.layers import materialise


def _spectrum(x: Array, size: int) -> Array:
    x = materialise(x)
    return jnp.fft.fft(lax.complex(x[:, 0::2], x[:, 1::2]), size)


def _signals(spectrum: Array, times: int) -> Array:
    x = jnp.fft.ifft(spectrum)[..., :times]
    return materialise(jnp.stack([x.real, x.imag], 2)).reshape(len(x), -1, times)


@functools.partial(jax.custom_vjp, nondiff_argnums=(3,))
def conv(x: Array, mixing: Array, kernel: Array, padding: int) -> Array:
    """`(trials, channels, times)` by `(2 * filters, channels)` and then `(filters, taps)`."""
    return _forward(x, mixing, kernel, padding)[0]


def _forward(x: Array, mixing: Array, kernel: Array, padding: int) -> tuple[Array, tuple[Array, ...]]:
    times, taps = x.shape[-1], kernel.shape[-1]
    size = 4 * scipy.fft.next_fast_len(-(-max(times + padding, taps) // 4))  # both ends share one run of zeros
    response = jnp.fft.fft(jnp.roll(jnp.pad(kernel, [(0, 0), (0, size - taps)]), -padding, -1))
    spectrum = _spectrum(mix(mixing, x), size)
    y = _signals(spectrum * response.conj(), times + 2 * padding - taps + 1)
    return y, (x, mixing, kernel, spectrum, response)


def _backward(padding: int, saved: tuple[Array, ...], dy: Array) -> tuple[Array, Array, Array]:
    x, mixing, kernel, spectrum, response = saved
    d_spectrum = _spectrum(dy, response.shape[-1])
    lags = jnp.fft.ifft((spectrum * d_spectrum.conj()).sum(0)).real
    d_mixed = _signals(d_spectrum * response, x.shape[-1])
    d_mixing = materialise(einsum("bct,bft->bcf", x, d_mixed)).sum(0).T
    return mix(mixing.T, d_mixed), d_mixing, jnp.roll(lags, padding, -1)[:, : kernel.shape[-1]]


conv.defvjp(_forward, _backward)
