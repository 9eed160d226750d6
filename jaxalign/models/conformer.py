"""EEG Conformer (Song et al., 2023), as braindecode's `EEGConformer`."""

from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from jaxalign.linalg.arrays import matmul
from jaxalign.models.attention import attend, standardised
from jaxalign.models.convolutions import conv
from jaxalign.models.layers import added, dropout, dropout_words, elu, materialise, window_sums, windows
from jaxalign.models.moments import moments_of_sums, per_trial
from jaxalign.models.network import Network
from jaxalign.models.norm import BatchNorm
from jaxalign.models.norm_statistics import norm_weights
from jaxalign.models.stem import merged_filters, plain_filters

_FEATURES, _TAPS, _STRIDE, _STRIDES_A_WINDOW, _HEADS = 40, 25, 15, 5, 10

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

    It has 40 spatio-temporal filters like those of `ShallowNet`.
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

    Raises:
        InputError: If it is called on trials of fewer than 99 samples.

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

    dropout: float = 0.5
    blocks: int = 6
    last_dropout: float = 0.3

    least_times: ClassVar[int] = _TAPS - 1 + _STRIDE * _STRIDES_A_WINDOW
    learning_rate: ClassVar[float] = 2e-4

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
        return standardised(x, 1e-5) * self.ones(name, _FEATURES) + self.zeros(f"{name}_bias", _FEATURES)

    @nn.nowrap
    def _stride_means(self, x: Array, weights: Array | None) -> Array:
        """The filters, the norm and ELU, averaged over each stride, as `(strides, features, trials)`."""
        norm = BatchNorm(_FEATURES, name="norm_1")
        temporal = self.weight("temporal", (_FEATURES, 1, _TAPS), xavier=False)
        spatial = self.weight("spatial", (_FEATURES, _FEATURES, x.shape[1]), xavier=False)
        stem = temporal, self.drawn_bias("temporal_bias", temporal), spatial
        last_bias = self.drawn_bias("spatial_bias", spatial)
        if not self.fast:
            return windows(nn.elu(norm(plain_filters(x, *stem) + last_bias[:, None], weights)).T, _STRIDE).mean(1)
        x, kernel, bias = merged_filters(x, *stem, weights)
        x, batch = conv(x, kernel), None
        if weights is not None:
            sums, squares = window_sums(x, _STRIDE)
            batch = moments_of_sums(sums.sum(0).T, squares.sum(0).T, len(x), weights)
        gain, offset = (per_trial(values, x.shape[2]).T for values in norm.affine(batch, bias + last_bias))
        return window_sums(materialise(elu(gain * x + offset)), _STRIDE)[0][: len(x) // _STRIDE] / _STRIDE

    @nn.nowrap
    def _block(self, x: Array, block: int, trials: int, drops: bool) -> Array:
        """On the tokens of all trials, `(trials * tokens, features)`."""
        normed = self._layer_norm(f"attention_norm_{block}", x)
        queries, keys, values = (
            self._dense(f"{name}_{block}", normed, _FEATURES).reshape(trials, -1, _FEATURES)
            for name in ("queries", "keys", "values")
        )
        attended = attend(queries, keys, values, _HEADS, dropout_words(self, self.dropout, drops), self.dropout)
        x += dropout(self, self._dense(f"attended_{block}", attended.reshape(x.shape), _FEATURES), self.dropout, drops)
        wide = self._dense(f"expand_{block}", self._layer_norm(f"expand_norm_{block}", x), 4 * _FEATURES)
        wide = dropout(self, wide * (1 + jax.lax.erf(wide * 0.5**0.5)) / 2, self.dropout, drops)  # GELU
        return x + dropout(self, self._dense(f"contract_{block}", wide, _FEATURES), self.dropout, drops)

    @nn.compact
    def __call__(self, x: Array, train: bool = False, mask: Array | None = None, *, sample: bool = False) -> Array:
        x = self.checked(x)
        trials, drops = len(x), train or sample
        x = self._stride_means(x, norm_weights(x, train, mask))
        x = added(x[start : len(x) - _STRIDES_A_WINDOW + 1 + start] for start in range(_STRIDES_A_WINDOW))
        x = jnp.moveaxis(x / _STRIDES_A_WINDOW, 2, 0).reshape(-1, _FEATURES)
        x = self._dense("projection", dropout(self, x, self.dropout, drops), _FEATURES)
        for block in range(self.blocks):
            x = self._block(x, block, trials, drops)
        x = dropout(self, elu(self._dense("hidden_0", x.reshape(trials, -1), 256)), self.dropout, drops)
        x = dropout(self, elu(self._dense("hidden_1", x, 32)), self.last_dropout, drops)
        return self.classify(x[..., None], xavier=False, drawn_bias=True)
