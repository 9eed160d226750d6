"""What the built-in networks share: their settings, their check of the input, and their last layer."""

import dataclasses
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from jaxalign.arguments import DROPOUT, MOST_FEATURES, argument, check_arguments
from jaxalign.errors import InputError
from jaxalign.linalg.arrays import as_float, matmul
from jaxalign.models.filtered_moments import summarise


def spatial_filters(params: dict[str, Array]) -> Array | None:
    """A built-in model's spatial filters, `(filters, channels)`, if it has any."""
    spatial = [value for name, value in params.items() if re.fullmatch(r"spatial(_[0-9])?|filters", name)]
    kernels = [value.reshape(-1, value.shape[-1]) for value in spatial if not isinstance(value, dict)]
    return jnp.concatenate(kernels) if kernels else None


def takes_session_statistics(network: object) -> bool:
    """Whether it is a built-in network that adapts to each session under any alignment, even under none."""
    return isinstance(network, Network) and network.by_group


def check_mixtures(network: object, filters: int, depth: int) -> None:
    """Raise if `depth` spatial filters on each of the temporal filters are too many in all."""
    if filters * depth > MOST_FEATURES:
        raise InputError(
            f"{type(network).__name__} got d={depth} spatial filters on each of {filters} temporal ones, and the limit "
            f"is {MOST_FEATURES:,} in all; choose fewer."
        )


class Network(nn.Module):
    """Trials `(trials, channels, times)` to logits `(trials, classes)`.

    Call with `train=True` to use dropout (the `"dropout"` random stream) and batch statistics (which update the
    `"batch_stats"` collection). `mask` marks the trials that enter those statistics. `sample=True` turns on dropout
    alone, for Monte Carlo dropout.

    Kernels are `(outputs, inputs, taps)`, as in PyTorch.

    Attributes:
        classes: Number of logits.
        dropout: Dropout rate.
        fast: False computes layer by layer, as the paper writes it. The function and the variables are the same.
            It is many times slower, and needed only for forward-mode derivatives.
    """

    classes: int = 2
    dropout: float = argument(0.25, DROPOUT)
    fast: bool = dataclasses.field(default=True, metadata={"argument": False})  # it changes no result

    least_times: ClassVar[int]
    least_times_from: ClassVar[tuple[str, ...]] = ()  # the arguments that set it
    by_group: ClassVar[bool] = False  # whether a trial's logits always depend on the other trials of its session
    learning_rate: ClassVar[float] = 1e-3  # as Junqueira et al. (2024) tuned it
    last_layer: ClassVar[tuple[str, ...]] = ("classifier", "classifier_bias")  # what a linear probe trains
    braindecode_names: ClassVar[dict[str, str]]
    summary_taps: ClassVar[int | None] = (
        None  # the length of the filters that the first norm follows, if they are first
    )

    def __post_init__(self) -> None:
        check_arguments(self)
        super().__post_init__()

    @nn.nowrap
    def summarise(self, x: Array) -> Array | None:
        """What the first batch norm needs of each trial. Passing it as `summary` saves computing it at every step."""
        return summarise(x, self.summary_taps) if self.summary_taps else None

    @nn.nowrap
    def checked(self, x: Array) -> Array:
        x = as_float(x)
        if x.ndim != 3:
            raise InputError(f"got shape {x.shape}, expected (trials, channels, times).")
        if not getattr(self, "sfreq", math.inf) >= 1:
            raise InputError(f"{type(self).__name__} needs a rate of at least 1 Hz; use a higher one.")
        sizes = {name: getattr(self, name) for name in self.least_times_from}
        self.require_times(x, self.least_times, sizes)
        return x

    @nn.nowrap
    def require_times(self, x: Array, least: int, sizes: Mapping[str, Any]) -> None:
        """Raise if the trials have fewer than the `least` samples that these sizes need."""
        if x.shape[-1] >= least:
            return
        listed = ", ".join(f"{name}={size}" for name, size in sizes.items() if size is not None)
        other_fix = f"smaller sizes than {listed}" if listed else "another network"
        raise InputError(
            f"{type(self).__name__} needs trials of at least {least} samples, and got {x.shape[-1]}; "
            f"use a longer window, a higher rate or {other_fix}."
        )

    def weight(self, name: str, shape: tuple[int, ...], *, xavier: bool = True) -> Array:
        """A kernel `(outputs, inputs, *taps)`, drawn by Glorot's rule or by PyTorch's default one."""
        fan_in, fan_out = math.prod(shape[1:]), shape[0] * math.prod(shape[2:])
        bound = math.sqrt(6 / (fan_in + fan_out) if xavier else 1 / fan_in)
        return self.param(name, lambda key: jax.random.uniform(key, shape, jnp.float32, -bound, bound))

    def zeros(self, name: str, size: int) -> Array:
        return self.param(name, lambda _: jnp.zeros(size, jnp.float32))

    def ones(self, name: str, size: int) -> Array:
        return self.param(name, lambda _: jnp.ones(size, jnp.float32))

    def drawn_bias(self, name: str, kernel: Array) -> Array:
        """The bias of that kernel, by PyTorch's default rule."""
        bound = kernel[0].size ** -0.5
        return self.param(name, lambda key: jax.random.uniform(key, (len(kernel),), jnp.float32, -bound, bound))

    def classify(
        self,
        x: Array,
        *,
        xavier: bool = True,
        drawn_bias: bool = False,
        limited: Callable[[Array], Array] | None = None,
    ) -> Array:
        """From `(trials, features, times)`. `limited` bounds the norm of the weights."""
        kernel = self.weight("classifier", (self.classes, *x.shape[1:]), xavier=xavier)
        bias = self.drawn_bias("classifier_bias", kernel) if drawn_bias else self.zeros("classifier_bias", self.classes)
        if limited is not None:
            kernel = limited(kernel)
        return matmul(x.reshape(len(x), -1), kernel.reshape(self.classes, -1).T) + bias
