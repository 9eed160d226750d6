"""ShallowNet (Schirrmeister et al., 2017), as braindecode's `ShallowFBCSPNet`."""

import math
from collections.abc import Mapping
from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from jaxalign.arguments import FEATURES, MOMENTUM, POOL, TAPS, argument
from jaxalign.models.convolutions import conv
from jaxalign.models.layers import dropout, materialise, sliding_sums, window_sums, windows
from jaxalign.models.moments import moments_of_sums, per_trial
from jaxalign.models.network import Network
from jaxalign.models.norm import BatchNorm
from jaxalign.models.norm_statistics import norm_weights
from jaxalign.models.stem import BRAINDECODE_NAMES, merged_filters, plain_filters, stem_weights


def _piece_power(x: Array, bias: Array, norm: BatchNorm, weights: Array | None, piece: int) -> Array:
    """The mean square of the normalised `x + bias` in each piece of `(times, features, trials)`."""
    pieces = len(x) // piece
    if weights is None:
        gain, offset = norm.affine(None, bias)
        return window_sums(gain.T * x + offset.T, piece)[1][:pieces] / piece
    # The batch's moments and the pooled squares both follow from these sums, so x is read only once.
    sums, squares = window_sums(x, piece)
    batch = moments_of_sums(sums.sum(0).T, squares.sum(0).T, len(x), weights)
    gain, offset = (per_trial(values, x.shape[2]).T for values in norm.affine(batch, bias))
    return (gain * (gain * squares + 2 * offset * sums) / piece + offset**2)[:pieces]


class ShallowNet(Network):
    """ShallowNet, a convolutional network that learns band-power features.

    It has spatio-temporal filters, and a linear layer reads the logarithm of their power in sliding windows.
    It computes the same function as braindecode's `ShallowFBCSPNet`.

    It is a Flax Linen module from trials `(trials, channels, times)` to logits `(trials, classes)`.
    Call it with `train=True` to apply dropout and to update the batch statistics.

    Attributes:
        classes: The number of classes.
        fast: False computes the same function layer by layer, with the same variables. That is many times slower, and
            is needed only for forward-mode derivatives.
        dropout: The dropout rate before the last layer.
        filters: The number of spatial filters, each of which spans all temporal ones.
        temporal_filters: The number of temporal filters. The default is `filters`.
        taps: The length of the temporal filters, in samples.
        pool: The width of the windows, in samples.
        stride: The distance between the starts of the windows, in samples.
        norm_momentum: The share of each batch in the running statistics of the batch norm.

    Raises:
        InputError: If an argument is out of range, or if it is called on trials that are too short. The message gives
            the least length.

    Examples:
        >>> import jax, numpy as np
        >>> from jaxalign.models import ShallowNet
        >>> logits, variables = jax.jit(ShallowNet(classes=4).init_with_output)(jax.random.key(0), np.ones((5, 3, 128)))
        >>> logits.shape
        (5, 4)

    References:
        Schirrmeister et al. (2017), Deep learning with convolutional neural networks for EEG decoding and
        visualization.
    """

    filters: int = argument(40, FEATURES)
    temporal_filters: int | None = argument(None, FEATURES)
    taps: int = argument(25, TAPS)
    pool: int = argument(75, POOL)
    stride: int = argument(15, POOL)
    norm_momentum: float = argument(0.1, MOMENTUM)

    least_times_from: ClassVar[tuple[str, ...]] = ("taps", "pool")
    learning_rate: ClassVar[float] = 8.25e-4
    tuned_for_one_subject: ClassVar[Mapping[str, float]] = {"learning_rate": 8.25e-4, "dropout": 0.35}
    braindecode_names: ClassVar[dict[str, str]] = BRAINDECODE_NAMES

    @property
    def least_times(self) -> int:  # type: ignore[override]
        return self.taps - 1 + self.pool

    @nn.compact
    def __call__(self, x: Array, train: bool = False, mask: Array | None = None, *, sample: bool = False) -> Array:
        x = self.checked(x)
        norm = BatchNorm(self.filters, self.norm_momentum, name="norm_1")
        weights = norm_weights(x, train, mask)
        stem = stem_weights(self, x.shape[1], self.temporal_filters or self.filters, self.taps, self.filters)
        piece = math.gcd(self.pool, self.stride)  # the windows overlap, and all are made of pieces of this length
        if self.fast:
            x, kernel, bias = merged_filters(x, *stem, weights)
            x = _piece_power(conv(x, kernel), bias, norm, weights, piece)
        else:
            x = windows(norm(plain_filters(x, *stem), weights).T ** 2, piece).mean(1)

        pieces = self.pool // piece
        power = sliding_sums(x, pieces, self.stride // piece) / pieces
        x = jnp.log(jnp.maximum(power, 1e-6))
        return self.classify(dropout(self, materialise(x), self.dropout, train or sample).T)
