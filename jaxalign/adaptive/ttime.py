"""T-TIME (Li et al., 2024): after each prediction, one step of Adam on the last few trials, without their labels."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxalign.adaptive.forms import Moment
from jaxalign.alignment.running import Reference, advanced, blank_reference, whitened
from jaxalign.errors import InputError
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.losses import negative_information

_TRIALS = 8
_ADAM = optax.adam(1e-3)


class _Memory(NamedTuple):
    reference: Reference
    ring: Array
    variables: Any
    optimiser: Any


@dataclass(frozen=True, eq=False)
class TTime:
    adapter: ModelAdapter
    reference: str

    def init(self, variables: Any, shape: tuple[int, int], buffer: Array | None, scale: Array) -> _Memory:
        if buffer is not None:
            raise InputError("T-TIME starts from the stored statistics; leave the buffer out.")
        ring = jnp.zeros((_TRIALS, *shape), jnp.float32)
        return _Memory(blank_reference(shape[0]), ring, variables, _ADAM.init(variables["params"]))

    def step(self, variables: Any, memory: _Memory, trial: Array, now: Moment, buffered: int) -> tuple[_Memory, Array]:
        fresh = self.init(variables, (trial.shape[0], trial.shape[1]), None, now.scale)
        reference, ring, variables, optimiser = optax.tree.where(now.seen > 0, memory, fresh)
        reference, ring = advanced(reference, trial, self.reference), ring.at[now.seen % _TRIALS].set(trial)
        x, mask = whitened(reference, ring, self.reference) * now.scale, jnp.arange(_TRIALS) <= now.seen
        logits = self.adapter.evaluation(variables, x, mask=mask)[now.seen % _TRIALS]

        def loss(params: Any) -> tuple[Array, Any]:
            found, changed = self.adapter.training(
                variables | {"params": params}, x, jax.random.key(now.seen), mask, None
            )
            return negative_information(found[:, : len(logits)], mask), changed

        gradient, changed = jax.grad(loss, has_aux=True)(variables["params"])
        updates, moved = _ADAM.update(gradient, optimiser)
        learnt = variables | changed | {"params": optax.apply_updates(variables["params"], updates)}, moved
        kept = optax.tree.where(mask.all(), learnt, (variables, optimiser))
        return _Memory(reference, ring, *kept), jax.nn.softmax(logits)
