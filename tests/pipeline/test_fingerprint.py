"""An edit that can change a result changes the fingerprint, and a new process or a comment does not."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

from jaxalign.pipeline.fingerprint import fingerprint

HELPERS = """
FLOOR = 1e-3
def floor(x):
    return x + FLOOR
def inside(x):
    return x * 2
def unused(x):
    return x * 7
"""
METHODS = """
import functools
import flax.linen as nn, jax, numpy as np, optax
from flax import nnx
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline
import helpers_of_methods as helpers

SETTINGS = {"power": 0.5}
WEIGHTS = np.array([1.0, 2.0])

@jax.jit
def compiled(x):
    return x ** SETTINGS["power"]

def function(x, share=0.1):  # a comment
    from helpers_of_methods import inside
    return [helpers.floor(one) * WEIGHTS for one in compiled(inside(x))]

class Block(nn.Module):
    @nn.compact
    def __call__(self, x):
        return nn.relu(nn.Dense(3)(x))

class Linen(nn.Module):
    width: int = 4
    @nn.compact
    def __call__(self, x):
        return nn.Dense(self.width)(Block()(x))

class Base(nnx.Module):
    def squash(self, x):
        return nnx.tanh(x)

class NNX(Base):
    def __init__(self, rngs):
        self.out, self.drop = nnx.Linear(2, 2, rngs=rngs), nnx.Dropout(0.25, rngs=rngs)
    def __call__(self, x):
        return self.squash(self.drop(self.out(x)))

class Step(BaseEstimator):
    def __init__(self, gain=1):
        self.gain = gain
    @staticmethod
    def offset():
        return 11
    def fit(self, X, y):
        return self

linen, network, estimator = Linen(), NNX(nnx.Rngs(0)), make_pipeline(Step(gain=3))
optimiser = optax.chain(optax.clip(1.0), optax.adamw(optax.cosine_decay_schedule(1e-3, 100)))
partial = functools.partial(function, share=0.3)
"""
NAMES = ("function", "linen", "network", "estimator", "optimiser", "partial")


@pytest.fixture
def fingerprints(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def of(old="", new=""):
        assert old in HELPERS + METHODS
        for name, text in (("helpers_of_methods", HELPERS), ("some_methods", METHODS)):
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
            monkeypatch.delitem(sys.modules, name, raising=False)
        importlib.invalidate_caches()
        module = importlib.import_module("some_methods")
        return {name: fingerprint(getattr(module, name)) for name in NAMES}

    return of


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("# a comment", "# another\n\n", ""),
        ("x * 7", "x * 8", ""),
        ("FLOOR = 1e-3", "FLOOR = 1e-4", "function partial"),
        ("x + FLOOR", "x - FLOOR", "function partial"),
        ("x * 2", "x * 3", "function partial"),
        ('"power": 0.5', '"power": 0.6', "function partial"),
        ("[1.0, 2.0]", "[1.0, 2.5]", "function partial"),
        ("share=0.1", "share=0.2", "function partial"),
        ("share=0.3", "share=0.4", "partial"),
        ("nn.relu", "nn.gelu", "linen"),
        ("Linen(),", "Linen(width=5),", "linen"),
        ("nnx.tanh", "nnx.elu", "network"),
        ("Dropout(0.25", "Dropout(0.5", "network"),
        ("Rngs(0)", "Rngs(1)", "network"),
        ("gain=3", "gain=4", "estimator"),
        ("return 11", "return 12", "estimator"),
        ("clip(1.0)", "clip(2.0)", "optimiser"),
        ("1e-3, 100", "1e-3, 200", "optimiser"),
        ("optax.adamw", "optax.lion", "optimiser"),
    ],
)
def test_an_edit_changes_the_fingerprints_that_it_reaches(fingerprints, old, new, changed):
    before, after = fingerprints(), fingerprints(old, new)
    assert [name for name in NAMES if before[name] != after[name]] == changed.split()


@pytest.mark.slow
def test_another_process_finds_the_same_fingerprints_after_using_the_code(fingerprints, tmp_path):
    code = f"""
import jax, numpy as np, some_methods as module
from jaxalign.pipeline.fingerprint import fingerprint
module.function(np.ones(2)), module.linen.init(jax.random.key(0), np.ones(2)), repr(module.estimator)
print(*(fingerprint(getattr(module, name)) for name in {NAMES}))
"""
    wanted = list(fingerprints().values())
    paths = os.pathsep.join(map(str, [tmp_path, Path(__file__).parents[2]]))
    environment = os.environ | {"PYTHONPATH": paths, "PYTHONHASHSEED": "7"}
    found = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    assert found.stdout.split() == wanted
