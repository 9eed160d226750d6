"""From jobs to results: checks, the arrays of each fold, checkpoints and the workers."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxalign.config.settings import Execution, Training
from jaxalign.errors import InputError
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.batches import padded_alike
from jaxalign.training.fold import DeviceTrials, FoldArrays, FoldTrainer, running
from jaxalign.training.inference import compiled, in_batches
from jaxalign.training.jobs import CURVE_COLUMNS, Job, Result, seed_words
from jaxalign.training.placement import Plan, Programs
from jaxalign.training.workers import Slot, advance, run_workers

# For programs that run once a fold: optimising them would take seconds, and save microseconds.
_BRIEFLY = {"xla_backend_optimization_level": 0}


class Checkpointer:
    """Where a trainer leaves its work. This one keeps results in memory and no checkpoints. Workers call it at once."""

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


class TrainingTrials(NamedTuple):
    """The trials that jobs refer to. `group` and `subject` are numbers from 0, where they are known."""

    x: np.ndarray
    y: np.ndarray
    group: np.ndarray | None = None
    subject: np.ndarray | None = None
    mirror: tuple[np.ndarray, np.ndarray] | None = None


def _class_weights(labels: np.ndarray, classes: int) -> np.ndarray:
    counts = np.bincount(labels, minlength=classes)
    return np.where(counts, len(labels) / np.count_nonzero(counts) / np.maximum(counts, 1), 1)


def _z_scores(x: np.ndarray, trials: np.ndarray, scale: float) -> dict[str, np.ndarray]:
    each = np.array([[x[trial].mean(1, float), x[trial].var(1, float)] for trial in trials])
    deviation = scale * np.sqrt(each[:, 0].var(0) + each[:, 1].mean(0))
    found = {
        "mean": scale * each[:, 0].mean(0),
        "deviation": np.where(deviation > 1e-6 * deviation.max(), deviation, 1),
    }
    return {name: values.astype(np.float32) for name, values in found.items()}


class Trainer:
    """Trains one network on any jobs, and keeps its compiled programs for the next ones."""

    def __init__(self, adapter: ModelAdapter, training: Training, execution: Execution, probe: bool = False) -> None:
        self.adapter, self.training, self.execution = adapter, training, execution
        self.fold_trainer = FoldTrainer(adapter, training, probe)
        self.programs = Programs(self.fold_trainer, execution)
        self._fresh, self._start = (
            compiled(part, _BRIEFLY) for part in (self.fold_trainer.fresh, self.fold_trainer.start)
        )
        self._summarise = compiled((lambda _: None) if probe or training.mixup else adapter.summarise)
        if training.subject_loss and not adapter.subjects:
            raise InputError("subject_loss needs logits for the subjects; wrap the network in Aligned(subjects=...).")

    def check(self, shape: tuple[int, ...], classes: int) -> tuple[Any, int]:
        """The shapes of the variables and the number of logits. Raises unless such trials give a logit per class."""
        x = jax.ShapeDtypeStruct((2, *shape[1:]), np.float32)
        variables = jax.eval_shape(self._fresh, np.zeros(2, np.uint32), x)
        logits = jax.eval_shape(self.adapter.evaluation, variables, x)
        if len(getattr(logits, "shape", ())) != 2 or logits.shape[0] != 2 or logits.shape[1] < classes:
            raise InputError(
                f"{type(self.adapter.inner).__name__} gives {getattr(logits, 'shape', type(logits).__name__)} for 2 "
                f"trials, expected logits (2, {classes}); set its number of classes."
            )
        if self.fold_trainer.probe:
            self.adapter.last_layer(variables["params"])
        if self.adapter.latent:
            self.adapter.blank_moments(variables, shape, True)
        return variables, logits.shape[1]

    def _roles(self, jobs: Mapping[str, Job], count: int) -> list[tuple[np.ndarray, np.ndarray]]:
        settings = self.training
        roles = [(_indices(job, "train", count), _indices(job, "validation", count)) for job in jobs.values()]
        for job, (train, validation) in zip(jobs.values(), roles, strict=True):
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
        return roles

    def _folds(self, data: TrainingTrials, jobs: Mapping[str, Job]) -> dict[str, FoldArrays]:
        settings, roles = self.training, self._roles(jobs, len(data.x))
        labels = np.unique(np.concatenate([data.y[np.concatenate(lists)] for lists in roles]))
        if labels[0] < 0:
            raise InputError(f"y holds {labels[0]}, expected class numbers from 0.")
        variables, classes = self.check(data.x.shape, int(labels[-1]) + 1)
        for job in jobs.values():
            if job.start is not None and jax.tree.map(np.shape, job.start) != jax.tree.map(np.shape, variables):
                raise InputError(
                    f"job {job.name!r} starts from variables that do not fit this network and these trials."
                )
        group, fillers = np.zeros(len(data.x)) if data.group is None else data.group, [train[0] for train, _ in roles]
        listings = [
            padded_alike([batching.listing(lists[role], group, data.y) for lists in roles], fillers)
            for role, batching in enumerate((self.fold_trainer.batching, self.fold_trainer.validating))
        ]
        unlabelled = [_indices(job, "unlabelled", len(data.x)) for job in jobs.values()]
        targets: list[Any] = [None] * len(jobs)
        if any(map(len, unlabelled)):
            if self.fold_trainer.probe or not all(map(len, unlabelled)):
                raise InputError("unlabelled trials must be given to every job or to none, and not to a linear probe.")
            each = [self.fold_trainer.without_labels.listing(trials, group, 0 * data.y) for trials in unlabelled]
            targets = padded_alike(each, fillers)
        return {
            key: FoldArrays(
                train=train,
                validation=validation,
                unlabelled=target,
                class_weights=np.float32(
                    _class_weights(data.y[lists[0]], classes) if settings.class_weights else np.ones(classes)
                ),
                seed=seed_words(job.seed, job.name),
                scale=np.float32(job.scale),
                learning_rate=np.float32(job.learning_rate or settings.learning_rate or self.adapter.learning_rate),
                weight_decay=np.float32(settings.weight_decay if job.weight_decay is None else job.weight_decay),
                epochs=np.int32(settings.epochs),
                patience=np.int32(settings.patience),
            )
            for (key, job), lists, train, validation, target in zip(
                jobs.items(), roles, *listings, targets, strict=True
            )
        }

    def _prepare(self, data: TrainingTrials, jobs: Mapping[str, Job]) -> tuple[dict[str, FoldArrays], DeviceTrials]:
        if data.group is None and (self.fold_trainer.batching.groups or self.training.subject_loss):
            raise InputError("this network or these batches need each trial's subject; pass them as groups.")
        subject = np.zeros(len(data.x)) if data.subject is None else data.subject
        if self.training.subject_loss and subject.max() >= self.adapter.subjects:
            raise InputError(
                f"the network names {self.adapter.subjects} subjects of {subject.max() + 1}; give it more."
            )
        data = data._replace(y=data.y.astype(np.int32))
        folds, summary = self._folds(data, jobs), None
        if self._summarise.eval_shape(data.x[:1]) is not None:
            summary = in_batches(lambda batch, _: self._summarise(batch), data.x, np.arange(len(data.x)))
        mirror = None if data.mirror is None else tuple(order.astype(np.int32) for order in data.mirror)
        return folds, self.programs.put(DeviceTrials(data.x, data.y, subject.astype(np.int32), summary, mirror))

    def _slot(self, key: str, job: Job, fold: FoldArrays, x: np.ndarray, checkpointer: Checkpointer) -> Slot:
        variables = self._fresh(fold.seed, np.zeros((2, *x.shape[1:]), np.float32)) if job.start is None else job.start
        if job.start is None and "z_scores" in variables:
            variables["z_scores"] = _z_scores(x, np.asarray(job.train), job.scale)
        fresh = jax.device_get(self._start(variables)), np.zeros((0, len(CURVE_COLUMNS)), np.float32)
        leaves, structure = jax.tree.flatten(fresh)
        return Slot(key, fold, *jax.tree.unflatten(structure, checkpointer.load_checkpoint(key, leaves) or leaves))

    def _result(self, slot: Slot) -> Result:
        variables = slot.state.variables if self.training.keep == "last" else slot.state.best
        return Result(variables, float(slot.fold.scale), slot.curve, bool(slot.state.failed))

    def train(self, trials: TrainingTrials, jobs: Mapping[str, Job], checkpointer: Checkpointer) -> None:
        """Train each job to its end, and hand its result to the checkpointer under the job's key."""
        folds, data = self._prepare(trials, jobs)
        waiting = [
            functools.partial(self._slot, key, job, folds[key], trials.x, checkpointer) for key, job in jobs.items()
        ]
        example = waiting[0]()
        plan = self.programs.plan(len(jobs), example.state, example.fold, data)

        def after_epochs(slot: Slot, checkpoint_due: bool) -> None:
            if not running(slot.state, slot.fold):
                return checkpointer.finish(slot.key, self._result(slot))
            if checkpoint_due:
                checkpointer.save_checkpoint(slot.key, jax.tree.leaves((slot.state, slot.curve)))
            checkpointer.reached(slot.key, int(slot.state.epoch))

        waiting[0] = lambda: example  # type: ignore[call-overload]
        run_workers(self.programs, plan, data, waiting, self.execution.checkpoint_seconds, after_epochs)

    def estimate_time(self, trials: TrainingTrials, jobs: Mapping[str, Job]) -> tuple[Plan, float, Result]:
        """The plan, the seconds that all jobs take if none stops early, and the first job after three epochs."""
        folds, data = self._prepare(trials, jobs)
        key, job = next(iter(jobs.items()))
        slot = self._slot(
            key, job, folds[key]._replace(epochs=np.int32(3), patience=np.int32(3)), trials.x, Checkpointer()
        )
        plan = self.programs.plan(len(jobs), slot.state, slot.fold, data)
        epoch = min(advance(self.programs, [slot], plan.width, data, 1) for _ in range(3))
        relative = np.mean([fold.train.count for fold in folds.values()]) / slot.fold.train.count
        return (
            plan,
            float(-(-len(jobs) // plan.in_flight) * self.training.epochs * epoch * relative),
            self._result(slot),
        )
