"""Convolutions over time. Accelerators use XLA's own; a CPU takes the forms in `cpu_forms`, which are far faster there.

As in PyTorch, these are correlations: output `t` is the sum of `kernel[k] * x[t + k]`.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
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


def in_pairs(mixtures: int, filters: int) -> np.ndarray:
    """The numbers of the mixtures as `(pairs, 2)`, so that both of a pair have the same filter.

    Each filter has an equal run of the mixtures. If that is odd, its last pair is filled up with -1.
    """
    by_filter = np.arange(mixtures).reshape(filters, -1)
    spare = by_filter.shape[1] % 2
    return np.pad(by_filter, [(0, 0), (0, spare)], constant_values=-1).reshape(-1, 2)


def paired_conv(x: Array, mixing: Array, kernel: Array) -> Array:
    """Mixes the channels into some signals per filter, and filters those, padded by half the filter's length."""
    padding = kernel.shape[-1] // 2
    depth = len(mixing) // len(kernel)

    def two_at_a_time(x: Array, mixing: Array, kernel: Array) -> Array:
        if depth == 2:
            return paired.conv(x, mixing, kernel[:, 0], padding)
        pairs = in_pairs(len(mixing), len(kernel))
        places = pairs.ravel()
        filtered = paired.conv(x, mixing[places], kernel[pairs[:, 0] // depth, 0], padding)
        return filtered[:, places >= 0] if depth % 2 else filtered

    def plain(x: Array, mixing: Array, kernel: Array) -> Array:
        return plain_conv(mix(mixing, x), jnp.repeat(kernel, depth, axis=0), padding)

    return lax.platform_dependent(x, mixing.astype(x.dtype), kernel.astype(x.dtype), cpu=two_at_a_time, default=plain)
