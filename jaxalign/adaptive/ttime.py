"""T-TIME (Li et al., 2024): after each prediction, one step of Adam on the last few trials, without their labels."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxalign.adaptive.forms import Position, Session, aligned_by_state
from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.errors import InputError
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.losses import negative_information

_TRIALS = 8
_ADAM = optax.adam(1e-3)


class _TTimeMemory(NamedTuple):
    """The running reference, the last trials, and the stream's own copy of the network."""

    reference: Any
    ring: Array
    variables: Any
    optimiser: Any


@dataclass(frozen=True, eq=False)
class TTime:
    """The form of stream that adapts the network's weights."""

    model: ModelAdapter
    alignment: AlignmentAdapter

    def init(self, variables: Any, session: Session, buffer: Array | None) -> _TTimeMemory:
        if buffer is not None:
            raise InputError("T-TIME starts from the stored statistics; leave the buffer out.")
        reference = self.alignment.start(session.shape, session.learnt)
        ring = jnp.zeros((_TRIALS, *session.shape), jnp.float32)
        return _TTimeMemory(reference, ring, variables, _ADAM.init(variables["params"]))

    @functools.partial(jax.jit, static_argnums=0)
    def _predict_and_learn(self, variables: Any, optimiser: Any, x: Array, seen: Array) -> tuple[Array, Any, Any]:
        """The newest trial's probabilities. The weights move only once the ring is full."""
        mask = jnp.arange(_TRIALS) <= seen
        logits = self.model.evaluation(variables, x, mask=mask)[seen % _TRIALS]

        def loss(params: Any) -> tuple[Array, Any]:
            found, changed, _ = self.model.training(variables | {"params": params}, x, jax.random.key(seen), mask, None)
            return negative_information(found[:, : len(logits)], mask), changed

        gradient, changed = jax.grad(loss, has_aux=True)(variables["params"])
        updates, moved = _ADAM.update(gradient, optimiser)
        learnt = variables | changed | {"params": optax.apply_updates(variables["params"], updates)}
        variables, optimiser = optax.tree.where(mask.all(), (learnt, moved), (variables, optimiser))
        return jax.nn.softmax(logits), variables, optimiser

    def step(
        self, variables: Any, session: Session, memory: _TTimeMemory, trial: Array, now: Position
    ) -> tuple[_TTimeMemory, Array]:
        memory = optax.tree.where(now.seen > 0, memory, self.init(variables, session, None))
        reference, ring = self.alignment.update(memory.reference, trial), memory.ring.at[now.seen % _TRIALS].set(trial)
        x = aligned_by_state(self.alignment, reference, ring, session)
        with jax.disable_jit(False):
            probabilities, variables, optimiser = self._predict_and_learn(
                memory.variables, memory.optimiser, x, now.seen
            )
        return _TTimeMemory(reference, ring, variables, optimiser), probabilities
