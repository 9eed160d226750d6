"""EEG-SimpleConv (El Ouahidi et al., 2023), as braindecode's `EEGSimpleConv`."""

import flax.linen as nn
from jax import Array

from jaxalign.models.layers import dropout, materialise
from jaxalign.models.network import Network
from jaxalign.models.norm import BatchNorm
from jaxalign.models.norm_statistics import norm_weights
from jaxalign.models.resampling import resampled
from jaxalign.models.stages import stage


class SimpleConv(Network):
    """Resampling, a convolution, blocks of two convolutions that halve the length, and the mean over time.

    Attributes:
        dropout: On the pooled features. The published network has none.
        sfreq: The rate of the trials.
        rate: The rate that it works at. Both are cut to whole numbers.
        maps: Features of the first block. Each later block has 1.414 times as many.
    """

    dropout: float = 0.0
    sfreq: float = 250.0
    rate: float = 80.0
    maps: int = 128
    blocks: int = 2
    taps: int = 8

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
