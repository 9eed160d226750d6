"""The networks against braindecode's, under the same weights."""

import jax
import numpy as np
import optax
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
    from_braindecode,
)
from tests.reference import error, signals

torch = pytest.importorskip("torch", reason="parity needs the torch extra")
peers = pytest.importorskip("braindecode.models", reason="parity needs the torch extra")

pytestmark = pytest.mark.filterwarnings("ignore:n_times", "ignore:Using padding")  # of their ATCNet

# Ours with its settings, and theirs with the same.
PAIRS = {
    EEGNet: ({}, peers.EEGNet, {}),
    ShallowNet: ({}, peers.ShallowFBCSPNet, {}),
    DeepNet: ({}, peers.Deep4Net, {}),
    Inception: ({"sfreq": 100}, peers.EEGInceptionERP, {"sfreq": 100}),
    Chambon: ({"sfreq": 90, "norm": True}, peers.SleepStagerChambon2018, {"sfreq": 90, "apply_batch_norm": True}),
    SimpleConv: (
        {"sfreq": 160, "rate": 70, "maps": 24},
        peers.EEGSimpleConv,
        {"sfreq": 160, "resampling_freq": 70, "feature_maps": 24},
    ),
    Conformer: ({"blocks": 2, "last_dropout": 0.0}, peers.EEGConformer, {"num_layers": 2, "att_drop_prob": 0.0}),
    ATCNet: ({"attention_dropout": 0.0}, peers.ATCNet, {}),
}
LARGE = (Conformer, ATCNet)  # these take seconds to compile
each_network = pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=pytest.mark.slow) if kind in LARGE else kind for kind in PAIRS]
)


def peer_of(kind, channels, times, **sizes):
    torch.manual_seed(0)
    _, peer, settings = PAIRS[kind]
    return peer(n_chans=channels, n_outputs=3, n_times=times, **(settings | sizes))


def shake(peer):
    """Turns dropout off. Gives it negative norm scales, and spatial filters on both sides of the limit."""
    for layer in peer.modules():
        if isinstance(layer, torch.nn.Dropout | torch.nn.Dropout2d):
            layer.p = 0.0
    with torch.no_grad():
        for name, value in peer.state_dict().items():
            if f"{name.rpartition('.')[0]}.running_var" in peer.state_dict() and value.ndim:
                value.uniform_(*((0.5, 2) if "var" in name else (-1.5, 1.5)))
            elif "bias" in name:
                value.normal_(0, 0.3)
            elif "original" in name:
                value[::2] *= 5


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("kind", "train", "times"),
    [
        *((kind, train, 530) for kind in PAIRS for train in (True, False) if kind not in LARGE or not train),
        (Conformer, True, 530),
        (ATCNet, True, 700),  # long enough for its full sizes
    ],
)
def test_logits_gradient_and_running_statistics(kind, train, times):
    shape = {"channels": 7, "times": times}
    peer = peer_of(kind, *shape.values()).train(train)
    shake(peer)
    network = kind(classes=3, dropout=0.0, **PAIRS[kind][0])
    variables = from_braindecode(network, peer.state_dict(), **shape)
    x, y = signals(shape=(6, *shape.values())) * 3 + 0.5, np.arange(6) % 3

    def loss(params):
        logits, new = network.apply({**variables, "params": params}, x, train, mutable="batch_stats")
        return optax.softmax_cross_entropy_with_integer_labels(logits, y).mean(), (logits, new["batch_stats"])

    gradient, (logits, statistics) = jax.jit(jax.grad(loss, has_aux=True))(variables["params"])
    wanted_logits = peer.double()(torch.tensor(x).double())
    torch.nn.functional.cross_entropy(wanted_logits, torch.tensor(y)).backward()
    gradients = {name: value.grad for name, value in peer.named_parameters()}
    wanted = from_braindecode(network, peer.state_dict() | gradients, **shape)

    assert error(logits, wanted_logits.detach()) < 1e-4
    assert error(ravel_pytree(gradient)[0], ravel_pytree(wanted["params"])[0]) < 1e-4
    assert max(jax.tree.leaves(jax.tree.map(error, statistics, wanted["batch_stats"]))) < 1e-5


# Ours, and the same sizes under braindecode's names.
OTHER_SIZES = {
    EEGNet: (
        dict(f1=3, d=3, f2=7, taps=9, separable_taps=4, pool=3, second_pool=5)
        | dict(max_norm=0.7, last_max_norm=0.4, norm_momentum=0.3),
        dict(F1=3, D=3, F2=7, kernel_length=9, depthwise_kernel_length=4, pool1_kernel_size=3, pool2_kernel_size=5)
        | dict(conv_spatial_max_norm=0.7, final_layer_with_constraint=True, norm_rate=0.4, batch_norm_momentum=0.3),
    ),
    ShallowNet: (
        dict(filters=5, temporal_filters=3, taps=8, pool=35, stride=4, norm_momentum=0.3),
        dict(n_filters_spat=5, n_filters_time=3, filter_time_length=8, pool_time_length=35, pool_time_stride=4)
        | dict(batch_norm_alpha=0.3),
    ),
    DeepNet: (
        dict(filters=(3, 4, 5, 6), temporal_filters=2, taps=(5, 4, 3, 2), pool=3, stride=2, norm_momentum=0.3),
        dict(n_filters_spat=3, n_filters_2=4, n_filters_3=5, n_filters_4=6, n_filters_time=2, filter_time_length=5)
        | dict(filter_length_2=4, filter_length_3=3, filter_length_4=2, pool_time_stride=2, batch_norm_alpha=0.3),
    ),
    Inception: (
        dict(filters=3, widths=(9, 4, 2), d=3, scales=(0.1, 0.3, 0.05), pools=(3, 1, 4, 2), norm_momentum=0.3),
        dict(n_filters=3, depth_multiplier=3, scales_samples_s=(0.1, 0.3, 0.05), pooling_sizes=(3, 1, 4, 2))
        | dict(batch_norm_alpha=0.3),
    ),
    Chambon: (
        dict(filters=3, taps=9, pool=5, padding=0),
        dict(n_conv_chs=3, time_conv_size_s=0.1, max_pool_size_s=0.05, pad_size_s=0),
    ),
    SimpleConv: (dict(maps=5, blocks=1, taps=3), dict(feature_maps=5, n_convs=1, kernel_size=3)),
    Conformer: (
        dict(filters=6, heads=3, taps=8, pool=20, stride=6, blocks=1),
        dict(n_filters_time=6, num_heads=3, filter_time_length=8, pool_time_length=20, pool_time_stride=6)
        | dict(num_layers=1),
    ),
    ATCNet: (
        dict(f1=2, d=3, taps=10, second_taps=3, pool=4, second_pool=3, windows=2, causal_taps=3)
        | dict(heads=3, head_size=5, blocks=1, max_norm=0.6, last_max_norm=0.4),
        dict(conv_block_n_filters=2, conv_block_depth_mult=3, conv_block_kernel_length_1=10)
        | dict(conv_block_kernel_length_2=3, conv_block_pool_size_1=4, conv_block_pool_size_2=3, n_windows=2)
        | dict(tcn_kernel_size=3, num_heads=3, head_dim=5, tcn_depth=1, conv_max_norm_const=0.6, max_norm_const=0.4),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", OTHER_SIZES)
def test_logits_and_running_statistics_at_other_sizes(kind):
    ours, theirs = OTHER_SIZES[kind]
    shape = {"channels": 3, "times": 101}
    peer = peer_of(kind, *shape.values(), **theirs).train()
    shake(peer)
    network = kind(classes=3, dropout=0.0, **(PAIRS[kind][0] | ours))
    variables = from_braindecode(network, peer.state_dict(), **shape)
    x = signals(shape=(6, *shape.values())) * 3 + 0.5

    logits, new = jax.jit(lambda variables, x: network.apply(variables, x, True, mutable="batch_stats"))(variables, x)
    assert error(logits, peer.double()(torch.tensor(x).double()).detach()) < 1e-4
    wanted = from_braindecode(network, peer.state_dict(), **shape)
    assert max(jax.tree.leaves(jax.tree.map(error, new["batch_stats"], wanted["batch_stats"]))) < 1e-5


@pytest.mark.slow
@each_network
def test_weights_start_from_the_same_distributions(kind):
    network = kind(classes=3, **PAIRS[kind][0])
    wanted = from_braindecode(network, peer_of(kind, 22, 600).state_dict(), channels=22, times=600)
    found = jax.jit(network.init)(jax.random.key(0), np.zeros((1, 22, 600), "f"))
    # braindecode's running statistics have seen one batch of zeros, from its probe of the output's shape.
    for ours, theirs in zip(jax.tree.leaves(found["params"]), jax.tree.leaves(wanted["params"]), strict=True):
        if np.ptp(theirs) == 0:
            assert np.array_equal(ours, theirs)
        elif ours.size > 100:
            # The few weights of ATCNet's classifier that start over its max-norm are stretched, by varying amounts.
            stretched = kind is ATCNet and ours is found["params"]["classifier"]
            assert np.abs(ours).max() == pytest.approx(float(np.abs(theirs).max()), rel=0.2 if stretched else 0.03)
            assert ours.std() == pytest.approx(float(theirs.std()), rel=0.12)


def test_a_state_dict_that_does_not_fit_is_refused():
    state = peer_of(EEGNet, 4, 200).state_dict()
    with pytest.raises(InputError, match="check the classes"):
        from_braindecode(EEGNet(classes=2), state, channels=4, times=200)
    with pytest.raises(InputError, match="has no"):
        from_braindecode(ShallowNet(classes=3), state, channels=4, times=200)
    limited = peer_of(EEGNet, 4, 200, final_layer_with_constraint=True).state_dict()
    with pytest.raises(InputError, match="its norm_rate as last_max_norm"):
        from_braindecode(EEGNet(classes=3), limited, channels=4, times=200)
    with pytest.raises(InputError, match="lacks"):
        from_braindecode(EEGNet(classes=3), state | {"extra": torch.ones(1)}, channels=4, times=200)
    with pytest.raises(InputError, match="other rates"):
        from_braindecode(
            SimpleConv(classes=3, maps=24), peer_of(SimpleConv, 4, 200).state_dict(), channels=4, times=200
        )
