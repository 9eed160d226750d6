"""The suite `training`: whole epochs with dropout, AdamW and validation, in seconds a fold."""

import contextlib
import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxalign.bench import inputs, torch_peer
from jaxalign.bench.measure import Row, in_turns, lacking, seconds_of, watching_memory
from jaxalign.config.execution import Execution
from jaxalign.config.training import Training
from jaxalign.models import Aligned, from_braindecode
from jaxalign.models.building import named_network
from jaxalign.runtime.resources import cores, shareable_empty
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.jobs import Job
from jaxalign.training.preparing import TrainingTrials
from jaxalign.training.trainer import Checkpointer, Trainer

_TRAIN, _VALIDATION = np.arange(256), np.arange(256, 320)
_AGREE = 1e-3
_CONTENDERS = ("jaxalign", "jaxalign, latent", "braindecode")
_SHAPES = {"inception": [(48, 100)], "chambon": [(2, 3000)], "simpleconv": [(22, 1001)]}  # those of their papers


class _Braindecode:
    """One model in worker processes: one worker on all cores, or a worker a core."""

    def __init__(self, workers: list[ProcessPoolExecutor], model: str, x: np.ndarray, y: np.ndarray) -> None:
        self._workers, self._model, self._data = workers, model, (x, y)

    def prepare(self, form: str, lanes: int) -> dict[str, Any]:
        self._lanes = self._workers[:lanes]
        arguments = self._model, form, cores() // lanes, *self._data
        calls = [worker.submit(torch_peer.prepare, *arguments) for worker in self._lanes]
        return [call.result() for call in calls].pop()

    def epoch(self) -> float:
        calls = [worker.submit(torch_peer.timed_epoch, _TRAIN, _VALIDATION) for worker in self._lanes]
        return 1 / sum(1 / call.result() for call in calls)

    def fastest(self, row: Row, quick: bool) -> dict[str, Any]:
        """Leaves the fastest setting prepared. The slow `torch.compile` is tried only on the best use of the cores."""
        tried: dict[tuple[str, int], float] = {}
        for lanes in sorted({1, len(self._workers)}):
            for form in torch_peer.FORMS[: 1 if quick else 2]:
                self.prepare(form, lanes)
                tried[form, lanes] = self.epoch()
        lanes = min(tried, key=tried.__getitem__)[1]
        try:
            if not quick:
                row.details["torch_compile_seconds"] = self.prepare("compiled", lanes)["cost"].warm_up_seconds
                tried["compiled", lanes] = self.epoch()
        except Exception as error:  # it needs a C++ compiler, and raises many kinds of error
            row.details["torch_compile_failed"] = type(error).__name__
        form, lanes = min(tried, key=tried.__getitem__)
        row.details["tried"] = {f"{form}, {lanes} at a time": seconds for (form, lanes), seconds in tried.items()}
        prepared = self.prepare(form, lanes)
        row.peak_megabytes = lanes * prepared["cost"].peak_megabytes
        row.note = f"{form}, {lanes} at a time, on {prepared['device']}"
        row.details["compile_seconds"] = row.details["torch_compile_seconds"] if form == "compiled" else 0
        return prepared


def _epoch(network: Any, x: np.ndarray, y: np.ndarray, row: Row, epochs: int) -> Callable[[], float]:
    """A batch of subjects is 4 x 16 trials here, so that all contenders take the same steps."""
    folds, subject = cores() if jax.default_backend() == "cpu" else 16, np.arange(len(x)) // 64
    trainer = Trainer(ModelAdapter(network), Training(epochs=epochs, batch_trials=16), Execution())
    jobs = {str(seed): Job("bench", _TRAIN, _VALIDATION, seed) for seed in range(folds)}

    def epoch() -> float:
        return seconds_of(lambda: trainer.train(TrainingTrials(x, y, subject, subject), jobs, Checkpointer())) / (
            folds * epochs
        )

    with watching_memory(row):
        epoch()
    row.note, row.details["compile_seconds"] = (
        f"{folds} folds, {trainer.programs.placement}",
        trainer.programs.compile_seconds[0],
    )
    return epoch


def _measure(model: str, x: np.ndarray, workers: list[ProcessPoolExecutor], repeats: int, quick: bool) -> list[Row]:
    y, network = np.arange(len(x)) % 2, named_network(model, 2, torch_peer.CLASSES[model][1].get("sfreq"))
    ours, latent, theirs = rows = [
        Row("training", f"{model} epoch", "{} x {}".format(*x.shape[1:]), name) for name in _CONTENDERS
    ]
    epochs, theirs.note = (
        2 if quick else 4 if model in ("simpleconv", "conformer") else 10,
        lacking("torch", "braindecode"),
    )
    timed = [
        (row, _epoch(one, x, y, row, epochs)) for row, one in ((ours, network), (latent, Aligned(network, latent=True)))
    ]
    if workers:
        peer = _Braindecode(workers, model, x, y)
        prepared = peer.fastest(theirs, quick)
        variables = from_braindecode(network, prepared["state"], channels=x.shape[1], times=x.shape[2])
        difference = jax.jit(network.apply)(variables, x[:32]) - prepared["logits"]
        ours.error = float(np.linalg.norm(difference) / np.linalg.norm(prepared["logits"]))
        timed.append((theirs, peer.epoch))
        if not ours.error < _AGREE:
            ours.note, timed = "not timed: wrong result", []
    in_turns(timed, repeats)
    for row in rows:
        row.warm_up_seconds = row.details.pop("compile_seconds", None)
    return rows


def run(models: tuple[str, ...], repeats: int, quick: bool) -> Iterator[list[Row]]:
    lanes = 0 if lacking("torch", "braindecode") else cores() if jax.default_backend() == "cpu" and not quick else 1
    with contextlib.ExitStack() as stack:
        spawn = multiprocessing.get_context("spawn")
        workers = [stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in range(lanes)]
        for model in models:
            for shape in [(4, 448)] if quick else _SHAPES.get(model, [(22, 1001), (64, 481)]):
                x = shareable_empty((len(_TRAIN) + len(_VALIDATION), *shape))
                x[:] = inputs.signals(1, *x.shape)[0] / 20
                yield _measure(model, x, workers, repeats, quick)
