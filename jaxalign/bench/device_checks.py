"""The first half of the suite `accelerator`: what the default device computes, against the CPU's plain paths."""

import contextlib
import functools
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxalign
from jaxalign.bench import inputs
from jaxalign.bench.measure import Row
from jaxalign.config.execution import Execution
from jaxalign.config.training import Training
from jaxalign.models import EEGNet
from jaxalign.models.building import named_network
from jaxalign.results.tables import read_table
from jaxalign.runtime.resources import cores
from jaxalign.runtime.threads import in_threads
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.jobs import Job
from jaxalign.training.preparing import TrainingTrials
from jaxalign.training.trainer import Checkpointer, Trainer

_KERNELS_AGREE = 2e-3
_TRAINING_AGREES = 1e-2  # rounding can change a maximum's place, and Adam magnifies it
_RATE = 128
_FOLDS = 2


def _flat(tree: Any) -> np.ndarray:
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(jax.device_get(tree))]).astype(float)


def _row(work: str, case: str, found: Any, wanted: Any, limit: float) -> list[Row]:
    error = float(np.linalg.norm(_flat(found) - _flat(wanted)) / np.linalg.norm(_flat(wanted)))
    passed = error < limit
    note = "agrees" if passed else f"FAILED: the limit is {limit:.0e}"
    return [Row("accelerator", work, case, "jaxalign", error=error, note=note, details={"passed": passed})]


def _on_cpu(function: Callable[[], Any]) -> Any:
    with jax.default_device(jax.devices("cpu")[0]):
        return function()


def _kernel(name: str, deficient: bool, quick: bool) -> list[Row]:
    """The device takes all groups in one traced call, and the CPU takes a group at a time."""
    x = inputs.signals(*((2, 8, 8, 128) if quick else (9, 24, 22, 1001)), deficient=deficient)
    kernel = getattr(jaxalign, name)
    case = " x ".join(map(str, x.shape)) + ", rank-deficient" * deficient
    return _row(f"check of {name}", case, jax.jit(kernel)(x), _on_cpu(lambda: kernel(x)), _KERNELS_AGREE)


def _gradients(model: str, quick: bool) -> list[Row]:
    """The device takes a batch of folds as training does, and the CPU takes a fold at a time."""
    adapter = ModelAdapter(named_network(model, 2, _RATE))
    x = inputs.signals(_FOLDS, 8, 4 if quick else 22, 640) / 20
    labels, present = np.arange(x.shape[1]) % 2, np.ones(x.shape[1], bool)
    variables = jax.device_get(_on_cpu(lambda: jax.jit(adapter.init)(jax.random.key(0), x[0])))

    def loss(params: Any, x: jax.Array) -> jax.Array:
        logits = adapter.training(variables | {"params": params}, x, jax.random.key(1), jnp.asarray(present), None)[0]
        return optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean()

    def stacked(trees: Sequence[Any]) -> Any:
        return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)

    of_one, of_batch = jax.jit(jax.grad(loss)), jax.jit(jax.grad(lambda params, x: jax.vmap(loss)(params, x).sum()))
    wanted = _on_cpu(lambda: stacked([of_one(variables["params"], trials) for trials in x]))
    found = of_batch(stacked([variables["params"]] * _FOLDS), x)
    return _row("check of gradients", model, found, wanted, _TRAINING_AGREES)


def _study(quick: bool) -> Iterator[list[Row]]:
    trials = inputs.cohort(3, 24, 4 if quick else 22, 128)

    def probabilities(placement: str) -> dict[str, np.ndarray]:
        with tempfile.TemporaryDirectory() as out:
            models = "eegnet,csp-lda" if quick else "eegnet,csp-lda,tangent-lr"
            settings: dict[str, Any] = {"model": models, "align": "euclidean+adabn", "epochs": 3, "batch_size": 16}
            jaxalign.run_study(trials, out=out, placement=placement, progress=False, **settings)
            table = read_table(Path(out) / "predictions.csv")
        return {str(name): rows["p_1"].to_numpy() - 0.5 for name, rows in table.groupby("pipeline")}

    found, wanted = probabilities("vmap"), _on_cpu(lambda: probabilities("threads"))
    for pipeline in wanted:
        yield _row("check of a study", pipeline, found[pipeline], wanted[pipeline], _TRAINING_AGREES)


class _Interrupting(Checkpointer):
    """Keeps the first checkpoint of each job, and stops the training once it has them all."""

    def __init__(self, jobs: int) -> None:
        super().__init__()
        self._jobs, self._saved = jobs, dict[str, list[np.ndarray]]()

    def load_checkpoint(self, key: str, like: list[np.ndarray]) -> list[np.ndarray] | None:
        return self._saved.get(key)

    def save_checkpoint(self, key: str, arrays: list[np.ndarray]) -> None:
        if key not in self._saved:
            self._saved[key] = arrays
            if len(self._saved) == self._jobs:
                raise InterruptedError


def _resume(quick: bool) -> list[Row]:
    """A batch of three folds is stopped after an epoch, and goes on two at a time.

    The changes of the loss are compared, since its level hardly moves in so few epochs.
    """
    trials = inputs.cohort(3, 24, 4 if quick else 22, 128)
    data = TrainingTrials(trials.X / np.float32(20), np.arange(len(trials.X)) % 2)
    jobs = {name: Job(name, np.flatnonzero(trials.subject != name)) for name in trials.subjects}

    def train(checkpointer: Checkpointer, **execution: Any) -> list[np.ndarray]:
        trainer = Trainer(ModelAdapter(EEGNet()), Training(epochs=3, batch_size=16), Execution(**execution))
        results = trainer.train(data, jobs, checkpointer)
        return [np.diff(results[name].curve[:, 0]) for name in jobs]

    interrupting = _Interrupting(len(jobs))
    with contextlib.suppress(InterruptedError):
        train(interrupting, placement="vmap", checkpoint_seconds=0)
    found = train(interrupting, placement="vmap", parallel=2)
    wanted = _on_cpu(lambda: train(Checkpointer(), placement="threads"))
    return _row("check of a resume", "eegnet", found, wanted, _TRAINING_AGREES)


def run(models: Sequence[str], quick: bool) -> Iterator[list[Row]]:
    """Most of the time goes into compiling, so beside an accelerator the checks run on several cores."""
    checks: list[Callable[[], list[Row]]] = [
        functools.partial(_kernel, name, deficient, quick)
        for name in ("euclidean_align", "riemannian_align")
        for deficient in (False, True)
    ]
    checks += [functools.partial(_gradients, model, quick) for model in models]
    checks.append(functools.partial(_resume, quick))
    yield from in_threads(lambda check: check(), checks, 1 if jax.default_backend() == "cpu" else cores())
    yield from _study(quick)
