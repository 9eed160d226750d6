import functools
import types

import jax
import numpy as np
import pytest

from jaxalign import InputError
from jaxalign.config.execution import Execution
from jaxalign.config.training import Training
from jaxalign.models import Aligned, Chambon, DeepNet, EEGNet, Inception, ShallowNet, SimpleConv
from jaxalign.training import Job, batched, placement, train, workers
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.preparing import TrainingTrials
from jaxalign.training.trainer import Checkpointer, Trainer
from tests.reference import error, signals
from tests.toys import Power, cohort, flat

DATA = cohort(subjects=5)
# Unequal in size, and in the number of batches. Their high rates make some stop early. No last batch is so small that
# its batch norm would magnify rounding.
SIZES = [10, 13, 26, 29, 42, 45, 58, 61, 74, 77, 90]
JOBS = [
    Job(f"{n}", range(size), range(100, 105 + n), learning_rate=0.02 * (1 + n % 3) ** 2) for n, size in enumerate(SIZES)
]
SETTINGS = {"epochs": 8, "patience": 2, "batch_size": 16}


def trainer_of(network=None, **execution):
    return Trainer(ModelAdapter(network or Power()), Training(**SETTINGS), Execution(**execution))


def trained(jobs=JOBS, **execution):
    trainer = trainer_of(**execution)
    results = trainer.train(TrainingTrials(DATA.X, DATA.y), {job.name: job for job in jobs})
    return [results[job.name] for job in jobs], trainer.programs


@pytest.fixture(scope="module")
def sequential():
    results, programs = trained(placement="sequential")
    assert len({len(result.curve) for result in results}) > 2
    assert len(programs.compile_seconds) == 1, "unequal folds must compile once"
    return results


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("how", "parallel", "devices"),
    [("threads", 3, 1), ("vmap", None, 1), ("vmap", 4, 1), ("sharded", 2, 2), ("sharded", 3, 3), ("sharded", None, 8)],
)
def test_placements_agree(sequential, how, parallel, devices):
    results, programs = trained(placement=how, parallel=parallel)
    assert (len(programs.devices), len(programs.compile_seconds)) == (devices, 1)
    for found, wanted in zip(results, sequential, strict=True):
        assert error(found.curve[:, ::2], wanted.curve[:, ::2]) < 1e-3
        assert error(flat(found.variables), flat(wanted.variables)) < 1e-2  # Adam magnifies rounding


def test_a_fold_does_not_depend_on_the_others(sequential):
    for found, wanted in zip(trained([JOBS[2], JOBS[0]])[0], (sequential[2], sequential[0]), strict=True):
        assert np.array_equal(flat(found.variables), flat(wanted.variables))


@pytest.mark.parametrize("network", [Aligned(EEGNet(), latent=True), ShallowNet()], ids=["latent eegnet", "shallow"])
@pytest.mark.optimised
def test_the_vmapped_networks_agree_with_the_sequential_ones(network):
    X, jobs = signals(0, (24, 3, 108)), [Job("a", range(14), [20, 21]), Job("b", range(7), [9])]
    wanted, found = (
        train(
            network,
            X,
            np.arange(24) % 2,
            jobs,
            groups=np.arange(24) // 7,
            epochs=2,
            batch_size=8,
            learning_rate=1e-4,
            placement=how,
        )
        for how in ("sequential", "vmap")
    )
    assert error([result.curve[:, ::2] for result in found], [result.curve[:, ::2] for result in wanted]) < 1e-3


def example(trainer, X):
    job = Job("a", range(20), [20, 21])
    folds, data = trainer._prepare(TrainingTrials(X, np.arange(len(X)) % 2, np.arange(len(X)) // 12), {"a": job})
    return trainer._slot("a", job, folds["a"], X, Checkpointer()).state, folds["a"], data


@pytest.mark.parametrize(
    "network",
    [EEGNet(), ShallowNet(), DeepNet(), Aligned(Chambon(norm=True), latent=True), Inception(), SimpleConv(blocks=1)],
    ids=lambda network: type(network).__name__,
)
@pytest.mark.slow
def test_the_batched_epochs_lower_for_accelerators(network):
    trainer = trainer_of(network, placement="vmap")
    state, fold, data = example(trainer, signals(0, (24, 3, 450)))
    stacked = jax.tree.map(lambda leaf: np.stack([leaf] * 3), (state, fold))
    program = jax.export.export(
        jax.jit(functools.partial(batched.run_epochs, trainer.fold_trainer)), platforms=["cuda", "tpu"]
    )
    text = program(*stacked, data, np.int32(2)).mlir_module()
    assert "stablehlo.convolution" in text
    for cpu_form in ("stablehlo.fft", "optimization_barrier"):
        assert cpu_form not in text
    for way_to_the_host in ("callback", "infeed", "outfeed", "stablehlo.send", "stablehlo.recv"):
        assert way_to_the_host not in text


@pytest.mark.optimised
def test_folds_in_flight_fit_the_memory(monkeypatch):
    trainer = trainer_of(placement="vmap")
    arguments = example(trainer, DATA.X)
    roomy = trainer.programs.plan(12, *arguments)
    assert roomy.in_flight == 12
    monkeypatch.setattr(placement, "device_memory", lambda _: 5 * roomy.fold_bytes)
    tight = trainer.programs.plan(12, *arguments)
    assert 2 <= tight.in_flight <= 4
    assert tight.in_flight * tight.fold_bytes < 5 * roomy.fold_bytes
    monkeypatch.setattr(placement, "device_memory", lambda _: 100)
    with pytest.raises(InputError, match="smaller batch_size"):
        trainer.programs.plan(12, *arguments)


@pytest.mark.parametrize(
    ("platform", "count", "wanted"), [("cpu", 8, "threads"), ("gpu", 1, "vmap"), ("tpu", 4, "sharded")]
)
def test_the_automatic_placement(platform, count, wanted):
    assert placement.choose("auto", [types.SimpleNamespace(platform=platform)] * count) == wanted


def test_a_stopped_fold_gives_up_its_slot(monkeypatch):
    calls, advance = [], workers.advance
    monkeypatch.setattr(
        workers, "advance", lambda p, slots, *rest: calls.append(len(slots)) or advance(p, slots, *rest)
    )
    results, _ = trained(placement="vmap", parallel=3, checkpoint_seconds=0)  # an epoch a call
    assert sum(calls) == sum(len(result.curve) for result in results)
    assert calls == sorted(calls, reverse=True), "a slot stood empty while folds were waiting"


def test_the_trials_are_not_copied():
    X = cohort(X=DATA.X.astype(float)[:96]).X
    assert example(trainer_of(), X)[2].x.unsafe_buffer_pointer() == X.ctypes.data
