"""Spatial covariance of trials, plain or shrunk."""

import functools
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxalign import kernels
from jaxalign.errors import InputError, unknown
from jaxalign.kernels.signals import Signals
from jaxalign.linalg.arrays import as_float, float_dtype, identity_like, matmul, trace
from jaxalign.linalg.inputs import borrow_array
from jaxalign.runtime.resources import shareable_empty
from jaxalign.runtime.threads import cpu_of, private_copy, to_device


def centred(x: Array) -> Array:
    """Each channel less its mean over time. Taking out the first sample first keeps a large offset from rounding."""
    x = x - x[..., :1]
    return x - x.mean(-1, keepdims=True)


def cross_covariance(x: Array, y: Array) -> Array:
    return matmul(x, y.mT) / x.shape[-1]


def _ratio_up_to_one(numerator: Array, denominator: Array) -> Array:
    below = numerator < denominator
    return jnp.where(below, jnp.maximum(numerator, 0) / jnp.where(below & (denominator > 0), denominator, 1), 1)


def _ledoit_wolf(x: Array, sample: Array) -> Array:
    squares = (sample**2).sum((-2, -1))
    noise = (((x**2).sum(-2) ** 2).mean(-1) - squares) / x.shape[-1]
    return _ratio_up_to_one(noise, ((sample - identity_like(sample)) ** 2).sum((-2, -1)))


def _oas(x: Array, sample: Array) -> Array:
    channels, times = x.shape[-2:]
    squares = (sample**2).mean((-2, -1))
    return _ratio_up_to_one(squares + 1, (times + 1) * (squares - 1 / channels))


# Each takes signals and their covariance at unit mean power, where fourth powers neither overflow nor vanish.
_INTENSITIES = {"ledoit-wolf": _ledoit_wolf, "oas": _oas}


@functools.partial(jax.jit, static_argnums=(1, 2))
def _covariance(x: Array, centre: bool, shrinkage: str | None) -> Array:
    x = as_float(x)
    x = centred(x) if centre else x
    sample = cross_covariance(x, x)
    if shrinkage is None:
        return sample
    power = trace(sample)[..., None, None] / x.shape[-2]
    log_power = jnp.log(jnp.where(power > 0, power, 1))  # the gradient of a plain division squares the power
    intensity = _INTENSITIES[shrinkage](x * jnp.exp(-log_power / 2), sample * jnp.exp(-log_power))[..., None, None]
    return (1 - intensity) * sample + intensity * power * identity_like(sample)


def _covariance_on_cpu(x: np.ndarray, centre: bool) -> np.ndarray:
    channels, times = x.shape[-2:]
    trials = x.reshape(-1, channels, times)
    each = shareable_empty((len(trials), channels, channels), float_dtype(x.dtype))
    Signals(trials, each.dtype, centre).moments(np.arange(len(trials)), each=each)
    return each.reshape(*x.shape[:-2], channels, channels)


def covariance(x: ArrayLike, *, centre: bool = False, shrinkage: Literal["ledoit-wolf", "oas"] | None = None) -> Array:
    """Compute each trial's spatial covariance, `C = X Xᵀ / times`.

    With shrinkage the result is `(1 - s) C + s (tr C / channels) I`, where `s` is estimated for each trial.

    Args:
        x: Signals `(..., channels, times)` of any real type, or `mne.Epochs`, whose good data channels are used.
        centre: Remove each channel's mean over time first.
        shrinkage: The rule that estimates `s`: `"ledoit-wolf"`, or `"oas"` for oracle approximating shrinkage. Both
            follow scikit-learn's definitions.

    Returns:
        Matrices `(..., channels, channels)`.

    Raises:
        InputError: If `x` does not have the shape of signals, or if the shrinkage is unknown.

    Examples:
        >>> import jaxalign, numpy as np
        >>> x = np.random.default_rng(0).normal(size=(20, 4, 100))
        >>> matrices = jaxalign.covariance(x, centre=True)
        >>> matrices.shape
        (20, 4, 4)
        >>> np.allclose(matrices[0], np.cov(x[0], bias=True), atol=1e-5)
        True

    References:
        Ledoit and Wolf (2004), A well-conditioned estimator for large-dimensional covariance matrices.

        Chen, Wiesel, Eldar and Hero (2010), Shrinkage algorithms for MMSE covariance estimation.
    """
    signals = borrow_array(x)
    if signals.ndim < 2 or 0 in signals.shape[-2:]:
        raise InputError(f"got shape {signals.shape}, expected signals (..., channels, times).")
    if shrinkage is not None and shrinkage not in _INTENSITIES:
        raise unknown("shrinkage", shrinkage, _INTENSITIES)
    if shrinkage is None and kernels.available() and cpu_of(signals) is not None:
        return to_device(_covariance_on_cpu(np.asarray(signals), centre), signals)
    return _covariance(private_copy(signals), centre, shrinkage)
