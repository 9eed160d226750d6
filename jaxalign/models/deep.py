"""DeepNet (Schirrmeister et al., 2017), as braindecode's `Deep4Net`."""

from typing import ClassVar

import flax.linen as nn
from jax import Array

from jaxalign.models.layers import dropout, elu, materialise, windows
from jaxalign.models.network import Network
from jaxalign.models.norm import BatchNorm
from jaxalign.models.norm_statistics import norm_weights
from jaxalign.models.stages import stage
from jaxalign.models.stem import BRAINDECODE_NAMES, merged_stem, plain_stem

_FILTERS, _TAPS, _POOL = (25, 50, 100, 200), 10, 3


class DeepNet(Network):
    """DeepNet, a convolutional network of four blocks.

    Each block has a convolution, a batch norm, ELU and max-pooling, and the blocks have 25, 50, 100 and 200 filters.
    It computes the same function as braindecode's `Deep4Net`.

    It is a Flax Linen module from trials `(trials, channels, times)` to logits `(trials, classes)`.
    Call it with `train=True` to apply dropout and to update the batch statistics.

    Attributes:
        classes: The number of classes.
        fast: False computes the same function layer by layer, with the same variables. That is many times slower, and
            is needed only for forward-mode derivatives.
        dropout: The dropout rate between the blocks.

    Raises:
        InputError: If it is called on trials of fewer than 441 samples.

    Examples:
        >>> import jax, numpy as np
        >>> from jaxalign.models import DeepNet
        >>> logits, variables = jax.jit(DeepNet(classes=4).init_with_output)(jax.random.key(0), np.ones((5, 3, 441)))
        >>> logits.shape
        (5, 4)

    References:
        Schirrmeister et al. (2017), Deep learning with convolutional neural networks for EEG decoding and
        visualization.
    """

    least_times: ClassVar[int] = 441
    braindecode_names: ClassVar[dict[str, str]] = {
        **BRAINDECODE_NAMES,
        **{f"conv_{block}": f"conv_{block}.weight" for block in (2, 3, 4)},
        **{f"norm_{block}": f"bnorm_{block}" for block in (2, 3, 4)},
    }

    @nn.compact
    def __call__(self, x: Array, train: bool = False, mask: Array | None = None, *, sample: bool = False) -> Array:
        x = self.checked(x)
        norms = [BatchNorm(filters, name=f"norm_{block}") for block, filters in enumerate(_FILTERS, start=1)]
        weights, activation = norm_weights(x, train, mask), elu if self.fast else nn.elu
        if self.fast:
            x, kernel, bias = merged_stem(self, x, _FILTERS[0], _TAPS, weights)
            x = elu(stage(x, kernel, norms[0], weights, fast=True, bias=bias, pool=_POOL))
        else:
            x = windows(nn.elu(norms[0](plain_stem(self, x, _FILTERS[0], _TAPS), weights)).T, _POOL).max(1)
        for block, norm in enumerate(norms[1:], start=2):
            x = dropout(self, x, self.dropout, train or sample)
            kernel = self.weight(f"conv_{block}", (norm.features, x.shape[1], _TAPS))
            x = activation(stage(x, kernel, norm, weights, fast=self.fast, pool=_POOL))
        return self.classify(materialise(x).T)
