"""ShallowNet (Schirrmeister et al., 2017), as braindecode's `ShallowFBCSPNet`."""

from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from jaxalign.models.convolutions import conv
from jaxalign.models.layers import added, dropout, materialise, window_sums, windows
from jaxalign.models.moments import moments_of_sums, per_trial
from jaxalign.models.network import Network
from jaxalign.models.norm import BatchNorm
from jaxalign.models.norm_statistics import norm_weights
from jaxalign.models.stem import BRAINDECODE_NAMES, merged_stem, plain_stem

_FILTERS, _TAPS, _STRIDE, _STRIDES_A_WINDOW = 40, 25, 15, 5


def _stride_power(x: Array, bias: Array, norm: BatchNorm, weights: Array | None) -> Array:
    """The mean square of the normalised `x + bias` in each stride of `(times, features, trials)`."""
    strides = len(x) // _STRIDE
    if weights is None:
        gain, offset = norm.affine(None, bias)
        return window_sums(gain.T * x + offset.T, _STRIDE)[1][:strides] / _STRIDE
    # The batch's moments and the pooled squares both follow from these sums, so x is read only once.
    sums, squares = window_sums(x, _STRIDE)
    batch = moments_of_sums(sums.sum(0).T, squares.sum(0).T, len(x), weights)
    gain, offset = (per_trial(values, x.shape[2]).T for values in norm.affine(batch, bias))
    return (gain * (gain * squares + 2 * offset * sums) / _STRIDE + offset**2)[:strides]


class ShallowNet(Network):
    """ShallowNet, a convolutional network that learns band-power features.

    It has 40 spatio-temporal filters, and a linear layer reads the logarithm of their power in sliding windows.
    It computes the same function as braindecode's `ShallowFBCSPNet`.

    It is a Flax Linen module from trials `(trials, channels, times)` to logits `(trials, classes)`.
    Call it with `train=True` to apply dropout and to update the batch statistics.

    Attributes:
        classes: The number of classes.
        fast: False computes the same function layer by layer, with the same variables. That is many times slower, and
            is needed only for forward-mode derivatives.
        dropout: The dropout rate before the last layer.

    Raises:
        InputError: If it is called on trials of fewer than 99 samples.

    Examples:
        >>> import jax, numpy as np
        >>> from jaxalign.models import ShallowNet
        >>> logits, variables = jax.jit(ShallowNet(classes=4).init_with_output)(jax.random.key(0), np.ones((5, 3, 128)))
        >>> logits.shape
        (5, 4)

    References:
        Schirrmeister et al. (2017), Deep learning with convolutional neural networks for EEG decoding and
        visualization.
    """

    least_times: ClassVar[int] = 99
    learning_rate: ClassVar[float] = 8.25e-4
    braindecode_names: ClassVar[dict[str, str]] = BRAINDECODE_NAMES

    @nn.compact
    def __call__(self, x: Array, train: bool = False, mask: Array | None = None, *, sample: bool = False) -> Array:
        x = self.checked(x)
        norm, weights = BatchNorm(_FILTERS, name="norm_1"), norm_weights(x, train, mask)
        if self.fast:
            x, kernel, bias = merged_stem(self, x, _FILTERS, _TAPS, weights)
            x = _stride_power(conv(x, kernel), bias, norm, weights)
        else:
            x = windows(norm(plain_stem(self, x, _FILTERS, _TAPS), weights).T ** 2, _STRIDE).mean(1)

        x = added(x[start : len(x) - _STRIDES_A_WINDOW + 1 + start] for start in range(_STRIDES_A_WINDOW))
        x = jnp.log(jnp.maximum(x / _STRIDES_A_WINDOW, 1e-6))
        return self.classify(dropout(self, materialise(x), self.dropout, train or sample).T)
