"""What the built-in networks share: their settings, their check of the input, and their last layer."""

import math
import re
from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from jaxalign.errors import InputError
from jaxalign.linalg.arrays import as_float, matmul
from jaxalign.models.filtered_moments import summarise
from jaxalign.models.layers import max_norm


def spatial_filters(params: dict[str, Array]) -> Array | None:
    """A built-in model's spatial filters, `(filters, channels)`, if it has any."""
    spatial = [value for name, value in params.items() if re.fullmatch(r"spatial(_[0-9])?|filters", name)]
    kernels = [value.reshape(-1, value.shape[-1]) for value in spatial if not isinstance(value, dict)]
    return jnp.concatenate(kernels) if kernels else None


def takes_session_statistics(network: object) -> bool:
    """Whether it is a built-in network that adapts to each session under any alignment, even under none."""
    return isinstance(network, Network) and network.by_group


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
    dropout: float = 0.25
    fast: bool = True

    least_times: ClassVar[int]
    by_group: ClassVar[bool] = False  # whether a trial's logits always depend on the other trials of its session
    learning_rate: ClassVar[float] = 1e-3  # as Junqueira et al. (2024) tuned it
    last_layer: ClassVar[tuple[str, ...]] = ("classifier", "classifier_bias")  # what a linear probe trains
    braindecode_names: ClassVar[dict[str, str]]
    least_rate: ClassVar[float] = 1
    summary_taps: ClassVar[int | None] = (
        None  # the length of the filters that the first norm follows, if they are first
    )

    @nn.nowrap
    def summarise(self, x: Array) -> Array | None:
        """What the first batch norm needs of each trial. Passing it as `summary` saves computing it at every step."""
        return summarise(x, self.summary_taps) if self.summary_taps else None

    @nn.nowrap
    def checked(self, x: Array) -> Array:
        x = as_float(x)
        if x.ndim != 3:
            raise InputError(f"got shape {x.shape}, expected (trials, channels, times).")
        if not getattr(self, "sfreq", math.inf) >= self.least_rate:
            raise InputError(f"{type(self).__name__} needs a rate of at least {self.least_rate} Hz; use a higher one.")
        if x.shape[-1] < self.least_times:
            raise InputError(
                f"{type(self).__name__} needs trials of at least {self.least_times} samples, and got {x.shape[-1]}; "
                "use a longer window, a higher rate or another network."
            )
        return x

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

    def classify(self, x: Array, *, xavier: bool = True, drawn_bias: bool = False, limit: float | None = None) -> Array:
        """From `(trials, features, times)`. `limit` bounds the norm of all the weights together."""
        kernel = self.weight("classifier", (self.classes, *x.shape[1:]), xavier=xavier)
        bias = self.drawn_bias("classifier_bias", kernel) if drawn_bias else self.zeros("classifier_bias", self.classes)
        kernel = kernel if limit is None else max_norm(kernel[None], limit)
        return matmul(x.reshape(len(x), -1), kernel.reshape(self.classes, -1).T) + bias
