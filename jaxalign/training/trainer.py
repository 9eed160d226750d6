"""From jobs to results: checks, the arrays of each fold, checkpoints and the lanes."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxalign.alignment.parts import padded_size
from jaxalign.errors import InputError
from jaxalign.settings import Execution, Training
from jaxalign.training.calling import Caller
from jaxalign.training.fold import Data, Fold, Learning, running
from jaxalign.training.inference import compiled, in_batches
from jaxalign.training.jobs import CURVE_COLUMNS, Job, Result, seed_words
from jaxalign.training.lanes import Slot, advance, run_lanes
from jaxalign.training.placement import Plan, Programs

# For programs that run once a fold: optimising them would take seconds, and save microseconds.
_BRIEFLY = {"xla_backend_optimization_level": 0}


class Keeper:
    """Where a trainer leaves its work. This one keeps results in memory and no checkpoints. Lanes call it at once."""

    def __init__(self) -> None:
        self.results: dict[str, Result] = {}

    def load_checkpoint(self, key: str, like: list[np.ndarray]) -> list[np.ndarray] | None:
        return None

    def save_checkpoint(self, key: str, arrays: list[np.ndarray]) -> None:
        pass

    def reached(self, key: str, epoch: int) -> None:
        pass

    def finish(self, key: str, result: Result) -> None:
        self.results[key] = result


def _indices(job: Job, role: str, count: int) -> np.ndarray:
    indices = np.asarray(getattr(job, role))
    if indices.ndim != 1 or (
        indices.size and (indices.dtype.kind not in "iu" or not 0 <= indices.min() <= indices.max() < count)
    ):
        raise InputError(
            f"job {job.name!r}: {role} must list indices from 0 to {count - 1}; for a mask, use np.flatnonzero."
        )
    return indices.astype(np.int32)


def _padded(indices: np.ndarray, size: int, filler: int) -> np.ndarray:
    return np.pad(indices, (0, size - len(indices)), constant_values=filler)


class Trainer:
    """Trains one network on any jobs, and keeps its compiled programs for the next ones."""

    def __init__(self, caller: Caller, training: Training, execution: Execution, probe: bool = False) -> None:
        self.caller, self.training, self.execution = caller, training, execution
        self.learning = Learning(caller, training.batch_size, probe)
        self.programs = Programs(self.learning, execution)
        self._fresh, self._start = (compiled(part, _BRIEFLY) for part in (self.learning.fresh, self.learning.start))
        self._summarise = compiled(caller.summarise) if caller.summarise and not probe else None

    def check(self, shape: tuple[int, ...], classes: int) -> tuple[Any, int]:
        """The shapes of the variables and the number of logits. Raises unless such trials give a logit per class."""
        x = jax.ShapeDtypeStruct((2, *shape[1:]), np.float32)
        variables = jax.eval_shape(self._fresh, np.zeros(2, np.uint32), x)
        logits = jax.eval_shape(self.caller.evaluation, variables, x)
        if len(getattr(logits, "shape", ())) != 2 or logits.shape[0] != 2 or logits.shape[1] < classes:
            raise InputError(
                f"{type(self.caller.network).__name__} gives {getattr(logits, 'shape', type(logits).__name__)} for 2 "
                f"trials, expected logits (2, {classes}); set its number of classes."
            )
        if self.learning.probe and (missing := set(self.caller.last_layer()) - set(variables["params"])):
            raise InputError(f"last_layer names {sorted(missing)}, expected some of {sorted(variables['params'])}.")
        return variables, logits.shape[1]

    def _folds(self, jobs: Mapping[str, Job], count: int) -> dict[str, Fold]:
        settings = self.training
        roles = {key: (_indices(job, "train", count), _indices(job, "validation", count)) for key, job in jobs.items()}
        sizes = [padded_size(max(1, *map(len, lists))) for lists in zip(*roles.values(), strict=True)]
        folds = {}
        for key, job in jobs.items():
            train, validation = roles[key]
            if not len(train):
                raise InputError(f"job {job.name!r} has no training trial.")
            if len(shared := np.intersect1d(train, validation)):
                raise InputError(
                    f"job {job.name!r} has trial {shared[0]} in both train and validation; keep them apart."
                )
            if settings.keep == "best" and not len(validation):
                raise InputError(
                    f"job {job.name!r} has no validation trials to find the best epoch; keep the last one."
                )
            rate = job.learning_rate or settings.learning_rate or self.caller.learning_rate
            folds[key] = Fold(
                train=_padded(train, sizes[0], train[0]),
                train_count=np.int32(len(train)),
                validation=_padded(validation, sizes[1], train[0]),
                validation_count=np.int32(len(validation)),
                seed=seed_words(job.seed, job.name),
                scale=np.float32(job.scale),
                learning_rate=np.float32(rate),
                weight_decay=np.float32(settings.weight_decay if job.weight_decay is None else job.weight_decay),
                epochs=np.int32(settings.epochs),
                patience=np.int32(settings.patience),
                cosine=np.bool_(settings.schedule == "cosine"),
            )
        return folds

    def _prepare(self, x: np.ndarray, y: np.ndarray, jobs: Mapping[str, Job]) -> tuple[dict[str, Fold], Data]:
        folds = self._folds(jobs, len(x))
        labels = np.unique(np.concatenate([y[np.r_[fold.train, fold.validation]] for fold in folds.values()]))
        if labels[0] < 0:
            raise InputError(f"y holds {labels[0]}, expected class numbers from 0.")
        shapes = jax.tree.map(np.shape, self.check(x.shape, int(labels[-1]) + 1)[0])
        for job in jobs.values():
            if job.start is not None and jax.tree.map(np.shape, job.start) != shapes:
                raise InputError(
                    f"job {job.name!r} starts from variables that do not fit this network and these trials."
                )
        summarise = self._summarise
        summary = in_batches(lambda batch, _: summarise(batch), x, np.arange(len(x))) if summarise else None
        return folds, self.programs.put(Data(x, y.astype(np.int32), summary))

    def _slot(self, key: str, job: Job, fold: Fold, x: np.ndarray, keeper: Keeper) -> Slot:
        variables = self._fresh(fold.seed, np.zeros((2, *x.shape[1:]), np.float32)) if job.start is None else job.start
        fresh = jax.device_get(self._start(variables)), np.zeros((0, len(CURVE_COLUMNS)), np.float32)
        leaves, structure = jax.tree.flatten(fresh)
        return Slot(key, fold, *jax.tree.unflatten(structure, keeper.load_checkpoint(key, leaves) or leaves))

    def _result(self, slot: Slot) -> Result:
        variables = slot.state.best if self.training.keep == "best" else slot.state.variables
        return Result(variables, float(slot.fold.scale), slot.curve, bool(slot.state.failed))

    def train(self, x: np.ndarray, y: np.ndarray, jobs: Mapping[str, Job], keeper: Keeper) -> None:
        """Train each job to its end, and hand its result to the keeper under the job's key."""
        folds, data = self._prepare(x, y, jobs)
        waiting = [functools.partial(self._slot, key, job, folds[key], x, keeper) for key, job in jobs.items()]
        example = waiting[0]()
        plan = self.programs.plan(len(jobs), example.state, example.fold, data)

        def after_stint(slot: Slot, checkpoint_due: bool) -> None:
            if not running(slot.state, slot.fold):
                return keeper.finish(slot.key, self._result(slot))
            if checkpoint_due:
                keeper.save_checkpoint(slot.key, jax.tree.leaves((slot.state, slot.curve)))
            keeper.reached(slot.key, int(slot.state.epoch))

        waiting[0] = lambda: example  # type: ignore[call-overload]
        run_lanes(self.programs, plan, data, waiting, self.execution.checkpoint_seconds, after_stint)

    def rehearse(self, x: np.ndarray, y: np.ndarray, jobs: Mapping[str, Job]) -> tuple[Plan, float, Result]:
        """The plan, the seconds that all jobs take if none stops early, and the first job after three epochs."""
        folds, data = self._prepare(x, y, jobs)
        key, job = next(iter(jobs.items()))
        slot = self._slot(key, job, folds[key]._replace(epochs=np.int32(3), patience=np.int32(3)), x, Keeper())
        plan = self.programs.plan(len(jobs), slot.state, slot.fold, data)
        epoch = min(advance(self.programs, [slot], plan.width, data, 1) for _ in range(3))
        relative = np.mean([fold.train_count for fold in folds.values()]) / slot.fold.train_count
        return (
            plan,
            float(-(-len(jobs) // plan.in_flight) * self.training.epochs * epoch * relative),
            self._result(slot),
        )
