"""The mean and variance of filtered signals, without filtering them.

The energy of a full convolution is the filter's autocorrelation times the signal's. Padding by half the filter keeps
all of that convolution but its two ends, which involve only the first and last samples of each channel.
"""

import jax.numpy as jnp
import numpy as np
import scipy.fft
from jax import Array

from jaxalign.linalg.arrays import einsum, matmul
from jaxalign.models.eegnet_kernels import kernels_in_use
from jaxalign.models.layers import shifts
from jaxalign.models.moments import Moments, per_trial


def _packed(lags: Array, sums: Array) -> Array:
    energy = lags[..., :1]
    return jnp.concatenate([lags / jnp.sqrt(jnp.where(energy > 0, energy, 1)), sums[..., None]], -1)


def summarise(x: Array, taps: int) -> Array:
    """Per trial, the autocorrelation at `taps` lags over the root of the energy, then the sum. All scale like `x`."""
    size = scipy.fft.next_fast_len(x.shape[-1] + taps, real=True)
    spectrum = jnp.fft.rfft(x, size)
    return _packed(jnp.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(-2), size)[..., :taps], x.sum((-2, -1)))


def summarise_channels(x: Array, taps: int) -> Array:
    """Per trial and channel, the summary of the signal less its mean, with that mean in place of the sum."""
    mean = x.mean(-1, keepdims=True)
    return jnp.concatenate([summarise((x - mean)[..., None, :], taps)[..., :-1], mean], -1)


def transformed_summary(channels: Array, x: Array, gain: Array, offset: Array) -> Array:
    """`summarise` of `gain * x + offset`, from `summarise_channels` of `x`. Both factors are `(groups, channels)`."""
    taps, times, mean = channels.shape[-1] - 1, x.shape[-1], channels[..., -1]
    gain = jnp.broadcast_to(per_trial(gain, len(x)), mean.shape)
    level, lag = gain * mean + per_trial(offset, len(x)), np.minimum(np.arange(taps), times)
    # At each lag, the centred signal meets the level everywhere but at its two ends.
    reach = int(lag[-1])
    ends = einsum("nc,nck->nk", gain * level, x[..., :reach] + x[..., : -reach - 1 : -1] - 2 * mean[..., None])
    ends = matmul(ends, (np.arange(reach)[:, None] < lag).astype(x.dtype))
    lags = einsum("nc,nck->nk", gain * gain * channels[..., 0], channels[..., :taps]) - ends
    return _packed(lags + (level * level).sum(1, keepdims=True) * (times - lag), times * level.sum(1))


def _at_edges(x: Array, weights: Array, cut: int) -> list[tuple[Array, Array]]:
    """For each end, each group's weighted products of its `cut` samples, and their sums. The outermost comes first."""
    groups = len(weights)
    if kernels_in_use():
        from jaxalign.models.eegnet_kernels.edges import edge_products

        each = edge_products(x, cut)
        totals = matmul(weights[:, None], each.reshape(*weights.shape, -1)).reshape(groups, *each.shape[1:])
        first, last = totals[:, 0, :, :cut], totals[:, 1, :, : -cut - 1 : -1]
        return [(first[:, :cut], first[:, -1]), (last[:, -2 : -cut - 2 : -1], last[:, -1])]
    found = []
    for edge in (x[..., :cut], x[..., : -cut - 1 : -1]):
        weighted = (edge * weights.reshape(-1, 1, 1)).reshape(groups, -1, cut)
        found.append((matmul(weighted.mT, edge.reshape(groups, -1, cut)), weighted.sum(1)))
    return found


def filtered_moments(x: Array, summary: Array | None, kernel: Array, weights: Array) -> Moments:
    """Of every channel of `(trials, channels, times)` through filters `(filters, taps)`, padded by half the taps."""
    (_, channels, times), taps, groups = x.shape, kernel.shape[1], len(weights)
    summary = (summarise(x, taps) if summary is None else summary).reshape(*weights.shape, -1)
    lags = einsum("gn,gnk->gk", weights * summary[..., 0], summary[..., :taps])
    both_sides = np.where(np.arange(taps) > 0, 2, 1).astype(x.dtype)
    energy = matmul(lags * both_sides, (shifts(kernel, taps, taps) * kernel[:, None]).sum(-1).T)
    total = (weights * summary[..., taps]).sum(1, keepdims=True) * kernel.sum(-1)

    cut = taps - 1 - taps // 2
    ends = zip(_at_edges(x, weights, cut), (kernel[:, ::-1], kernel), strict=True) if cut else ()
    for (gram, sums), taken in ends:
        outputs = shifts(taken[:, :cut], cut, cut)  # from each sample of the edge to each output that is cut off
        energy -= matmul(gram.reshape(groups, -1), matmul(outputs, outputs.mT).reshape(len(kernel), -1).T)
        total -= matmul(sums, outputs.sum(-1).T)

    count = weights.sum(1, keepdims=True) * channels * (times + taps - 1 - 2 * cut)
    mean = total / jnp.maximum(count, 1)
    return Moments(count, mean, jnp.maximum(energy / jnp.maximum(count, 1) - mean**2, 0))
