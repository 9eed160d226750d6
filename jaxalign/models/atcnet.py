"""ATCNet (Altaheri et al., 2023), as braindecode's `ATCNet`.

Each sliding window has layers of its own. They run as one batch, so each of their variables holds the windows' parts
one after another along its first axis.
"""

import math
from typing import ClassVar, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from jaxalign.linalg.arrays import einsum, matmul
from jaxalign.models.attention import attend, standardised
from jaxalign.models.convolutions import conv, paired_conv, plain_conv
from jaxalign.models.filtered_moments import filtered_moments, summarise
from jaxalign.models.layers import dropout, elu, materialise, pooled_elu, windows
from jaxalign.models.moments import Moments, moments, moments_of_sums
from jaxalign.models.network import Network
from jaxalign.models.norm import BatchNorm, transformed
from jaxalign.models.norm_statistics import norm_weights

_FILTERS, _FEATURES, _HEADS, _ATTENDED, _DILATIONS = 16, 32, 2, 16, (1, 2)
_FULL_TIMES, _MAX_NORM = 616, 0.25


class _Sizes(NamedTuple):
    """The lengths in the network, for trials of `_FULL_TIMES` samples or more."""

    taps: int = 64
    second_taps: int = 16
    pool: int = 8
    second_pool: int = 7
    windows: int = 5
    causal_taps: int = 4

    @classmethod
    def of(cls, times: int) -> "_Sizes":
        """For shorter trials they shrink in proportion, as braindecode's do."""
        sizes = cls(*(max(int(size * min(times / _FULL_TIMES, 1)), 1) for size in cls()))
        return sizes._replace(causal_taps=max(sizes.causal_taps, 2))


def _braindecode_names() -> dict[str, str]:
    layers = {"attention_norm": "ln", "queries": "mha.fc_q", "keys": "mha.fc_k", "values": "mha.fc_v"}
    layers = {ours: f"attention_blocks.*.{theirs}" for ours, theirs in (layers | {"attended": "mha.fc_o"}).items()}
    names = {f"norm_{number}": f"conv_block.bn{number + 1}" for number in range(3)}
    for number in range(2 * len(_DILATIONS)):
        block = f"temporal_conv_nets.*.{number // 2}"
        layers[f"causal_{number}"] = f"{block}.conv{number % 2 + 1}"
        names[f"norm_{number + 3}"] = f"{block}.bn{number % 2 + 1}"
    for ours, theirs in layers.items():
        names |= {ours: f"{theirs}.weight", f"{ours}_bias": f"{theirs}.bias"}
    return names | {
        "temporal": "conv_block.conv1.weight",
        "spatial": "conv_block.conv2.weight",
        "mixing": "conv_block.conv3.weight",
        "classifier": "final_layer.*.parametrizations.weight.original",
        "classifier_bias": "final_layer.*.bias",
    }


def _same_padding(x: Array, taps: int) -> Array:
    """Zeros around the last axis that let a filter keep its length. The spare one of an even filter goes last."""
    return jnp.pad(x, [(0, 0), (0, 0), ((taps - 1) // 2, taps // 2)])


def _same_moments(x: Array, summary: Array | None, kernel: Array, weights: Array) -> Moments:
    """`filtered_moments` under `_same_padding`, which leaves out the first output of an even filter."""
    batch, taps = filtered_moments(x, summary, kernel, weights), kernel.shape[1]
    if taps % 2:
        return batch
    first = einsum("nck,fk->nfc", x[..., : taps // 2], kernel[:, taps // 2 :])
    batch = batch.merge(moments(first, weights).weighted(-1))
    return batch._replace(variance=jnp.maximum(batch.variance, 0))


def _norm_limit(kernel: Array) -> Array:
    """The factor that limits the norm of each feature's weights in `(windows, classes, features)`."""
    norm = jnp.sqrt(jnp.maximum((kernel**2).sum(1, keepdims=True), (_MAX_NORM / 2) ** 2))
    return jnp.minimum(norm, _MAX_NORM) / (norm + 1e-5)


class ATCNet(Network):
    """ATCNet, a network for motor imagery with attention and temporal convolutions.

    Its first layers are like those of `EEGNet`.
    Each of five sliding windows then passes through attention and causal convolutions, and their logits are averaged.
    For trials under 616 samples, the filters, the pooling and the number of windows shrink in proportion.
    It computes the same function as braindecode's `ATCNet`.

    It is a Flax Linen module from trials `(trials, channels, times)` to logits `(trials, classes)`.
    Call it with `train=True` to apply dropout and to update the batch statistics.

    Attributes:
        classes: The number of classes.
        fast: False computes the same function layer by layer, with the same variables. That is many times slower, and
            is needed only for forward-mode derivatives.
        dropout: The dropout rate.
        attention_dropout: The rate of a further dropout on the output of the attention.

    Raises:
        InputError: If it is called on trials of fewer than 64 samples.

    Examples:
        >>> import jax, numpy as np
        >>> from jaxalign.models import ATCNet
        >>> network, x = ATCNet(classes=4), np.ones((5, 3, 640))
        >>> logits, variables = jax.eval_shape(network.init_with_output, jax.random.key(0), x)  # shapes only
        >>> logits.shape
        (5, 4)

    References:
        Altaheri, Muhammad and Alsulaiman (2023), Physics-informed attention temporal convolutional network for
        EEG-based motor imagery classification.
    """

    dropout: float = 0.3
    attention_dropout: float = 0.5

    least_times: ClassVar[int] = 64
    braindecode_names: ClassVar[dict[str, str]] = _braindecode_names()

    @nn.nowrap
    def summarise(self, x: Array) -> Array:
        """Compute once what the first batch norm needs to know of each trial.

        The trainer passes the result to each call as `summary`, which saves computing it at every step.

        Args:
            x: Trials `(trials, channels, times)`.

        Returns:
            An array with one entry for each trial along its first axis.
        """
        return summarise(x, _Sizes.of(x.shape[-1]).taps)

    @nn.nowrap
    def _front(self, x: Array, sizes: _Sizes, weights: Array | None, summary: Array | None, drops: bool) -> Array:
        """The convolutions that all windows share, to `(trials, features, steps)`."""
        trials, channels, times = x.shape
        temporal = self.weight("temporal", (_FILTERS, 1, sizes.taps), xavier=False)
        spatial = self.weight("spatial", (_FEATURES, 1, channels), xavier=False)[:, 0]
        mixing = self.weight("mixing", (_FEATURES, _FEATURES, sizes.second_taps), xavier=False)
        norms = [
            BatchNorm(size, epsilon=1e-4, name=f"norm_{number}")
            for number, size in enumerate([_FILTERS, _FEATURES, _FEATURES])
        ]

        def finish(x: Array, norm: BatchNorm, width: int, *before: Array) -> Array:
            if self.fast:
                batch = None if weights is None else moments_of_sums(x.sum(2), (x * x).sum(2), x.shape[2], weights)
                x = pooled_elu(transformed(x, *norm.affine(batch, *before)), width)
            else:
                x = windows(nn.elu(norm(x, weights)).T, width).mean(1).T
            return x * dropout(self, jnp.ones_like(x[..., :1]), self.dropout, drops)  # drops whole features

        if self.fast:
            # Both filters and the norm between them are linear, so 32 mixtures are filtered instead of 16 x channels.
            batch = None if weights is None else _same_moments(x, summary, temporal[:, 0], weights)
            gain, offset = (jnp.repeat(values, 2, axis=1) for values in norms[0].affine(batch))
            x = paired_conv(x, spatial, temporal)[..., -times:]
            x = finish(x, norms[1], sizes.pool, offset * spatial.sum(-1), gain)
            x = materialise(conv(materialise(_same_padding(x, sizes.second_taps).T), mixing).T)
        else:
            x = plain_conv(_same_padding(x.reshape(-1, 1, times), sizes.taps), temporal)
            x = norms[0](x, None if weights is None else jnp.repeat(weights, channels, axis=1))
            x = (jnp.repeat(x.reshape(trials, channels, _FILTERS, -1), 2, axis=2) * spatial.T[..., None]).sum(1)
            x = plain_conv(_same_padding(finish(x, norms[1], sizes.pool), sizes.second_taps), mixing)
        return finish(x, norms[2], sizes.second_pool)

    @nn.nowrap
    def _project(self, name: str, x: Array, kernel: Array) -> Array:
        """`(windows, trials, steps, inputs)` through each window's part of the kernel, and its bias."""
        count, bias = len(x), self.drawn_bias(f"{name}_bias", kernel)
        y = matmul(x.reshape(count, -1, x.shape[-1]), kernel.reshape(count, -1, x.shape[-1]).mT)
        return (y + bias.reshape(count, 1, -1)).reshape(*x.shape[:-1], -1)

    @nn.nowrap
    def _attention(self, x: Array, drops: bool) -> Array:
        def dense(name: str, x: Array, outputs: int) -> Array:
            return self._project(name, x, self.weight(name, (len(x) * outputs, x.shape[-1]), xavier=False))

        size, each = len(x) * _FEATURES, (len(x), 1, 1, _FEATURES)
        scale, bias = self.ones("attention_norm", size), self.zeros("attention_norm_bias", size)
        normed = standardised(x, 1e-6) * scale.reshape(each) + bias.reshape(each)
        queries, keys, values = (dense(name, normed, _ATTENDED) for name in ("queries", "keys", "values"))
        rate = 1 - (1 - self.attention_dropout) * (1 - self.dropout)  # two dropouts in a row, as one
        return x + dropout(self, dense("attended", attend(queries, keys, values, _HEADS), _FEATURES), rate, drops)

    @nn.nowrap
    def _causal_layer(self, x: Array, number: int, taps: int, weights: Array | None, drops: bool) -> Array:
        """A dilated convolution over earlier steps, a norm, ELU and dropout."""
        (count, trials, steps, _), dilation = x.shape, _DILATIONS[number // 2]
        shape, bound = (count * _FEATURES, _FEATURES, taps), math.sqrt(6 / (_FEATURES * taps))  # He's rule
        kernel = self.param(f"causal_{number}", lambda key: jax.random.uniform(key, shape, jnp.float32, -bound, bound))
        x = jnp.pad(x, [(0, 0), (0, 0), ((taps - 1) * dilation, 0), (0, 0)])
        x = jnp.concatenate([x[:, :, tap * dilation :][:, :, :steps] for tap in range(taps)], -1)
        x = self._project(f"causal_{number}", materialise(x), kernel.mT)
        norm = BatchNorm(count * _FEATURES, name=f"norm_{number + 3}")
        x = norm(x.transpose(1, 0, 3, 2).reshape(trials, -1, steps), weights)
        x = x.reshape(trials, count, _FEATURES, steps).transpose(1, 0, 3, 2)
        return dropout(self, elu(x), self.dropout, drops)

    @nn.nowrap
    def _vote(self, x: Array) -> Array:
        """The mean logits of the windows, from `(windows, trials, features)`."""
        shape, bound = (len(x), self.classes, _FEATURES), _FEATURES**-0.5

        def draw(key: Array) -> Array:
            kernel = jax.random.uniform(key, shape, jnp.float32, -bound, bound)
            return (kernel / _norm_limit(kernel)).reshape(-1, _FEATURES, 1)

        kernel = self.param("classifier", draw).reshape(shape)
        kernel = (kernel * _norm_limit(kernel)).reshape(-1, _FEATURES)
        return self._project("classifier", x, kernel).mean(0)

    @nn.compact
    def __call__(
        self,
        x: Array,
        train: bool = False,
        mask: Array | None = None,
        *,
        sample: bool = False,
        summary: Array | None = None,
    ) -> Array:
        x = self.checked(x)
        sizes, weights, drops = _Sizes.of(x.shape[2]), norm_weights(x, train, mask), train or sample
        x = self._front(x, sizes, weights, summary, drops).mT
        steps = x.shape[1] - sizes.windows + 1
        x = self._attention(jnp.stack([x[:, start : start + steps] for start in range(sizes.windows)]), drops)
        for block in range(len(_DILATIONS)):
            inner = self._causal_layer(x, 2 * block, sizes.causal_taps, weights, drops)
            x = elu(x + self._causal_layer(inner, 2 * block + 1, sizes.causal_taps, weights, drops))
        return self._vote(x[:, :, -1])
