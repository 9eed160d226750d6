"""Every fast form against its plain twin, in value and gradient."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from jaxalign import InputError
from jaxalign.models import (
    ATCNet,
    Chambon,
    Conformer,
    DeepNet,
    EEGNet,
    Inception,
    ShallowNet,
    SimpleConv,
    convolutions,
)
from jaxalign.models.filtered_moments import filtered_moments, summarise
from jaxalign.models.layers import dropout, max_pool
from jaxalign.models.moments import moments
from tests.reference import error, signals
from tests.toys import shaken

NETWORKS = [
    EEGNet(),
    ShallowNet(),
    DeepNet(),
    Inception(sfreq=50),
    Chambon(sfreq=40, norm=True),
    SimpleConv(maps=6, blocks=1),
    pytest.param(Conformer(blocks=1), marks=pytest.mark.slow),
    pytest.param(ATCNet(), marks=pytest.mark.slow),
]
each_network = pytest.mark.parametrize("network", NETWORKS, ids=lambda network: type(network).__name__)
# At the default sizes, the fast forms' gradients are checked against braindecode's.
AT_OTHER_SIZES = [
    EEGNet(f1=3, d=3, f2=5, taps=17, pool=3, second_pool=5, last_max_norm=0.3),
    ShallowNet(filters=5, temporal_filters=3, taps=8, pool=20, stride=6),
    DeepNet(filters=(3, 4, 5), temporal_filters=2, taps=(5, 4, 3), stride=2),
    Inception(sfreq=50, filters=3, d=1, scales=(0.2, 0.5, 0.1), pools=(3, 1, 2, 2)),
    Chambon(sfreq=40, norm=True, padding=3),
    SimpleConv(maps=6, blocks=1),
    Conformer(blocks=1, filters=6, heads=2, taps=8, pool=35, stride=4, hidden=(7, 5), attention_dropout=0.2),
    ATCNet(f1=3, d=1, taps=10, pool=5, windows=2, heads=1, blocks=1, causal_dropout=0.1, max_norm=0.3),
]
RNG = np.random.default_rng(0)


def flat_error(found, wanted):
    return error(ravel_pytree(found)[0], ravel_pytree(wanted)[0])


def training_step(network, variables, x, mask):
    """Logits, gradients by the weights and the input, and the new statistics. Only the first four trials count."""

    def loss(params, x):
        logits, new = network.apply(
            {**variables, "params": params}, x, True, mask, mutable="batch_stats", rngs=jax.random.key(3)
        )
        return jnp.sin(logits[:4]).sum(), (logits[:4], new)

    (by_params, by_x), (logits, new) = jax.jit(jax.grad(loss, (0, 1), has_aux=True))(variables["params"], x)
    return logits, by_params, by_x, new


@pytest.mark.parametrize("network", AT_OTHER_SIZES, ids=lambda network: type(network).__name__)
@pytest.mark.optimised
def test_fast_and_plain_networks_agree_with_dropout_a_mask_and_an_offset(network):
    x = signals(shape=(6, 3, max(network.least_times + 16, 120))) + np.float32([[3], [-20], [0]])
    variables, mask = shaken(network, x), np.arange(6) < 4
    fast = training_step(network, variables, x, mask)
    with jax.enable_x64():
        plain = training_step(network.clone(fast=False), variables, x.astype(float), mask)
    assert max(map(flat_error, fast, plain)) < 1e-4
    assert not np.asarray(fast[2][4:]).any()  # padding reaches no statistic


@pytest.mark.slow
@each_network
def test_the_shortest_trials_work_and_shorter_ones_are_refused(network):
    x = signals(shape=(2, 1, network.least_times))
    variables = shaken(network, x)
    logits = jax.jit(network.apply)(variables, x)
    assert error(logits, jax.jit(network.clone(fast=False).apply)(variables, x)) < 1e-4
    assert variables["params"]["classifier"].shape[-1] == 1
    with pytest.raises(InputError, match=f"at least {network.least_times} samples"):
        network.init(jax.random.key(0), x[..., 1:])


@pytest.mark.parametrize("network", AT_OTHER_SIZES[:-1], ids=lambda network: type(network).__name__)
def test_the_least_length_follows_from_the_sizes(network):
    def classifier(times):
        return jax.eval_shape(network.init, jax.random.key(0), np.zeros((1, 2, times), "f"))["params"]["classifier"]

    assert classifier(network.least_times).shape[-1] == 1
    with pytest.raises(InputError, match=f"at least {network.least_times} samples"):
        classifier(network.least_times - 1)


def paired_twin(x, mixing, kernel):
    return convolutions.plain_conv(mixing @ x, jnp.repeat(kernel, len(mixing) // len(kernel), 0), kernel.shape[-1] // 2)


@pytest.mark.parametrize(
    ("fast", "plain", "shapes"),
    [
        (convolutions.conv, lambda x, w: convolutions.plain_conv(x.T, w).T, [(211, 3, 2), (5, 3, 25)]),
        (convolutions.conv, lambda x, w: convolutions.plain_conv(x.T, w).T, [(10, 3, 2), (5, 3, 10)]),
        (convolutions.depthwise_conv, lambda x, w: convolutions.plain_conv(x, w, 8), [(2, 3, 8), (3, 1, 16)]),
        (convolutions.depthwise_conv, lambda x, w: convolutions.plain_conv(x, w, 10), [(2, 3, 50), (3, 1, 21)]),
        (convolutions.paired_conv, paired_twin, [(2, 3, 96), (4, 3), (2, 1, 64)]),
        (convolutions.paired_conv, paired_twin, [(2, 3, 31), (4, 3), (2, 1, 81)]),
        (convolutions.paired_conv, paired_twin, [(2, 3, 31), (8, 3), (2, 1, 5)]),
    ],
)
def test_convolutions(fast, plain, shapes):
    arguments = [RNG.standard_normal(shape).astype("f") for shape in shapes]

    def both_ways(function):
        y, back = jax.vjp(function, *arguments)
        return y, *back(jnp.sin(jnp.arange(y.size)).reshape(y.shape))

    assert max(map(error, jax.jit(lambda: both_ways(fast))(), jax.jit(lambda: both_ways(plain))())) < 1e-5


@pytest.mark.parametrize(("times", "taps"), [(31, 64), (200, 64), (90, 81), (20, 2)])
def test_moments_of_filtered_signals(times, taps):
    x, kernel, mask = (
        signals(shape=(3, 2, times)) + 1,
        RNG.standard_normal((4, taps)).astype("f"),
        np.float32([[1, 0, 1]]),
    )
    wanted = moments(convolutions.plain_conv(x[::2].reshape(-1, 1, times), kernel[:, None], taps // 2), np.ones((1, 4)))
    found = jax.jit(filtered_moments)(x, 4 * summarise(x / 4, taps), kernel, mask)
    assert max(map(error, found, wanted)) < 1e-5


def test_a_pooling_of_one_sample_passes_the_gradient_on():
    x = signals(shape=(4, 2, 3))
    np.testing.assert_allclose(jax.grad(lambda x: (max_pool(x, 1) ** 2).sum())(x), 2 * x)


def test_dropout_is_fair_and_independent():
    class Twice(nn.Module):
        @nn.compact
        def __call__(self, x):
            return dropout(self, x, 0.25, True), dropout(self, x, 0.25, True)

    x = jnp.ones((64, 16, 250))
    outputs = np.array([Twice().apply({}, x, rngs=jax.random.key(seed)) for seed in (0, 1)]).reshape(4, -1)
    assert np.unique(outputs) == pytest.approx([0, 4 / 3])
    shifted = [np.roll(outputs[0], lag) for lag in (1, 2, 250, 4000)]
    assert np.abs(outputs.mean(1) - 1).max() < 0.005  # four standard errors
    assert np.abs(np.corrcoef([*outputs, *shifted]) - np.eye(8)).max() < 0.008
