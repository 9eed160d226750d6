"""Label smoothing and segment recombination."""

import jax
import numpy as np
import optax
import pytest
from scipy.special import log_softmax

from jaxalign import InputError
from jaxalign.config.front_door import training_of
from jaxalign.config.pipeline_keywords import TrainingKeywords
from jaxalign.training import Job, train
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.fold import FoldTrainer
from tests.toys import Power, cohort, flat


def trainer(**settings):
    return FoldTrainer(ModelAdapter(Power()), training_of(TrainingKeywords(**settings)))


@pytest.mark.parametrize(
    ("settings", "share"),
    [
        ({}, 0),
        ({"loss": "smoothed-cross-entropy"}, 0.1),
        ({"label_smoothing": 0.3}, 0.3),
        ({"loss": "smoothed-cross-entropy(smoothing=0.4)"}, 0.4),
    ],
)
def test_a_share_of_each_label_is_spread_over_the_classes(settings, share):
    logits, targets = np.random.default_rng(0).standard_normal((3, 3)), np.eye(3)
    wanted = -(((1 - share) * targets + share / 3) * log_softmax(logits, 1)).sum(1)
    assert np.asarray(trainer(**settings).loss(logits, targets)) == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize(("settings", "segments"), [({"augment": "recombine-segments"}, 8), ({"segments": 3}, 3)])
def test_segments_keep_their_time_and_come_from_the_same_class_and_set(settings, segments):
    trials, times = np.arange(96), np.arange(25)
    x, y = np.float32(100 * trials[:, None, None] + np.tile(times, (2, 1))), np.eye(2)[trials % 2]
    augment = trainer(batches="subjects", batch_trials=24, **settings).augment
    found, labels = jax.jit(augment)(jax.random.key(0), x, y)
    donors, found_times = np.divmod(np.asarray(found, int), 100)
    assert np.array_equal(labels, y)
    assert (found_times == times).all()
    assert (donors[:, 0] == donors[:, 1]).all()
    assert (trials % 2 == donors[:, 0].T % 2).all()
    assert (trials // 24 == donors[:, 0].T // 24).all()
    assert np.diff(donors[:, 0]).any(0).sum() == segments - 1
    assert 0.3 < (found == x).all((1, 2)).mean() < 0.7


@pytest.mark.slow
def test_both_reach_the_training():
    trials = cohort(subjects=1)
    results = [
        train(Power(), trials.X, trials.y.astype(int), [Job("a", np.arange(24))], epochs=2, **settings)[0]
        for settings in ({}, {"label_smoothing": 0.2}, {"segments": 4})
    ]
    assert len({flat(result.variables).tobytes() for result in results if not result.failed}) == 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"label_smoothing": 0.1, "loss": optax.softmax_cross_entropy}, "smooth inside your loss"),
        ({"segments": 4, "augment": lambda key, x, y: (x, y)}, "two augmentations"),
        ({"segments": 33}, "32 samples cannot be cut into 33"),
        ({"label_smoothing": 1.5}, "label_smoothing"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    trials = cohort(subjects=1)
    with pytest.raises(InputError, match=message):
        train(Power(), trials.X, trials.y.astype(int), [Job("a", np.arange(24))], **settings)
