"""The vector kernels of EEGNet agree with its plain form, and only a training program on a CPU calls them."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxalign.config.execution import Execution
from jaxalign.config.training import Training
from jaxalign.models import Aligned, EEGNet, eegnet_kernels
from jaxalign.models.eegnet_kernels import calling, using_kernels
from jaxalign.models.eegnet_kernels.pooling import pooled
from jaxalign.models.norm_statistics import NormStatistics, using_statistics
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.jobs import Job
from jaxalign.training.preparing import TrainingTrials
from jaxalign.training.trainer import Trainer

KERNEL = "jaxalign_"


def drawn(network, shape):
    random = np.random.default_rng(0)
    x = random.normal(0.3, 1, shape).astype(np.float32)
    like = jax.eval_shape(network.init, jax.random.key(0), x)
    params = jax.tree.map(lambda leaf: random.normal(0, 0.4, leaf.shape).astype(np.float32), like["params"])
    stored = jax.tree.map(lambda leaf: random.uniform(0.5, 2, leaf.shape).astype(np.float32), like["batch_stats"])
    return x, params, stored


def assert_agree(found, expected, tolerance=2e-4):
    largest = max(np.abs(leaf).max() for leaf in jax.tree.leaves(expected))
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=tolerance * max(np.abs(other).max(), 0.05 * largest))


@pytest.mark.parametrize(
    ("shape", "options", "mode", "by_trials"),
    [
        ((5, 7, 481), {}, "train", False),
        ((4, 1, 31), {}, "stored", True),
        ((3, 6, 386), {"taps": 33, "separable_taps": 5, "f1": 5, "d": 3, "f2": 35, "pool": 3}, "train", True),
        ((4, 13, 900), {"taps": 130, "separable_taps": 22, "f1": 16}, "groups", False),
    ],
)
def test_values_statistics_and_gradients_are_those_of_the_plain_form(shape, options, mode, by_trials):
    x, params, stored = drawn(EEGNet(classes=3, **options), shape)
    mask = np.arange(len(x)) != 1

    def loss(params, x, fast):
        def logits():
            return EEGNet(classes=3, fast=fast, **options).apply(
                {"params": params, "batch_stats": stored},
                x,
                mode != "stored",
                mask,
                rngs={"dropout": jax.random.key(1)},
                mutable="batch_stats",
            )

        if mode == "groups":
            with using_statistics(NormStatistics(mask, groups=2, latent=True)):
                found, changed = logits()
        else:
            found, changed = logits()
        return jnp.sin(0.1 * found).sum(), (found, changed)

    gradient = jax.jit(jax.grad(loss, (0, 1) if by_trials else (0,), has_aux=True), static_argnums=2)
    with using_kernels():
        lowered = gradient.lower(params, x, True)
    assert KERNEL in lowered.as_text()
    found = lowered.compile()(params, x)
    with jax.enable_x64():  # in float32, the plain form is the less exact of the two
        expected = gradient(params, x.astype(float), False)
    for one, other in zip([*found[0], *found[1]], [*expected[0], *expected[1]], strict=True):
        assert_agree(one, other)


def test_elu_is_exact_at_all_sizes_and_passes_a_nan_on():
    x = np.r_[-np.geomspace(1e-6, 1e6, 1000), np.geomspace(1e-6, 1e6, 20), 0, -np.inf, np.inf, np.nan]
    x = x.astype(np.float32).reshape(1, -1, 16)
    found = pooled(x, np.ones((1, 16), np.float32), np.zeros((1, 16), np.float32), 1)
    np.testing.assert_allclose(found, np.where(x > 0, x, np.expm1(np.minimum(x, 0), dtype=float)), rtol=0, atol=2e-7)


def trained(network, placement="threads"):
    x, subject = drawn(EEGNet(), (40, 3, 70))[0], np.arange(40) // 20
    trainer = Trainer(ModelAdapter(network), Training(epochs=2, batch_size=16), Execution(placement=placement))
    jobs = {"one": Job("one", np.arange(30), np.arange(30, 40))}
    results = trainer.train(TrainingTrials(x, np.arange(40) % 2, subject, subject), jobs)
    (program,) = trainer.programs._compiled.values()
    return results["one"].curve, KERNEL in program.as_text()


@pytest.mark.parametrize("network", [EEGNet(), Aligned(EEGNet(), latent=True)], ids=["alone", "latent"])
def test_training_gives_the_same_curve_with_the_kernels_turned_off(network, monkeypatch):
    curve, calls_kernels = trained(network)
    monkeypatch.setenv("JAXALIGN_CPU_KERNELS", "0")
    pure_curve, pure_calls_kernels = trained(network)
    assert calls_kernels
    assert not pure_calls_kernels
    np.testing.assert_allclose(curve, pure_curve, atol=1e-4)


def test_the_program_is_compiled_only_when_its_kernels_are_ready(monkeypatch):
    register, compile_program = calling._register, jax.stages.Lowered.compile
    unready = []

    def register_late(*arguments):
        time.sleep(0.2)
        register(*arguments)

    def check_and_compile(lowered, *arguments):
        unready.extend(name for name, kernel in calling._registered.items() if not kernel.done())
        return compile_program(lowered, *arguments)

    monkeypatch.setattr(calling, "_register", register_late)
    monkeypatch.setattr(jax.stages.Lowered, "compile", check_and_compile)
    _, calls_kernels = trained(EEGNet(f1=3, taps=9))  # no other test has compiled kernels of these sizes
    assert calls_kernels
    assert unready == []


def test_a_network_is_pure_jax_outside_the_trainer_and_in_float64():
    x, params, stored = drawn(EEGNet(), (2, 3, 64))
    variables = {"params": params, "batch_stats": stored}
    assert KERNEL not in jax.jit(EEGNet().apply).lower(variables, x).as_text()
    with jax.enable_x64(True), using_kernels():
        assert KERNEL not in jax.jit(EEGNet().apply).lower(variables, x.astype(float)).as_text()


def test_the_kernels_are_left_out_if_xla_refuses_their_version(monkeypatch):
    monkeypatch.setattr(calling, "_VERSION", (99, 0))
    monkeypatch.setattr(calling, "xla_accepts_kernels", calling.xla_accepts_kernels.__wrapped__)
    assert not eegnet_kernels._can_be_called.__wrapped__()
