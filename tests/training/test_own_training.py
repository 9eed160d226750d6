"""The user's optimiser, schedule, loss and augmentation, against a plain optax loop."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx

from jaxalign import InputError
from jaxalign.models import EEGNet
from jaxalign.training import Job, train
from tests.reference import error
from tests.toys import cohort, flat

DATA = cohort(subjects=2)
TRAIN = np.arange(45)  # one batch holds them all, with padding, so their order does not matter


class Linear(nn.Module):
    penalty: float = 0.0
    collection: str = "losses"

    @nn.compact
    def __call__(self, x):
        layer = nn.Dense(2, name="out")
        logits = layer(x.std(-1))
        if self.penalty:
            self.sow(self.collection, "weight_loss", self.penalty * (layer.variables["params"]["kernel"] ** 2).sum())
        return logits


class KernelLoss(nnx.Variable):
    pass


class LinearNNX(nnx.Module):
    def __init__(self, sows):
        self.out, self.sows = nnx.Linear(4, 2, rngs=nnx.Rngs(0)), sows

    def __call__(self, x):
        penalty = 0.3 * (self.out.kernel[...] ** 2).sum()
        if self.sows:
            self.sow("losses", "weight", penalty)
        else:
            self.weight = KernelLoss(penalty)
        return self.out(x.std(-1))


START = Linear().init(jax.random.key(1), DATA.X)


def trained(network=None, y=DATA.y, **settings):
    return train(network or Linear(), DATA.X, y, [Job("a", TRAIN, start=START)], **({"epochs": 5} | settings))[0]


def plain_loop(optimiser, loss=optax.softmax_cross_entropy, penalty=0.0, x=DATA.X, y=DATA.y, weights=1.0):
    def total(variables):
        each = loss(Linear().apply(variables, x[TRAIN]), jax.nn.one_hot(y[TRAIN], 2))
        mean = jnp.average(each, weights=weights * np.ones(len(each)))
        return mean + penalty * (variables["params"]["out"]["kernel"] ** 2).sum()

    variables, state = START, optimiser.init(START)
    for _ in range(5):
        updates, state = optimiser.update(jax.grad(total)(variables), state, variables)
        variables = optax.apply_updates(variables, updates)
    return flat(variables)


SCHEDULE = optax.linear_schedule(0.1, 0.01, 4)
NOISY = optax.chain(optax.add_noise(0.1, 0.5, key=jax.random.key(0)), optax.sgd(0.1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "optimiser"),
    [
        ({"optimiser": optax.lion(0.01)}, optax.lion(0.01)),
        ({"optimiser": NOISY}, NOISY),
        ({"optimiser": optax.sgd, "learning_rate": 0.1}, optax.sgd(optax.cosine_decay_schedule(0.1, 5))),
        (
            {"optimiser": "optax:lion", "schedule": SCHEDULE, "weight_decay": 0.2},
            optax.lion(SCHEDULE, weight_decay=0.2),
        ),
    ],
    ids=["transformation", "random state", "function", "import path and schedule"],
)
def test_optimisers_and_schedules(settings, optimiser):
    assert error(flat(trained(**settings).variables), plain_loop(optimiser)) < 1e-5


def test_a_schedule_counts_steps_and_can_ask_how_many_there_are():
    def only_in_the_last_step(epochs, steps_per_epoch):
        return lambda step: jnp.where(step == epochs * steps_per_epoch - 1, 0.01, 0.0)

    moved = flat(trained(optimiser=optax.sign_sgd, schedule=only_in_the_last_step, batch_size=16).variables) - flat(
        START
    )
    np.testing.assert_allclose(np.abs(moved), 0.01, atol=1e-6)


def squared_error(logits, targets):
    return ((jax.nn.softmax(logits) - targets) ** 2).sum(-1)


def test_a_loss_under_class_weights():
    y = (np.arange(48) % 5 == 0).astype(int)
    found = trained(y=y, optimiser=optax.sgd(0.1), loss=squared_error, class_weights=True)
    wanted = plain_loop(optax.sgd(0.1), squared_error, y=y, weights=1 / np.bincount(y[TRAIN])[y[TRAIN]])
    assert error(flat(found.variables), wanted) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    "network", [Linear(0.3), Linear(0.3, "aux_loss"), LinearNNX(True), LinearNNX(False)], ids=range(4)
)
def test_sown_losses_join_the_loss(network):
    found = trained(network, optimiser=optax.sgd(0.1))
    assert error(flat(found.variables), plain_loop(optax.sgd(0.1), penalty=0.3)) < 1e-5


def test_a_loss_that_is_sown_as_an_intermediate_is_named_and_left_out():
    with pytest.warns(UserWarning, match="sow it into 'losses'"):
        found = trained(Linear(0.3, "intermediates"), optimiser=optax.sgd(0.1))
    assert error(flat(found.variables), plain_loop(optax.sgd(0.1))) < 1e-5


def test_an_augmentation_changes_signals_and_labels_in_training_alone():
    def swap(key, x, y):
        return 2 * x, y[:, ::-1]

    job = Job("a", TRAIN, [45, 46, 47], start=START)
    (found,) = train(Linear(), DATA.X, DATA.y, [job], epochs=5, optimiser=optax.sgd(0.1), augment=swap)
    assert error(flat(found.variables), plain_loop(optax.sgd(0.1), x=2 * DATA.X, y=1 - DATA.y)) < 1e-5
    logits = Linear().apply(found.variables, DATA.X[45:])
    wanted = optax.softmax_cross_entropy_with_integer_labels(logits, DATA.y[45:]).mean()
    assert found.curve[-1, 2] == pytest.approx(float(wanted), rel=1e-4)


def test_an_augmentation_gets_a_new_key_for_each_step():
    found = trained(optimiser=optax.sgd(0.0), augment=lambda key, x, y: (x * jax.random.uniform(key), y))
    assert len(set(found.curve[:, 0])) == 5


@pytest.mark.slow
def test_eegnet_measures_the_augmented_trials_and_not_their_stored_summaries():
    data, job = cohort(subjects=1, times=64), Job("a", range(24))
    (found,) = train(EEGNet(), data.X, data.y, [job], epochs=2, augment=lambda key, x, y: (3 * x, y))
    (wanted,) = train(EEGNet(), 3 * data.X, data.y, [job], epochs=2)
    assert error(flat(found.variables["batch_stats"]), flat(wanted.variables["batch_stats"])) < 1e-3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"optimiser": optax.lion(1e-4), "learning_rate": 0.1}, "learning_rate would have no effect"),
        ({"optimiser": optax.lion(1e-4), "schedule": "step"}, "schedule would have no effect"),
        ({"optimiser": optax.sgd, "weight_decay": 0.1}, "weight_decay would have no effect"),
        ({"schedule": SCHEDULE, "learning_rate": 0.1}, "the schedule gives the rate itself"),
        ({"optimiser": SCHEDULE}, "a schedule as schedule"),
        ({"learning_rate": SCHEDULE}, "pass an optax schedule as schedule"),
        ({"loss": lambda logits, y: squared_error(logits, y).mean()}, "one value per trial"),
        ({"loss": optax.softmax_cross_entropy_with_integer_labels}, "one-hot targets"),
        ({"augment": lambda key, x, y: x}, r"expected \(x, y\)"),
        ({"augment": lambda key, x, y: (np.flip(np.asarray(x)), y)}, "write it with jax.numpy"),
        ({"augment": lambda key, x, y: (x + np.random.default_rng().normal(size=x.shape), y)}, "come from its key"),
        ({"augment": lambda key, x, y: (x * np.random.default_rng().random(), y)}, "come from its key"),
        ({"optimiser": "lion"}, "package.module:name"),
    ],
)
def test_faults_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        trained(**settings)
