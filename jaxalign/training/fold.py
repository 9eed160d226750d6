"""Training one fold, as pure functions of arrays. What differs between folds is traced, so they share a program."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxalign.config.settings import Training
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.batches import Batch, Batching, Listing
from jaxalign.training.jobs import CURVE_COLUMNS
from jaxalign.training.losses import class_confusion

MOST_EPOCHS_A_CALL = 64  # epochs that one call can report
EVALUATION_BATCH = 32


class DeviceTrials(NamedTuple):
    """All trials, held once and shared by every fold."""

    x: Any
    y: Any
    subject: Any
    summary: Any  # what the network can compute per trial in advance, or None
    mirror: Any  # the mirror image of each channel and of each class, or None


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


class TrainingState(NamedTuple):
    variables: Any
    optimiser: Any
    best: Any  # the variables at the lowest validation loss, or their average
    best_loss: Any
    stale: Any  # epochs since then
    epoch: Any
    failed: Any


def running(state: TrainingState, fold: FoldArrays) -> Any:
    return (state.epoch < fold.epochs) & (state.stale < fold.patience) & ~state.failed


def _key(seed: Array, *path: Array | int) -> Array:
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    for step in path:
        key = jax.random.fold_in(key, step)
    return key


def _totals(logits: Array, targets: Array, fold: FoldArrays, counted: Array) -> Array:
    """Summed over the trials: the weighted loss, the right answers, the weights, and 1. Targets are class shares."""
    weighted = targets * fold.class_weights
    right = jnp.take_along_axis(targets, logits.argmax(-1)[:, None], 1)[:, 0]
    losses = -(weighted * jax.nn.log_softmax(logits)).sum(-1)
    each = jnp.stack([losses, right, weighted.sum(-1), jnp.ones_like(right)])
    return jnp.where(counted, each, 0).sum(1).astype(jnp.float32)


def _mixed_up(key: Array, batch: Batch, groups: int, *arrays: Array) -> list[Array]:
    """Each trial blended with the next of its run, by one uniform coefficient (Zhang et al., 2018)."""
    places = jnp.arange(len(batch.trials)).reshape(groups, -1)
    real = jnp.maximum(batch.present.reshape(groups, -1).sum(1, keepdims=True), 1)
    partner, share = (places[:, :1] + (places[0] + 1) % real).ravel(), jax.random.uniform(key, (), jnp.float32)
    return [share * array + (1 - share) * array[partner] for array in arrays]


def _gathered(key: Array, trials: Array, runs: int, data: DeviceTrials) -> tuple[Array, Array, Array | None]:
    """Signals, labels and summaries. With a mirror, each run of trials is mirrored or not, by a toss."""
    x, y, summary = data.x[trials], data.y[trials], None if data.summary is None else data.summary[trials]
    if data.mirror is not None:
        channels, classes = data.mirror
        mirrored = jnp.repeat(jax.random.bernoulli(jax.random.fold_in(key, 2), shape=(runs,)), len(trials) // runs)
        places = trials[:, None], jnp.where(mirrored[:, None], channels, jnp.arange(len(channels)))
        x, y = data.x[places], jnp.where(mirrored, classes[y], y)
        summary = data.summary[places] if summary is not None and summary.ndim == 3 else summary
    return x, y, summary


@dataclass(frozen=True, eq=False)
class FoldTrainer:
    """The parts of training that shape the program.

    Attributes:
        probe: Train the last layer alone. The other layers keep their weights and their stored statistics.
    """

    adapter: ModelAdapter
    settings: Training
    probe: bool = False

    @property
    def batching(self) -> Batching:
        settings = self.settings
        if settings.batches == "mixed" and not self.adapter.by_group:
            return Batching(settings.batch_size)
        return Batching(settings.batch_trials, settings.batch_subjects, settings.batches == "balanced")

    @property
    def validating(self) -> Batching:
        if not self.adapter.by_group:
            return Batching(EVALUATION_BATCH)
        return Batching(self.settings.batch_trials, self.settings.batch_subjects, balanced=True, exhaustive=True)

    @property
    def without_labels(self) -> Batching:
        return replace(self.batching, balanced=False)

    def _trained(self, variables: Any) -> Any:
        return self.adapter.last_layer(variables["params"]) if self.probe else variables["params"]

    def fresh(self, seed: Array, x: Array) -> Any:
        return self.adapter.init(_key(seed, 0), x)

    def start(self, variables: Any) -> TrainingState:
        optimiser, zero = optax.adamw(0.0).init(self._trained(variables)), jnp.int32(0)
        return TrainingState(variables, optimiser, variables, jnp.float32(jnp.inf), zero, zero, jnp.bool_(False))

    def _rate(self, epoch: Array, fold: FoldArrays) -> Array:
        if self.settings.schedule == "cosine":
            return fold.learning_rate * ((1 + jnp.cos(jnp.pi * (epoch / fold.epochs).astype(jnp.float32))) / 2)
        return fold.learning_rate / (1 + 9 * (self.settings.schedule == "step") * (5 * epoch >= 4 * fold.epochs))

    def _loss(
        self, variables: Any, batch: Batch, key: Array, fold: FoldArrays, data: DeviceTrials
    ) -> tuple[Array, Any]:
        """The loss of a training step, with its totals and the collections that it changes."""
        adapter, groups, classes = self.adapter, self.batching.groups or 1, len(fold.class_weights)
        x, y, summary = _gathered(key, batch.trials, self.batching.groups or len(batch.trials), data)
        x, summary = x * fold.scale, None if summary is None else summary * fold.scale
        targets = jax.nn.one_hot(y, classes, dtype=jnp.float32)
        subjects = jax.nn.one_hot(data.subject[batch.trials], adapter.subjects, dtype=jnp.float32)
        if self.settings.mixup:
            x, targets, subjects = _mixed_up(jax.random.fold_in(key, 1), batch, groups, x, targets, subjects)
        if self.probe:
            logits, changed = adapter.evaluation(variables, x, key, mask=batch.present, groups=groups), dict[str, Any]()
        else:
            logits, changed = adapter.training(variables, x, key, batch.present, summary, groups)
        sums = _totals(logits[:, :classes], targets, fold, batch.counted)
        loss = sums[0] / sums[2]
        if self.settings.subject_loss and not self.probe:
            naming = optax.softmax_cross_entropy(logits[:, classes:], subjects)
            loss += self.settings.subject_loss * jnp.where(batch.counted, naming, 0).sum() / sums[3]
        if fold.unlabelled is not None:
            order = self.without_labels.shuffled(jax.random.fold_in(key, 3), fold.unlabelled)
            trials, present, _ = self.without_labels.batch(order, jnp.int32(0))
            summary = None if data.summary is None else data.summary[trials] * fold.scale
            logits, changed = adapter.training(
                variables | changed, data.x[trials] * fold.scale, jax.random.fold_in(key, 4), present, summary, groups
            )
            loss += class_confusion(logits[:, :classes], present)
        return loss, (sums, changed)

    def _fit(self, state: TrainingState, fold: FoldArrays, data: DeviceTrials) -> tuple[Any, Any, Array]:
        key, coupled = _key(fold.seed, state.epoch + 1), self.settings.optimiser == "adam"
        order = self.batching.shuffled(jax.random.fold_in(key, 0), fold.train)
        adamw = optax.adamw(self._rate(state.epoch, fold), weight_decay=0.0 if coupled else fold.weight_decay)

        def step(number: Array, carry: tuple[Any, Any, Array]) -> tuple[Any, Any, Array]:
            variables, optimiser, totals = carry
            batch, dropout = self.batching.batch(order, number), jax.random.fold_in(key, number + 1)
            trained = self._trained(variables)
            gradient, (sums, changed) = jax.grad(
                lambda part: self._loss(self.adapter.with_trained(variables, part), batch, dropout, fold, data),
                has_aux=True,
            )(trained)
            gradient = optax.tree.add_scale(gradient, fold.weight_decay, trained) if coupled else gradient
            updates, optimiser = adamw.update(gradient, optimiser, trained)
            variables = self.adapter.with_trained(variables, optax.apply_updates(trained, updates))
            return variables | changed, optimiser, totals + sums

        start = state.variables, state.optimiser, jnp.zeros(4, jnp.float32)
        return lax.fori_loop(0, self.batching.steps(order), step, start)

    def _validate(self, variables: Any, fold: FoldArrays, data: DeviceTrials) -> Array:
        def step(number: Array, totals: Array) -> Array:
            trials, present, counted = self.validating.batch(fold.validation, number)
            summary = None if data.summary is None else data.summary[trials] * fold.scale
            logits = self.adapter.evaluation(
                variables, data.x[trials] * fold.scale, mask=present, groups=self.validating.groups, summary=summary
            )
            targets = jax.nn.one_hot(data.y[trials], logits.shape[1], dtype=jnp.float32)
            return totals + _totals(logits, targets, fold, counted)

        return lax.fori_loop(0, self.validating.steps(fold.validation), step, jnp.zeros(4, jnp.float32))

    def epoch(self, state: TrainingState, fold: FoldArrays, data: DeviceTrials) -> tuple[TrainingState, Array]:
        """One pass over the training trials, then validation. Also gives the row of the learning curve."""
        variables, optimiser, fitted = self._fit(state, fold, data)
        validated = self._validate(variables, fold, data)
        row = jnp.concatenate([totals[:2] / totals[2:] for totals in (fitted, validated)])
        better = (row[2] < state.best_loss) | (fold.validation.count == 0)
        finite = jnp.isfinite(
            jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves((fitted, validated, variables))])
        )
        best, best_loss = optax.tree.where(better, (variables, row[2]), (state.best, state.best_loss))
        if self.settings.keep == "average":
            share = 1 / jnp.maximum(state.epoch + 1 - fold.epochs // 2, 1)
            best = jax.tree.map(lambda old, new: (old + share * (new - old)).astype(new.dtype), state.best, variables)
        stale = jnp.where(better, 0, state.stale + 1)
        return TrainingState(variables, optimiser, best, best_loss, stale, state.epoch + 1, ~finite.all()), row

    def run_epochs(
        self, state: TrainingState, fold: FoldArrays, data: DeviceTrials, epochs: Array
    ) -> tuple[TrainingState, Array]:
        """Up to `epochs` more epochs, fewer if the fold stops. How a fold is cut into stints changes no result."""
        first = state.epoch

        def next_epoch(carry: tuple[TrainingState, Array]) -> tuple[TrainingState, Array]:
            new, row = self.epoch(carry[0], fold, data)
            return new, carry[1].at[carry[0].epoch - first].set(row)

        curve = jnp.zeros((MOST_EPOCHS_A_CALL, len(CURVE_COLUMNS)), jnp.float32)
        return lax.while_loop(lambda c: running(c[0], fold) & (c[0].epoch < first + epochs), next_epoch, (state, curve))
