"""The sleep-staging network of Chambon et al. (2018), as braindecode's `SleepStagerChambon2018`."""

import math
from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from jaxalign.arguments import FEATURES, MOST_TAPS, POOL, TAPS, TRUTH, argument, whole
from jaxalign.linalg.arrays import mix
from jaxalign.models.layers import dropout, materialise
from jaxalign.models.network import Network
from jaxalign.models.norm import BatchNorm
from jaxalign.models.norm_statistics import norm_weights
from jaxalign.models.stages import stage


class Chambon(Network):
    """The convolutional network of Chambon et al. for sleep staging.

    It has as many spatial filters as channels.
    Each filtered signal passes through the same two stages of convolution and max-pooling, and a linear layer follows.
    It computes the same function as braindecode's `SleepStagerChambon2018`.

    It is a Flax Linen module from trials `(trials, channels, times)` to logits `(trials, classes)`.
    Call it with `train=True` to apply dropout, and with `norm` also to update the batch statistics.

    Attributes:
        classes: The number of classes.
        fast: False computes the same function layer by layer, with the same variables. That is many times slower, and
            is needed only for forward-mode derivatives.
        dropout: The dropout rate before the last layer.
        sfreq: The sampling rate of the trials, in Hz.
        filters: The number of filters in each convolution.
        taps: The length of those filters in samples. The default is half a second.
        pool: The width of the pooling in samples. The default is an eighth of a second.
        norm: Put a batch norm after each convolution.
        mixtures: Use this many spatial filters, and let the convolutions span all of them, as Bakas et al. (2023) do.
            With `norm`, the spatial filters get a batch norm too.
        padding: The zeros at each end of a convolution's input, in samples. The default is half the filters' length.

    Raises:
        InputError: If an argument is out of range, or if it is called on trials that are too short. The message gives
            the least length.

    Examples:
        >>> import jax, numpy as np
        >>> from jaxalign.models import Chambon
        >>> network, x = Chambon(classes=5, sfreq=100), np.ones((3, 2, 3000))  # windows of 30 s
        >>> logits, variables = jax.jit(network.init_with_output)(jax.random.key(0), x)
        >>> logits.shape
        (3, 5)

    References:
        Chambon, Galtier, Arnal, Wainrib and Gramfort (2018), A deep learning architecture for temporal sleep stage
        classification using multivariate and multimodal time series.
    """

    sfreq: float = 100.0
    filters: int = argument(8, FEATURES)
    taps: int | None = argument(None, TAPS)
    pool: int | None = argument(None, POOL)
    norm: bool = argument(False, TRUTH)
    mixtures: int | None = argument(None, FEATURES)
    padding: int | None = argument(None, whole(0, MOST_TAPS))

    least_times_from: ClassVar[tuple[str, ...]] = ("taps", "pool")

    @property
    def _sizes(self) -> tuple[int, int, int]:
        """Taps, padding and pooling."""
        taps = self.taps or math.ceil(self.sfreq / 2)
        pool = self.pool or math.ceil(self.sfreq / 8)
        if self.padding is not None:
            return taps, self.padding, pool
        padding = taps // 2 if self.taps else math.ceil(self.sfreq / 4)
        return taps, padding, pool

    @property
    def least_times(self) -> int:  # type: ignore[override]
        taps, padding, pool = self._sizes
        gained = 2 * padding - taps + 1
        return max(max(pool - gained, 1) * pool - gained, 1)

    @property
    def braindecode_names(self) -> dict[str, str]:  # type: ignore[override]
        layers = {"spatial": "spatial_conv", "conv_1": "feature_extractor.0", "conv_2": "feature_extractor.4"}
        layers["classifier"] = "final_layer.1"
        return {
            **{name: f"{layer}.weight" for name, layer in layers.items()},
            **{f"{name}_bias": f"{layer}.bias" for name, layer in layers.items()},
            **{"norm_1": "feature_extractor.1", "norm_2": "feature_extractor.5"},
        }

    @nn.compact
    def __call__(self, x: Array, train: bool = False, mask: Array | None = None, *, sample: bool = False) -> Array:
        x = self.checked(x)
        (trials, channels, times), (taps, padding, pool) = x.shape, self._sizes
        weights = norm_weights(x, train, mask)
        if channels > 1 or self.mixtures:
            spatial = self.weight("spatial", (self.mixtures or channels, 1, channels), xavier=False)
            x = mix(spatial[:, 0], x) + self.drawn_bias("spatial_bias", spatial)[:, None]
        if not self.mixtures:
            x = x.reshape(-1, 1, times)
            weights = None if weights is None else jnp.repeat(weights, channels, axis=1)
        elif self.norm:
            x = BatchNorm(self.mixtures, name="norm_0")(x, weights)
        x = materialise(x).T
        for number in (1, 2):
            kernel = self.weight(f"conv_{number}", (self.filters, x.shape[1], taps), xavier=False)
            bias = self.drawn_bias(f"conv_{number}_bias", kernel)
            norm = BatchNorm(self.filters, name=f"norm_{number}") if self.norm else None
            x = nn.relu(stage(x, kernel, norm, weights, fast=self.fast, bias=bias, padding=(padding,) * 2, pool=pool))
        x = dropout(self, x, self.dropout, train or sample)
        x = x.reshape(len(x), self.filters, trials, -1).transpose(2, 1, 3, 0).reshape(trials, -1, len(x))
        return self.classify(x, xavier=False, drawn_bias=True)
