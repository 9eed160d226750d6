"""Adaptive decoding (El Ouahidi et al., 2024) as a pure `init` / `step` pair."""

import contextlib
import functools
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import struct
from jax import Array
from jax.typing import ArrayLike

from jaxalign.adaptive.forms import Exact, Position, Running, Session
from jaxalign.adaptive.guard import Level, first_level, judged
from jaxalign.adaptive.ttime import TTime
from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.alignment.shrinkage import Shrinkage
from jaxalign.config.options import integer, named, positive
from jaxalign.errors import InputError
from jaxalign.linalg.inputs import as_array, own_tree
from jaxalign.training.adapter import ModelAdapter


@struct.dataclass
class StreamState:
    """All that a stream carries from one trial to the next."""

    memory: Any  # of the form
    level: Level
    seen: Array
    warm: Array  # whether it has a buffer, and has not started afresh
    scale: Array
    learnt: Any
    shape: tuple[int, int] = struct.field(pytree_node=False)
    aligned_shape: tuple[int, int] = struct.field(pytree_node=False)
    classes: int = struct.field(pytree_node=False)
    buffered: int = struct.field(pytree_node=False)

    @property
    def session(self) -> Session:
        return Session(self.shape, self.aligned_shape, self.classes, self.buffered, self.scale, self.learnt)


class Output(NamedTuple):
    """What a stream says of one trial."""

    probabilities: Array
    flagged: Array  # the trial was left out, and all classes have the same probability


@dataclass(frozen=True, eq=False)
class Adaptive:
    """Decodes each trial with a reference and normalisation statistics from it and the trials before it.

    The state has a fixed size. Both methods run under `jit`, `scan` and `vmap`, if the alignment is a built-in one or
    defines `fit_masked`. With any other alignment, call them in a plain loop.

    Args:
        network: A Flax module, trained on trials that were aligned by the same kind of reference.
        reference: The name of a built-in alignment, or your own. One without a running update needs a `capacity`.
        adabn: False keeps the stored statistics of the normalisation layers, unless the network is a latent one.
        capacity: Keep the last so many trials, and recompute everything from them at each step, as the paper does. A
            small one is a sliding window. By default no trial is kept, and the cost of a step is constant.
        half_life: Without a capacity, halve a trial's weight after so many more.
        kmeans: Decide by soft k-means on the class probabilities.
        warm_up: For so many trials, the buffer that `init` got counts too.
        ttime: Adapt the weights instead, by T-TIME. The state holds its own copy of them.
        robust: Clip each trial's power at three times the median so far, before it enters the reference.
        shrinkage: Of the reference, as in `jaxalign.whitener`.

    Example:
        >>> stream = Adaptive(network)
        >>> state = stream.init(result.variables, trials.shape[1:], scale=result.scale)
        >>> state, outputs = jax.lax.scan(functools.partial(stream.step, result.variables), state, trials)
    """

    network: Any
    _: KW_ONLY
    reference: Any = "euclidean"
    adabn: bool = True
    capacity: int | None = None
    half_life: float | None = None
    kmeans: bool = False
    warm_up: int = 10
    ttime: bool = False
    robust: bool = False
    shrinkage: Shrinkage = None

    def __post_init__(self) -> None:
        if self.ttime and (self.capacity or self.half_life or self.kmeans):
            raise InputError("ttime takes none of capacity, half_life and kmeans; leave those out.")
        if self.capacity is not None and self.half_life is not None:
            raise InputError("got both capacity and half_life; forget by a window or by a decay, not both.")
        if not isinstance(self._form, Exact) and not self._alignment.has_running_update:
            raise InputError(
                f"the alignment {self._alignment.name!r} has no running update; define start, update and estimate, or "
                "set capacity, so that it is fitted anew to the kept trials."
            )

    @functools.cached_property
    def _model(self) -> ModelAdapter:
        return self.network if hasattr(self.network, "count_classes") else ModelAdapter(self.network)

    @functools.cached_property
    def _alignment(self) -> AlignmentAdapter:
        if isinstance(self.reference, AlignmentAdapter):
            return self.reference
        return named("reference", lambda value: AlignmentAdapter.of(value, self.robust, self.shrinkage), self.reference)

    @functools.cached_property
    def _form(self) -> Any:
        warm_up = named("warm_up", integer(0), self.warm_up)
        if self.ttime:
            return TTime(self._model, self._alignment)
        if self.capacity is not None:
            capacity = named("capacity", integer(1), self.capacity)
            return Exact(self._model, self._alignment, self.adabn, self.kmeans, capacity, warm_up)
        decay = 1.0 if self.half_life is None else 0.5 ** (1 / named("half_life", positive, self.half_life))
        return Running(self._model, self._alignment, self.adabn, self.kmeans, decay)

    @property
    def jittable(self) -> bool:
        """Whether `init` and `step` can run under `jit`."""
        return self._model.jittable and self._alignment.jittable

    def _control_flow(self) -> contextlib.AbstractContextManager[Any]:
        """Without `jit`, the loops and branches of `lax` run in Python, so NumPy code inside them gets real arrays."""
        return contextlib.nullcontext() if self.jittable else jax.disable_jit()

    def init(
        self,
        variables: Any,
        shape: tuple[int, ...],
        *,
        scale: ArrayLike = 1.0,
        buffer: ArrayLike | None = None,
        learnt: Any = None,
        aligned_shape: tuple[int, ...] | None = None,
    ) -> StreamState:
        """The state before the first trial.

        Args:
            variables: The network's.
            shape: `(channels, times)` of a trial.
            scale: The factor that the network's aligned training trials got.
            buffer: Unaligned trials of others, or of a calibration, to start the statistics from.
            learnt: What the alignment learnt from the training subjects, such as the target of `barycentre`.
            aligned_shape: The shape of a trial after your own alignment, if that changes it.
        """
        if len(shape) != 2:
            raise InputError(f"got the shape {tuple(shape)}, expected that of one trial: (channels, times).")
        shape, aligned_shape = ((int(one[0]), int(one[1])) for one in (shape, aligned_shape or shape))
        if learnt is None and self._alignment.learns:
            raise InputError(f"the alignment {self._alignment.name!r} learns from training subjects; pass learnt.")
        variables, learnt = own_tree((variables, learnt))
        trials = None if buffer is None else jnp.asarray(as_array(buffer), jnp.float32)
        if trials is not None and (trials.shape[1:] != shape or not len(trials)):
            raise InputError(f"got a buffer of shape {trials.shape}, expected (trials, {shape[0]}, {shape[1]}).")
        if trials is not None and not isinstance(trials, jax.core.Tracer) and not np.isfinite(trials).all():
            raise InputError("the buffer holds NaN or infinity; drop those trials from it.")
        self._model.blank_moments(variables, aligned_shape, self.adabn and not self.ttime)  # refuses what cannot adapt
        state = StreamState(
            memory=None,
            level=first_level(trials),
            seen=jnp.int32(0),
            warm=jnp.bool_(trials is not None),
            scale=jnp.asarray(as_array(scale), jnp.float32),
            learnt=learnt,
            shape=shape,
            aligned_shape=aligned_shape,
            classes=self._model.count_classes(variables, aligned_shape),
            buffered=0 if trials is None else len(trials),
        )
        with self._control_flow():
            return state.replace(memory=self._form.init(variables, state.session, trials))  # type: ignore[attr-defined]

    def step(self, variables: Any, state: StreamState, trial: ArrayLike) -> tuple[StreamState, Output]:
        """The next state, and the `probabilities` of one unaligned trial, with whether it was `flagged`.

        A trial is flagged if it is not finite, is silent, or is over 100 times off the power of the earlier ones.
        """
        variables, state = own_tree((variables, state))
        trial = jnp.asarray(as_array(trial), jnp.float32)
        if trial.shape != state.shape:
            raise InputError(f"got a trial of shape {trial.shape}, expected {state.shape}, as given to init.")
        if isinstance(trial, jax.core.Tracer) and not self.jittable:
            raise InputError(
                f"the alignment {self._alignment.name!r} has no fit_masked; call step outside jit and scan."
            )
        level, flagged, afresh = judged(state.level, trial)
        seen, warm = jnp.where(afresh, 0, state.seen), state.warm & ~afresh
        memory, found = state.memory, jnp.full(state.classes, 1 / state.classes, jnp.float32)
        if self.jittable or not flagged:  # code that is not compiled is spared the flagged trials
            now = Position(seen, warm & (seen < self.warm_up))
            with self._control_flow():
                stepped = self._form.step(variables, state.session, memory, jnp.where(flagged, 0, trial), now)
            memory, found = optax.tree.where(flagged, (memory, found), stepped)
        state = state.replace(memory=memory, level=level, seen=seen + ~flagged, warm=warm)  # type: ignore[attr-defined]
        return state, Output(found, flagged)
