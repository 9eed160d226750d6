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
    """Decodes a new subject trial by trial, and adapts to them without labels or calibration.

    Each trial is aligned by the mean covariance of itself and the trials before it.
    By default that mean is updated as `R ← R + (C - R) / n`, where `C` is the covariance of trial number `n`.
    The network's normalisation layers take their statistics from the trials so far too.

    `init` makes a state of fixed size, and `step` takes it with one trial and returns the next state.
    Both run under `jit`, `scan` and `vmap` if the alignment is a built-in one or defines `fit_masked`.
    With any other alignment, call them in a plain loop.

    Args:
        network: A Flax module that was trained on trials under the same alignment.
        reference: The name of a built-in alignment, or your own. One without a running update needs a `capacity`.
        adabn: Take the statistics of the normalisation layers from the trials so far. False keeps those of training,
            unless the network uses latent alignment.
        capacity: Keep this many of the latest trials, and recompute everything from them at each step, as the paper
            does. A small capacity is a sliding window. By default no trial is kept, and the cost of a step is constant.
        half_life: The number of trials after which a trial's weight has halved. By default nothing is forgotten.
        kmeans: Decide by soft k-means on the class probabilities.
        warm_up: The number of first trials for which the `buffer` of `init` counts too.
        ttime: Adapt the network's weights instead of its statistics, by T-TIME (Li et al., 2024). The state holds its
            own copy of the weights.
        robust: Clip each trial's power at three times the median so far, before it enters the mean covariance.
        shrinkage: The shrinkage of the mean covariance, as in `jaxalign.whitener`.

    Raises:
        InputError: If both `capacity` and `half_life` are set, if `ttime` is set with either or with `kmeans`, or if
            the alignment has no running update and there is no `capacity`.

    Examples:
        >>> import functools
        >>> import jax, numpy as np
        >>> from jaxalign.adaptive import Adaptive
        >>> from jaxalign.models import EEGNet
        >>> trials = np.random.default_rng(0).normal(size=(5, 3, 64))
        >>> trials[3] = np.nan  # the amplifier dropped out
        >>> network = EEGNet()
        >>> variables = jax.jit(network.init)(jax.random.key(0), trials)  # or those of a trained Result
        >>> adaptive = Adaptive(network, half_life=50)
        >>> state = adaptive.init(variables, trials.shape[1:])
        >>> state, outputs = jax.lax.scan(functools.partial(adaptive.step, variables), state, trials)
        >>> outputs.probabilities.shape, outputs.flagged.tolist()
        ((5, 2), [False, False, False, True, False])

    References:
        El Ouahidi, Lioi, Farrugia, Pasdeloup and Gripon (2024), Unsupervised adaptive deep learning method for BCI
        motor imagery decoding.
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
        """Make the state that a session has before its first trial.

        Args:
            variables: The network's Flax variables.
            shape: The `(channels, times)` of a trial.
            scale: The factor by which the aligned training trials were multiplied, which is the `scale` of a `Result`.
            buffer: Unaligned trials `(trials, channels, times)` of other subjects, or of a calibration. They steady the
                statistics during the first `warm_up` trials.
            learnt: What the alignment learnt from the training subjects, such as the target of `"barycentre"`.
            aligned_shape: The shape of a trial after your own alignment, if that changes it.

        Returns:
            The state to pass to `step`. It is a JAX pytree whose shapes never change.

        Raises:
            InputError: If a shape is wrong, if the buffer is not finite, if the alignment needs `learnt` and has none,
                or if `adabn` cannot replace the statistics of one of the network's layers.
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
        """Decode one trial, and add it to the statistics.

        A trial is flagged if it is not finite, is silent, or is over 100 times stronger or weaker in power than the
        earlier ones.
        A flagged trial gets equal probabilities, and stays out of the statistics.
        If the change in power lasts, as after a change of gain, trials are accepted again after at most eight.

        Args:
            variables: The network's Flax variables.
            state: What `init` or the last `step` returned.
            trial: One unaligned trial `(channels, times)`.

        Returns:
            The next state, and a named tuple of the `probabilities` `(classes,)` and whether the trial was `flagged`.

        Raises:
            InputError: If the trial does not have the shape that `init` got, or if the call is traced and `jittable` is
                False.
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
