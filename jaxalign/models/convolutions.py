"""Convolutions over time. Accelerators use XLA's own; a CPU takes the forms in `cpu_forms`, which are far faster there.

As in PyTorch, these are correlations: output `t` is the sum of `kernel[k] * x[t + k]`.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxalign.linalg.arrays import mix
from jaxalign.models.cpu_forms import dense, depthwise, paired


def plain_conv(x: Array, kernel: Array, padding: int = 0) -> Array:
    """`(trials, inputs, times)` by `(outputs, inputs of a group, taps)`.

    It has full precision, unless `jax.default_matmul_precision` asks an accelerator for less.
    """
    asked = jax.default_matmul_precision.value
    convolve = functools.partial(
        lax.conv_general_dilated,
        window_strides=(1,),
        padding=[(padding, padding)],
        feature_group_count=x.shape[1] // kernel.shape[1],
        precision=asked if asked in ("tensorfloat32", "bfloat16") else lax.Precision.HIGHEST,
    )
    if asked != "bfloat16":
        return convolve(x, kernel.astype(x.dtype))

    def rounded(x: Array, kernel: Array) -> Array:
        """A GPU reads that setting as TF32, unless the operands have the type too."""
        return convolve(x.astype(jnp.bfloat16), kernel.astype(jnp.bfloat16)).astype(x.dtype)

    return lax.platform_dependent(x, kernel.astype(x.dtype), cpu=convolve, default=rounded)


def conv(x: Array, kernel: Array) -> Array:
    """`plain_conv` with one group and no padding, on `(times, features, trials)`, where pooling moves whole vectors."""
    return lax.platform_dependent(
        x, kernel.astype(x.dtype), cpu=dense.conv, default=lambda x, kernel: plain_conv(x.T, kernel).T
    )


def depthwise_conv(x: Array, kernel: Array) -> Array:
    """`plain_conv` with a short filter per feature, padded by half its length."""
    padding = kernel.shape[-1] // 2
    return lax.platform_dependent(
        x,
        kernel.astype(x.dtype),
        cpu=lambda x, kernel: depthwise.conv(x, kernel[:, 0], padding),
        default=lambda x, kernel: plain_conv(x, kernel, padding),
    )


def paired_conv(x: Array, mixing: Array, kernel: Array) -> Array:
    """Mixes the channels into two signals per filter, and filters those, padded by half the filter's length."""
    padding = kernel.shape[-1] // 2
    return lax.platform_dependent(
        x,
        mixing.astype(x.dtype),
        kernel.astype(x.dtype),
        cpu=lambda x, mixing, kernel: paired.conv(x, mixing, kernel[:, 0], padding),
        default=lambda x, mixing, kernel: plain_conv(mix(mixing, x), jnp.repeat(kernel, 2, axis=0), padding),
    )
