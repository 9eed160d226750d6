"""Batches of subjects, and the losses and augmentations of the papers' recipes."""

import flax.linen as nn
import jax
import numpy as np
import pytest
from scipy.special import entr, softmax

from jaxalign.config.execution import Execution
from jaxalign.config.training import Training
from jaxalign.training import Job, predict, train
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.batches import Batching, padded_alike
from jaxalign.training.losses import class_confusion, negative_information
from jaxalign.training.preparing import TrainingTrials
from jaxalign.training.trainer import Trainer
from tests.toys import Power, cohort, flat


class Prior(nn.Module):
    """It cannot see the trials, so it learns the weighted share of each class."""

    @nn.compact
    def __call__(self, x):
        return 0 * x[:, 0, :2] + self.param("logits", nn.initializers.zeros, (2,))


@pytest.mark.parametrize("balanced", [True, False])
def test_batches_of_subjects(balanced):
    group, labels = np.repeat([0, 1, 2], [48, 36, 24]), (np.arange(108) % 6 == 0).astype(int)
    batching = Batching(12, 4, balanced)
    (listing,) = jax.device_put(
        padded_alike([batching.listing(np.arange(108), group, labels)], [0], batching, tight=False)
    )
    order = batching.shuffled(jax.random.key(0), listing)
    batches = [batching.batch(order, number) for number in range(batching.steps(order))]
    runs = np.concatenate([np.asarray(one.trials)[np.asarray(one.counted)] for one in batches]).reshape(-1, 12)
    assert sorted(runs.ravel()) == list(range(108))
    assert not np.ptp(group[runs], axis=1).any()
    assert (labels[runs].sum(1) == 2).all() == balanced


def test_class_weights_undo_the_imbalance():
    X, y, job = np.ones((40, 2, 2), "f"), (np.arange(40) < 8).astype(int), Job("a", range(40))
    shares = [
        predict(Prior(), train(Prior(), X, y, [job], epochs=150, learning_rate=0.1, class_weights=on)[0], X)[0, 1]
        for on in (False, True)
    ]
    assert shares == pytest.approx([0.2, 0.5], abs=0.01)


def test_the_step_schedule_and_weight_averaging():
    """With a steady gradient, each step of Adam is as long as the rate."""
    X, y, job = np.ones((4, 2, 2), "f"), np.ones(4, int), Job("a", range(4))
    settings = {"epochs": 10, "learning_rate": 1e-4, "weight_decay": 0, "optimiser": "adam", "schedule": "step"}
    moved = [flat(train(Prior(), X, y, [job], keep=keep, **settings)[0].variables)[1] for keep in ("last", "average")]
    assert moved == pytest.approx([8.2e-4, np.mean([6, 7, 8, 8.1, 8.2]) * 1e-4], rel=1e-3)


def test_mixup_blends_the_labels_as_it_blends_the_trials():
    class Seer(nn.Module):
        @nn.compact
        def __call__(self, x):
            return jax.numpy.log(x[:, 0] + 1e-9) + self.param("logits", nn.initializers.zeros, (2,))

    y = np.arange(32) % 2
    X = np.eye(2, dtype="f")[y, None]
    (result,) = train(Seer(), X, y, [Job("a", range(32))], epochs=40, mixup=True, learning_rate=1e-9)
    assert result.curve[:, 0].mean() == pytest.approx(0.25, abs=0.06)  # half the pairs differ, at a mean entropy of 1/2


def test_mirroring_teaches_a_class_that_no_trial_has():
    data = cohort(subjects=1, trials=64)
    trials = TrainingTrials(data.X, data.y, mirror=(np.array([1, 0, 2, 3]), np.array([1, 0])))
    results = Trainer(ModelAdapter(Power()), Training(epochs=60), Execution()).train(
        trials, {"a": Job("a", np.flatnonzero(data.y))}
    )
    assert (predict(Power(), results["a"], data.X).argmax(1) == data.y).mean() > 0.9


def test_the_losses_without_labels():
    logits, mask = np.random.default_rng(0).normal(0, 3, (9, 3)).astype("f"), np.arange(9) < 7
    p = softmax(logits[:7] / 2, 1)
    confusion = (p.T * (1 + np.exp(-entr(p).sum(1)))) @ p
    confusion /= confusion.sum(1, keepdims=True)
    assert class_confusion(logits, mask) == pytest.approx((confusion.sum() - np.trace(confusion)) / 3, abs=1e-5)
    assert negative_information(logits, mask) == pytest.approx(entr(p).sum(1).mean() - entr(p.mean(0)).sum(), abs=1e-4)
