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

from jaxalign.arguments import DROPOUT, FEATURES, MAX_NORM, POOL, TAPS, argument, whole
from jaxalign.linalg.arrays import einsum, matmul
from jaxalign.models.attention import attend, standardised
from jaxalign.models.convolutions import conv, paired_conv, plain_conv
from jaxalign.models.filtered_moments import filtered_moments, summarise
from jaxalign.models.layers import dropout, elu, materialise, max_norm, pooled_elu, windows
from jaxalign.models.moments import Moments, moments, moments_of_sums
from jaxalign.models.network import Network, check_mixtures
from jaxalign.models.norm import BatchNorm, transformed
from jaxalign.models.norm_statistics import norm_weights

_FULL_TIMES = 616
_LAYERS_OF_THE_ATTENTION = {
    "attention_norm": "ln",
    "queries": "mha.fc_q",
    "keys": "mha.fc_k",
    "values": "mha.fc_v",
    "attended": "mha.fc_o",
}


class _Sizes(NamedTuple):
    """The lengths in the network. The defaults are the paper's, for trials of `_FULL_TIMES` samples or more."""

    taps: int = 64
    second_taps: int = 16
    pool: int = 8
    second_pool: int = 7
    windows: int = 5
    causal_taps: int = 4

    @classmethod
    def of(cls, times: int) -> "_Sizes":
        """For shorter trials they shrink in proportion, as braindecode's do."""
        share = min(times / _FULL_TIMES, 1)
        sizes = cls(*(max(int(size * share), 1) for size in cls()))
        return sizes._replace(causal_taps=max(sizes.causal_taps, 2))

    @property
    def least_times(self) -> int:
        return max(self.pool * self.second_pool * self.windows, self.taps // 2)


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


def _norm_limit(kernel: Array, limit: float) -> Array:
    """The factor that limits the norm of each feature's weights in `(windows, classes, features)`."""
    norm = jnp.sqrt(jnp.maximum((kernel**2).sum(1, keepdims=True), (limit / 2) ** 2))
    return jnp.minimum(norm, limit) / (norm + 1e-5)


class ATCNet(Network):
    """ATCNet, a network for motor imagery with attention and temporal convolutions.

    Its first layers are like those of `EEGNet`.
    Each sliding window then passes through attention and causal convolutions, and their logits are averaged.
    It computes the same function as braindecode's `ATCNet`.

    Six lengths are None by default. They then have the paper's values, which shrink in proportion for trials under 616
    samples. A length that you give is kept as it is.

    It is a Flax Linen module from trials `(trials, channels, times)` to logits `(trials, classes)`.
    Call it with `train=True` to apply dropout and to update the batch statistics.

    Attributes:
        classes: The number of classes.
        fast: False computes the same function layer by layer, with the same variables. That is many times slower, and
            is needed only for forward-mode derivatives.
        dropout: The dropout rate.
        attention_dropout: The rate of a further dropout on the output of the attention.
        f1: The number of temporal filters.
        d: The number of spatial filters on each temporal one. All later layers have `f1 * d` features.
        taps: The length of the temporal filters. The paper has 64 samples.
        second_taps: The length of the second convolution. The paper has 16.
        pool: The width of the pooling after the spatial filters. The paper has 8.
        second_pool: The width of the pooling after the second convolution. The paper has 7.
        windows: The number of sliding windows. The paper has 5.
        causal_taps: The length of the causal convolutions. The paper has 4.
        heads: The number of attention heads.
        head_size: The number of features in each head.
        blocks: The number of blocks of two causal convolutions. The dilation doubles with each.
        causal_dropout: The dropout rate in those blocks. The default is `dropout`.
        max_norm: The limit of each filter's norm, in all convolutions. By default there is none.
        last_max_norm: The limit of the norm of each feature's weights in the last layer.

    Raises:
        InputError: If an argument is out of range, or if it is called on trials that are too short. The message gives
            the least length.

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

    dropout: float = argument(0.3, DROPOUT)
    attention_dropout: float = argument(0.5, DROPOUT)
    f1: int = argument(16, FEATURES)
    d: int = argument(2, FEATURES)
    taps: int | None = argument(None, TAPS)
    second_taps: int | None = argument(None, TAPS)
    pool: int | None = argument(None, POOL)
    second_pool: int | None = argument(None, POOL)
    windows: int | None = argument(None, whole(1, 256))
    causal_taps: int | None = argument(None, whole(1, 256))
    heads: int = argument(2, whole(1, 128))
    head_size: int = argument(8, whole(1, 512))
    blocks: int = argument(2, whole(1, 12))
    causal_dropout: float | None = argument(None, DROPOUT)
    max_norm: float | None = argument(None, MAX_NORM)
    last_max_norm: float = argument(0.25, MAX_NORM)

    least_times: ClassVar[int] = 64

    def __post_init__(self) -> None:
        super().__post_init__()
        check_mixtures(self, self.f1, self.d)

    @property
    def _features(self) -> int:
        return self.f1 * self.d

    @property
    def braindecode_names(self) -> dict[str, str]:  # type: ignore[override]
        kernel = "weight" if self.max_norm is None else "parametrizations.weight.original"
        names = {
            "classifier": "final_layer.*.parametrizations.weight.original",
            "classifier_bias": "final_layer.*.bias",
        }
        for number, name in enumerate(("temporal", "spatial", "mixing")):
            names[name] = f"conv_block.conv{number + 1}.{kernel}"
            names[f"norm_{number}"] = f"conv_block.bn{number + 1}"
        for ours, theirs in _LAYERS_OF_THE_ATTENTION.items():
            names[ours] = f"attention_blocks.*.{theirs}.weight"
            names[f"{ours}_bias"] = f"attention_blocks.*.{theirs}.bias"
        for number in range(2 * self.blocks):
            block = f"temporal_conv_nets.*.{number // 2}"
            place = number % 2 + 1
            names[f"causal_{number}"] = f"{block}.conv{place}.{kernel}"
            names[f"causal_{number}_bias"] = f"{block}.conv{place}.bias"
            names[f"norm_{number + 3}"] = f"{block}.bn{place}"
        return names

    @nn.nowrap
    def _sizes(self, times: int) -> _Sizes:
        given = {name: getattr(self, name) for name in _Sizes._fields if getattr(self, name) is not None}
        return _Sizes.of(times)._replace(**given)

    @nn.nowrap
    def _limited(self, kernel: Array) -> Array:
        return kernel if self.max_norm is None else max_norm(kernel, self.max_norm)

    @nn.nowrap
    def summarise(self, x: Array) -> Array:
        """Compute once what the first batch norm needs to know of each trial.

        The trainer passes the result to each call as `summary`, which saves computing it at every step.

        Args:
            x: Trials `(trials, channels, times)`.

        Returns:
            An array with one entry for each trial along its first axis.
        """
        return summarise(x, self._sizes(x.shape[-1]).taps)

    @nn.nowrap
    def _front(self, x: Array, sizes: _Sizes, weights: Array | None, summary: Array | None, drops: bool) -> Array:
        """The convolutions that all windows share, to `(trials, features, steps)`."""
        trials, channels, times = x.shape
        features = self._features
        temporal = self._limited(self.weight("temporal", (self.f1, 1, sizes.taps), xavier=False))
        spatial = self._limited(self.weight("spatial", (features, 1, channels), xavier=False))[:, 0]
        mixing = self._limited(self.weight("mixing", (features, features, sizes.second_taps), xavier=False))
        norms = [
            BatchNorm(size, epsilon=1e-4, name=f"norm_{number}")
            for number, size in enumerate([self.f1, features, features])
        ]

        def finish(x: Array, norm: BatchNorm, width: int, *before: Array) -> Array:
            if self.fast:
                batch = None if weights is None else moments_of_sums(x.sum(2), (x * x).sum(2), x.shape[2], weights)
                x = pooled_elu(transformed(x, *norm.affine(batch, *before)), width)
            else:
                x = windows(nn.elu(norm(x, weights)).T, width).mean(1).T
            return x * dropout(self, jnp.ones_like(x[..., :1]), self.dropout, drops)  # drops whole features

        if self.fast:
            # Both filters and the norm between them are linear, so the channels are mixed first, and then filtered.
            batch = None if weights is None else _same_moments(x, summary, temporal[:, 0], weights)
            gain, offset = (jnp.repeat(values, self.d, axis=1) for values in norms[0].affine(batch))
            x = paired_conv(x, spatial, temporal)[..., -times:]
            x = finish(x, norms[1], sizes.pool, offset * spatial.sum(-1), gain)
            x = materialise(conv(materialise(_same_padding(x, sizes.second_taps).T), mixing).T)
        else:
            x = plain_conv(_same_padding(x.reshape(-1, 1, times), sizes.taps), temporal)
            x = norms[0](x, None if weights is None else jnp.repeat(weights, channels, axis=1))
            x = jnp.repeat(x.reshape(trials, channels, self.f1, -1), self.d, axis=2)
            x = (x * spatial.T[..., None]).sum(1)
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

        each = (len(x), 1, 1, self._features)
        scale = self.ones("attention_norm", math.prod(each))
        bias = self.zeros("attention_norm_bias", math.prod(each))
        normed = standardised(x, 1e-6) * scale.reshape(each) + bias.reshape(each)
        width = self.heads * self.head_size
        queries, keys, values = (dense(name, normed, width) for name in ("queries", "keys", "values"))
        attended = dense("attended", attend(queries, keys, values, self.heads), self._features)
        rate = 1 - (1 - self.attention_dropout) * (1 - self.dropout)  # two dropouts in a row, as one
        return x + dropout(self, attended, rate, drops)

    @nn.nowrap
    def _causal_layer(self, x: Array, number: int, taps: int, weights: Array | None, drops: bool) -> Array:
        """A dilated convolution over earlier steps, a norm, ELU and dropout."""
        count, trials, steps, features = x.shape
        dilation = 2 ** (number // 2)
        shape = (count * features, features, taps)
        bound = math.sqrt(6 / (features * taps))  # He's rule
        kernel = self.param(f"causal_{number}", lambda key: jax.random.uniform(key, shape, jnp.float32, -bound, bound))
        x = jnp.pad(x, [(0, 0), (0, 0), ((taps - 1) * dilation, 0), (0, 0)])
        x = jnp.concatenate([x[:, :, tap * dilation :][:, :, :steps] for tap in range(taps)], -1)
        x = self._project(f"causal_{number}", materialise(x), self._limited(kernel).mT)
        norm = BatchNorm(count * features, name=f"norm_{number + 3}")
        x = norm(x.transpose(1, 0, 3, 2).reshape(trials, -1, steps), weights)
        x = x.reshape(trials, count, features, steps).transpose(1, 0, 3, 2)
        rate = self.dropout if self.causal_dropout is None else self.causal_dropout
        return dropout(self, elu(x), rate, drops)

    @nn.nowrap
    def _vote(self, x: Array) -> Array:
        """The mean logits of the windows, from `(windows, trials, features)`."""
        features = self._features
        shape = (len(x), self.classes, features)
        bound = features**-0.5

        def draw(key: Array) -> Array:
            kernel = jax.random.uniform(key, shape, jnp.float32, -bound, bound)
            return (kernel / _norm_limit(kernel, self.last_max_norm)).reshape(-1, features, 1)

        kernel = self.param("classifier", draw).reshape(shape)
        kernel = (kernel * _norm_limit(kernel, self.last_max_norm)).reshape(-1, features)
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
        sizes = self._sizes(x.shape[2])
        named = {name: getattr(sizes, name) for name in ("pool", "second_pool", "windows", "taps")}
        self.require_times(x, sizes.least_times, named)
        weights = norm_weights(x, train, mask)
        drops = train or sample
        x = self._front(x, sizes, weights, summary, drops).mT
        steps = x.shape[1] - sizes.windows + 1
        x = self._attention(jnp.stack([x[:, start : start + steps] for start in range(sizes.windows)]), drops)
        for block in range(self.blocks):
            inner = self._causal_layer(x, 2 * block, sizes.causal_taps, weights, drops)
            x = elu(x + self._causal_layer(inner, 2 * block + 1, sizes.causal_taps, weights, drops))
        return self._vote(x[:, :, -1])
