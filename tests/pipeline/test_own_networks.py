"""NNX modules do all that Linen ones do."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

from jaxalign import load_weights, run_study
from jaxalign.models import Aligned
from jaxalign.training import Job, predict, train
from tests.own_methods import PowerNNX, predictions_of
from tests.reference import error
from tests.toys import Power, changed, cohort, flat

DATA = cohort(subjects=3, trials=16)


class PowerWithoutDropout(nn.Module):
    """The twin of `PowerNNX(dropout=0)`, with the same names for its variables."""

    learning_rate = 0.03

    @nn.compact
    def __call__(self, x, train=False, mask=None):
        x = jnp.log((nn.Dense(6, name="mix")(x.mT) ** 2).mean(1) + 1e-6)
        x = nn.BatchNorm(not train, momentum=0.5, name="norm")(x, mask=None if mask is None else mask[:, None])
        return nn.Dense(2, name="out")(x)


@pytest.mark.parametrize("latent", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_it_trains_and_predicts_as_its_linen_twin(latent):
    twins = [PowerWithoutDropout(), PowerNNX(dropout=0, rngs=nnx.Rngs(0))]
    twins = [Aligned(one, latent=True) for one in twins] if latent else twins
    job = Job("a", range(32), range(32, 40), start=twins[0].init(jax.random.key(0), DATA.X))
    results = [train(one, DATA.X, DATA.y, [job], groups=DATA.subject, epochs=3)[0] for one in twins]
    assert error(*(flat(result.variables) for result in results)) < 1e-4
    for adapt in (False, True):
        wanted, found = (predict(one, results[0], DATA.X, DATA.subject, adapt=adapt) for one in twins)
        assert error(found, wanted) < 1e-4


@pytest.mark.parametrize("model", [PowerNNX, pytest.param(nnx.bridge.to_linen(PowerNNX), marks=pytest.mark.slow)])
@pytest.mark.slow
def test_it_predicts_in_evaluation_mode(model):
    """Then the other test trials cannot move a trial's probability."""
    louder = changed(DATA, X=np.concatenate([DATA.X[:1], 3 * DATA.X[1:16], DATA.X[16:]]))
    first, second = (
        predictions_of(data, model={"net": model}, align="none", epochs=2, targets=1)[0] for data in (DATA, louder)
    )
    assert first["net none"][0] == pytest.approx(second["net none"][0], abs=1e-6)
    assert not np.allclose(first["net none"], second["net none"])


def test_dropout_is_on_in_training_and_differs_from_step_to_step():
    network = PowerNNX(dropout=0.5, rngs=nnx.Rngs(0))
    network.eval()  # the mode in which it is handed over does not count
    before = flat(nnx.state(network, nnx.Not(nnx.RngKey)))
    (result,) = train(network, DATA.X, DATA.y, [Job("a", range(48))], epochs=6, learning_rate=1e-12, batch_size=48)
    same_trials = np.repeat(DATA.X[:1], 48, 0)
    assert len(set(result.curve[:, 0].round(5))) == 6
    assert np.ptp(predict(network, result, same_trials), axis=0).max() == 0
    assert np.array_equal(flat(nnx.state(network, nnx.Not(nnx.RngKey))), before), "the user's object was changed"


class Stacked(nnx.Module):
    """Its layers have numbers for names, and it takes the mode as an argument."""

    def __init__(self, channels, classes, rngs):
        layers = nnx.Linear(channels, 5, rngs=rngs), nnx.BatchNorm(5, rngs=rngs), nnx.Linear(5, classes, rngs=rngs)
        self.layers = nnx.Sequential(*layers)

    def __call__(self, x, train):
        return self.layers(jnp.log(x.var(-1)))


@pytest.mark.slow
def test_a_class_gives_fresh_weights_and_an_instance_its_own(tmp_path, capsys):
    models = {"class": Stacked, "instance": Stacked(4, 2, nnx.Rngs(0))}
    scores = run_study(
        DATA, model=models, align="none", epochs=1, learning_rate=1e-12, seeds=2, targets=1, out=tmp_path
    )
    kernels = [
        load_weights(tmp_path / path).variables["params"]["layers"]["layers"]["0"]["kernel"]
        for path in scores["weights"]
    ]
    assert not np.allclose(kernels[0], kernels[1])
    for kernel in kernels[2:]:
        np.testing.assert_allclose(kernel, models["instance"].layers.layers[0].kernel[...], atol=1e-6)
    assert "instance starts from the weights of the NNX instance" in capsys.readouterr().err


@pytest.mark.slow
def test_every_method_of_a_study_reaches_it():
    settings = {
        "finetune": "none,probe",
        "finetune_epochs": 2,
        "calibration": 4,
        "mc_dropout": 2,
        "stream": "running,ttime",
    }
    _, scores = predictions_of(DATA, model=PowerNNX, align="adabn,latent,adaptive", epochs=30, targets=1, **settings)
    assert len(scores) == 8
    assert (scores["accuracy"] > 0.7).all()


@pytest.mark.slow
def test_it_trains_under_vmap():
    jobs = [Job("a", range(32)), Job("b", range(16, 48))]
    network = PowerNNX(rngs=nnx.Rngs(0))
    wanted, found = (train(network, DATA.X, DATA.y, jobs, epochs=2, placement=how) for how in ("sequential", "vmap"))
    assert error([one.curve[:, 0] for one in found], [one.curve[:, 0] for one in wanted]) < 1e-4


def test_a_class_is_told_what_it_asks_for(tmp_path):
    data = cohort(subjects=3, classes=3)
    scores = run_study(data, model=Power, align="none", epochs=1, targets=1, out=tmp_path, progress=False)
    assert load_weights(tmp_path / scores["weights"][0]).variables["params"]["out"]["bias"].shape == (3,)


class CentresItsBatch(nn.Module):
    @nn.compact
    def __call__(self, x):
        features = jnp.log(x.var(-1))
        return nn.Dense(2)(features - features.mean(0))


@pytest.mark.slow
def test_a_network_that_uses_its_batch_in_prediction_has_seen_all_trials():
    models = {"centring": CentresItsBatch(), "plain": Power()}
    scores = run_study(DATA, model=models, align="none", targets=1, epochs=1, progress=False)
    assert scores["saw"].tolist() == ["all unlabelled trials", "nothing"]
