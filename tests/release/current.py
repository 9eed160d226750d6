"""What `record.py` stores of a release, and how the tests run it again. All trials are simulated.

The fingerprints of the user's code in this file are part of stored keys, so that code must not be edited.
"""

import contextlib
import importlib.metadata
import os
from unittest import mock

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from sklearn.pipeline import make_pipeline

from jaxalign import AlignmentMethod, load, run_study, train_decoder
from tests.release.storage import simulated_trials

RELEASES = ("second",)
"""The folders of `stored` that `record.py` wrote. The second release is commit ff392e4, and calls itself 0.1.0."""


class LogPower(nn.Module):
    @nn.compact
    def __call__(self, x):
        return nn.Dense(2)(jnp.log(x.var(-1)))


class TrainingGain(AlignmentMethod):
    """Gives each channel of a group the deviation that it has in the training groups."""

    def learn(self, groups, labels):
        return np.mean([trials.std((0, 2)) for trials in groups], 0)

    def fit(self, trials, learnt):
        return np.diag(learnt / trials.std((0, 2)))


_TRAINING = {"align_by": 8, "epochs": 4, "batch_size": 32, "learning_rate": 0.01, "progress": False}

STUDIES = {
    "built-in": {"model": "csp-lda,eegnet", "align": "euclidean,barycentre"},
    "own-code": {
        "model": {"net": LogPower(), "estimator": make_pipeline(Covariances("oas"), MDM())},
        "align": {"gain": TrainingGain},
    },
    "sweep": {"model": "mdm", "align": "shrunk", "sweep": {"shrinkage": [0.1, 0.3]}},
}

DECODERS = {
    "eegnet-barycentre": {"model": "eegnet", "align": "barycentre"},
    "tsmnet": {"model": "tsmnet", "align": "none"},
    "csp-lda-monge": {"model": "csp-lda", "align": "monge"},
    "mdm-transport": {"model": "mdm", "align": "transport", "shrinkage": 0.2},
    "xdawn-lr-shrunk": {"model": "xdawn-lr", "align": "shrunk"},
    "fbcsp-lda-partial": {"model": "fbcsp-lda", "align": "partial"},
}


def run_stored_study(name, out, **changes):
    settings = _TRAINING | {"targets": "1,2"} | STUDIES[name] | changes
    with mock.patch("jaxalign.study.run.write_report"):
        return run_study(simulated_trials(), out=out, **settings)


def train_stored_decoder(name, out):
    return train_decoder(simulated_trials(), subjects="1-3", out=out, **(_TRAINING | DECODERS[name]))


def load_through_cache(cache):
    """The dataset `Toy`, which only `record.py` defines.

    The key of an entry holds the data folder and the versions of MOABB and MNE, so those are the same on any machine.
    """
    installed = importlib.metadata.version

    def version(package):
        return "1.0" if package in ("moabb", "mne") else installed(package)

    with contextlib.ExitStack() as patches:
        patches.enter_context(mock.patch.dict(os.environ, JAXALIGN_CACHE=str(cache)))
        patches.enter_context(mock.patch("importlib.metadata.version", version))
        folders = {"MNE_DATA": "recordings"}
        patches.enter_context(mock.patch("jaxalign.data.mne_config.data_folders", return_value=folders))
        return load("Toy", window="0,0.5")


def described(trials):
    names = ("X", "y", "subject", "session", "run", "sfreq", "ch_names")
    arrays = {name: np.asarray(getattr(trials, name)) for name in names}
    return arrays | {"fingerprint": np.asarray(trials.fingerprint())}
