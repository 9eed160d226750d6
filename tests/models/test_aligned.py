"""Statistics by group, against the formulas of Bakas et al."""

import functools

import flax.linen as nn
import jax
import numpy as np
import pytest

from jaxalign import InputError
from jaxalign.models import Aligned, Chambon, EEGNet, Inception, ShallowNet
from jaxalign.training import Result, predict
from tests.reference import error, signals
from tests.toys import Power, cohort, flat, shaken

X = cohort(subjects=3, trials=40).X


def result(variables):
    return Result(variables, 1.0, np.zeros((0, 4)), False)


def standardised(x, axes, ddof=1, epsilon=1e-8):
    return (x - x.mean(axes, keepdims=True)) / np.sqrt(x.var(axes, keepdims=True, ddof=ddof) + epsilon)


def power_by_hand(params, x, **options):
    features = np.log(((x.mT @ params["mix"]["kernel"] + params["mix"]["bias"]) ** 2).mean(1) + 1e-6)
    features = standardised(features, 0, **options) * params["norm"]["scale"] + params["norm"]["bias"]
    return jax.nn.softmax(features @ params["out"]["kernel"] + params["out"]["bias"])


def test_latent_alignment_in_chunks_uses_the_whole_group_in_a_users_network():
    network, groups = Aligned(Power(), latent=True), np.arange(len(X)) % 3
    variables = shaken(network, X)
    found = predict(network, result(variables), X, groups)
    for group in range(3):
        wanted = power_by_hand(variables["params"]["network"], standardised(X[group::3].astype(float), (0, 2)))
        assert error(found[group::3], wanted) < 1e-5


def test_adaptive_batch_norm_replaces_the_stored_statistics():
    variables = shaken(Power(), X)
    found = predict(Power(), result(variables), X, adapt=True)
    assert error(found, power_by_hand(variables["params"], X.astype(float), ddof=0, epsilon=1e-5)) < 1e-5


def test_the_cholesky_variant():
    class First(nn.Module):
        def __call__(self, x):
            return x.reshape(len(x), -1)

    x = X[:24] + 3
    found = Aligned(First(), cholesky=True).apply({}, x, groups=2).reshape(2, 12, 4, -1)
    for group, trials in zip(found, x.astype(float).reshape(found.shape), strict=True):
        trials = trials - trials.mean(-1, keepdims=True)
        trials /= trials.std((1, 2), keepdims=True)
        factor = np.linalg.cholesky((trials @ trials.mT).mean(0) / trials.shape[-1] + 1e-4 * np.eye(4))
        assert error(group, np.linalg.solve(factor, trials)) < 1e-5


def test_crops_are_random_in_training_and_averaged_in_prediction():
    class Ends(nn.Module):
        def __call__(self, x):
            return x[:, 0, np.array([0, -1])]

    x, network = np.tile(np.arange(20.0), (200, 1, 1)), Aligned(Ends(), crop=0.6)
    first, last = network.apply({}, x, train=True, rngs={"dropout": jax.random.key(0)}).T
    assert (set(first.tolist()), set((last - first).tolist())) == (set(range(9)), {11})
    shifts = np.arange(3.0)[:, None]
    np.testing.assert_allclose(network.apply({}, x[:3] + shifts[..., None]), np.add([4, 15], shifts), 1e-6)


@pytest.mark.optimised
def test_latent_alignment_of_crops_is_the_same_in_chunks():
    network = Aligned(Power(), latent=True, crop=0.6)
    variables = shaken(network, X)
    assert error(predict(network, result(variables), X), jax.nn.softmax(network.apply(variables, X))) < 1e-5


@pytest.mark.parametrize(
    "inner",
    [EEGNet(taps=21, whole_max_norm=True), ShallowNet(), Inception(sfreq=40), Chambon(sfreq=20, norm=True, mixtures=3)],
    ids=lambda inner: type(inner).__name__,
)
@pytest.mark.optimised
def test_groups_in_a_batch_do_not_meet_and_the_fast_form_agrees(inner):
    x, mask = signals(shape=(8, 3, 100)) + np.float32([[3], [-2], [0]]), np.arange(8) != 3
    fast, plain = (Aligned(inner.clone(fast=fast), latent=True) for fast in (True, False))
    variables = shaken(fast, x)

    def together(params):
        return fast.apply(variables | {"params": params}, x, mask=mask, groups=2, summary=fast.summarise(x))[mask]

    def apart(params):
        each = jax.vmap(lambda x, mask: plain.apply(variables | {"params": params}, x, mask=mask))
        return each(x.reshape(2, 4, 3, -1), mask.reshape(2, 4)).reshape(8, -1)[mask]

    def with_gradient(function):
        logits, back = jax.vjp(function, variables["params"])
        return logits, jax.flatten_util.ravel_pytree(back(np.sin(np.arange(14.0, dtype="f")).reshape(7, 2)))[0]

    found, wanted = jax.jit(lambda: (with_gradient(together), with_gradient(apart)))()
    assert max(map(error, found, wanted)) < 3e-4


def test_a_group_of_padding_changes_no_gradient_of_a_network_with_many_norms():
    class Many(nn.Module):
        @nn.compact
        def __call__(self, x):
            for _ in range(6):
                x = nn.BatchNorm(True, axis=1)(x)
            return nn.Dense(2)(x[..., 0])

    network = Aligned(Many(), latent=True)
    variables = shaken(network, X)

    @functools.partial(jax.jit, static_argnums=0)
    def gradient(groups):
        x, mask = X[: 4 * groups], np.arange(4 * groups) < 4
        found = jax.grad(lambda p: network.apply(variables | {"params": p}, x, mask=mask, groups=groups)[0, 0])
        return found(variables["params"])

    assert error(flat(gradient(2)), flat(gradient(1))) < 1e-4


def test_a_network_without_batch_norm_cannot_adapt():
    class Bare(nn.Module):
        @nn.compact
        def __call__(self, x):
            return nn.Dense(2)(x.var(-1))

    with pytest.raises(InputError, match="no batch norm to adapt"):
        predict(Bare(), result(Bare().init(jax.random.key(0), X)), X, adapt=True)
