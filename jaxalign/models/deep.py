"""DeepNet (Schirrmeister et al., 2017), as braindecode's `Deep4Net`."""

from collections.abc import Mapping
from typing import ClassVar

import flax.linen as nn
from jax import Array

from jaxalign.arguments import FEATURES, MOMENTUM, POOL, TAPS, argument, list_of
from jaxalign.errors import InputError
from jaxalign.models.layers import dropout, elu, materialise
from jaxalign.models.network import Network
from jaxalign.models.norm import BatchNorm
from jaxalign.models.norm_statistics import norm_weights
from jaxalign.models.stages import plain_max_pool, stage
from jaxalign.models.stem import BRAINDECODE_NAMES, merged_filters, plain_filters, stem_weights

_MOST_BLOCKS = 16


class DeepNet(Network):
    """DeepNet, a convolutional network of four blocks.

    Each block has a convolution, a batch norm, ELU and max-pooling. The first convolution is a temporal one and then a
    spatial one.
    It computes the same function as braindecode's `Deep4Net`.

    It is a Flax Linen module from trials `(trials, channels, times)` to logits `(trials, classes)`.
    Call it with `train=True` to apply dropout and to update the batch statistics.

    Attributes:
        classes: The number of classes.
        fast: False computes the same function layer by layer, with the same variables. That is many times slower, and
            is needed only for forward-mode derivatives.
        dropout: The dropout rate between the blocks.
        filters: The number of filters in each block. Its length sets the number of blocks.
        temporal_filters: The number of temporal filters in the first block. The default is the first of `filters`.
        taps: The length of the filters in samples, as one number or one for each block.
        pool: The width of the pooling.
        stride: The stride of the pooling. The default is `pool`.
        norm_momentum: The share of each batch in the running statistics of the batch norms.

    Raises:
        InputError: If an argument is out of range, or if it is called on trials that are too short. The message gives
            the least length.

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

    filters: tuple[int, ...] = argument((25, 50, 100, 200), list_of(FEATURES, 1, _MOST_BLOCKS))
    temporal_filters: int | None = argument(None, FEATURES)
    taps: int | tuple[int, ...] = argument(10, TAPS | list_of(TAPS, 1, _MOST_BLOCKS))
    pool: int = argument(3, POOL)
    stride: int | None = argument(None, POOL)
    norm_momentum: float = argument(0.1, MOMENTUM)

    least_times_from: ClassVar[tuple[str, ...]] = ("taps", "pool", "stride")
    tuned_for_one_subject: ClassVar[Mapping[str, float]] = {"learning_rate": 7.25e-4, "dropout": 0.35}

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self._taps_by_block) != len(self.filters):
            raise InputError(
                f"{type(self).__name__} got taps={self.taps} for the {len(self.filters)} blocks of "
                f"filters={self.filters}; give one length, or one for each block."
            )

    @property
    def _taps_by_block(self) -> tuple[int, ...]:
        return self.taps if isinstance(self.taps, tuple) else (self.taps,) * len(self.filters)

    @property
    def least_times(self) -> int:  # type: ignore[override]
        times = 1
        for taps in reversed(self._taps_by_block):
            before_pooling = (times - 1) * (self.stride or self.pool) + self.pool
            times = before_pooling + taps - 1
        return times

    @property
    def braindecode_names(self) -> dict[str, str]:  # type: ignore[override]
        names = dict(BRAINDECODE_NAMES)
        for block in range(2, len(self.filters) + 1):
            names[f"conv_{block}"] = f"conv_{block}.weight"
            names[f"norm_{block}"] = f"bnorm_{block}"
        return names

    @nn.compact
    def __call__(self, x: Array, train: bool = False, mask: Array | None = None, *, sample: bool = False) -> Array:
        x = self.checked(x)
        norms = [
            BatchNorm(filters, self.norm_momentum, name=f"norm_{block}")
            for block, filters in enumerate(self.filters, start=1)
        ]
        weights = norm_weights(x, train, mask)
        activation = elu if self.fast else nn.elu
        stride = self.stride or self.pool
        first_taps, *later_taps = self._taps_by_block
        stem = stem_weights(self, x.shape[1], self.temporal_filters or self.filters[0], first_taps, self.filters[0])
        if self.fast:
            x, kernel, bias = merged_filters(x, *stem, weights)
            x = elu(stage(x, kernel, norms[0], weights, fast=True, bias=bias, pool=self.pool, stride=stride))
        else:
            x = nn.elu(norms[0](plain_filters(x, *stem), weights))
            x = plain_max_pool(x.T, self.pool, stride)
        for block, (norm, taps) in enumerate(zip(norms[1:], later_taps, strict=True), start=2):
            x = dropout(self, x, self.dropout, train or sample)
            kernel = self.weight(f"conv_{block}", (norm.features, x.shape[1], taps))
            x = activation(stage(x, kernel, norm, weights, fast=self.fast, pool=self.pool, stride=stride))
        return self.classify(materialise(x).T)
