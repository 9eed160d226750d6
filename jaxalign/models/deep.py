"""DeepNet (Schirrmeister et al., 2017), as braindecode's `Deep4Net`."""

from typing import ClassVar

import flax.linen as nn
from jax import Array

from jaxalign.models.convolutions import conv, plain_conv
from jaxalign.models.layers import dropout, elu, max_pool, settled, windows
from jaxalign.models.network import Network
from jaxalign.models.norm import BatchNorm, moments_of_sums
from jaxalign.models.stem import BRAINDECODE_NAMES, merged_stem, plain_stem

_FILTERS, _TAPS, _POOL = (25, 50, 100, 200), 10, 3


class DeepNet(Network):
    """Four blocks of convolution, batch norm, ELU and max-pooling."""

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

        def fast_block(x: Array, kernel: Array, bias: Array | float, norm: BatchNorm) -> Array:
            # The norm and ELU keep the order of values, once the norm's signs are out, so they can follow the pooling.
            signs = norm.signs()
            x = conv(x, signs[:, None, None] * kernel)
            batch = moments_of_sums(signs * x.sum(0).T, (x * x).sum(0).T, len(x), mask) if train else None
            gain, offset = norm.affine(batch, bias)
            return elu(gain * signs[:, None] * max_pool(x, _POOL) + offset)

        def plain_block(x: Array, norm: BatchNorm) -> Array:
            return windows(nn.elu(norm(x, train, mask)).T, _POOL).max(1)

        if self.fast:
            x, kernel, bias = merged_stem(self, x, _FILTERS[0], _TAPS, train, mask)
            x = fast_block(x, kernel, bias, norms[0])
        else:
            x = plain_block(plain_stem(self, x, _FILTERS[0], _TAPS), norms[0])
        for block, norm in enumerate(norms[1:], start=2):
            x = dropout(self, x, self.dropout, train or sample)
            kernel = self.weight(f"conv_{block}", (norm.features, x.shape[1], _TAPS))
            x = fast_block(x, kernel, 0.0, norm) if self.fast else plain_block(plain_conv(x.T, kernel), norm)
        return self.classify(settled(x).T)
