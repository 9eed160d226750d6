"""Adaptive decoding (El Ouahidi et al., 2024) as a pure `init` / `step` pair."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from flax import struct
from jax import Array
from jax.typing import ArrayLike

from jaxalign.adaptive.forms import Exact, Moment, Running
from jaxalign.adaptive.guard import Level, first_level, judged
from jaxalign.adaptive.ttime import TTime
from jaxalign.config.methods import REFERENCES
from jaxalign.config.options import choice, integer, named, positive
from jaxalign.errors import InputError
from jaxalign.training.adapter import ModelAdapter


@struct.dataclass
class StreamState:
    memory: Any
    level: Level
    seen: Array
    warm: Array  # whether it has a buffer, and has not started afresh
    scale: Array
    shape: tuple[int, int] = struct.field(pytree_node=False)
    buffered: int = struct.field(pytree_node=False)


class Output(NamedTuple):
    probabilities: Array
    flagged: Array  # the trial was left out, and all classes have the same probability


@dataclass(frozen=True, eq=False)
class Adaptive:
    """Decodes each trial with a reference and normalisation statistics from it and the trials before it.

    The state has a fixed size, and both methods run under `jit`, `scan` and `vmap`.

    Args:
        network: A Flax Linen module, trained on trials that were aligned by the same kind of reference.
        reference: `"euclidean"`, `"riemannian"` or `"none"`.
        adabn: False keeps the stored statistics of the normalisation layers, unless the network is a latent one.
        capacity: Keep the last so many trials, and recompute everything from them at each step, as the paper does. A
            small one is a sliding window. By default no trial is kept, and the cost of a step is constant.
        half_life: Without a capacity, halve a trial's weight after so many more.
        kmeans: Decide by soft k-means on the class probabilities.
        warm_up: For so many trials, the buffer that `init` got counts too.
        ttime: Adapt the weights instead, by T-TIME. The state holds its own copy of them.

    Example:
        >>> stream = Adaptive(network)
        >>> state = stream.init(result.variables, trials.shape[1:], scale=result.scale)
        >>> state, outputs = jax.lax.scan(functools.partial(stream.step, result.variables), state, trials)
    """

    network: nn.Module
    _: KW_ONLY
    reference: str = "euclidean"
    adabn: bool = True
    capacity: int | None = None
    half_life: float | None = None
    kmeans: bool = False
    warm_up: int = 10
    ttime: bool = False

    def __post_init__(self) -> None:
        self._form()

    def _form(self) -> Any:
        common = ModelAdapter(self.network), named("reference", choice(*REFERENCES), self.reference)
        warm_up = named("warm_up", integer(0), self.warm_up)
        if self.ttime:
            if self.capacity or self.half_life or self.kmeans:
                raise InputError("ttime takes none of capacity, half_life and kmeans; leave those out.")
            return TTime(*common)
        if self.capacity is None:
            decay = 1.0 if self.half_life is None else 0.5 ** (1 / named("half_life", positive, self.half_life))
            return Running(*common, self.adabn, self.kmeans, decay)
        if self.half_life is not None:
            raise InputError("got both capacity and half_life; forget by a window or by a decay, not both.")
        return Exact(*common, self.adabn, self.kmeans, named("capacity", integer(1), self.capacity), warm_up)

    def init(
        self, variables: Any, shape: tuple[int, ...], *, scale: ArrayLike = 1.0, buffer: ArrayLike | None = None
    ) -> StreamState:
        """The state before the first trial.

        Args:
            variables: The network's.
            shape: `(channels, times)` of a trial.
            scale: The factor that the network's aligned training trials got.
            buffer: Unaligned trials of others, or of a calibration, to start the statistics from.
        """
        if len(shape) != 2:
            raise InputError(f"got the shape {tuple(shape)}, expected that of one trial: (channels, times).")
        shape, scale = (int(shape[0]), int(shape[1])), jnp.asarray(scale, jnp.float32)
        trials = None if buffer is None else jnp.asarray(buffer, jnp.float32)
        if trials is not None and (trials.shape[1:] != shape or not len(trials)):
            raise InputError(f"got a buffer of shape {trials.shape}, expected (trials, {shape[0]}, {shape[1]}).")
        if trials is not None and not isinstance(trials, jax.core.Tracer) and not jnp.isfinite(trials).all():
            raise InputError("the buffer holds NaN or infinity; drop those trials from it.")
        ModelAdapter(self.network).blank_moments(variables, shape, self.adabn and not self.ttime)
        memory, buffered = self._form().init(variables, shape, trials, scale), 0 if trials is None else len(trials)
        return StreamState(memory, first_level(trials), jnp.int32(0), jnp.bool_(buffered), scale, shape, buffered)

    def step(self, variables: Any, state: StreamState, trial: ArrayLike) -> tuple[StreamState, Output]:
        """The next state, and the `probabilities` of one unaligned trial, with whether it was `flagged`.

        A trial is flagged if it is not finite, is silent, or is over 100 times off the power of the earlier ones.
        """
        trial = jnp.asarray(trial, jnp.float32)
        if trial.shape != state.shape:
            raise InputError(f"got a trial of shape {trial.shape}, expected {state.shape}, as given to init.")
        level, flagged, afresh = judged(state.level, trial)
        seen, warm = jnp.where(afresh, 0, state.seen), state.warm & ~afresh
        now = Moment(seen, warm & (seen < self.warm_up), state.scale)
        memory, found = self._form().step(variables, state.memory, jnp.where(flagged, 0, trial), now, state.buffered)
        memory = optax.tree.where(flagged, state.memory, memory)
        state = state.replace(memory=memory, level=level, seen=seen + ~flagged, warm=warm)  # type: ignore[attr-defined]
        return state, Output(jnp.where(flagged, 1 / len(found), found), flagged)
