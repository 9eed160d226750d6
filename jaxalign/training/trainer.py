"""From jobs to results: checks, checkpoints and the workers."""

import copy
import functools
import math
from collections.abc import Callable, Generator, Mapping
from typing import Any

import jax
import numpy as np

from jaxalign.config.execution import Execution
from jaxalign.config.training import Training
from jaxalign.errors import InputError
from jaxalign.models.aligned import LABEL_SCALE
from jaxalign.runtime.threads import in_threads
from jaxalign.training import checks
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.fold import DeviceTrials, FoldArrays, FoldTrainer
from jaxalign.training.inference import Signals, compiled, in_batches
from jaxalign.training.jobs import CURVE_COLUMNS, Job, Result
from jaxalign.training.placement import Plan, Programs
from jaxalign.training.preparing import TrainingTrials, checked_trials, fold_arrays, z_scores
from jaxalign.training.workers import Slot, advance, run_workers

# For programs that run once a fold: optimising them would take seconds, and save microseconds.
_BRIEFLY = {"xla_backend_optimization_level": 0}
_TIMED_EPOCHS = 3

TRACED_SETTINGS = ("epochs", "patience", "learning_rate", "weight_decay", "class_weights")
"""The settings that reach a compiled program as arrays, and so do not shape it."""

Results = Generator[tuple[str, Result], None, None]
"""The key and the result of each job, in the order in which they end."""


class Checkpointer:
    """Where a trainer leaves its unfinished work, from several threads at once. This one keeps nothing."""

    def load_checkpoint(self, key: str, like: list[np.ndarray]) -> list[np.ndarray] | None:
        return None

    def save_checkpoint(self, key: str, arrays: list[np.ndarray]) -> None:
        pass

    def reached(self, key: str, epoch: int) -> None:
        pass


class Trainer:
    """Trains one network on any jobs, and keeps its compiled programs for the next ones.

    `probe`, `align` and `freeze` are those of `FoldTrainer`. `default_rate` replaces the network's own learning rate.

    Attributes:
        first_variables: From a job's fresh variables and its seed to those that it begins with.
    """

    def __init__(
        self,
        adapter: ModelAdapter,
        training: Training,
        execution: Execution,
        probe: bool = False,
        align: Callable[[Any, jax.Array], jax.Array] | None = None,
        default_rate: float | None = None,
        freeze: tuple[str, ...] = (),
    ) -> None:
        if training.subject_loss and not adapter.subjects:
            raise InputError("subject_loss needs logits for the subjects; wrap the network in Aligned(subjects=...).")
        self.adapter = adapter
        self.training = training
        self.execution = execution
        self.fold_trainer = FoldTrainer(adapter, training, probe, align, freeze)
        self.first_variables: Callable[[Any, int], Any] = lambda fresh, seed: fresh
        self.programs = Programs(self.fold_trainer, execution)
        self.default_rate = default_rate or adapter.learning_rate
        self._fresh = compiled(self.fold_trainer.fresh_variables, _BRIEFLY)
        self._start = compiled(self.fold_trainer.start, _BRIEFLY)
        self._summarise = compiled(adapter.summarise if self.fold_trainer.uses_summaries else lambda _: None)
        self._checked: dict[tuple[int, ...], tuple[Any, int]] = {}

    def use_programs_of(self, other: "Trainer") -> None:
        """Share what the other has traced and compiled. It must differ in nothing but the `TRACED_SETTINGS`."""
        self.programs = other.programs
        self._checked = other._checked
        self._fresh = other._fresh
        self._start = other._start
        self._summarise = other._summarise

    def check(self, shape: tuple[int, ...], classes: int) -> tuple[Any, int]:
        """The shapes of the variables and the number of logits. Raises unless such trials can be trained on."""
        key = (*shape[1:], classes)
        if key not in self._checked:
            variables, logits = checks.check_network(self.fold_trainer, shape, classes)
            checks.check_loss(self.fold_trainer, logits)
            checks.check_augmentation(self.fold_trainer, shape, logits)
            checks.check_optimiser(self.fold_trainer, variables)
            self._checked[key] = variables, logits
        return self._checked[key]

    def _folds(self, data: TrainingTrials, jobs: Mapping[str, Job]) -> dict[str, FoldArrays]:
        listed = {key: checked_trials(job, len(data.x), self.training.keep) for key, job in jobs.items()}
        labels = np.concatenate([data.y[part] for one in listed.values() for part in (one.train, one.validation)])
        if labels.min() < 0:
            raise InputError(f"y holds {labels.min()}, expected class numbers from 0.")
        variables, classes = self.check(data.signals_of(next(iter(jobs))).shape, int(labels.max()) + 1)
        for job in jobs.values():
            given = [name for name in ("learning_rate", "weight_decay") if getattr(job, name) is not None]
            self.fold_trainer.optimiser.refuse_unused(given)
            if job.start is not None and jax.tree.map(np.shape, job.start) != jax.tree.map(np.shape, variables):
                raise InputError(
                    f"job {job.name!r} starts from variables that do not fit this network and these trials."
                )
        return fold_arrays(self.fold_trainer, data, jobs, listed, classes, self.default_rate, self.programs.in_batches)

    def _prepare(self, data: TrainingTrials, jobs: Mapping[str, Job]) -> tuple[dict[str, FoldArrays], DeviceTrials]:
        if data.group is None and (self.fold_trainer.training_batches.groups or self.training.subject_loss):
            raise InputError("this network or these batches need each trial's subject; pass them as groups.")
        subject = np.zeros(len(data.x)) if data.subject is None else data.subject
        if self.training.subject_loss and subject.max() >= self.adapter.subjects:
            raise InputError(
                f"the network names {self.adapter.subjects} subjects of {subject.max() + 1}; give it more."
            )
        data = data._replace(y=data.y.astype(np.int32))
        folds = self._folds(data, jobs)
        summary = None
        if self._summarise.eval_shape(data.x[:1]) is not None:
            summary = in_batches(lambda batch, _: self._summarise(batch), data.x, np.arange(len(data.x)))
        on_device = DeviceTrials(
            x=data.x,
            y=data.y,
            subject=subject.astype(np.int32),
            summary=summary,
            mirror=None if data.mirror is None else tuple(order.astype(np.int32) for order in data.mirror),
            reference_group=next(iter(data.aligned.values())).group if data.aligned else None,
            values=None if data.values is None else data.values.astype(np.float32),
        )
        return folds, self.programs.put(on_device)

    def _slot(self, key: str, job: Job, fold: FoldArrays, x: Signals, checkpointer: Checkpointer) -> Slot:
        """The job at its start, or at its checkpoint."""
        variables = job.start
        if variables is None:
            variables = self._fresh(fold.seed, np.zeros((2, *x.shape[1:]), np.float32))
            if "z_scores" in variables:
                variables["z_scores"] = z_scores(x, np.asarray(job.train), job.scale)
            if fold.label_scale is not None:
                variables[LABEL_SCALE] = fold.label_scale
            variables = self.first_variables(variables, job.seed)
        empty_curve = np.zeros((0, len(CURVE_COLUMNS)), np.float32)
        leaves, structure = jax.tree.flatten((jax.device_get(self._start(variables)), empty_curve))
        state, curve = jax.tree.unflatten(structure, checkpointer.load_checkpoint(key, leaves) or leaves)
        return Slot(key, fold, state, curve)

    def _result(self, slot: Slot) -> Result:
        variables = slot.state.variables if self.training.keep == "last" else slot.state.best
        curve = slot.curve
        if slot.fold.label_scale is not None:  # a regression has no accuracy
            curve = np.where([name.endswith("accuracy") for name in CURVE_COLUMNS], np.float32("nan"), curve)
        return Result(variables, float(slot.fold.scale), curve, bool(slot.state.failed))

    def train(
        self, trials: TrainingTrials, jobs: Mapping[str, Job], checkpointer: Checkpointer | None = None
    ) -> dict[str, Result]:
        """Train each job to its end, and give the results by the jobs' keys."""
        return dict(self.results(trials, jobs, checkpointer or Checkpointer()))

    def results(self, trials: TrainingTrials, jobs: Mapping[str, Job], checkpointer: Checkpointer) -> Results:
        """Like `train`, but each result comes as soon as its job has ended."""
        folds, data = self._prepare(trials, jobs)
        first, *others = [
            functools.partial(self._slot, key, job, folds[key], trials.signals_of(key), checkpointer)
            for key, job in jobs.items()
        ]
        example = first()
        plan = self.programs.plan(len(jobs), example.state, example.fold, data)

        def after_epochs(slot: Slot, checkpoint_due: bool) -> None:
            if checkpoint_due:
                checkpointer.save_checkpoint(slot.key, jax.tree.leaves((slot.state, slot.curve)))
            checkpointer.reached(slot.key, int(slot.state.epoch))

        def outcome(slot: Slot) -> tuple[str, Result]:
            return slot.key, self._result(slot)

        waiting: list[Callable[[], Slot]] = [lambda: example, *others]
        seconds = self.execution.checkpoint_seconds
        yield from run_workers(self.programs, plan, data, waiting, seconds, after_epochs, outcome)

    def estimate_time(self, trials: TrainingTrials, jobs: Mapping[str, Job]) -> tuple[Plan, float, Result]:
        """The plan, the seconds that all jobs take if none stops early, and the first job after a few epochs."""
        folds, data = self._prepare(trials, jobs)
        key, job = next(iter(jobs.items()))
        short = folds[key]._replace(epochs=np.int32(_TIMED_EPOCHS), patience=np.int32(_TIMED_EPOCHS))
        slot = self._slot(key, job, short, trials.signals_of(key), Checkpointer())
        plan = self.programs.plan(len(jobs), slot.state, slot.fold, data)

        def fastest_epoch(slot: Slot) -> float:
            return min(advance(self.programs, [slot], plan.width, data, 1) for _ in range(_TIMED_EPOCHS))

        # Every worker runs, since a fold that is alone lends its convolutions the idle cores.
        slots = [slot, *(copy.copy(slot) for _ in range(plan.workers - 1))]
        epoch_seconds = np.mean(in_threads(fastest_epoch, slots, plan.workers))
        relative_size = np.mean([fold.train.count for fold in folds.values()]) / short.train.count
        rounds = math.ceil(len(jobs) / plan.in_flight)
        return plan, float(rounds * self.training.epochs * epoch_seconds * relative_size), self._result(slot)
