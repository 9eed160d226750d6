"""Any network with alignment inside it, after Bakas et al. (2023)."""

import dataclasses
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxalign.errors import InputError, unknown
from jaxalign.linalg.arrays import as_float, map_sequentially, matmul
from jaxalign.linalg.covariances import centred, cross_covariance
from jaxalign.models.filtered_moments import summarise_channels, transformed_summary
from jaxalign.models.from_nnx import as_linen
from jaxalign.models.keywords import accepted, keywords
from jaxalign.models.moments import Moments, averaged, moments
from jaxalign.models.network import takes_session_statistics
from jaxalign.models.norm import BatchNorm, transformed
from jaxalign.models.norm_statistics import NormStatistics, norm_weights, open_statistics, using_statistics

INPUT_NORMS = ("none", "batch", "fixed")
LABEL_SCALE = "label_scale"
_RIDGE, _CROPS = 1e-4, 3


def _whitened(x: Array, statistics: NormStatistics) -> Array:
    """Trials of zero mean and unit power, times the inverse Cholesky factor of their group's mean covariance."""
    x, identity = centred(x), jnp.eye(x.shape[1], dtype=x.dtype)
    power = (x * x).mean((1, 2), keepdims=True)
    x = x * jax.lax.rsqrt(jnp.where(power > 0, power, 1))
    count, mean = averaged(cross_covariance(x, x).reshape(len(x), -1), 1, statistics.weights(x.dtype))
    used = statistics.merged(("whitening",), Moments(count, mean, 0 * mean), identity.ravel(), 0 * identity.ravel())

    def inverse_factor(matrix: Array) -> Array:
        return solve_triangular(jnp.linalg.cholesky(matrix), jnp.broadcast_to(identity, matrix.shape), lower=True)

    inverse = map_sequentially(inverse_factor, used.mean.reshape(-1, *identity.shape) + _RIDGE * identity)
    return matmul(jnp.repeat(inverse, len(x) // len(inverse), axis=0), x)


class Aligned(nn.Module):
    """Wraps a network so that it aligns each subject's trials inside itself.

    A normalisation layer maps each feature `h` to `gain * (h - mean) / deviation + bias`.
    Under latent alignment, the mean and the deviation are the subject's own, in training and in prediction.
    With `latent` or `cholesky`, a trial's logits therefore depend on the other trials of its group.

    It is a Flax Linen module from trials `(trials, channels, times)` to logits `(trials, classes)`.
    A call takes the trials of one subject, or with `groups=n`, equally many of each of `n` subjects in turn.
    Its `mask` marks the trials that enter the statistics.
    The inner network's variables are under the key `"network"`.

    Attributes:
        network: Any Flax module, Linen or NNX. `latent` reaches the normalisation layers of the built-in networks, and
            Flax's `BatchNorm`.
        latent: Let every normalisation layer use the group's own statistics.
        cholesky: Whiten each group first. Its trials are centred, scaled to unit power, and multiplied by the inverse
            Cholesky factor of their mean covariance.
        input_norm: How each channel is normalised before the network: `"batch"` for a batch norm without weights,
            `"fixed"` for z-scores from the training trials, or `"none"`. The default is `"batch"` with `latent`, and
            otherwise `"none"`.
        subjects: The number of the network's last logits that predict the subject, and not the class. They are returned
            only from a call with `heads=True`.
        crop: The share of each trial that the network sees. In training the crop starts at random. In prediction, the
            logits of three evenly spaced crops are averaged.
        label_scale: The network's first output is a standard score. The trainer stores the `mean` and the `deviation`
            of the training labels in the collection of this name, and they give that output the labels' unit.

    Raises:
        InputError: If `input_norm` is unknown, or if it is called on trials that do not divide into `groups`.

    Examples:
        >>> import jax, numpy as np
        >>> from jaxalign.models import Aligned, EEGNet
        >>> network, x = Aligned(EEGNet(), latent=True), np.random.default_rng(0).normal(size=(8, 3, 64))
        >>> variables = jax.jit(network.init)(jax.random.key(0), x)
        >>> logits = jax.jit(network.apply)
        >>> np.allclose(logits(variables, x), logits(variables, 50 * x + 3), atol=1e-3)  # gain and offset drop out
        True

    References:
        Bakas et al. (2023), Latent alignment with deep set EEG decoders.
    """

    network: nn.Module
    latent: bool = False
    cholesky: bool = False
    input_norm: str | None = None
    subjects: int = 0
    crop: float | None = None
    label_scale: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "network", as_linen(self.network))
        accepted(self.network)
        if self.input_norm not in (None, *INPUT_NORMS):
            raise unknown("input_norm", self.input_norm, INPUT_NORMS)
        super().__post_init__()

    @property
    def by_group(self) -> bool:
        return self.latent or self.cholesky or takes_session_statistics(self.network)

    @property
    def _first_norm(self) -> str:
        return self.input_norm or ("batch" if self.latent else "none")

    @property
    def _summary_taps(self) -> int | None:
        return None if self.cholesky or self.crop else getattr(self.network, "summary_taps", None)

    @nn.nowrap
    def summarise(self, x: Array) -> Array | None:
        """Compute once what the first batch norm needs to know of each trial.

        The trainer passes the result to each call as `summary`, which saves computing it at every step.

        Args:
            x: Trials `(trials, channels, times)`.

        Returns:
            An array with one entry for each trial along its first axis. It is None with `cholesky` or `crop`, and for a
                network that takes no such summary.
        """
        return self._summary_taps and summarise_channels(x, self._summary_taps)  # type: ignore[return-value]

    @nn.nowrap
    def _input_layer(self, x: Array, weights: Array | None, summary: Array | None) -> tuple[Array, Array]:
        """Its gain and offset."""
        ones = jnp.ones(x.shape[1], jnp.float32)
        if self._first_norm == "none":
            return ones[None], 0 * ones[None]
        if self._first_norm == "fixed":
            mean = self.variable("z_scores", "mean", lambda: 0 * ones).value
            gain = 1 / self.variable("z_scores", "deviation", lambda: ones).value
            return gain[None], -(gain * mean)[None]
        batch = None
        if weights is not None and summary is None:
            batch = moments(x, weights)
        elif weights is not None and summary is not None:  # the spread between the trials, and that within each
            between, within = moments(summary[..., -1:], weights), averaged(summary[..., 0] ** 2, x.shape[2], weights)
            batch = Moments(within[0], between.mean, between.variance + within[1])
        return BatchNorm(x.shape[1], trainable=False, name="input_norm").affine(batch)

    @nn.nowrap
    def _cropped(self, x: Array, share: float, train: bool) -> Array:
        """The crops of each trial follow each other."""
        length = round(share * x.shape[2])
        if train:
            starts = jax.random.randint(self.make_rng("dropout"), (len(x),), 0, x.shape[2] - length + 1)
            return jax.vmap(lambda trial, start: jax.lax.dynamic_slice_in_dim(trial, start, length, 1))(x, starts)
        firsts = [number * (x.shape[2] - length) // (_CROPS - 1) for number in range(_CROPS)]
        return jnp.stack([x[..., first : first + length] for first in firsts], 1).reshape(-1, x.shape[1], length)

    @nn.compact
    def __call__(
        self,
        x: Array,
        train: bool = False,
        mask: Array | None = None,
        *,
        sample: bool = False,
        summary: Array | None = None,
        groups: int = 1,
        heads: bool = False,
    ) -> Any:
        x = as_float(x)
        if x.ndim != 3 or len(x) % groups:
            raise InputError(f"got shape {x.shape}, expected (trials, channels, times), in {groups} equal groups.")
        statistics = open_statistics() or NormStatistics(
            jnp.ones(len(x)) if mask is None else mask, groups, norms=False
        )
        trials = len(x)
        if self.crop:
            x = self._cropped(x, self.crop, train)
            mask = None if mask is None else jnp.repeat(mask, len(x) // trials)
            statistics = dataclasses.replace(statistics, mask=jnp.repeat(statistics.mask, len(x) // trials))
        if self.cholesky:
            x = _whitened(x, statistics)
        with using_statistics(dataclasses.replace(statistics, norms=True, latent=True) if self.latent else statistics):
            gain, offset = self._input_layer(x, norm_weights(x, train, mask), summary)
            summary = None if summary is None else transformed_summary(summary, x, gain, offset)
            x = x if self._first_norm == "none" else transformed(x, gain, offset)
            given = keywords(self.network, x, train, mask=mask, sample=sample or None, summary=summary)
            logits = self.network(x, **given)
        logits = logits.reshape(trials, -1, logits.shape[1]).mean(1) if self.crop else logits
        if self.label_scale:
            mean = self.variable(LABEL_SCALE, "mean", lambda: jnp.float32(0)).value
            deviation = self.variable(LABEL_SCALE, "deviation", lambda: jnp.float32(1)).value
            logits = logits.at[:, 0].set(mean + deviation * logits[:, 0])
        return logits if heads or not self.subjects else logits[:, : -self.subjects]
