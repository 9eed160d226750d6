"""EEG Conformer (Song et al., 2023), as braindecode's `EEGConformer`."""

import math
from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from jaxalign.arguments import DROPOUT, FEATURES, POOL, TAPS, argument, list_of, whole
from jaxalign.errors import InputError
from jaxalign.linalg.arrays import matmul
from jaxalign.models.attention import attend, standardised
from jaxalign.models.convolutions import conv
from jaxalign.models.layers import dropout, dropout_words, elu, materialise, sliding_sums, window_sums, windows
from jaxalign.models.moments import moments_of_sums, per_trial
from jaxalign.models.network import Network
from jaxalign.models.norm import BatchNorm
from jaxalign.models.norm_statistics import norm_weights
from jaxalign.models.stem import merged_filters, plain_filters

_LAYERS = {
    "temporal": "patch_embedding.shallownet.0",
    "spatial": "patch_embedding.shallownet.1",
    "projection": "patch_embedding.projection.0",
    "hidden_0": "fc.fc.0",
    "hidden_1": "fc.fc.3",
    "classifier": "final_layer",
}
_LAYERS_OF_A_BLOCK = {
    "attention_norm": "0.fn.0",
    "queries": "0.fn.1.queries",
    "keys": "0.fn.1.keys",
    "values": "0.fn.1.values",
    "attended": "0.fn.1.projection",
    "expand_norm": "1.fn.0",
    "expand": "1.fn.1.0",
    "contract": "1.fn.1.3",
}


class Conformer(Network):
    """EEG Conformer, a convolutional network followed by a transformer.

    It has spatio-temporal filters like those of `ShallowNet`.
    Their means in sliding windows are the tokens of the transformer, and three dense layers follow it.
    It computes the same function as braindecode's `EEGConformer`.

    It is a Flax Linen module from trials `(trials, channels, times)` to logits `(trials, classes)`.
    Call it with `train=True` to apply dropout and to update the batch statistics.

    Attributes:
        classes: The number of classes.
        fast: False computes the same function layer by layer, with the same variables. That is many times slower, and
            is needed only for forward-mode derivatives.
        dropout: The dropout rate everywhere except before the last layer.
        blocks: The number of transformer blocks.
        last_dropout: The dropout rate before the last layer.
        filters: The number of temporal and of spatial filters, which is also the width of the transformer.
        taps: The length of the temporal filters, in samples.
        pool: The width of the windows, in samples.
        stride: The distance between the starts of the windows, in samples.
        heads: The number of attention heads. It must divide `filters`.
        expansion: How many times wider than `filters` the dense layer inside each block is.
        hidden: The widths of the two dense layers before the last one.
        attention_dropout: The dropout rate inside the transformer. The default is `dropout`.

    Raises:
        InputError: If an argument is out of range, or if it is called on trials that are too short. The message gives
            the least length.

    Examples:
        >>> import jax, numpy as np
        >>> from jaxalign.models import Conformer
        >>> network, x = Conformer(classes=4, blocks=2), np.ones((5, 3, 256))
        >>> logits, variables = jax.eval_shape(network.init_with_output, jax.random.key(0), x)  # shapes only
        >>> logits.shape
        (5, 4)

    References:
        Song, Zheng, Liu and Gao (2023), EEG Conformer: convolutional transformer for EEG decoding and visualization.
    """

    dropout: float = argument(0.5, DROPOUT)
    blocks: int = argument(6, whole(0, 128))
    last_dropout: float = argument(0.3, DROPOUT)
    filters: int = argument(40, FEATURES)
    taps: int = argument(25, TAPS)
    pool: int = argument(75, POOL)
    stride: int = argument(15, POOL)
    heads: int = argument(10, FEATURES)
    expansion: int = argument(4, whole(1, 64))
    hidden: tuple[int, int] = argument((256, 32), list_of(FEATURES, 2))
    attention_dropout: float | None = argument(None, DROPOUT)

    least_times_from: ClassVar[tuple[str, ...]] = ("taps", "pool")
    learning_rate: ClassVar[float] = 2e-4

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.filters % self.heads:
            raise InputError(
                f"{type(self).__name__} got heads={self.heads}, which cannot share filters={self.filters} equally; "
                "make filters a multiple of heads."
            )

    @property
    def least_times(self) -> int:  # type: ignore[override]
        return self.taps - 1 + self.pool

    @property
    def braindecode_names(self) -> dict[str, str]:  # type: ignore[override]
        layers = _LAYERS | {
            f"{ours}_{block}": f"transformer.{block}.{theirs}"
            for block in range(self.blocks)
            for ours, theirs in _LAYERS_OF_A_BLOCK.items()
        }
        names = {ours: f"{theirs}.weight" for ours, theirs in layers.items()}
        names |= {f"{ours}_bias": f"{theirs}.bias" for ours, theirs in layers.items()}
        return names | {"norm_1": "patch_embedding.shallownet.2"}

    @nn.nowrap
    def _dense(self, name: str, x: Array, outputs: int) -> Array:
        kernel = self.weight(name, (outputs, x.shape[-1]), xavier=False)
        return matmul(x, kernel.T) + self.drawn_bias(f"{name}_bias", kernel)

    @nn.nowrap
    def _layer_norm(self, name: str, x: Array) -> Array:
        return standardised(x, 1e-5) * self.ones(name, self.filters) + self.zeros(f"{name}_bias", self.filters)

    @nn.nowrap
    def _piece_means(self, x: Array, weights: Array | None, piece: int) -> Array:
        """The filters, the norm and ELU, averaged over each piece, as `(pieces, features, trials)`."""
        norm = BatchNorm(self.filters, name="norm_1")
        temporal = self.weight("temporal", (self.filters, 1, self.taps), xavier=False)
        spatial = self.weight("spatial", (self.filters, self.filters, x.shape[1]), xavier=False)
        stem = temporal, self.drawn_bias("temporal_bias", temporal), spatial
        last_bias = self.drawn_bias("spatial_bias", spatial)
        if not self.fast:
            return windows(nn.elu(norm(plain_filters(x, *stem) + last_bias[:, None], weights)).T, piece).mean(1)
        x, kernel, bias = merged_filters(x, *stem, weights)
        x = conv(x, kernel)
        batch = None
        if weights is not None:
            sums, squares = window_sums(x, piece)
            batch = moments_of_sums(sums.sum(0).T, squares.sum(0).T, len(x), weights)
        gain, offset = (per_trial(values, x.shape[2]).T for values in norm.affine(batch, bias + last_bias))
        return window_sums(materialise(elu(gain * x + offset)), piece)[0][: len(x) // piece] / piece

    @nn.nowrap
    def _block(self, x: Array, block: int, trials: int, drops: bool) -> Array:
        """On the tokens of all trials, `(trials * tokens, features)`."""
        rate = self.dropout if self.attention_dropout is None else self.attention_dropout
        normed = self._layer_norm(f"attention_norm_{block}", x)
        queries, keys, values = (
            self._dense(f"{name}_{block}", normed, self.filters).reshape(trials, -1, self.filters)
            for name in ("queries", "keys", "values")
        )
        attended = attend(queries, keys, values, self.heads, dropout_words(self, rate, drops), rate)
        attended = self._dense(f"attended_{block}", attended.reshape(x.shape), self.filters)
        x += dropout(self, attended, rate, drops)

        normed = self._layer_norm(f"expand_norm_{block}", x)
        wide = self._dense(f"expand_{block}", normed, self.expansion * self.filters)
        wide = wide * (1 + jax.lax.erf(wide * 0.5**0.5)) / 2  # GELU
        narrow = self._dense(f"contract_{block}", dropout(self, wide, rate, drops), self.filters)
        return x + dropout(self, narrow, rate, drops)

    @nn.compact
    def __call__(self, x: Array, train: bool = False, mask: Array | None = None, *, sample: bool = False) -> Array:
        x = self.checked(x)
        trials = len(x)
        drops = train or sample
        piece = math.gcd(self.pool, self.stride)  # the windows overlap, and all are made of pieces of this length
        pieces = self.pool // piece
        x = self._piece_means(x, norm_weights(x, train, mask), piece)
        x = sliding_sums(x, pieces, self.stride // piece) / pieces
        x = jnp.moveaxis(x, 2, 0).reshape(-1, self.filters)
        x = self._dense("projection", dropout(self, x, self.dropout, drops), self.filters)
        for block in range(self.blocks):
            x = self._block(x, block, trials, drops)
        x = elu(self._dense("hidden_0", x.reshape(trials, -1), self.hidden[0]))
        x = dropout(self, x, self.dropout, drops)
        x = elu(self._dense("hidden_1", x, self.hidden[1]))
        x = dropout(self, x, self.last_dropout, drops)
        return self.classify(x[..., None], xavier=False, drawn_bias=True)
