"""No result is reused once anything that shaped it has changed, even where no source code shows the change."""

import json
import os
import subprocess
import sys
from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from jaxalign import AlignmentMethod
from jaxalign.config.training import Training
from jaxalign.storage.origins import Origin
from jaxalign.storage.store import Calibrated, Store
from jaxalign.study.one_study import no_report, run_one_study
from jaxalign.training import Result, behaviour, predict
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.fold import FoldTrainer
from tests.toys import cohort

DATA = cohort(subjects=3, trials=16)
SHAPE = DATA.X.shape[1:]
KNOB = "JAXALIGN_TEST_KNOB"


def knob():
    return float(os.environ.get(KNOB, "1"))


@jax.jit
def jitted_gain(x):
    return knob() * x


@jax.custom_vjp
def with_own_derivative(x):
    return x


with_own_derivative.defvjp(lambda x: (x, None), lambda _, gradient: (knob() * gradient,))


class Edited(nn.Module):
    """The knob reaches it in one place."""

    place: str

    @nn.compact
    def __call__(self, x, train=False):
        first_bias = nn.initializers.constant(knob() if self.place == "start" else 0)
        logits = nn.Dense(2, bias_init=first_bias)(jnp.log(x.var(-1)))
        if self.place == ("training" if train else "evaluation"):
            return knob() * logits
        if self.place == "array":
            return logits + np.array([0, knob()])
        if self.place == "scan":
            return jax.lax.scan(lambda carry, _: (knob() * carry, None), logits, length=2)[0]
        return {"helper": jitted_gain, "derivative": with_own_derivative}.get(self.place, jnp.asarray)(logits)


def digests(network, **settings):
    trainer = FoldTrainer(ModelAdapter(network), Training(**settings))
    variables = jax.eval_shape(trainer.fresh_variables, np.zeros(2, np.uint32), DATA.X[:2])
    return behaviour.of_network(trainer, variables, SHAPE), behaviour.of_training(trainer, variables, SHAPE, 2)


@pytest.mark.parametrize("place", ["start", "training", "evaluation", "array", "scan", "helper", "derivative"])
def test_a_network_is_known_by_its_program(place, monkeypatch):
    before = digests(Edited(place))
    monkeypatch.setenv(KNOB, "2")
    network, training = digests(Edited(place))
    assert network != before[0]
    assert training == before[1]


@pytest.mark.parametrize(
    "settings",
    [
        {"loss": lambda logits, y: optax.softmax_cross_entropy(with_own_derivative(logits), y)},
        {"augment": lambda key, x, y: (jitted_gain(x), y)},
        {"optimiser": lambda learning_rate: optax.sgd(learning_rate, momentum=knob() / 4)},
        {"schedule": lambda step: knob() / (step + 100)},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_a_part_of_training_is_known_by_its_program(settings, monkeypatch):
    before = digests(Edited("nowhere"), **settings)
    monkeypatch.setenv(KNOB, "2")
    network, training = digests(Edited("nowhere"), **settings)
    assert network == before[0]
    assert training != before[1]


def test_predict_runs_the_network_as_it_is_now(monkeypatch):
    network = Edited("evaluation")
    result = Result(
        {"params": {"Dense_0": {"kernel": np.eye(4, 2, dtype="f"), "bias": np.zeros(2, "f")}}}, 1, [], False
    )
    before = predict(network, result, DATA.X[:4])
    monkeypatch.setenv(KNOB, "-1")
    np.testing.assert_allclose(predict(network, result, DATA.X[:4]), 1 - before, atol=1e-6)


def weighted(trials):
    return np.diag([1, knob(), 1, 1]) + knob() * np.eye(4, k=1)


def log_power(x):
    return np.log(x.var(-1)) * [1, knob(), 1, 1]


class Running(AlignmentMethod):
    """The knob reaches only its running update."""

    def fit(self, trials, learnt):
        return np.eye(4)

    def start(self, shape, learnt):
        return np.ones(4)

    def update(self, state, trial, decay):
        return state + trial.var(-1) ** knob()

    def estimate(self, state, learnt):
        return jnp.diag(state / state.mean())


def estimator():
    return make_pipeline(FunctionTransformer(log_power), LogisticRegression())


def fixed_estimator():
    return make_pipeline(FunctionTransformer(lambda x: np.log(x.var(-1))), LogisticRegression())


def probabilities(folder, **settings):
    settings = {"model": "mdm", "align": "none", "targets": "1"} | settings
    run_one_study(DATA, folder, False, False, settings, no_report)
    return (folder / "predictions.csv").read_text()


def stored_jobs(folder):
    return {path: path.stat().st_mtime_ns for place in ("weights", "predictions") for path in folder.glob(f"{place}/*")}


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param({"align": weighted}, id="alignment"),
        pytest.param({"model": estimator()}, id="estimator"),
        pytest.param(
            {"model": fixed_estimator(), "align": {"mine+adaptive": Running}, "stream": "running", "causal": True},
            id="running update",
            marks=pytest.mark.slow,
        ),
        pytest.param({"model": Edited("helper"), "epochs": 1}, id="network", marks=pytest.mark.slow),
    ],
)
def test_a_hidden_change_trains_again_and_undoing_it_does_not(settings, tmp_path, monkeypatch):
    first = probabilities(tmp_path / "edited", **settings)
    monkeypatch.setenv(KNOB, "2")
    second = probabilities(tmp_path / "edited", **settings)
    assert second != first
    assert second == probabilities(tmp_path / "fresh", **settings)
    stored = stored_jobs(tmp_path / "edited")
    monkeypatch.delenv(KNOB)
    assert probabilities(tmp_path / "edited", **settings) == first
    assert stored_jobs(tmp_path / "edited") == stored


@pytest.mark.slow
@pytest.mark.parametrize("model", ["mdm", fixed_estimator()], ids=["weights", "predictions"])
def test_what_another_calibration_left_behind_is_not_used(model, tmp_path, monkeypatch):
    settings = {"model": model, "align": "none,euclidean-online", "finetune": "none,refit"}
    probabilities(tmp_path / "grown", model=model)
    with monkeypatch.context() as patch:
        patch.setattr("jaxalign.storage.folder.finish", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            probabilities(tmp_path / "grown", calibration=12, **settings)
    grown, fresh = (probabilities(tmp_path / name, calibration=6, **settings) for name in ("grown", "fresh"))
    assert grown == fresh


def test_a_result_without_an_origin_is_used_only_where_an_earlier_release_vouches_for_it(tmp_path):
    probabilities(tmp_path, calibration=6, finetune="refit")
    name = next(tmp_path.glob("weights/*refit*")).name
    (tmp_path / "origins.json").unlink()

    def is_used(calibrated):
        return Store(tmp_path).keys_for({name: lambda: Origin("any", [])}, calibrated, record=False) == {name: name}

    assert not is_used(None)
    config = json.loads((tmp_path / "config.json").read_text())
    del config["records_origins"]
    (tmp_path / "config.json").write_text(json.dumps(config))
    pipeline = next(name for name in config["pipelines"] if "refit" in name)
    assert is_used(None)
    assert is_used(Calibrated(pipeline, 6))
    assert not is_used(Calibrated(pipeline, 8))
    assert not is_used(Calibrated("another", 6))


class Layered(nnx.Module):
    def __init__(self, channels, classes, rngs):
        self.norm = nnx.BatchNorm(channels, rngs=rngs)
        self.drop = nnx.Dropout(0.2, rngs=rngs)
        self.out = nnx.Linear(channels, classes, rngs=rngs)

    def __call__(self, x):
        return self.out(self.drop(nnx.relu(self.norm(jnp.log(x.var(-1))))))


def mixed_study(folder):
    settings = {"model": [Layered, estimator()], "align": {"mine+latent": weighted, "mine": weighted}, "epochs": 1}
    return probabilities(Path(folder), optimiser=optax.lion(1e-3), **settings)


@pytest.mark.slow
def test_a_new_process_resumes_the_unedited_study_without_training(tmp_path):
    first = mixed_study(tmp_path)
    stored = stored_jobs(tmp_path)
    code = f"from tests.pipeline.test_origins import mixed_study; mixed_study({str(tmp_path)!r})"
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2]), "PYTHONHASHSEED": "7"}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    assert stored_jobs(tmp_path) == stored
    assert (tmp_path / "predictions.csv").read_text() == first
