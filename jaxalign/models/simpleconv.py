"""EEG-SimpleConv (El Ouahidi et al., 2023), as braindecode's `EEGSimpleConv`."""

from typing import ClassVar

import flax.linen as nn
from jax import Array

from jaxalign.arguments import DROPOUT, FEATURES, TAPS, argument, between, whole
from jaxalign.models.layers import dropout, materialise
from jaxalign.models.network import Network
from jaxalign.models.norm import BatchNorm
from jaxalign.models.norm_statistics import norm_weights
from jaxalign.models.resampling import resampled
from jaxalign.models.stages import stage


class SimpleConv(Network):
    """EEG-SimpleConv, a plain convolutional network for motor imagery.

    It resamples the trials, and applies one convolution and then blocks of two convolutions that halve the length.
    A linear layer reads the mean over time, so the same weights serve trials of different lengths.
    It computes the same function as braindecode's `EEGSimpleConv`.

    It is a Flax Linen module from trials `(trials, channels, times)` to logits `(trials, classes)`.
    Call it with `train=True` to apply dropout and to update the batch statistics.

    Attributes:
        classes: The number of classes.
        fast: False computes the same function layer by layer, with the same variables. That is many times slower, and
            is needed only for forward-mode derivatives.
        dropout: The dropout rate before the last layer. The published network has no dropout.
        sfreq: The sampling rate of the trials, in Hz. It is rounded down to a whole number.
        rate: The rate to resample to, in Hz. It is rounded down too.
        maps: The number of features in the first block. Each later block has 1.414 times as many as the one before.
        blocks: The number of blocks.
        taps: The length of the convolutions, in samples after resampling.

    Raises:
        InputError: If an argument is out of range, or if it is called on trials that are too short. The message gives
            the least length.

    Examples:
        >>> import jax, numpy as np
        >>> from jaxalign.models import SimpleConv
        >>> network = SimpleConv(classes=4, sfreq=160, maps=8, blocks=1)
        >>> variables = jax.jit(network.init)(jax.random.key(0), np.ones((5, 3, 160)))
        >>> jax.jit(network.apply)(variables, np.ones((5, 3, 320))).shape  # longer trials
        (5, 4)

    References:
        El Ouahidi, Gripon, Pasdeloup, Bouallegue, Farrugia and Lioi (2023), A strong and simple deep learning baseline
        for BCI MI decoding.
    """

    dropout: float = argument(0.0, DROPOUT)
    sfreq: float = 250.0
    rate: float = argument(80.0, between(1, 100_000))
    maps: int = argument(128, FEATURES)
    blocks: int = argument(2, whole(0, 12))
    taps: int = argument(8, TAPS)

    least_times_from: ClassVar[tuple[str, ...]] = ("blocks",)

    @property
    def least_times(self) -> int:  # type: ignore[override]
        return (2**self.blocks - 1) * int(self.sfreq) // int(self.rate) + 1

    @property
    def braindecode_names(self) -> dict[str, str]:  # type: ignore[override]
        names = {"conv_0": "conv.weight", "norm_0": "bn"}
        for number in range(2 * self.blocks):
            layer = f"blocks.{number // 2}.{{}}".format
            names[f"conv_{number + 1}"] = f"{layer(4 * (number % 2))}.weight"
            names[f"norm_{number + 1}"] = layer(4 * (number % 2) + 1)
        return names | {"classifier": "final_layer.weight", "classifier_bias": "final_layer.bias"}

    @nn.compact
    def __call__(self, x: Array, train: bool = False, mask: Array | None = None, *, sample: bool = False) -> Array:
        x = self.checked(x)
        weights, padding = norm_weights(x, train, mask), (self.taps // 2,) * 2
        x, maps = resampled(materialise(x.T), int(self.sfreq), int(self.rate)), self.maps
        for number in range(2 * self.blocks + 1):
            maps = int(1.414 * maps) if number % 2 and number > 1 else maps
            kernel = self.weight(f"conv_{number}", (maps, x.shape[1], self.taps), xavier=False)
            norm = BatchNorm(maps, name=f"norm_{number}")
            x = nn.relu(stage(x, kernel, norm, weights, fast=self.fast, padding=padding, pool=1 + number % 2))
        x = dropout(self, x.mean(0, keepdims=True), self.dropout, train or sample)
        return self.classify(x.T, xavier=False, drawn_bias=True)
