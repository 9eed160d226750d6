"""Calls of the estimators, the trainer and the stream whose results are pinned. Each gives arrays by name.

The numbers were pinned when unequal classes were not weighted by default.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

import jaxalign
from jaxalign.adaptive import Adaptive
from jaxalign.estimators import Aligner, NetworkClassifier
from jaxalign.models import Aligned, EEGNet
from jaxalign.training import Job, predict, train
from tests.release.storage import simulated_trials
from tests.toys import Power

# The rows of the first three subjects train. The fourth subject's first trials calibrate, and the others test.
TRAINING, CALIBRATION, TEST = np.arange(96), np.arange(96, 104), np.arange(104, 128)


class NNXPower(nnx.Module):
    """The log power of a few mixtures, with batch norm and dropout that follow the argument `train`."""

    def __init__(self, rngs):
        self.mix = nnx.Linear(4, 6, rngs=rngs)
        self.norm = nnx.BatchNorm(6, momentum=0.5, rngs=rngs)
        self.dropout = nnx.Dropout(0.1, rngs=rngs)
        self.out = nnx.Linear(6, 2, rngs=rngs)

    def __call__(self, x, train=False):
        power = jnp.log((self.mix(x.mT) ** 2).mean(1) + 1e-6)
        normalised = self.norm(power, use_running_average=not train)
        return self.out(self.dropout(normalised, deterministic=not train))


def _arrays():
    trials = simulated_trials()
    return trials.X, np.unique(trials.y, return_inverse=True)[1], trials.subject


def aligner():
    X, _, subjects = _arrays()
    training, calibration, test = X[TRAINING], X[CALIBRATION], X[TEST]
    found = {}
    for method in ("euclidean", "riemannian"):
        fitted = Aligner(method, skip_artefacts=False).fit(training, subjects=subjects[TRAINING])
        found[f"{method} whitener"] = fitted.whiteners_["2"]
        found[f"{method} known trials"] = fitted.transform(training[::16])
        found[f"{method} new subject"] = fitted.transform(test)[:4]
        found[f"{method} named subjects"] = fitted.transform(X, subjects)[::32]
    calibrated = Aligner(skip_artefacts=False).fit(
        training, subjects=subjects[TRAINING], X_target_unlabeled=calibration
    )
    found["target whitener"] = calibrated.target_whitener_
    found["calibrated"] = calibrated.transform(test[:4])
    found["without subjects"] = Aligner(skip_artefacts=False).fit_transform(training, X_target_labeled=calibration)[
        ::16
    ]
    found["inductive"] = Aligner(reference="training", skip_artefacts=False).fit(training).transform(test[:4])
    return found


def classifier(model=None, with_subjects=True, calibration=None, **settings):
    """`calibration` says whether the target's first trials are given `"labelled"`, `"unlabelled"`, or not at all."""
    trials = simulated_trials()
    given = {"subjects": trials.subject[TRAINING]} if with_subjects else {"subjects": ["one"] * len(TRAINING)}
    if calibration == "unlabelled":
        given["X_target_unlabeled"] = trials.X[CALIBRATION]
    if calibration == "labelled":
        given["X_target_labeled"] = trials.X[CALIBRATION]
        given["y_target_labeled"] = trials.y[CALIBRATION]
    estimator = NetworkClassifier(
        model or Power(), epochs=3, batch_size=32, class_weights=False, skip_artefacts=False, **settings
    )
    estimator.fit(trials.X[TRAINING], trials.y[TRAINING], **given)
    return {
        "classes": estimator.classes_.astype(str),
        "probabilities": estimator.predict_proba(trials.X[TEST]),
        "scale": estimator.result_.scale,
        "losses": estimator.result_.curve[:, ::2],
    }


def trainer(network, adapt=False, **settings):
    """Two jobs, of which the second sets all that a job can set apart from its start."""
    X, y, subjects = _arrays()
    jobs = [
        Job("plain", TRAINING),
        Job("own", TRAINING[:64], TRAINING[64:], seed=3, scale=0.5, learning_rate=0.02, weight_decay=0.3),
    ]
    results = train(network, X, y, jobs, groups=subjects, epochs=3, batch_size=32, class_weights=False, **settings)
    found = {}
    for job, result in zip(jobs, results, strict=True):
        found[f"{job.name} losses"] = result.curve[:, ::2]
        found[f"{job.name} probabilities"] = predict(network, result, X[64:], subjects[64:], adapt=adapt)
    return found


def further_training():
    X, y, _ = _arrays()
    network = Power()
    (first,) = train(network, X, y, [Job("first", TRAINING, unlabelled=TEST)], epochs=3, class_weights=False)
    job = Job("second", CALIBRATION, start=first.variables)
    (probed,) = train(network, X, y, [job], probe=True, epochs=3, class_weights=False)
    return {"first": predict(network, first, X[TEST]), "probed": predict(network, probed, X[TEST])}


@functools.cache
def _trained_on_aligned_trials():
    X, y, subjects = _arrays()
    aligned = np.asarray(jaxalign.align(X, subjects))
    (result,) = train(
        Power(), aligned, y, [Job("stream", TRAINING, scale=0.5)], epochs=3, batch_size=32, class_weights=False
    )
    return result


def adaptive(buffered=False, **settings):
    X, _, _ = _arrays()
    result, stream = _trained_on_aligned_trials(), Adaptive(Power(), **settings)
    session = X[TEST].copy()
    session[5] = 0  # A silent trial is flagged.
    buffer = X[CALIBRATION] if buffered else None
    state = stream.init(result.variables, X.shape[1:], scale=result.scale, buffer=buffer)
    _, outputs = jax.lax.scan(functools.partial(stream.step, result.variables), state, session)
    return {"probabilities": outputs.probabilities, "flagged": outputs.flagged}


CALLS = {
    "aligner": aligner,
    "classifier-unaligned": lambda: classifier(with_subjects=False),
    "classifier-euclidean": lambda: classifier(align="euclidean"),
    "classifier-without-subjects": lambda: classifier(align="euclidean", with_subjects=False, random_state=1),
    "classifier-calibrated": lambda: classifier(align="riemannian", calibration="unlabelled"),
    "classifier-probe": lambda: classifier(
        align="euclidean", calibration="labelled", finetune="probe", finetune_epochs=2
    ),
    "classifier-full": lambda: classifier(calibration="labelled", finetune="full", finetune_epochs=2, validation=0),
    "classifier-eegnet": lambda: classifier("eegnet", align="euclidean", learning_rate=0.01),
    "train-linen": lambda: trainer(Power()),
    "train-latent": lambda: trainer(Aligned(Power(), latent=True)),
    "train-nnx": lambda: trainer(nnx.bridge.to_linen(NNXPower), learning_rate=0.03),
    "train-eegnet-adabn": lambda: trainer(EEGNet(), adapt=True),
    "train-further": further_training,
    "adaptive-running": adaptive,
    "adaptive-stored-statistics": lambda: adaptive(adabn=False, half_life=4),
    "adaptive-window": lambda: adaptive(capacity=8, buffered=True, warm_up=4),
    "adaptive-riemannian": lambda: adaptive(reference="riemannian", buffered=True),
    "adaptive-kmeans": lambda: adaptive(reference="none", kmeans=True),
    "adaptive-ttime": lambda: adaptive(ttime=True),
}
