"""Resampling inside a network, by the windowed sinc that torchaudio uses by default."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxalign.linalg.arrays import matmul

_CROSSINGS, _ROLL_OFF, _BLOCK = 6, 0.99, 32


def resampled(x: Array, old: int, new: int) -> Array:
    """`(times, ...)` from the rate `old` to `new`. Each block of outputs is a product with the inputs that reach it."""
    if old == new:
        return x
    cutoff, count = _ROLL_OFF * min(old, new), math.ceil(len(x) * new / old)
    reach, pieces = _CROSSINGS * old / cutoff, []
    for first in range(0, count, block := max(_BLOCK, count // 16)):
        places = np.arange(first, min(first + block, count)) * old / new
        inputs = np.arange(max(math.floor(places[0] - reach), 0), min(math.ceil(places[-1] + reach) + 1, len(x)))
        phase = np.clip((inputs - places[:, None]) * cutoff / old, -_CROSSINGS, _CROSSINGS)
        matrix = np.sinc(phase) * np.cos(np.pi * phase / (2 * _CROSSINGS)) ** 2 * cutoff / old
        pieces.append(matmul(matrix.astype(x.dtype), x[inputs[0] : inputs[-1] + 1].reshape(len(inputs), -1)))
    return jnp.concatenate(pieces).reshape(count, *x.shape[1:])


def kernel_shape(old: int, new: int) -> tuple[int, ...] | None:
    """That of the filter bank that torchaudio keeps for these rates, if it keeps one."""
    old, new = old // math.gcd(old, new), new // math.gcd(old, new)
    return None if old == new else (new, 1, old + 2 * math.ceil(_CROSSINGS * old / (_ROLL_OFF * min(old, new))))
