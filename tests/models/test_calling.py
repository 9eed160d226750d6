"""Users' networks have dropout in training and none in evaluation, however they are told the mode."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

from jaxalign import InputError
from jaxalign.config.method import Method
from jaxalign.config.training import Training
from jaxalign.models import Aligned
from jaxalign.models.building import ModelContext, build_model
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.checks import check_network
from jaxalign.training.fold import FoldTrainer

COPIES = np.repeat(np.random.default_rng(0).standard_normal((1, 4, 6), np.float32), 6, 0)


def linen(call, **fields):
    return type(
        "Mine", (nn.Module,), {"__annotations__": dict.fromkeys(fields, bool), **fields, "__call__": nn.compact(call)}
    )


def head(x, on):
    return nn.Dense(2)(nn.Dropout(0.5, deterministic=not on)(x.reshape(len(x), -1)))


class Base(nnx.Module):
    def __init__(self, channels, times, classes, dropout, rngs):
        self.window = np.hamming(times)
        self.gains = jnp.arange(1.0, channels + 1)
        self.training = True
        self.drop = nnx.Dropout(dropout, rngs=rngs)
        self.keyless = nnx.Dropout(dropout)
        self.out = nnx.Linear(channels * times, classes, rngs=rngs)
        self.stack = nnx.Sequential(nnx.Dropout(dropout, rngs=rngs), nnx.Linear(channels * times, classes, rngs=rngs))

    def flat(self, x):
        return (x * self.window * self.gains[:, None]).reshape(len(x), -1)

    def head(self, x, on):
        return self.out(self.drop(self.flat(x), deterministic=not on))


def with_call(call):
    return type("Mine", (Base,), {"__call__": call})


def with_pairwise_mask(self, x, mask=None):
    scores = x @ x.mT
    return self.head(jax.nn.softmax(scores if mask is None else jnp.where(mask, scores, -9)) @ x, self.training)


NETWORKS = {
    "linen is_training": linen(lambda self, x, is_training=True: head(x, is_training)),
    "linen required flag": linen(lambda self, x, lernen: head(x, lernen)),
    "linen opposite flag": linen(lambda self, x, frozen=True, twice=False: head(x, not frozen) * (1 + twice)),
    "linen word": linen(lambda self, x, mode="train": head(x, mode == "train")),
    "linen keywords": linen(lambda self, x, **options: head(x, options.get("training", False))),
    "linen field": linen(lambda self, x: head(x, self.train), train=False),
    "linen no flag": linen(lambda self, x: head(x, True)),
    "linen own stream": linen(
        lambda self, x, train: head(x + jax.random.normal(self.make_rng("noise"), x.shape) if train else x, False)
    ),
    "nnx own flag": with_call(lambda self, x, fitting=False: self.head(x, fitting)),
    "nnx attribute": with_call(lambda self, x: self.head(x, self.training)),
    "nnx no flag": with_call(lambda self, x: self.head(x, True)),
    "nnx rngs": with_call(lambda self, x, *, rngs: self.out(self.keyless(self.flat(x), rngs=rngs))),
    "nnx remat": with_call(lambda self, x: nnx.remat(lambda stack, h: stack(h))(self.stack, self.flat(x))),
    "nnx other mask": with_call(with_pairwise_mask),
}


def adapter_of(network, wrapped=False):
    built = build_model(Method(network, label="mine"), ModelContext(2, *COPIES.shape[1:]))
    return ModelAdapter(Aligned(built, input_norm="fixed") if wrapped else built)


@pytest.mark.parametrize(
    ("name", "wrapped"), [*((name, False) for name in NETWORKS), ("linen field", True), ("linen required flag", True)]
)
def test_copies_of_a_trial_differ_in_training_alone(name, wrapped):
    adapter = adapter_of(NETWORKS[name], wrapped).as_written()
    key = jax.random.key(0)
    variables = adapter.init(key, COPIES)
    assert np.ptp(adapter.training(variables, COPIES, key, np.ones(6, bool), None)[0], axis=0).min() > 1e-2
    assert np.ptp(adapter.evaluation(variables, COPIES), axis=0).max() < 1e-6


def test_a_flag_that_only_reaches_batch_norm_is_found():
    adapter = adapter_of(linen(lambda self, x, update=False: nn.Dense(2)(nn.BatchNorm(not update)(x.var(-1)))))
    variables = adapter.init(jax.random.key(0), COPIES)
    _, changed, _ = adapter.as_written().training(variables, COPIES, jax.random.key(0), np.ones(6, bool), None)
    assert changed["batch_stats"]["BatchNorm_0"]["mean"].min() > 0


def checked(network):
    return check_network(FoldTrainer(adapter_of(network), Training()), COPIES.shape, 2)[1]


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        (with_call(lambda self, x, rngs: self.head(x + rngs.normal(x.shape[1:]), False)), "noise in evaluation"),
        (linen(lambda self, x: head(x + jax.random.normal(jax.random.key(0), x.shape), False)), "noise in evaluation"),
        (linen(lambda self, x: head(x * np.random.default_rng().random(6), False)), "unseeded"),
    ],
)
def test_a_network_whose_prediction_would_vary_is_refused(network, cause):
    with pytest.raises(InputError, match=cause):
        checked(network)


def test_a_fixed_random_projection_is_no_noise():
    assert checked(linen(lambda self, x: head(x @ jax.random.normal(jax.random.key(0), (6, 3)), False))) == 2
