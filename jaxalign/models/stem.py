"""The first two layers of several networks: temporal filters, then spatial filters over all their outputs."""

from jax import Array, lax

from jaxalign.linalg.arrays import einsum, matmul
from jaxalign.models.convolutions import plain_conv
from jaxalign.models.layers import materialise
from jaxalign.models.moments import moments
from jaxalign.models.network import Network

BRAINDECODE_NAMES = {
    "temporal": "conv_time_spat.conv_time.weight",
    "temporal_bias": "conv_time_spat.conv_time.bias",
    "spatial": "conv_time_spat.conv_spat.weight",
    "norm_1": "bnorm",
}


def stem_weights(
    network: Network, channels: int, temporal_filters: int, taps: int, filters: int
) -> tuple[Array, Array, Array]:
    """The temporal kernel, its bias, and the spatial kernel."""
    return (
        network.weight("temporal", (temporal_filters, 1, taps)),
        network.zeros("temporal_bias", temporal_filters),
        network.weight("spatial", (filters, temporal_filters, channels)),
    )


def plain_filters(x: Array, temporal: Array, bias: Array, spatial: Array) -> Array:
    trials, channels, times = x.shape
    x = plain_conv(x.reshape(-1, 1, times), temporal) + bias[:, None]
    return einsum("ofc,bcft->bot", spatial, x.reshape(trials, channels, len(temporal), -1))


def merged_filters(
    x: Array, temporal: Array, bias: Array, spatial: Array, weights: Array | None
) -> tuple[Array, Array, Array]:
    """The input, kernel and bias of one convolution that does the same, since nothing stands between the two.

    Where the norm measures, the batch's mean moves into the bias, so that the output's variance takes one pass.
    """
    kernel, bias = einsum("ofc,fk->ock", spatial, temporal[:, 0]), matmul(spatial.sum(-1), bias)
    if weights is not None:
        level = lax.stop_gradient(moments(x, weights.reshape(1, -1)).mean[0])
        x, bias = x - level[:, None], bias + matmul(kernel.sum(-1), level)
    return materialise(x).T, kernel, bias
