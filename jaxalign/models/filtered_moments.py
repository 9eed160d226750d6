"""The mean and variance of filtered signals, without filtering them.

The energy of a full convolution is the filter's autocorrelation times the signal's. Padding by half the filter keeps
all of that convolution but its two ends, which involve only the first and last samples of each channel.
"""

import jax.numpy as jnp
import numpy as np
import scipy.fft
from jax import Array

from jaxalign.linalg.arrays import matmul
from jaxalign.models.norm import Moments, trial_weights


def summarise(x: Array, taps: int) -> Array:
    """Per trial, the autocorrelation at `taps` lags over the root of the energy, then the sum. All scale like `x`."""
    size = scipy.fft.next_fast_len(x.shape[-1] + taps, real=True)
    spectrum = jnp.fft.rfft(x, size)
    lags = jnp.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(1), size)[:, :taps]
    energy = lags[:, :1]
    return jnp.concatenate([lags / jnp.sqrt(jnp.where(energy > 0, energy, 1)), x.sum((1, 2))[:, None]], 1)


def _shifts(kernel: Array, rows: int, columns: int) -> Array:
    """`result[f, i, j]` is `kernel[f, j - i]`, or zero outside the kernel."""
    period = max(kernel.shape[1], columns) + rows
    repeated = jnp.tile(jnp.pad(kernel, [(0, 0), (0, period + 1 - kernel.shape[1])]), rows)
    return repeated[:, : rows * period].reshape(-1, rows, period)[..., :columns]


def filtered_moments(x: Array, summary: Array, kernel: Array, mask: Array | None) -> Moments:
    """Of every channel of `(trials, channels, times)` through filters `(filters, taps)`, padded by half the taps."""
    (trials, channels, times), taps = x.shape, kernel.shape[1]
    weights = trial_weights(mask, trials, x.dtype)
    lags = matmul(weights * summary[:, 0], summary[:, :taps])
    gram = lags[np.abs(np.arange(taps)[:, None] - np.arange(taps))]
    energy = (matmul(kernel, gram) * kernel).sum(-1)
    total = matmul(weights, summary[:, taps]) * kernel.sum(-1)

    cut = taps - 1 - taps // 2
    for edge, taken in ((x[..., :cut], kernel[:, ::-1]), (x[..., : -cut - 1 : -1], kernel)):
        outputs = _shifts(taken[:, :cut], cut, cut)  # from each sample of the edge to each output that is cut off
        weighted = (edge * weights[:, None, None]).reshape(-1, cut)
        energy -= (matmul(matmul(weighted.T, edge.reshape(-1, cut)), outputs) * outputs).sum((1, 2))
        total -= matmul(outputs.sum(-1), weighted.sum(0))

    count = weights.sum() * channels * (times + taps - 1 - 2 * cut)
    mean = total / count
    return Moments(count, mean, jnp.maximum(energy / count - mean**2, 0))
