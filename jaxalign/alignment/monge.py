"""Spectral alignment (Gnassounou et al., 2023): a filter for each channel that maps its power spectrum to a target."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxalign.linalg.arrays import magnitude

TAPS = 65
"""The length of Welch's segments and of the filters. It is odd, so that the filters delay nothing."""

_FLOOR = 1e-4  # of a channel's strongest frequency; outside the pass band there is nothing to align
_FLAT = 1e-12  # a channel under this share of the loudest one's power holds no signal


def taps_for(times: int, taps: int = TAPS) -> int:
    """The longest odd length up to `taps` that trials of this length hold."""
    return (min(taps, times) - 1) // 2 * 2 + 1


def taps_of(spectrum: Array) -> int:
    return 2 * spectrum.shape[-1] - 1


def welch(x: Array, taps: int) -> Array:
    """Each channel's spectrum `(..., channels, frequencies)`, from Hann windows that overlap by half.

    White noise of unit power has a spectrum of ones.
    """
    starts = np.arange(0, x.shape[-1] - taps + 1, taps - taps // 2)
    window = np.sin(np.pi * (np.arange(taps) + 0.5) / taps) ** 2
    window = (window / np.linalg.norm(window)).astype(x.dtype)
    segments = jnp.fft.rfft(x[..., starts[:, None] + np.arange(taps)] * window)
    return (segments.real**2 + segments.imag**2).mean(-2)


def group_spectrum(x: Array, mask: Array, taps: int) -> Array:
    """The mean spectrum of the trials `(trials, channels, times)` that `mask` marks."""
    return welch(jnp.where(mask[:, None, None], x, 0), taps).sum(0) / mask.sum(dtype=x.dtype)


def _at_unit_power(spectra: Array) -> Array:
    spectra = spectra / magnitude(spectra, (-2, -1))
    # Each frequency but the first stands for its negative too.
    power = (2 * spectra.sum(-1) - spectra[..., 0]).mean(-1)[..., None, None] / taps_of(spectra)
    return spectra / jnp.where(power == 0, 1, power)


def _root(values: Array) -> Array:
    return jnp.where(values == 0, 0, jnp.sqrt(jnp.where(values == 0, 1, values)))


@jax.jit
def spectral_target(spectra: Array) -> Array:
    """The Wasserstein barycentre of the groups' spectra `(..., groups, channels, frequencies)`, at unit power."""
    return _at_unit_power(_root(_at_unit_power(spectra)).mean(-3) ** 2)


def _floored(spectrum: Array) -> Array:
    return spectrum + _FLOOR * spectrum.max(-1, keepdims=True)


def monge_filters(spectrum: Array, target: Array) -> Array:
    """The taps `(channels, taps)` that take this spectrum to the target. A flat channel stays silent."""
    unit = magnitude(spectrum)
    spectrum = _floored(spectrum / unit)
    live = spectrum.max(-1, keepdims=True) > _FLAT * spectrum.max()
    gains = jnp.where(live, _root(_floored(target) / jnp.where(live, spectrum, 1)), 0) / jnp.sqrt(unit)
    gains = jnp.where(jnp.isfinite(spectrum).all(), gains, jnp.nan)
    return jnp.fft.fftshift(jnp.fft.irfft(gains, taps_of(spectrum)), -1)


@jax.jit
def filtered(filters: Array, x: Array) -> Array:
    """Signals `(..., channels, times)` through their channel's filter. They count as mirrored at their ends."""
    reach, times = filters.shape[-1] // 2, x.shape[-1]
    padded = jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(reach, reach)], mode="reflect")
    size = -(-padded.shape[-1] // 64) * 64  # an FFT of a length with large prime factors is slow
    product = jnp.fft.rfft(padded, size) * jnp.fft.rfft(filters, size)
    return jnp.fft.irfft(product, size)[..., 2 * reach : 2 * reach + times]
