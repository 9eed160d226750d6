"""Covariances that keep something of a trial's spectrum: by frequency band, or between delayed copies."""

import functools
import numbers
from collections.abc import Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxalign.errors import InputError
from jaxalign.linalg.arrays import as_float
from jaxalign.linalg.covariances import centred, covariance
from jaxalign.linalg.inputs import as_array

Shrinkage = Literal["ledoit-wolf", "oas"] | None

_LONGEST_RINGING = 1 << 20  # in samples


def as_signals(x: ArrayLike) -> Array:
    """A caller's signals, checked to be `(..., channels, times)`."""
    signals = as_array(x)
    if signals.ndim < 2 or 0 in signals.shape[-2:]:
        raise InputError(f"got shape {signals.shape}, expected signals (..., channels, times).")
    return signals


def _checked_bands(bands: Any, sfreq: float) -> tuple[tuple[float, float], ...]:
    if not isinstance(sfreq, numbers.Real) or not 0 < sfreq < np.inf:
        raise InputError(f"got sfreq={sfreq!r}, expected the sampling rate in Hz, as a plain positive number.")
    try:
        pairs = tuple((float(low), float(high)) for low, high in bands)
    except (TypeError, ValueError):
        pairs = ()
    if not pairs:
        raise InputError("the bands must be pairs of plain numbers in Hz, such as [(8, 12), (12, 30)].")
    for low, high in pairs:
        if not 0 < low < high < sfreq / 2:
            raise InputError(
                f"the band {low:g}-{high:g} Hz cannot be filtered; give rising edges above 0 and under half the "
                f"sampling rate, which is {sfreq / 2:g} Hz."
            )
    return pairs


def _band_gains(band: tuple[float, float], sfreq: float, order: int, times: int, size: int) -> np.ndarray:
    """The gains at the frequencies of an FFT of `size` samples that filter `times` samples without wrapping around."""
    import scipy.signal

    zeros, poles, gain = scipy.signal.butter(order, band, "bandpass", fs=sfreq, output="zpk")
    ringing = min(int(-30 / np.log(np.abs(poles).max())), _LONGEST_RINGING)  # until the response is under exp(-30)
    frequencies = 2 * np.pi * np.fft.rfftfreq(2 * (times + ringing))
    response = np.fft.irfft(np.abs(scipy.signal.freqz_zpk(zeros, poles, gain, frequencies)[1]) ** 2)[:times]
    return 2 * np.fft.rfft(response, size).real - response[0]  # the response is the same before lag 0 as after it


@functools.partial(jax.jit, static_argnums=(1, 2, 3, 4))
def _filter_bank_covariance(
    x: Array, bands: tuple[tuple[float, float], ...], sfreq: float, order: int, shrinkage: Shrinkage
) -> Array:
    import scipy.fft

    x, times = centred(as_float(x)), x.shape[-1]
    size = scipy.fft.next_fast_len(2 * times - 1, real=True)
    spectrum = jnp.fft.rfft(x, size)

    def one_band(gains: Array) -> Array:
        return covariance(jnp.fft.irfft(spectrum * gains, size)[..., :times], shrinkage=shrinkage)

    gains = jnp.asarray(np.stack([_band_gains(band, sfreq, order, times, size) for band in bands]), x.dtype)
    return jnp.moveaxis(lax.map(one_band, gains), 0, -3)


def filter_bank_covariance(
    x: ArrayLike, bands: Sequence[tuple[float, float]], sfreq: float, *, order: int = 4, shrinkage: Shrinkage = None
) -> Array:
    """Compute each trial's covariance in each of several frequency bands.

    Each channel is centred, and passes through a Butterworth filter forwards and backwards. The signal counts as
    zero outside the trial, so a band should be wider than the inverse of the trial's duration.

    Args:
        x: Signals `(..., channels, times)`, or `mne.Epochs`.
        bands: The lower and upper edge of each band, in Hz. Under `jit`, these and the other settings are static.
        sfreq: The sampling rate, in Hz.
        order: The order of the filter, as `scipy.signal.butter` takes it.
        shrinkage: `"ledoit-wolf"` or `"oas"`, for each band by itself, as in `covariance`.

    Returns:
        Matrices `(..., bands, channels, channels)`. They are the blocks of pyRiemann's `BlockCovariances`.

    Raises:
        InputError: If a band's edges do not rise between 0 and half the sampling rate, or if a shape or another option
            is wrong.

    Examples:
        >>> import jaxalign, numpy as np
        >>> x = np.random.default_rng(0).normal(size=(20, 4, 256))
        >>> jaxalign.filter_bank_covariance(x, [(8, 12), (12, 20), (20, 30)], sfreq=128).shape
        (20, 3, 4, 4)

    References:
        Kalunga et al. (2016), Online SSVEP-based BCI using Riemannian geometry.
    """
    if not isinstance(order, numbers.Integral) or order < 1:
        raise InputError(f"got order={order!r}, expected a whole number of at least 1.")
    return _filter_bank_covariance(as_signals(x), _checked_bands(bands, sfreq), float(sfreq), int(order), shrinkage)


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def _delay_covariance(x: Array, lags: tuple[int, ...], centre: bool, shrinkage: Shrinkage) -> Array:
    return covariance(jnp.concatenate([jnp.roll(x, lag, -1) for lag in lags], -2), centre=centre, shrinkage=shrinkage)


def delay_covariance(
    x: ArrayLike, delays: int | Sequence[int] = 4, *, centre: bool = False, shrinkage: Shrinkage = None
) -> Array:
    """Compute the covariance of each trial stacked on delayed copies of itself, which also reflects its spectrum.

    A delayed copy starts with the trial's last samples, as in pyRiemann's `TimeDelayCovariances`. Copies of a
    band-passed signal are nearly dependent, so most classifiers need `shrinkage`.

    Args:
        x: Signals `(..., channels, times)`, or `mne.Epochs`.
        delays: The number of copies, with the delays 0, 1, 2 and so on. Or a list of delays in samples, whose copies
            follow the trial itself. Under `jit` it is static.
        centre: Remove each channel's mean over time first, as pyRiemann does.
        shrinkage: `"ledoit-wolf"` or `"oas"`, as in `covariance`.

    Returns:
        Matrices `(..., copies * channels, copies * channels)`.

    Raises:
        InputError: If the delays are not different whole numbers that are shorter than a trial, or if a shape or
            another option is wrong.

    Examples:
        >>> import jaxalign, numpy as np
        >>> jaxalign.delay_covariance(np.random.default_rng(0).normal(size=(20, 4, 100)), [2, 4]).shape
        (20, 12, 12)

    References:
        Lemm, Blankertz, Curio and Müller (2005), Spatio-spectral filters for improving the classification of single
        trial EEG.
    """
    signals = as_signals(x)
    times = signals.shape[-1]
    lags: list[Any] = []
    if isinstance(delays, numbers.Integral):
        lags = list(range(min(int(delays), times + 1)))
    elif np.iterable(delays):
        lags = [0, *delays]  # type: ignore[misc]
    whole = all(isinstance(lag, numbers.Integral) and 0 <= int(lag) < times for lag in lags)
    if not lags or not whole or len(set(lags)) < len(lags):
        raise InputError(
            f"got delays={delays!r}, expected a number of copies from 1 to {times}, or a list of different whole "
            f"delays from 1 to {times - 1} samples."
        )
    return _delay_covariance(signals, tuple(map(int, lags)), centre, shrinkage)
