"""EEGNet (Lawhern et al., 2018), as braindecode's `EEGNet`."""

from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from jaxalign.linalg.arrays import mix
from jaxalign.models.convolutions import depthwise_conv, paired_conv, plain_conv
from jaxalign.models.filtered_moments import filtered_moments, summarise
from jaxalign.models.layers import dropout, max_norm, pooled_elu, windows
from jaxalign.models.network import Network
from jaxalign.models.norm import BatchNorm, moments_of_sums

_FILTERS, _TAPS, _FEATURES = 8, 64, 16


class EEGNet(Network):
    """Eight temporal filters, two spatial filters on each, and a separable convolution."""

    least_times: ClassVar[int] = 31
    braindecode_names: ClassVar[dict[str, str]] = {
        "temporal": "conv_temporal.weight",
        "norm_0": "bnorm_temporal",
        "spatial": "conv_spatial.parametrizations.weight.original",
        "norm_1": "bnorm_1",
        "depthwise": "conv_separable_depth.weight",
        "pointwise": "conv_separable_point.weight",
        "norm_2": "bnorm_2",
    }

    @nn.nowrap
    def summarise(self, x: Array) -> Array:
        """What the first batch norm needs of each trial. Passing it as `summary` saves computing it at every step."""
        return summarise(x, _TAPS)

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
        temporal = self.weight("temporal", (_FILTERS, 1, _TAPS), xavier=False)
        spatial = max_norm(self.weight("spatial", (_FEATURES, 1, x.shape[1])), 1.0)[:, 0]
        depthwise = self.weight("depthwise", (_FEATURES, 1, 16), xavier=False)
        pointwise = self.weight("pointwise", (_FEATURES, _FEATURES, 1), xavier=False)
        norms = [
            BatchNorm(size, 0.01, 1e-3, name=f"norm_{n}") for n, size in enumerate([_FILTERS, _FEATURES, _FEATURES])
        ]

        def finish(x: Array, norm: BatchNorm, width: int, shift: Array | float = 0.0) -> Array:
            if self.fast:
                batch = moments_of_sums(x.sum(2), (x * x).sum(2), x.shape[2], mask) if train else None
                gain, offset = norm.affine(batch, shift)
                x = pooled_elu(gain * x + offset, width)
            else:
                x = windows(nn.elu(norm(x, train, mask)).T, width).mean(1).T
            return dropout(self, x, self.dropout, train or sample)

        if self.fast:
            # Both filters and the norm between them are linear, so 16 mixtures are filtered instead of 8 x channels.
            batch = None
            if train:
                batch = filtered_moments(x, self.summarise(x) if summary is None else summary, temporal[:, 0], mask)
            gain, offset = norms[0].affine(batch)
            x = paired_conv(x, spatial, gain[:, None] * temporal)
            x = finish(x, norms[1], 4, jnp.repeat(offset, 2) * spatial.sum(-1))
            x = finish(mix(pointwise[..., 0], depthwise_conv(x, depthwise)), norms[2], 8)
        else:
            trials, channels, times = x.shape
            x = plain_conv(x.reshape(-1, 1, times), temporal, _TAPS // 2)
            x = norms[0](x, train, None if mask is None else jnp.repeat(mask, channels))
            x = (jnp.repeat(x.reshape(trials, channels, _FILTERS, -1), 2, axis=2) * spatial.T[..., None]).sum(1)
            x = finish(x, norms[1], 4)
            x = finish(plain_conv(plain_conv(x, depthwise, 8), pointwise), norms[2], 8)
        return self.classify(x, xavier=False)
