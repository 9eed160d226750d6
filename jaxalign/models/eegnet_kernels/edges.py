"""The products of the samples at the two ends of each trial, which the first norm's statistics need."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxalign.linalg.arrays import einsum
from jaxalign.models.eegnet_kernels.calling import call
from jaxalign.models.eegnet_kernels.code import LANES, Code, Memory
from jaxalign.models.eegnet_kernels.rows import FEATURES, Matrix, multiply


class _Sizes(NamedTuple):
    trials: int
    channels: int
    times: int
    width: int


def _edges(code: Code, sizes: _Sizes, x: Memory, out: Memory) -> None:
    trials, channels, times, width = sizes
    for trial in code.range(0, trials):
        for end in code.range(0, 2):
            edge = x.at(trial * channels * times + end * (times - width))
            products = out.at((trial * 2 + end) * (width + 1) * width)
            for first in code.range(0, width, LANES):
                (total,) = code.totals(1)
                for channel in code.range(0, channels):
                    total.add(edge[channel * times + first])
                products[width * width + first] = total.value
            for first in code.range(0, width, FEATURES):
                samples = Matrix(edge, width, channels, 1, times)
                multiply(code, products.at(first), samples, edge.at(first), out_stride=width, right_stride=times)


def _plain_products(x: Array, width: int) -> Array:
    edges = jnp.stack([x[..., :width], x[..., -width:]], 1)
    return jnp.concatenate([einsum("neci,necj->neij", edges, edges), edges.sum(2, keepdims=True)], 2)


def edge_products(x: Array, least: int) -> Array:
    """`(trials, 2, width + 1, width)`, for a width of at least `least`.

    For the first and for the last `width` samples, it has their products summed over the channels, and then their sums.
    """
    trials, channels, times = x.shape
    width = -(-least // FEATURES) * FEATURES
    if width > times or x.dtype != np.float32:
        return _plain_products(x, least)

    @jax.custom_jvp
    def products(x: Array) -> Array:
        return call(_edges, _Sizes(trials, channels, times, width), [x], [(trials, 2, width + 1, width)])[0]

    products.defjvp(lambda primals, tangents: jax.jvp(lambda x: _plain_products(x, width), primals, tangents))
    return products(x)
