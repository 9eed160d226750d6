"""EEGNet (Lawhern et al., 2018), as braindecode's `EEGNet`."""

import functools
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxalign.arguments import FEATURES, MAX_NORM, MOMENTUM, NONE, POOL, TAPS, TRUTH, argument
from jaxalign.linalg.arrays import mix
from jaxalign.models.convolutions import depthwise_conv, in_pairs, paired_conv, plain_conv
from jaxalign.models.eegnet_kernels import kernels_in_use
from jaxalign.models.filtered_moments import filtered_moments
from jaxalign.models.layers import dropout, dropout_words, dropped_in_groups, max_norm, pooled_elu, windows
from jaxalign.models.moments import moments_of_sums, per_trial
from jaxalign.models.network import Network, check_mixtures
from jaxalign.models.norm import BatchNorm, transformed
from jaxalign.models.norm_statistics import norm_weights

_EPSILON = 1e-3
_LAST_NORM_OF_BAKAS = 0.25


class _Layers(NamedTuple):
    """The kernels and the norms before the last layer, which all three forms of the network share."""

    temporal: Array
    spatial: Array
    depthwise: Array
    pointwise: Array
    norms: list[BatchNorm]


def _all_float32(*arrays: Array) -> bool:
    return all(array.dtype == jnp.float32 for array in arrays)


class EEGNet(Network):
    """EEGNet, a compact convolutional network for EEG.

    It has `f1` temporal filters, `d` spatial filters on each of them, a separable convolution and a linear layer.
    It computes the same function as braindecode's `EEGNet`.

    It is a Flax Linen module from trials `(trials, channels, times)` to logits `(trials, classes)`.
    Call it with `train=True` to apply dropout and to update the batch statistics.

    Attributes:
        classes: The number of classes.
        fast: False computes the same function layer by layer, with the same variables. That is many times slower, and
            is needed only for forward-mode derivatives.
        dropout: The dropout rate.
        taps: The length of the temporal filters, in samples.
        separable_taps: The length of the separable convolution.
        whole_max_norm: Let each of the two limits hold for all of its layer's weights together, as Bakas et al. (2023)
            do. The last layer's limit is then 0.25 by default.
        f1: The number of temporal filters.
        d: The number of spatial filters on each temporal one.
        f2: The number of features after the separable convolution. The default is `f1 * d`.
        pool: The width of the pooling after the spatial filters, in samples.
        second_pool: The width of the pooling after the separable convolution.
        max_norm: The limit of each spatial filter's norm, or None for no limit.
        last_max_norm: The limit of the norm of each class's weights in the last layer. By default there is none.
        norm_momentum: The share of each batch in the running statistics of the batch norms.

    Raises:
        InputError: If an argument is out of range, or if it is called on trials that are too short. The message gives
            the least length.

    Examples:
        >>> import jax, numpy as np
        >>> from jaxalign.models import EEGNet
        >>> network, x = EEGNet(classes=4), np.ones((5, 3, 128))
        >>> variables = jax.jit(network.init)(jax.random.key(0), x)
        >>> jax.jit(network.apply)(variables, x).shape
        (5, 4)

    References:
        Lawhern, Solon, Waytowich, Gordon, Hung and Lance (2018), EEGNet: a compact convolutional neural network for
        EEG-based brain-computer interfaces.
    """

    taps: int = argument(64, TAPS)
    separable_taps: int = argument(16, TAPS)
    whole_max_norm: bool = argument(False, TRUTH)
    f1: int = argument(8, FEATURES)
    d: int = argument(2, FEATURES)
    f2: int | None = argument(None, FEATURES)
    pool: int = argument(4, POOL)
    second_pool: int = argument(8, POOL)
    max_norm: float | None = argument(1.0, MAX_NORM | NONE)
    last_max_norm: float | None = argument(None, MAX_NORM)
    norm_momentum: float = argument(0.01, MOMENTUM)

    least_times_from: ClassVar[tuple[str, ...]] = ("pool", "second_pool", "taps")
    # Junqueira et al. (2024) tuned these apart for networks that are trained on one subject.
    tuned_for_one_subject: ClassVar[Mapping[str, float]] = {"learning_rate": 8.25e-4, "dropout": 0.35}
    braindecode_names: ClassVar[dict[str, str]] = {
        "temporal": "conv_temporal.weight",
        "norm_0": "bnorm_temporal",
        "spatial": "conv_spatial.parametrizations.weight.original",
        "norm_1": "bnorm_1",
        "depthwise": "conv_separable_depth.weight",
        "pointwise": "conv_separable_point.weight",
        "norm_2": "bnorm_2",
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        check_mixtures(self, self.f1, self.d)

    @property
    def least_times(self) -> int:  # type: ignore[override]
        # A filter of even length gives one sample more than it gets.
        after_pooling = max(self.second_pool - 1 + self.separable_taps % 2, 1)
        before_pooling = self.pool * after_pooling - 1 + self.taps % 2
        return max(before_pooling, (self.taps - 1) // 2, 1)

    @property
    def summary_taps(self) -> int:  # type: ignore[override]
        return self.taps

    @nn.nowrap
    def _limited(self, kernel: Array, limit: float | None) -> Array:
        if limit is None:
            return kernel
        return max_norm(kernel[None] if self.whole_max_norm else kernel, limit)

    @nn.nowrap
    def _layers(self, channels: int) -> _Layers:
        mixtures = self.f1 * self.d
        features = self.f2 or mixtures
        temporal = self.weight("temporal", (self.f1, 1, self.taps), xavier=False)
        spatial = self.weight("spatial", (mixtures, 1, channels))
        spatial = self._limited(spatial, self.max_norm).reshape(mixtures, -1)
        depthwise = self.weight("depthwise", (mixtures, 1, self.separable_taps), xavier=False)
        pointwise = self.weight("pointwise", (features, mixtures, 1), xavier=False)
        norms = [
            BatchNorm(size, self.norm_momentum, _EPSILON, name=f"norm_{number}")
            for number, size in enumerate([self.f1, mixtures, features])
        ]
        return _Layers(temporal, spatial, depthwise, pointwise, norms)

    @nn.nowrap
    def _plain_form(self, x: Array, layers: _Layers, weights: Array | None, drops: bool) -> Array:
        def finish(x: Array, norm: BatchNorm, width: int) -> Array:
            x = windows(nn.elu(norm(x, weights)).T, width).mean(1).T
            return dropout(self, x, self.dropout, drops)

        trials, channels, times = x.shape
        x = plain_conv(x.reshape(-1, 1, times), layers.temporal, self.taps // 2)
        x = layers.norms[0](x, None if weights is None else jnp.repeat(weights, channels, axis=1))
        x = jnp.repeat(x.reshape(trials, channels, self.f1, -1), self.d, axis=2)
        x = (x * layers.spatial.T[..., None]).sum(1)
        x = finish(x, layers.norms[1], self.pool)
        x = plain_conv(x, layers.depthwise, self.separable_taps // 2)
        x = plain_conv(x, layers.pointwise)
        return finish(x, layers.norms[2], self.second_pool)

    @nn.nowrap
    def _first_norm(
        self, x: Array, layers: _Layers, weights: Array | None, summary: Array | None
    ) -> tuple[Array, Array]:
        """What the first norm does to each mixture: a shift and a gain.

        Both filters and the norm between them are linear. So the fast forms mix first, and filter `f1 * d` mixtures
        instead of `f1 * channels` signals.
        """
        batch = None if weights is None else filtered_moments(x, summary, layers.temporal[:, 0], weights)
        gain, offset = layers.norms[0].affine(batch)
        gain = jnp.repeat(gain, self.d, axis=1)
        offset = jnp.repeat(offset, self.d, axis=1)
        return offset * layers.spatial.sum(-1), gain

    @nn.nowrap
    def _fast_form(self, x: Array, layers: _Layers, weights: Array | None, summary: Array | None, drops: bool) -> Array:
        def finish(x: Array, norm: BatchNorm, width: int, *before: Array) -> Array:
            batch = None if weights is None else moments_of_sums(x.sum(2), (x * x).sum(2), x.shape[2], weights)
            x = pooled_elu(transformed(x, *norm.affine(batch, *before)), width)
            return dropout(self, x, self.dropout, drops)

        first_norm = self._first_norm(x, layers, weights, summary)
        x = paired_conv(x, layers.spatial, layers.temporal)
        x = finish(x, layers.norms[1], self.pool, *first_norm)
        x = mix(layers.pointwise[..., 0], depthwise_conv(x, layers.depthwise))
        return finish(x, layers.norms[2], self.second_pool)

    @nn.nowrap
    def _kernel_form(
        self, x: Array, layers: _Layers, weights: Array | None, summary: Array | None, drops: bool
    ) -> Array:
        """The fast form in vector kernels, whose activations are `(trials, groups, times, 16)`."""
        from jaxalign.models.eegnet_kernels.places import Places
        from jaxalign.models.eegnet_kernels.pooling import pooled
        from jaxalign.models.eegnet_kernels.separable import filtered_and_mixed
        from jaxalign.models.eegnet_kernels.temporal import mixed_and_filtered

        def finish(x: Array, sums: Array, places: Places, norm: BatchNorm, width: int, *before: Array) -> Array:
            trials, groups, times, group_size = x.shape

            def for_each_group(values: Array) -> Array:
                values = jnp.broadcast_to(per_trial(values, trials), (trials, norm.features))
                return places.grouped(values).reshape(-1, group_size).astype(x.dtype)

            sums = places.ungrouped(sums.swapaxes(1, 2))
            batch = None if weights is None else moments_of_sums(sums[:, 0], sums[:, 1], times, weights)
            gain, offset = norm.affine(batch, *before)
            means = pooled(x.reshape(-1, times, group_size), for_each_group(gain), for_each_group(offset), width)
            means = means.reshape(trials, groups, -1, group_size)
            words = dropout_words(self, self.dropout, drops)
            return dropped_in_groups(means, places.features, words, self.dropout)

        mixtures = Places(in_pairs(len(layers.spatial), self.f1))
        features = Places(np.arange(len(layers.pointwise)))
        first_norm = self._first_norm(x, layers, weights, summary)

        spatial = mixtures.grouped(layers.spatial.T)
        temporal = mixtures.for_each_pair(jnp.repeat(layers.temporal[:, 0], self.d, axis=0))
        x, sums = mixed_and_filtered(x, spatial, temporal)
        x = finish(x, sums, mixtures, layers.norms[1], self.pool, *first_norm)

        depthwise = mixtures.grouped(layers.depthwise[:, 0].T).swapaxes(0, 1)
        by_input = mixtures.grouped(layers.pointwise[..., 0]).transpose(1, 2, 0)
        pointwise = features.grouped(by_input).swapaxes(1, 2)
        x, sums = filtered_and_mixed(x, depthwise, pointwise)
        x = finish(x, sums, features, layers.norms[2], self.second_pool)
        return features.ungrouped(x.swapaxes(1, 2)).mT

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
        weights = norm_weights(x, train, mask)
        drops = train or sample
        layers = self._layers(x.shape[1])
        if not self.fast:
            x = self._plain_form(x, layers, weights, drops)
        elif _all_float32(x, layers.temporal, layers.spatial, layers.depthwise, layers.pointwise) and kernels_in_use():
            x = self._kernel_form(x, layers, weights, summary, drops)
        else:
            x = self._fast_form(x, layers, weights, summary, drops)

        limit = self.last_max_norm
        if limit is None and self.whole_max_norm:
            limit = _LAST_NORM_OF_BAKAS
        return self.classify(x, xavier=False, limited=functools.partial(self._limited, limit=limit))
