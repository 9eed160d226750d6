import dataclasses

import flax.linen as nn
import jax
import numpy as np
import optax
import pytest
from flax import nnx

from jaxalign import InputError
from jaxalign.training import Job, predict, train
from tests.reference import error
from tests.toys import Power, cohort, flat

DATA = cohort(subjects=5)
JOB = Job("a", np.arange(45), np.arange(45, 60))


def one(job=JOB, network=None, X=DATA.X, y=DATA.y, **settings):
    return train(network or Power(), X, y, [job], **({"epochs": 6} | settings))[0]


def test_fewer_trials_than_a_batch_train_and_predict():
    result = one(epochs=60)
    assert result.curve.shape == (60, 4)
    assert (predict(Power(), result, DATA.X[45:72]).argmax(1) == DATA.y[45:72]).mean() > 0.85


class Linear(nn.Module):
    @nn.compact
    def __call__(self, x):
        return nn.Dense(2)(x.std(-1))


def test_steps_equal_a_plain_optax_loop():
    """One batch holds all 45 trials, so their order does not matter, and the padding must not either."""
    start = Linear().init(jax.random.key(1), DATA.X)
    found = one(dataclasses.replace(JOB, start=start, scale=0.5), Linear(), learning_rate=0.1, weight_decay=0.3)

    def loss(variables, trials):
        logits = Linear().apply(variables, 0.5 * DATA.X[trials])
        return optax.softmax_cross_entropy_with_integer_labels(logits, DATA.y[trials]).mean()

    adamw = optax.adamw(optax.cosine_decay_schedule(0.1, 6), weight_decay=0.3)
    variables, state, curve = start, adamw.init(start), []
    for _ in range(6):
        before, gradient = jax.value_and_grad(loss)(variables, JOB.train)
        updates, state = adamw.update(gradient, state, variables)
        variables = optax.apply_updates(variables, updates)
        curve.append([before, loss(variables, JOB.validation)])
    assert error(flat(found.variables), flat(variables)) < 1e-5
    assert error(found.curve[:, ::2], curve) < 1e-5


def test_a_seed_decides_everything():
    first, again, other = train(Power(), DATA.X, DATA.y, [JOB, JOB, dataclasses.replace(JOB, seed=1)], epochs=3)
    assert np.array_equal(flat(first.variables), flat(again.variables))
    assert error(flat(other.variables), flat(first.variables)) > 0.1


def test_trials_outside_a_job_never_reach_it():
    X, y = DATA.X.copy(), DATA.y.copy()
    X[60:], y[60:] = np.nan, 99
    assert np.array_equal(flat(one(X=X, y=y).variables), flat(one().variables))


def test_early_stopping_and_the_kept_weights():
    y = np.where(np.arange(len(DATA.y)) < 45, DATA.y, 1 - DATA.y)  # learning makes the validation loss worse
    last, best = (one(y=y, epochs=200, patience=7, keep=keep) for keep in ("last", "best"))
    losses = last.curve[:, 2]
    assert len(losses) == losses.argmin() + 8
    for result, wanted in ((last, losses[-1]), (best, losses.min())):
        right = predict(Power(), result, DATA.X[45:60])[np.arange(15), y[45:60]]
        assert -np.log(right).mean() == pytest.approx(wanted, rel=1e-4)


@pytest.mark.optimised
@pytest.mark.parametrize("placement", ["threads", "vmap"])
def test_a_fold_that_turns_nan_fails_alone(placement):
    X = DATA.X.copy()
    X[100] = np.inf
    good, bad = train(Power(), X, DATA.y, [JOB, Job("b", np.arange(90, 110))], epochs=6, placement=placement)
    assert (good.failed, bad.failed, len(bad.curve)) == (False, True, 1)
    assert error(good.curve, one().curve) < 1e-4
    with pytest.raises(InputError, match="failed"):
        predict(Power(), bad, X)


def test_a_probe_changes_the_last_layer_alone():
    start = one().variables
    tuned = one(dataclasses.replace(JOB, start=start), probe=True).variables
    same = jax.tree.map(np.array_equal, start, tuned)
    assert not any(same["params"].pop("out").values())
    assert all(jax.tree.leaves(same))


class Newcomer(nnx.Module):
    def __init__(self, rngs):
        self.norm, self.out = nnx.BatchNorm(4, momentum=0.5, rngs=rngs), nnx.Linear(4, 2, rngs=rngs)
        self.dropout = nnx.Dropout(0.1, rngs=rngs)

    def __call__(self, x, train):
        x = self.norm(jax.numpy.log(x.var(-1)), use_running_average=not train)
        return self.out(self.dropout(x, deterministic=not train))


def test_an_nnx_network_trains_through_the_bridge():
    network = nnx.bridge.to_linen(Newcomer)
    result = one(network=network, epochs=40, learning_rate=0.1)
    assert (predict(network, result, DATA.X[:45]).argmax(1) == DATA.y[:45]).mean() > 0.9
    assert np.abs(result.variables["batch_stats"]["norm"]["mean"]).max() > 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"job": Job("a", [])}, "no training trial"),
        ({"job": Job("a", [0, 500])}, "indices from 0 to 119"),
        ({"job": Job("a", np.ones(120, bool))}, "flatnonzero"),
        ({"job": Job("a", [0, 1], [1, 2])}, "trial 1 in both"),
        ({"job": Job("a", [0, 1]), "keep": "best"}, "no validation"),
        ({"job": Job("a", [0, 1], start={"params": {}})}, "do not fit"),
        ({"y": DATA.y + 1}, "number of classes"),
        ({"y": DATA.y.astype(str)}, "class numbers"),
        ({"X": DATA.X[0]}, "trials, channels, times"),
        ({"network": Power}, "an instance"),
        ({"network": Linear(), "probe": True}, "last_layer"),
        ({"epoch": 3}, "Did you mean 'epochs'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        one(**arguments)
