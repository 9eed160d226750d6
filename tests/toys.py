"""A network and a cohort that are small enough to train hundreds of times."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxalign import Trials
from jaxalign.config.front_door import read_keywords, study_of
from jaxalign.pipeline.cohort import Cohort


class Power(nn.Module):
    """The log power of a few mixtures, with batch norm and dropout."""

    classes: int = 2
    last_layer = ("out",)
    learning_rate = 0.03

    @nn.compact
    def __call__(self, x, train=False, mask=None, sample=False):
        x = jnp.log((nn.Dense(6, name="mix")(x.mT) ** 2).mean(1) + 1e-6)
        x = nn.BatchNorm(not train, momentum=0.5, name="norm")(x, mask=None if mask is None else mask[:, None])
        return nn.Dense(self.classes, name="out")(nn.Dropout(0.1, deterministic=not (train or sample))(x))


def cohort(subjects=4, sessions=1, trials=24, classes=2, times=32, seed=0, **changes):
    """Class `k` triples the amplitude of source `k`. Each session mixes the four sources a little differently."""
    rng = np.random.default_rng(seed)
    count = subjects * sessions
    y = rng.permuted(np.tile(np.arange(trials) % classes, (count, 1)), axis=1)
    sources = rng.standard_normal((count, trials, 4, times)) * (1 + 2 * np.eye(4)[y])[..., None]
    heads = (np.eye(4) + 0.1 * rng.standard_normal((count, 1, 4, 4))) * rng.uniform(0.5, 2, (count, 1, 4, 1))
    parts = {
        "X": (heads @ sources).reshape(-1, 4, times).astype(np.float32),
        "y": y.ravel(),
        "subject": np.repeat(np.arange(1, subjects + 1), sessions * trials),
        "session": np.tile(np.repeat(np.arange(sessions), trials), subjects),
    }
    return Trials(**(parts | changes))


def changed(trials, **changes):
    return Trials(**({name: getattr(trials, name) for name in ("X", "y", "subject", "session", "ch_names")} | changes))


def saved(trials, path):
    np.savez(path, X=trials.X, y=trials.y, subject=trials.subject, session=trials.session)
    return str(path)


def flat(variables):
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(variables)])


def shaken(network, x):
    """Variables away from their start, with negative norm scales among them."""
    rng = np.random.default_rng(1)
    shapes = jax.eval_shape(network.init, jax.random.key(0), x)
    return {
        "params": jax.tree.map(
            lambda s: rng.normal(0, 1 if s.ndim == 1 else 0.1, s.shape).astype("f"), shapes["params"]
        ),
        "batch_stats": jax.tree.map(lambda s: rng.uniform(0.5, 2, s.shape).astype("f"), shapes.get("batch_stats", {})),
    }


def with_labels(labels, subjects=3, gain=1.5, seed=0, **more):
    """White noise, in which class 1 is stronger on the first channel. Every subject has these labels."""
    y = np.tile(np.asarray(labels, int), subjects)
    x = np.random.default_rng(seed).standard_normal((len(y), 4, 64)).astype(np.float32)
    x[y == 1, 0] *= gain
    return Trials(x, y, np.repeat(np.arange(1, subjects + 1), len(labels)), sfreq=64, **more)


def study_value(**settings):
    """What the front door makes of these keywords."""
    return study_of(read_keywords(settings)[0])


def people_of(trials, **settings):
    study = study_value(**settings)
    return Cohort.from_trials(trials, study.protocol, study.candidates)


def people(labels, effect=0.5, trials=8, seed=0, **more):
    """A person for each label. Its standard score sets the amplitude of the first of four mixed sources."""
    labels = np.asarray(labels)
    numbers = labels if labels.dtype.kind == "f" else np.unique(labels, return_inverse=True)[1]
    rng = np.random.default_rng(seed)
    gains = np.exp(0.1 * rng.standard_normal((len(labels), 1, 4, 1)))
    gains[:, 0, 0, 0] *= np.exp(effect * (numbers - numbers.mean()) / numbers.std())
    x = (np.eye(4) + 0.3) @ (gains * rng.standard_normal((len(labels), trials, 4, 32)))
    return Trials(x.reshape(-1, 4, 32), labels.repeat(trials), np.arange(1, len(labels) + 1).repeat(trials), **more)
