"""Methods as a researcher would write them, and shorthands for running them in a study."""

import dataclasses
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from sklearn.pipeline import make_pipeline

import jaxalign
from jaxalign.results.tables import read_table


def mean_covariance(trials):
    return np.einsum("nct,ndt->cd", trials, trials) / (len(trials) * trials.shape[-1])


def power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T


def whiten(trials):
    """Euclidean alignment in NumPy."""
    return power(mean_covariance(trials), -0.5)


def gain(trials, power=1.0):
    return np.eye(trials.shape[1]) * trials.std() ** -power


@dataclasses.dataclass
class ToAPower(jaxalign.AlignmentMethod):
    """Whitens at an `alpha` of 0.5, and does nothing at 0."""

    alpha: float = 0.5

    def fit(self, trials, learnt):
        return power(mean_covariance(trials), -self.alpha)


class RunningWhiten(jaxalign.AlignmentMethod):
    """Euclidean alignment in NumPy, with its running update."""

    def fit(self, trials, learnt):
        return whiten(trials)

    def start(self, shape, learnt):
        return {"sum": np.zeros((shape[0], shape[0])), "weight": 0.0}

    def update(self, state, trial, decay):
        return {"sum": decay * state["sum"] + mean_covariance(trial[None]), "weight": decay * state["weight"] + 1}

    def estimate(self, state, learnt):
        return power(state["sum"] / state["weight"], -0.5)


class Recolour(RunningWhiten):
    """Whitens each group, and colours it by the training subjects' mean covariance."""

    def learn(self, groups, labels):
        return {"root": power(np.mean([mean_covariance(trials) for trials in groups], 0), 0.5)}

    def fit(self, trials, learnt):
        return learnt["root"] @ whiten(trials)

    def estimate(self, state, learnt):
        return learnt["root"] @ super().estimate(state, learnt)


class RecolourInNumPy(Recolour):
    """The same, with an `apply` that cannot run under jit."""

    def apply(self, transform, trial):
        return np.asarray(transform) @ np.asarray(trial)


class Shorten(jaxalign.AlignmentMethod):
    """Acts on time and on channels: it keeps three whitened channels, and sums pairs of samples."""

    def fit(self, trials, learnt):
        return {"matrix": whiten(trials)[:3], "gain": 0.5**0.5}

    def apply(self, transform, trial):
        mixed = transform["matrix"] @ trial
        return transform["gain"] * (mixed[:, ::2] + mixed[:, 1::2])


class PowerNNX(nnx.Module):
    """`tests.toys.Power` in NNX. It takes no argument for its mode."""

    learning_rate = 0.03
    last_layer = ("out",)

    def __init__(self, channels=4, classes=2, dropout=0.1, width=6, *, rngs):
        self.mix = nnx.Linear(channels, width, rngs=rngs)
        self.norm = nnx.BatchNorm(width, momentum=0.5, rngs=rngs)
        self.drop = nnx.Dropout(dropout, rngs=rngs)
        self.out = nnx.Linear(width, classes, rngs=rngs)

    def __call__(self, x, mask=None):
        x = jnp.log((self.mix(x.mT) ** 2).mean(1) + 1e-6)
        return self.out(self.drop(self.norm(x, mask=None if mask is None else mask[:, None])))


def mdm():
    return make_pipeline(Covariances("oas"), MDM())


def add_noise(key, x, y):
    return x + 0.5 * jax.random.normal(key, x.shape), y


def predictions_of(data, **settings):
    """The predictions of a study, by the name of each pipeline, and its scores."""
    with tempfile.TemporaryDirectory() as folder:
        scores = jaxalign.run_study(data, out=folder, progress=False, **settings)
        table = read_table(Path(folder) / "predictions.csv")
    assert (scores["status"] == "ok").all()
    return {name: rows["p_1"].to_numpy() for name, rows in table.groupby("pipeline")}, scores
