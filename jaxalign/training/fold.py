"""Training one fold, as pure functions of arrays. What differs between folds is traced, so they share a program."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxalign.training.calling import Caller
from jaxalign.training.jobs import CURVE_COLUMNS

LONGEST_STINT = 64  # epochs that one call can report
EVALUATION_BATCH = 32


class Data(NamedTuple):
    """All trials, held once and shared by every fold."""

    x: Any
    y: Any
    summary: Any  # what the network can compute per trial in advance, or None


class Fold(NamedTuple):
    """A job as arrays. The lists of indices are padded to a common length."""

    train: Any
    train_count: Any
    validation: Any
    validation_count: Any
    seed: Any
    scale: Any
    learning_rate: Any
    weight_decay: Any
    epochs: Any
    patience: Any
    cosine: Any


class State(NamedTuple):
    variables: Any
    optimiser: Any
    best: Any  # the variables at the lowest validation loss
    best_loss: Any
    stale: Any  # epochs since then
    epoch: Any
    failed: Any


def running(state: State, fold: Fold) -> Any:
    return (state.epoch < fold.epochs) & (state.stale < fold.patience) & ~state.failed


def _key(seed: Array, *path: Array | int) -> Array:
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    for step in path:
        key = jax.random.fold_in(key, step)
    return key


def _shuffled(key: Array, indices: Array, count: Array) -> Array:
    """Sorted by bits drawn per position, so that the order does not depend on the padding."""
    positions = jnp.arange(len(indices), dtype=jnp.int32)
    bits = jax.vmap(lambda position: jax.random.key_data(jax.random.fold_in(key, position))[0])(positions)
    return lax.sort((jnp.where(positions < count, bits, jnp.uint32(2**32 - 1)), indices), num_keys=1)[1]


def _batch(indices: Array, count: Array, number: Array, size: int) -> tuple[Array, Array]:
    """Trials and their mask. The last batch is filled up from the first, so even padding is never a foreign trial."""
    positions = number * size + jnp.arange(size, dtype=jnp.int32)
    return indices[positions % jnp.maximum(count, 1)], positions < count


def _totals(logits: Array, labels: Array, mask: Array) -> Array:
    """The summed loss and the number of right answers."""
    losses = optax.softmax_cross_entropy_with_integer_labels(logits, labels)
    return jnp.where(mask, jnp.stack([losses, logits.argmax(-1) == labels]), 0).sum(1).astype(jnp.float32)


@dataclass(frozen=True, eq=False)
class Learning:
    """The parts of training that shape the program.

    Attributes:
        probe: Train the last layer alone. The other layers keep their weights and their stored statistics.
    """

    caller: Caller
    batch_size: int
    probe: bool = False

    def _trained(self, variables: Any) -> Any:
        params = variables["params"]
        return {name: params[name] for name in self.caller.last_layer()} if self.probe else params

    def fresh(self, seed: Array, x: Array) -> Any:
        return self.caller.init(_key(seed, 0), x)

    def start(self, variables: Any) -> State:
        optimiser, zero = optax.adamw(0.0).init(self._trained(variables)), jnp.int32(0)
        return State(variables, optimiser, variables, jnp.float32(jnp.inf), zero, zero, jnp.bool_(False))

    def _fit(self, state: State, fold: Fold, data: Data) -> tuple[Any, Any, Array]:
        key = _key(fold.seed, state.epoch + 1)
        order = _shuffled(jax.random.fold_in(key, 0), fold.train, fold.train_count)
        share = jnp.where(fold.cosine, (1 + jnp.cos(jnp.pi * (state.epoch / fold.epochs).astype(jnp.float32))) / 2, 1)
        adamw = optax.adamw(fold.learning_rate * share, weight_decay=fold.weight_decay)

        def step(number: Array, carry: tuple[Any, Any, Array]) -> tuple[Any, Any, Array]:
            variables, optimiser, totals = carry
            trials, mask = _batch(order, fold.train_count, number, self.batch_size)
            x, dropout = data.x[trials] * fold.scale, jax.random.fold_in(key, number + 1)
            summary = None if data.summary is None else data.summary[trials] * fold.scale

            def loss(trained: Any) -> tuple[Array, tuple[Array, Any]]:
                now = variables | {"params": variables["params"] | trained}
                if self.probe:
                    logits, changed = self.caller.evaluation(now, x, dropout), dict[str, Any]()
                else:
                    logits, changed = self.caller.training(now, x, dropout, mask, summary)
                sums = _totals(logits, data.y[trials], mask)
                return sums[0] / mask.sum(), (sums, changed)

            trained = self._trained(variables)
            gradient, (sums, changed) = jax.grad(loss, has_aux=True)(trained)
            updates, optimiser = adamw.update(gradient, optimiser, trained)
            params = variables["params"] | optax.apply_updates(trained, updates)
            return variables | changed | {"params": params}, optimiser, totals + sums

        steps = -(-fold.train_count // self.batch_size)
        return lax.fori_loop(0, steps, step, (state.variables, state.optimiser, jnp.zeros(2, jnp.float32)))

    def _validate(self, variables: Any, fold: Fold, data: Data) -> Array:
        def step(number: Array, totals: Array) -> Array:
            trials, mask = _batch(fold.validation, fold.validation_count, number, EVALUATION_BATCH)
            return totals + _totals(
                self.caller.evaluation(variables, data.x[trials] * fold.scale), data.y[trials], mask
            )

        return lax.fori_loop(0, -(-fold.validation_count // EVALUATION_BATCH), step, jnp.zeros(2, jnp.float32))

    def epoch(self, state: State, fold: Fold, data: Data) -> tuple[State, Array]:
        """One pass over the training trials, then validation. Also gives the row of the learning curve."""
        variables, optimiser, fitted = self._fit(state, fold, data)
        validated = self._validate(variables, fold, data)
        row = jnp.concatenate([fitted / fold.train_count, validated / fold.validation_count])
        better = (row[2] < state.best_loss) | (fold.validation_count == 0)
        finite = jnp.isfinite(
            jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves((fitted, validated, variables))])
        )
        best, best_loss = optax.tree.where(better, (variables, row[2]), (state.best, state.best_loss))
        stale = jnp.where(better, 0, state.stale + 1)
        return State(variables, optimiser, best, best_loss, stale, state.epoch + 1, ~finite.all()), row

    def stint(self, state: State, fold: Fold, data: Data, epochs: Array) -> tuple[State, Array]:
        """Up to `epochs` more epochs, fewer if the fold stops. How a fold is cut into stints changes no result."""
        first = state.epoch

        def next_epoch(carry: tuple[State, Array]) -> tuple[State, Array]:
            new, row = self.epoch(carry[0], fold, data)
            return new, carry[1].at[carry[0].epoch - first].set(row)

        curve = jnp.zeros((LONGEST_STINT, len(CURVE_COLUMNS)), jnp.float32)
        return lax.while_loop(lambda c: running(c[0], fold) & (c[0].epoch < first + epochs), next_epoch, (state, curve))
