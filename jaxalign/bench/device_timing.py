"""The second half of the suite `accelerator`: alignment and EEGNet at several numbers of folds, beside PyTorch."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

import jaxalign
from jaxalign.bench import inputs
from jaxalign.bench.kernel_peers import euclidean
from jaxalign.bench.measure import Row, lacking, seconds_of
from jaxalign.config.execution import Execution
from jaxalign.config.training import Training
from jaxalign.models import EEGNet
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.jobs import Job
from jaxalign.training.preparing import TrainingTrials
from jaxalign.training.trainer import Trainer

_FOLDS, _QUICK_FOLDS = (1, 9, 32, 128), (2,)
_SIZE = (8, 576, 22, 1001)  # the training subjects of a fold of BNCI2014_001
_QUICK_SIZE = (2, 64, 4, 128)
_GROUP = 24
_WARM_UP_TRIALS = 128


def _timed(row: Row, call: Callable[[], Any], repeats: int) -> Row:
    first = seconds_of(call)
    row.seconds = [seconds_of(call) for _ in range(repeats)]
    row.warm_up_seconds = max(first - row.median, 0)
    return row


def _alignment(x: np.ndarray, repeats: int) -> list[Row]:
    """The trials are on the device before the clock starts, and stay there."""
    row = functools.partial(Row, "accelerator", "Euclidean alignment", " x ".join(map(str, x.shape)))
    on_device, align, copy = jax.device_put(x), jax.jit(jaxalign.euclidean_align), jax.jit(lambda x: -x)
    rows = [
        _timed(row("jaxalign"), lambda: align(on_device).block_until_ready(), repeats),
        _timed(row("a copy"), lambda: copy(on_device).block_until_ready(), repeats),
    ]
    if reason := lacking("torch"):
        return [*rows, row("PyTorch", note=reason)]
    import torch

    tensor = torch.from_numpy(x).to("cuda" if torch.cuda.is_available() else "cpu")
    return [*rows, _timed(row("PyTorch"), lambda: euclidean(tensor, torch)[0, 0, 0, 0].item(), repeats)]


def _torch_epochs(x: np.ndarray, y: np.ndarray, counts: Sequence[int]) -> dict[int, list[Row]]:
    """One epoch at each number of folds, in seconds a fold. PyTorch gives its memory back afterwards."""
    names = "PyTorch, a fold at a time", "PyTorch, torch.func.vmap"
    rows = {folds: [_epoch_row(x, folds, name) for name in names] for folds in counts}
    if reason := lacking("torch"):
        for row in (row for pair in rows.values() for row in pair):
            row.note = reason
        return rows
    import torch

    from jaxalign.bench.torch_eegnet import Peer

    peer, trials = Peer(x, y), np.arange(len(x))

    def measure(row: Row, make: Callable[[], Any], folds: int) -> None:
        try:
            epoch = make()
            epoch(trials[:_WARM_UP_TRIALS])
            row.seconds, row.note = [seconds_of(lambda: epoch(trials)) / folds], f"on {peer.device}"
        except RuntimeError as error:  # mostly, the folds do not fit in memory
            row.note = f"not timed: it raises {type(error).__name__}"

    for folds, (alone, batched) in rows.items():
        measure(alone, peer.one_fold, 1)
        measure(batched, functools.partial(peer.batch_of_folds, folds), folds)
        torch.cuda.empty_cache()
    return rows


def _epoch_row(x: np.ndarray, folds: int, contender: str) -> Row:
    return Row("accelerator", "EEGNet epoch, a fold", "{} folds of {} x {} x {}".format(folds, *x.shape), contender)


def _our_epoch(x: np.ndarray, y: np.ndarray, folds: int, precision: str) -> Row:
    """The fastest of a few epochs, with the host's call, as `--dry-run` times them."""
    trainer = Trainer(ModelAdapter(EEGNet()), Training(epochs=1, precision=precision), Execution(placement="vmap"))
    jobs = {str(seed): Job("bench", np.arange(len(x)), seed=seed) for seed in range(folds)}
    plan, seconds, result = trainer.estimate_time(TrainingTrials(x, y), jobs)
    row = _epoch_row(x, folds, "jaxalign" if precision == "full" else f"jaxalign, {precision}")
    row.warm_up_seconds = sum(trainer.programs.compile_seconds)
    if result.failed:
        row.note = "not timed: the loss turned NaN"
    else:
        row.seconds, row.note = [seconds / folds], f"{plan.in_flight} in flight"
    return row


def run(repeats: int, quick: bool) -> Iterator[list[Row]]:
    counts, size = (_QUICK_FOLDS, _QUICK_SIZE) if quick else (_FOLDS, _SIZE)
    x = inputs.signals(*size).reshape(-1, *size[2:]) / np.float32(20)
    y = np.arange(len(x)) % 2
    theirs = _torch_epochs(x, y, counts)  # first, since JAX keeps the memory that it has taken
    for groups in counts:
        yield _alignment(x[: groups * _GROUP].reshape(groups, _GROUP, *size[2:]), repeats)
    for folds in counts:
        precisions = ("full", "bfloat16") if folds == 9 else ("full",)
        yield [*(_our_epoch(x, y, folds, precision) for precision in precisions), *theirs[folds]]
