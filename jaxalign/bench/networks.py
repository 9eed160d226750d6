"""The suite `networks`: a training step of a user's plain Flax networks, against the same layers in eager PyTorch."""

import contextlib
import itertools
import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxalign.bench import inputs, torch_steps
from jaxalign.bench.measure import Row, in_turns, lacking, watching_memory
from jaxalign.bench.plain_networks import CLASSES, NETWORKS
from jaxalign.bench.torch_steps import BATCH
from jaxalign.config.catalogue import MODEL
from jaxalign.config.execution import Execution
from jaxalign.config.method import as_method
from jaxalign.config.training import Training
from jaxalign.models.building import ModelContext, build_model
from jaxalign.runtime.resources import cores, shareable_empty
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.inference import compiled
from jaxalign.training.jobs import Job
from jaxalign.training.preparing import TrainingTrials
from jaxalign.training.trainer import Checkpointer, Trainer

_BRIEFLY = {"xla_backend_optimization_level": 0}
_AGREE = 1e-3
_STEPS_AN_EPOCH = 4
_STEPS_A_TRY = 2
_EPOCHS = 5  # of which the first is not timed
_PEER_STEPS = 6


class _PyTorch:
    """One network in worker processes: one worker on all cores, or a worker a core."""

    def __init__(self, workers: list[ProcessPoolExecutor], name: str, parameters: Any, x: Any, y: Any) -> None:
        self._workers = workers
        self._network = name, parameters
        self._data = x, y

    def prepare(self, channels_last: bool, lanes: int) -> np.ndarray:
        self._lanes = self._workers[:lanes]
        arguments = *self._network, channels_last, cores() // lanes, *self._data
        calls = [worker.submit(torch_steps.prepare, *arguments) for worker in self._lanes]
        return [call.result() for call in calls].pop()

    def step_seconds(self, steps: int) -> float:
        calls = [worker.submit(torch_steps.step_seconds, steps) for worker in self._lanes]
        return 1 / sum(1 / call.result() for call in calls)

    def prepare_fastest(self, row: Row) -> np.ndarray:
        """Tries each memory format with each use of the cores. Returns the logits of the fastest."""
        tried = {}
        for setting in itertools.product((False, True), sorted({1, len(self._workers)})):
            self.prepare(*setting)
            tried[setting] = min(self.step_seconds(1) for _ in range(_STEPS_A_TRY))
        fastest = min(tried, key=tried.__getitem__)
        row.details["tried"] = {_described(*setting): seconds for setting, seconds in tried.items()}
        row.note = _described(*fastest)
        return self.prepare(*fastest)


def _described(channels_last: bool, lanes: int) -> str:
    return f"{'channels-last' if channels_last else 'channels-first'}, {lanes} at a time"


def adapter_of(name: str, channels: int) -> ModelAdapter:
    """The network as a study builds it from the user's class."""
    plugin = as_method(MODEL, NETWORKS[name])
    return ModelAdapter(build_model(plugin, ModelContext(CLASSES, channels)))


class _Clock(Checkpointer):
    """Times each fold from the end of its first epoch, since the peer's start is not timed either."""

    def __init__(self) -> None:
        super().__init__()
        self.began: dict[str, float] = {}

    def reached(self, key: str, epoch: int) -> None:
        self.began.setdefault(key, time.perf_counter())


def _our_step(trainer: Trainer, start: Any, x: np.ndarray, y: np.ndarray, row: Row) -> Callable[[], float]:
    """The time from the first fold's start to the last one's end, over the steps of all folds."""
    folds = cores() if jax.default_backend() == "cpu" else 16
    jobs = {str(seed): Job("bench", np.arange(len(x)), seed=seed, start=start) for seed in range(folds)}
    steps = (trainer.training.epochs - 1) * len(x) // BATCH

    def step() -> float:
        clock = _Clock()
        trainer.train(TrainingTrials(x, y, None, None), jobs, clock)
        return (time.perf_counter() - min(clock.began.values())) / (folds * steps)

    with watching_memory(row):
        step()
    row.note = f"{folds} folds, {trainer.programs.placement}"
    return step


def _measure(name: str, x: np.ndarray, workers: list[ProcessPoolExecutor], epochs: int, repeats: int) -> list[Row]:
    y = np.arange(len(x)) % CLASSES
    case = "{} x {} x {}".format(BATCH, *x.shape[1:])
    ours = Row("networks", f"{name} step", case, "jaxalign")
    theirs = Row("networks", f"{name} step", case, "PyTorch", note=lacking("torch"))
    adapter = adapter_of(name, x.shape[1])
    trainer = Trainer(adapter, Training(epochs=epochs, batch_size=BATCH), Execution())
    start = jax.device_get(compiled(adapter.init, _BRIEFLY)(jax.random.key(0), x[:2]))
    timed = [(ours, _our_step(trainer, start, x, y, ours))]
    if workers:
        peer = _PyTorch(workers, name, start["params"], x, y)
        expected = peer.prepare_fastest(theirs)
        found = jax.jit(adapter.evaluation)(start, x[:BATCH])
        ours.error = float(np.linalg.norm(found - expected) / np.linalg.norm(expected))
        timed.append((theirs, lambda: peer.step_seconds(_PEER_STEPS)))
        if not ours.error < _AGREE:
            ours.note = "not timed: wrong result"
            timed = []
    in_turns(timed, repeats)
    ours.warm_up_seconds = trainer.programs.compile_seconds[0]
    return [ours, theirs]


def run(repeats: int, quick: bool) -> Iterator[list[Row]]:
    lanes = cores() if jax.default_backend() == "cpu" and not quick else 1
    x = shareable_empty((BATCH, 4, 32) if quick else (_STEPS_AN_EPOCH * BATCH, 22, 512))
    x[:] = inputs.signals(1, *x.shape)[0]
    x /= x.std()
    with contextlib.ExitStack() as stack:
        spawn = multiprocessing.get_context("spawn")
        count = 0 if lacking("torch") else lanes
        workers = [stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in range(count)]
        for name in NETWORKS:
            yield _measure(name, x, workers, 2 if quick else _EPOCHS, repeats)
