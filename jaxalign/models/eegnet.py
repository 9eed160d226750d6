"""EEGNet (Lawhern et al., 2018), as braindecode's `EEGNet`."""

from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from jaxalign.linalg.arrays import mix
from jaxalign.models.convolutions import depthwise_conv, paired_conv, plain_conv
from jaxalign.models.eegnet_kernels import kernels_in_use
from jaxalign.models.filtered_moments import filtered_moments
from jaxalign.models.layers import dropout, dropout_words, dropped_transposed, max_norm, pooled_elu, windows
from jaxalign.models.moments import moments_of_sums, per_trial
from jaxalign.models.network import Network
from jaxalign.models.norm import BatchNorm, transformed
from jaxalign.models.norm_statistics import norm_weights

_FILTERS, _FEATURES = 8, 16


def _all_float32(*arrays: Array) -> bool:
    return all(array.dtype == jnp.float32 for array in arrays)


class EEGNet(Network):
    """EEGNet, a compact convolutional network for EEG.

    It has eight temporal filters, two spatial filters on each of them, a separable convolution and a linear layer.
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
        whole_max_norm: Limit the norm of all spatial filters together to 1, and that of the last layer to 0.25, as
            Bakas et al. (2023) do. Otherwise the norm of each spatial filter is limited to 1.

    Raises:
        InputError: If it is called on trials that are too short. The message gives the least length.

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

    taps: int = 64
    separable_taps: int = 16
    whole_max_norm: bool = False

    braindecode_names: ClassVar[dict[str, str]] = {
        "temporal": "conv_temporal.weight",
        "norm_0": "bnorm_temporal",
        "spatial": "conv_spatial.parametrizations.weight.original",
        "norm_1": "bnorm_1",
        "depthwise": "conv_separable_depth.weight",
        "pointwise": "conv_separable_point.weight",
        "norm_2": "bnorm_2",
    }

    @property
    def least_times(self) -> int:  # type: ignore[override]
        return max(4 * (7 + self.separable_taps % 2) - 1 + self.taps % 2, (self.taps - 1) // 2)

    @property
    def summary_taps(self) -> int:  # type: ignore[override]
        return self.taps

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
        temporal = self.weight("temporal", (_FILTERS, 1, self.taps), xavier=False)
        spatial = self.weight("spatial", (_FEATURES, 1, x.shape[1]))
        spatial = max_norm(spatial[None] if self.whole_max_norm else spatial, 1.0).reshape(_FEATURES, -1)
        depthwise = self.weight("depthwise", (_FEATURES, 1, self.separable_taps), xavier=False)
        pointwise = self.weight("pointwise", (_FEATURES, _FEATURES, 1), xavier=False)
        norms = [
            BatchNorm(size, 0.01, 1e-3, name=f"norm_{n}") for n, size in enumerate([_FILTERS, _FEATURES, _FEATURES])
        ]

        def finish(x: Array, norm: BatchNorm, width: int, *before: Array) -> Array:
            if self.fast:
                batch = None if weights is None else moments_of_sums(x.sum(2), (x * x).sum(2), x.shape[2], weights)
                x = pooled_elu(transformed(x, *norm.affine(batch, *before)), width)
            else:
                x = windows(nn.elu(norm(x, weights)).T, width).mean(1).T
            return dropout(self, x, self.dropout, train or sample)

        def finish_in_kernel(x: Array, sums: Array, norm: BatchNorm, width: int, *before: Array) -> Array:
            """`finish` on `(trials, times, features)`."""
            from jaxalign.models.eegnet_kernels.pooling import pooled

            trials, times, features = x.shape
            batch = None if weights is None else moments_of_sums(sums[:, 0], sums[:, 1], times, weights)
            gain, offset = (
                jnp.broadcast_to(per_trial(values, trials), (trials, features)).astype(x.dtype)
                for values in norm.affine(batch, *before)
            )
            words = dropout_words(self, self.dropout, train or sample)
            return dropped_transposed(pooled(x, gain, offset, width), words, self.dropout)

        if self.fast:
            # Both filters and the norm between them are linear, so 16 mixtures are filtered instead of 8 x channels.
            batch = None if weights is None else filtered_moments(x, summary, temporal[:, 0], weights)
            gain, offset = (jnp.repeat(values, 2, axis=1) for values in norms[0].affine(batch))
            shift = offset * spatial.sum(-1)
            if _all_float32(x, spatial, temporal, depthwise, pointwise) and kernels_in_use():
                from jaxalign.models.eegnet_kernels.separable import filtered_and_mixed
                from jaxalign.models.eegnet_kernels.temporal import mixed_and_filtered

                x = finish_in_kernel(*mixed_and_filtered(x, spatial, temporal[:, 0]), norms[1], 4, shift, gain)
                x = finish_in_kernel(*filtered_and_mixed(x, depthwise[:, 0].T, pointwise[..., 0].T), norms[2], 8).mT
            else:
                x = finish(paired_conv(x, spatial, temporal), norms[1], 4, shift, gain)
                x = finish(mix(pointwise[..., 0], depthwise_conv(x, depthwise)), norms[2], 8)
        else:
            trials, channels, times = x.shape
            x = plain_conv(x.reshape(-1, 1, times), temporal, self.taps // 2)
            x = norms[0](x, None if weights is None else jnp.repeat(weights, channels, axis=1))
            x = (jnp.repeat(x.reshape(trials, channels, _FILTERS, -1), 2, axis=2) * spatial.T[..., None]).sum(1)
            x = finish(x, norms[1], 4)
            x = finish(plain_conv(plain_conv(x, depthwise, self.separable_taps // 2), pointwise), norms[2], 8)
        return self.classify(x, xavier=False, limit=0.25 if self.whole_max_norm else None)
