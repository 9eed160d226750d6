"""EEG-Inception (Santamaría-Vázquez et al., 2020), as braindecode's `EEGInceptionERP`."""

import math
from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
from jax import Array, lax

from jaxalign.arguments import DROPOUT, FEATURES, MOMENTUM, POOL, above_zero, argument, list_of
from jaxalign.errors import InputError
from jaxalign.linalg.arrays import einsum
from jaxalign.models.convolutions import plain_conv
from jaxalign.models.cpu_forms import branch
from jaxalign.models.filtered_moments import filtered_moments
from jaxalign.models.layers import dropout, dropout_words, dropped, elu, materialise, windows
from jaxalign.models.moments import Moments, per_trial
from jaxalign.models.network import Network, check_mixtures
from jaxalign.models.norm import BatchNorm
from jaxalign.models.norm_statistics import norm_weights
from jaxalign.models.stages import normalised, padded, stage

_BRANCHES = 3
_SHORTENING = 4  # of the second branches' filters, against those of the first
_LONGEST_SCALE = 60  # seconds


def _same(taps: int) -> tuple[int, int]:
    return (taps - 1) // 2, taps // 2


def _each_channel(x: Array, kernel: Array) -> Array:
    """`(times, channels, trials)` through `(filters, taps)`, as `(times, filters, channels, trials)`."""
    y = plain_conv(x.reshape(len(x), 1, -1).T, kernel[:, None]).T
    return y.reshape(*y.shape[:2], *x.shape[1:])


class Inception(Network):
    """EEG-Inception, a convolutional network for evoked responses that filters at three time scales.

    Three branches apply temporal filters of different lengths, and then spatial filters.
    Three branches of convolutions, two more convolutions and a linear layer follow.
    It computes the same function as braindecode's `EEGInceptionERP`.

    It is a Flax Linen module from trials `(trials, channels, times)` to logits `(trials, classes)`.
    Call it with `train=True` to apply dropout and to update the batch statistics.

    Attributes:
        classes: The number of classes.
        fast: False computes the same function layer by layer, with the same variables. That is many times slower, and
            is needed only for forward-mode derivatives.
        dropout: The dropout rate.
        sfreq: The sampling rate of the trials in Hz, which sets the lengths of the filters.
        widths: The number of features after the second three branches, of which each has a third, rounded down, and
            after each of the last two convolutions. With `n` filters, braindecode has `3 * n`, its half and its
            quarter.
        filters: The number of temporal filters in each of the first three branches.
        d: The number of spatial filters on each temporal one.
        scales: The lengths of the three branches' temporal filters, in seconds.
        pools: The widths of the four poolings.
        norm_momentum: The share of each batch in the running statistics of the batch norms.

    Raises:
        InputError: If an argument is out of range, or if it is called on trials that are too short, or with an `sfreq`
            at which a scale has fewer than 4 samples.

    Examples:
        >>> import jax, numpy as np
        >>> from jaxalign.models import Inception
        >>> network, x = Inception(sfreq=64), np.ones((5, 3, 64))
        >>> logits, variables = jax.eval_shape(network.init_with_output, jax.random.key(0), x)  # shapes only
        >>> logits.shape, variables["params"]["temporal_0"].shape  # eight filters of half a second
        ((5, 2), (8, 1, 32))

    References:
        Santamaría-Vázquez, Martínez-Cagigal, Vaquerizo-Villar and Hornero (2020), EEG-Inception: a novel deep
        convolutional neural network for assistive ERP-based brain-computer interfaces.
    """

    dropout: float = argument(0.5, DROPOUT)
    sfreq: float = 128.0
    widths: tuple[int, int, int] = argument((24, 12, 6), list_of(FEATURES, 3))
    filters: int = argument(8, FEATURES)
    d: int = argument(2, FEATURES)
    scales: tuple[float, float, float] = argument((0.5, 0.25, 0.125), list_of(above_zero(_LONGEST_SCALE), _BRANCHES))
    pools: tuple[int, int, int, int] = argument((4, 2, 2, 2), list_of(POOL, 4))
    norm_momentum: float = argument(0.01, MOMENTUM)

    least_times_from: ClassVar[tuple[str, ...]] = ("pools", "scales")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_mixtures(self, self.filters, self.d)
        if self.widths[0] < _BRANCHES:
            raise InputError(
                f"{type(self).__name__} got widths={self.widths}, whose first is shared by 3 branches; raise it to 3."
            )

    @property
    def least_times(self) -> int:  # type: ignore[override]
        return max(math.prod(self.pools), self.summary_taps // 2)

    @property
    def summary_taps(self) -> int:  # type: ignore[override]
        return int(max(self.scales) * self.sfreq) | 1

    @nn.nowrap
    def checked(self, x: Array) -> Array:
        shortest = min(self.scales)
        if not shortest * self.sfreq >= _SHORTENING:
            raise InputError(
                f"{type(self).__name__} needs a rate of at least {_SHORTENING / shortest:g} Hz; use a higher one, or "
                f"longer filters than scales={self.scales}."
            )
        return super().checked(x)

    @property
    def braindecode_names(self) -> dict[str, str]:  # type: ignore[override]
        names = {"classifier": "final_layer.fc.weight", "classifier_bias": "final_layer.fc.bias"}
        for n in range(3):
            first, second = f"inception_block_1.branches.{n}", f"inception_block_2.branches.{n}"
            names |= {f"temporal_{n}": f"{first}.0.weight", f"temporal_bias_{n}": f"{first}.0.bias"}
            names |= {f"norm_0_{n}": f"{first}.1", f"spatial_{n}": f"{first}.4.weight", f"norm_1_{n}": f"{first}.5"}
            names |= {f"conv_2_{n}": f"{second}.0.weight", f"norm_2_{n}": f"{second}.1"}
        for n, place in ((3, 0), (4, 5)):
            names |= {f"conv_{n}": f"final_block.{place}.weight", f"norm_{n}": f"final_block.{place + 1}"}
        return names

    @nn.nowrap
    def _branch(
        self, x: Array, number: int, kernel: Array, batch: Moments | None, weights: Array | None, on: bool
    ) -> Array:
        """Temporal filters, norm, ELU, dropout, spatial filters and norm, on `(times, channels, trials)`."""
        times, channels, trials = x.shape
        mixtures = self.filters * self.d
        bias = self.zeros(f"temporal_bias_{number}", self.filters)
        spatial = self.weight(f"spatial_{number}", (mixtures, 1, channels), xavier=False)
        spatial = spatial.reshape(self.filters, self.d, -1)
        norms = [
            BatchNorm(self.filters, self.norm_momentum, name=f"norm_0_{number}"),
            BatchNorm(mixtures, self.norm_momentum, name=f"norm_1_{number}"),
        ]
        x = padded(x, *_same(kernel.shape[1]))
        words = dropout_words(self, self.dropout, on)

        def mixed(y: Array, first: Array | int) -> Array:
            return einsum("fdc,tfcn->tfdn", spatial, dropped(y, words, self.dropout, first))

        if not self.fast:
            y = _each_channel(x, kernel) + bias[:, None, None]
            y = norms[0](y.transpose(3, 1, 2, 0).reshape(trials, self.filters, -1), weights)
            y = mixed(nn.elu(y).reshape(trials, self.filters, channels, times).transpose(3, 1, 2, 0), 0)
            return norms[1](y.reshape(times, -1, trials).T, weights).T
        gain, offset = (per_trial(values, trials).T[:, None] for values in norms[0].affine(batch, bias))

        def then(y: Array, first: Array | int) -> Array:
            return mixed(elu(gain * y + offset), first)

        y = lax.platform_dependent(
            x,
            kernel.astype(x.dtype),
            cpu=lambda x, kernel: branch.filtered(x, kernel, then),
            default=lambda x, kernel: then(_each_channel(x, kernel), 0),
        )
        return normalised(y.reshape(times, -1, trials), norms[1], weights)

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
        lengths = [int(seconds * self.sfreq) for seconds in self.scales]
        kernels = [
            self.weight(f"temporal_{number}", (self.filters, 1, taps), xavier=False)[:, 0]
            for number, taps in enumerate(lengths)
        ]
        batches: list[Moments | None] = [None] * _BRANCHES
        if weights is not None and self.fast:
            reach = self.summary_taps // 2  # each filter, centred in one of the longest length
            centred = [jnp.pad(k, [(0, 0), [reach - side for side in _same(k.shape[1])]]) for k in kernels]
            every = filtered_moments(x, summary, jnp.concatenate(centred), weights)
            batches = [Moments(every.samples, *(jnp.split(part, 3, 1)[n] for part in every[1:])) for n in range(3)]

        def finish(x: Array, width: int) -> Array:
            return windows(dropout(self, elu(x), self.dropout, drops), width).mean(1)

        def later(x: Array, name: str, features: int, taps: int, pool: int) -> Array:
            kernel = self.weight(f"conv_{name}", (features, x.shape[1], taps), xavier=False)
            norm = BatchNorm(features, self.norm_momentum, name=f"norm_{name}")
            return finish(stage(x, kernel, norm, weights, fast=self.fast, padding=_same(taps)), pool)

        x = materialise(x.T)
        first_branches = [
            finish(self._branch(x, number, kernels[number], batches[number], weights, drops), self.pools[0])
            for number in range(_BRANCHES)
        ]
        x = jnp.concatenate(first_branches, 1)
        second_branches = [
            later(x, f"2_{number}", self.widths[0] // _BRANCHES, taps // _SHORTENING, self.pools[1])
            for number, taps in enumerate(lengths)
        ]
        x = jnp.concatenate(second_branches, 1)
        x = later(x, "3", self.widths[1], taps=8, pool=self.pools[2])
        x = later(x, "4", self.widths[2], taps=4, pool=self.pools[3])
        return self.classify(x.T, xavier=False)
