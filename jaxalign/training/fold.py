"""Training one fold, as pure functions of arrays. What differs between folds is traced, so they share a program."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxalign.config.training import Training
from jaxalign.kernels.twins import with_twin
from jaxalign.models.layers import materialise
from jaxalign.models.rewriting.programs import with_cpu_forms
from jaxalign.runtime.signals_file import SignalsFile
from jaxalign.training import augmentations
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.batches import Batch, Batching, Listing
from jaxalign.training.jobs import CURVE_COLUMNS
from jaxalign.training.losses import class_confusion
from jaxalign.training.optimisers import Hyperparameters, Optimiser

MOST_EPOCHS_A_CALL = 64
EVALUATION_BATCH = 32

# What is folded into a step's key for each use of randomness. Released results depend on these numbers.
_MIXUP = 1
_MIRROR = 2
_UNLABELLED_ORDER = 3
_UNLABELLED_DROPOUT = 4
_AUGMENT = 5


class DeviceTrials(NamedTuple):
    """All trials, held once on each device and shared by every fold."""

    x: Any
    y: Any
    subject: Any
    summary: Any  # what the network can compute per trial in advance, or None
    mirror: Any  # the mirror image of each channel and of each class, or None
    reference_group: Any = None  # each trial's place in a fold's `transforms`, if folds align the trials themselves
    values: Any = None  # the labels of a regression, whose `y` is all zeros
    in_a_file: Any = None  # True if a CPU is to read its batches from the `SignalsFile` of `x`, and otherwise None


class FoldArrays(NamedTuple):
    """A job as arrays."""

    train: Listing
    validation: Listing
    unlabelled: Listing | None
    class_weights: Any
    seed: Any
    scale: Any
    learning_rate: Any
    weight_decay: Any
    epochs: Any
    patience: Any
    transforms: Any = None  # of each group, under an alignment that learns from the fold's training subjects
    label_scale: Any = None  # in a regression, the `mean` and the `deviation` of the training labels


class TrainingState(NamedTuple):
    """All that changes while a fold trains. Checkpoints hold its leaves in this order."""

    variables: Any
    optimiser: Any
    best: Any  # the variables at the lowest validation loss, or their average
    best_loss: Any
    stale: Any  # epochs since then
    epoch: Any
    failed: Any


class Totals(NamedTuple):
    """Sums over the trials that count."""

    loss: Array
    right: Array
    weight: Array
    trials: Array

    @classmethod
    def zero(cls) -> "Totals":
        return cls(*jnp.zeros(4, jnp.float32))

    def means(self) -> list[Array]:
        """The loss and the accuracy. Under class weights, that is a balanced one."""
        return [self.loss / self.weight, self.right / self.weight]


class EpochPlan(NamedTuple):
    """What is drawn and counted once for all the steps of an epoch."""

    key: Array
    order: Listing
    steps: Array
    steps_before: Array  # in the earlier epochs


class Learner(NamedTuple):
    """All that a training step changes."""

    variables: Any
    optimiser: Any
    totals: Totals


StepOutcome = tuple[Array, tuple[Totals, Any]]
"""The loss of a training step, with its totals and the collections that it changes."""


def running(state: TrainingState, fold: FoldArrays) -> Any:
    return (state.epoch < fold.epochs) & (state.stale < fold.patience) & ~state.failed


def _key(seed: Array, step: Array | int) -> Array:
    return jax.random.fold_in(jax.random.wrap_key_data(seed, impl="threefry2x32"), step)


def _standard_scores(values: Array, fold: FoldArrays) -> Array:
    return (values - fold.label_scale["mean"]) / fold.label_scale["deviation"]


def _targets(trials: Array, labels: Array, classes: int, fold: FoldArrays, data: DeviceTrials) -> Array:
    """One-hot classes, or the one column of a regression."""
    if data.values is None:
        return jax.nn.one_hot(labels, classes, dtype=jnp.float32)
    return _standard_scores(data.values[trials, None], fold)


def _read_batch(out: Any, x: Any, trials: Any) -> None:
    file = SignalsFile.starting_with(x)
    if file is None:
        out[...] = x[trials]
    else:
        file.gather(out, x, trials)


def _holding(trials: Array, data: DeviceTrials) -> tuple[Array, Array]:
    """Signals in memory that hold these trials, and their rows there."""
    if data.in_a_file is None:
        return data.x, trials
    return with_twin(lambda x, rows: x[rows], _read_batch, data.x, trials), jnp.arange(len(trials))


class FoldTrainer:
    """The training of one fold. Its attributes are the parts that shape the compiled program.

    Args:
        adapter: The network.
        settings: How it is trained.
        probe: Train the last layer alone. The other layers keep their weights and their stored statistics.
        align: From a transform and a trial to the aligned trial, if folds bring their own `transforms`.
        freeze: The layers that keep their weights. Their batch statistics still follow the training trials.
    """

    def __init__(
        self,
        adapter: ModelAdapter,
        settings: Training,
        probe: bool = False,
        align: Callable[[Any, Array], Array] | None = None,
        freeze: tuple[str, ...] = (),
    ) -> None:
        self.adapter = adapter
        self.settings = settings
        self.probe = probe
        self.align = align
        self.freeze = freeze
        self.optimiser = Optimiser.of(settings, adapter.tracing_anew)
        self.loss = settings.loss.instance()
        self.augment = augmentations.chosen_augmentation(settings, self.training_batches.groups or 1)
        if settings.loss.is_own:
            self.loss = self._traced_anew(self.loss)
        if self.augment is not None and settings.augment is not None and settings.augment.is_own:
            self.augment = self._traced_anew(self.augment)

    def _traced_anew(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            with self.adapter.tracing_anew():
                return function(*arguments)

        return call

    @property
    def has_own_training(self) -> bool:
        """Whether the loss, the augmentation, the optimiser or the schedule is the user's."""
        parts = self.settings.loss, self.settings.augment, self.settings.optimiser, self.settings.schedule
        return any(part is not None and part.is_own for part in parts)

    @property
    def training_batches(self) -> Batching:
        settings = self.settings
        if settings.batches == "mixed" and not self.adapter.by_group:
            return Batching(settings.batch_size)
        return Batching(settings.batch_trials, settings.batch_subjects, settings.batches == "balanced")

    @property
    def validation_batches(self) -> Batching:
        if not self.adapter.by_group:
            return Batching(EVALUATION_BATCH)
        return Batching(self.settings.batch_trials, self.settings.batch_subjects, balanced=True, exhaustive=True)

    @property
    def unlabelled_batches(self) -> Batching:
        return replace(self.training_batches, balanced=False)

    @property
    def uses_summaries(self) -> bool:
        """Whether the network meets the trials as they are held, so that it can summarise them in advance."""
        return not (self.probe or self.settings.mixup or self.augment or self.align)

    def trained_part(self, variables: Any) -> Any:
        return self.adapter.trained_part(variables["params"], self.probe, self.freeze)

    def fresh_variables(self, seed: Array, x: Array) -> Any:
        return self.adapter.init(_key(seed, 0), x)

    def start(self, variables: Any) -> TrainingState:
        return TrainingState(
            variables=variables,
            optimiser=self.optimiser.init(self.trained_part(variables)),
            best=variables,
            best_loss=jnp.float32(jnp.inf),
            stale=jnp.int32(0),
            epoch=jnp.int32(0),
            failed=jnp.bool_(False),
        )

    def _signals(
        self, trials: Array, fold: FoldArrays, data: DeviceTrials, channels: Array | None = None
    ) -> tuple[Array, Array | None]:
        """The trials as the network takes them, and their summaries. `channels` has an order for each trial."""
        places = trials if channels is None else (trials[:, None], channels)
        signals, rows = _holding(trials, data)
        if self.align is None:
            x = signals[rows] if channels is None else signals[rows[:, None], channels]
        else:
            transforms = jax.tree.map(lambda leaf: leaf[data.reference_group[trials]], fold.transforms)
            x = jax.vmap(self.align)(transforms, signals[rows])
            x = x if channels is None else jnp.take_along_axis(x, channels[..., None], 1)
        x = materialise(x * fold.scale)  # so that gathering and scaling are one pass
        if data.summary is None:
            return x, None
        per_channel = data.summary.ndim == 3
        return x, data.summary[places if per_channel else trials] * fold.scale

    def _totals(self, logits: Array, targets: Array, fold: FoldArrays, counted: Array) -> Totals:
        """`targets` has the share of each class in each trial, or the standard score of its number."""
        if fold.label_scale is None:
            weighted = targets * fold.class_weights
            weights = weighted.sum(-1) / targets.sum(-1)
            losses = weights * self.loss(logits, weighted / weights[:, None])
            right = jnp.take_along_axis(targets, logits.argmax(-1)[:, None], 1)[:, 0]
        else:
            losses = self.loss(_standard_scores(logits, fold), targets)
            weights = jnp.ones_like(losses)
            right = jnp.zeros_like(losses)
        each = jnp.stack([losses, weights * right, weights, jnp.ones_like(right)])
        return Totals(*jnp.where(counted, each, 0).sum(1).astype(jnp.float32))

    def _training_batch(
        self, batch: Batch, key: Array, fold: FoldArrays, data: DeviceTrials
    ) -> tuple[Array, Array | None, Array, Array]:
        """Signals, summaries, and the one-hot classes and subjects, after mirroring and augmentation."""
        sets = self.training_batches.groups
        count = len(batch.trials)
        labels = data.y[batch.trials]
        channels = None
        if data.mirror is not None:
            channels, classes = (
                augmentations.mirrored_order(jax.random.fold_in(key, _MIRROR), count, sets or count, order)
                for order in data.mirror
            )
            labels = classes[jnp.arange(count), labels]
        x, summary = self._signals(batch.trials, fold, data, channels)
        targets = _targets(batch.trials, labels, len(fold.class_weights), fold, data)
        subjects = jax.nn.one_hot(data.subject[batch.trials], self.adapter.subjects, dtype=jnp.float32)
        if self.augment is not None:
            augmented = functools.partial(self.augment, jax.random.fold_in(key, _AUGMENT), x, targets)
            is_own = self.settings.augment is not None and self.settings.augment.is_own
            x, targets = with_cpu_forms(augmented) if is_own else augmented()
        if self.settings.mixup:
            both = jnp.concatenate([targets, subjects], 1)
            x, both = augmentations.mixup(jax.random.fold_in(key, _MIXUP), x, both, batch.present, sets or 1)
            targets, subjects = jnp.split(both, [targets.shape[1]], 1)
        return x, summary, targets, subjects

    def _step_loss(self, variables: Any, batch: Batch, key: Array, fold: FoldArrays, data: DeviceTrials) -> StepOutcome:
        groups = self.training_batches.groups or 1
        classes = len(fold.class_weights)
        x, summary, targets, subjects = self._training_batch(batch, key, fold, data)
        if self.probe:
            logits = self.adapter.evaluation(variables, x, key, mask=batch.present, groups=groups)
            totals = self._totals(logits[:, :classes], targets, fold, batch.counted)
            return totals.loss / totals.weight, (totals, {})

        forward = functools.partial(self.adapter.training, groups=groups, precision=self.settings.precision)
        logits, changed, auxiliary = forward(variables, x, key, batch.present, summary)
        totals = self._totals(logits[:, :classes], targets, fold, batch.counted)
        loss = totals.loss / totals.weight + auxiliary
        if self.settings.subject_loss:
            naming = optax.softmax_cross_entropy(logits[:, classes:], subjects)
            loss += self.settings.subject_loss * jnp.where(batch.counted, naming, 0).sum() / totals.trials
        if fold.unlabelled is not None:
            order = self.unlabelled_batches.shuffled(jax.random.fold_in(key, _UNLABELLED_ORDER), fold.unlabelled)
            trials, present, _ = self.unlabelled_batches.batch(order, jnp.int32(0))
            x, summary = self._signals(trials, fold, data)
            dropout = jax.random.fold_in(key, _UNLABELLED_DROPOUT)
            logits, changed, _ = forward(variables | changed, x, dropout, present, summary)
            loss += class_confusion(logits[:, :classes], present)
        return loss, (totals, changed)

    def plan_epoch(self, state: TrainingState, fold: FoldArrays) -> EpochPlan:
        key = _key(fold.seed, state.epoch + 1)
        order = self.training_batches.shuffled(jax.random.fold_in(key, 0), fold.train)
        steps = self.training_batches.steps(order)
        return EpochPlan(key, order, steps, state.epoch * steps)

    def loss_at(
        self, trained: Any, variables: Any, number: Array, plan: EpochPlan, fold: FoldArrays, data: DeviceTrials
    ) -> StepOutcome:
        """Of the epoch's step with this number, as a function of the trained part of the variables."""
        batch = self.training_batches.batch(plan.order, number)
        key = jax.random.fold_in(plan.key, number + 1)
        return self._step_loss(self.adapter.with_trained(variables, trained), batch, key, fold, data)

    def after_step(
        self, learner: Learner, outcome: StepOutcome, gradient: Any, number: Array, plan: EpochPlan, fold: FoldArrays
    ) -> Learner:
        loss, (totals, changed) = outcome
        hyperparameters = Hyperparameters(fold.learning_rate, fold.weight_decay, fold.epochs, plan.steps)
        trained, optimiser = self.optimiser.update(
            gradient,
            learner.optimiser,
            self.trained_part(learner.variables),
            loss,
            plan.steps_before + number,
            hyperparameters,
        )
        variables = self.adapter.with_trained(learner.variables, trained) | changed
        return Learner(variables, optimiser, optax.tree.add(learner.totals, totals))

    def _fit(self, state: TrainingState, fold: FoldArrays, data: DeviceTrials) -> Learner:
        plan = self.plan_epoch(state, fold)
        differentiated = jax.value_and_grad(self.loss_at, has_aux=True)

        def step(number: Array, learner: Learner) -> Learner:
            trained = self.trained_part(learner.variables)
            outcome, gradient = differentiated(trained, learner.variables, number, plan, fold, data)
            return self.after_step(learner, outcome, gradient, number, plan, fold)

        return lax.fori_loop(0, plan.steps, step, Learner(state.variables, state.optimiser, Totals.zero()))

    def validate(self, variables: Any, fold: FoldArrays, data: DeviceTrials, steps: Array | int) -> Totals:
        """Batches beyond the fold's last one add nothing, so `steps` may be too large."""
        batches = self.validation_batches

        def step(number: Array, so_far: Totals) -> Totals:
            trials, present, counted = batches.batch(fold.validation, number)
            x, summary = self._signals(trials, fold, data)
            logits = self.adapter.evaluation(variables, x, mask=present, groups=batches.groups, summary=summary)
            targets = _targets(trials, data.y[trials], logits.shape[1], fold, data)
            return optax.tree.add(so_far, self._totals(logits, targets, fold, counted))

        return lax.fori_loop(0, steps, step, Totals.zero())

    def epoch(self, state: TrainingState, fold: FoldArrays, data: DeviceTrials) -> tuple[TrainingState, Array]:
        """One pass over the training trials, then validation. Also gives the row of the learning curve."""
        learner = self._fit(state, fold, data)
        validated = self.validate(learner.variables, fold, data, self.validation_batches.steps(fold.validation))
        return self.after_epoch(state, learner, validated, fold)

    def after_epoch(
        self, state: TrainingState, learner: Learner, validated: Totals, fold: FoldArrays
    ) -> tuple[TrainingState, Array]:
        variables, optimiser, fitted = learner
        row = jnp.stack([*fitted.means(), *validated.means()])
        validation_loss = validated.loss / validated.weight
        better = (validation_loss < state.best_loss) | (fold.validation.count == 0)
        best, best_loss = optax.tree.where(better, (variables, validation_loss), (state.best, state.best_loss))
        if self.settings.keep == "average":
            share = 1 / jnp.maximum(state.epoch + 1 - fold.epochs // 2, 1)
            best = jax.tree.map(lambda old, new: (old + share * (new - old)).astype(new.dtype), state.best, variables)
        numbers = jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves((fitted, validated, variables))])
        stale = jnp.where(better, 0, state.stale + 1)
        failed = ~jnp.isfinite(numbers).all()
        return TrainingState(variables, optimiser, best, best_loss, stale, state.epoch + 1, failed), row

    def run_epochs(
        self, state: TrainingState, fold: FoldArrays, data: DeviceTrials, epochs: Array
    ) -> tuple[TrainingState, Array]:
        """Up to `epochs` more epochs, fewer if the fold stops. How the epochs are cut into calls changes no result."""
        first = state.epoch

        def goes_on(carry: tuple[TrainingState, Array]) -> Array:
            return running(carry[0], fold) & (carry[0].epoch < first + epochs)

        def next_epoch(carry: tuple[TrainingState, Array]) -> tuple[TrainingState, Array]:
            before, curve = carry
            after, row = self.epoch(before, fold, data)
            return after, curve.at[before.epoch - first].set(row)

        curve = jnp.zeros((MOST_EPOCHS_A_CALL, len(CURVE_COLUMNS)), jnp.float32)
        return lax.while_loop(goes_on, next_epoch, (state, curve))
