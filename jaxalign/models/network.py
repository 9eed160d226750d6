"""What the built-in networks share: their settings, their check of the input, and their last layer."""

import math
from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from jaxalign.errors import InputError
from jaxalign.linalg.arrays import as_float, matmul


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
    learning_rate: ClassVar[float] = 1e-3  # as Junqueira et al. (2024) tuned it
    last_layer: ClassVar[tuple[str, ...]] = ("classifier", "classifier_bias")  # what a linear probe trains
    braindecode_names: ClassVar[dict[str, str]]

    @nn.nowrap
    def checked(self, x: Array) -> Array:
        x = as_float(x)
        if x.ndim != 3:
            raise InputError(f"got shape {x.shape}, expected (trials, channels, times).")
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

    def classify(self, x: Array, *, xavier: bool = True) -> Array:
        """From `(trials, features, times)`."""
        kernel = self.weight("classifier", (self.classes, *x.shape[1:]), xavier=xavier)
        logits = matmul(x.reshape(len(x), -1), kernel.reshape(self.classes, -1).T)
        return logits + self.zeros("classifier_bias", self.classes)
