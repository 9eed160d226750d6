"""Every way of running a user's network compiles its convolution in the one layout that is fast on a CPU."""

import re

import flax.linen as nn
import jax
import numpy as np
import pytest
from flax import nnx

import jaxalign
from jaxalign.adaptive import Adaptive
from jaxalign.estimators import NetworkClassifier
from jaxalign.models import Aligned, EEGNet
from jaxalign.models.norm_statistics import NormStatistics
from jaxalign.training import Job, predict, train
from jaxalign.training.adapter import ModelAdapter
from tests.toys import cohort, shaken

DATA = cohort(subjects=3, trials=16)
FAST_LAYOUT = "[b, 0, f]x[0, i, o]->[b, 0, f]"


class Picture(nn.Module):
    """Its convolution has two axes, so its plain form shows in a program. `label` keeps tests from sharing programs."""

    label: str = ""

    @nn.compact
    def __call__(self, x, train=False):
        x = nn.BatchNorm(not train, name="z_first")(nn.Conv(16, (1, 5))(x[..., None]))
        x = nn.BatchNorm(not train, name="a_second")(nn.relu(x).mean((1, 2)))
        return nn.Dense(2, name="out")(x)


class PictureNNX(nnx.Module):
    def __init__(self, rngs):
        self.conv = nnx.Conv(1, 16, (1, 5), rngs=rngs)
        self.out = nnx.Linear(16, 2, rngs=rngs)

    def __call__(self, x):
        return self.out(nnx.relu(self.conv(x[..., None])).mean((1, 2)))


def train_and_predict(network, adapt=False, **settings):
    (result,) = train(network, DATA.X, DATA.y, [Job("a", range(32), range(32, 48))], epochs=1, **settings)
    predict(network, result, DATA.X, adapt=adapt)


def stream(network, **settings):
    adaptive, variables = Adaptive(network, **settings), shaken(network, DATA.X)
    jax.jit(adaptive.step)(variables, adaptive.init(variables, DATA.X.shape[1:]), DATA.X[0])


def study(network, **settings):
    scores = jaxalign.run_study(DATA, model={"net": network}, epochs=1, targets=1, progress=False, **settings)
    assert (scores["status"] == "ok").all()


def classifier(network):
    fitted = NetworkClassifier(network, epochs=1).fit(DATA.X, DATA.y, subjects=DATA.subject)
    fitted.predict(DATA.X[:16])
    fitted.stream()(DATA.X[0])


def voting_decoder(network):
    decoder = jaxalign.train_decoder(DATA, model=network, seeds=2, epochs=1, progress=False)
    decoder.predict(DATA)
    decoder.stream()(DATA.X[0])


def smoothed(key, x, y):
    return jax.scipy.signal.convolve(x, np.full((1, 1, 3), 1 / 3, np.float32), "same"), y


WAYS = {
    "an augmentation and adaptive batch norm": lambda network: train_and_predict(network, adapt=True, augment=smoothed),
    "NNX": lambda _: train_and_predict(PictureNNX(nnx.Rngs(0))),
    "a batch of folds": lambda network: train_and_predict(network, placement="vmap"),
    "a stream of kept trials": lambda network: stream(network, capacity=4),
    "T-TIME": lambda network: stream(network, ttime=True),
    "latent alignment": lambda network: study(network, align="latent"),
    "fine-tuning": lambda network: study(network, align="none", finetune="full", calibration=8),
    "classifier": classifier,
    "decoder": voting_decoder,
}


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_no_program_holds_a_slow_convolution(way, tmp_path):
    before = jax.config.values["jax_dump_ir_to"]
    jax.config.update("jax_dump_ir_to", str(tmp_path))
    try:
        WAYS[way](Picture(way))
    finally:
        jax.config.update("jax_dump_ir_to", before)
    programs = "".join(path.read_text() for path in tmp_path.glob("*.mlir"))
    assert set(re.findall(r"stablehlo\.convolution.*? dim_numbers = (.*?), window", programs)) == {FAST_LAYOUT}


def test_the_layers_report_their_statistics_in_their_order():
    def measured(variables):
        statistics = NormStatistics(np.ones(len(DATA.X)))
        ModelAdapter(Picture()).under_statistics(variables, DATA.X, statistics)
        assert list(statistics.measured) == list(statistics.used) == ["z_first", "a_second"]
        return statistics.measured["z_first"].samples

    assert jax.jit(measured)(shaken(Picture(), DATA.X)) == DATA.X.size


def test_a_built_in_network_is_left_to_its_own_forms():
    adapter = ModelAdapter(Aligned(EEGNet(fast=False)))
    x = jax.ShapeDtypeStruct((2, 3, 64), np.float32)
    variables = jax.eval_shape(adapter.init, jax.random.key(0), x)
    assert "conv_general_dilated" in str(jax.make_jaxpr(adapter.evaluation)(variables, x))
