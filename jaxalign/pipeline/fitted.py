"""A fitted pipeline: the only way to a probability, for studies, decoders, estimators and streams alike."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxalign.adaptive import Adaptive
from jaxalign.adaptive.forms import aligned_together
from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.alignment.artefacts import RunningJudge, are_artefacts, channel_powers, without_artefacts
from jaxalign.alignment.fitted import FittedAlignment, align_in_place
from jaxalign.alignment.reference_groups import ReferenceGroup
from jaxalign.config.adaptation import UpdateRule
from jaxalign.errors import InputError
from jaxalign.models.outputs import is_a_number
from jaxalign.models.voting import VotingEnsemble
from jaxalign.runtime.kept import kept
from jaxalign.runtime.threads import one_thread_lapack
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.inference import Predictor, Signals, compiled, in_batches

Step = Callable[[np.ndarray], tuple[np.ndarray, bool]]
"""From a session's next trial to its probabilities, and whether it was flagged."""


class StreamOptions(NamedTuple):
    """The arguments of `Adaptive` that say how a stream keeps the trials so far."""

    adabn: bool
    capacity: int | None = None
    half_life: float | None = None
    kmeans: bool = False
    warm_up: int = UpdateRule.warm_up
    ttime: bool = False


def _stream_programs(model: Any, alignment: AlignmentAdapter, options: StreamOptions) -> tuple[Any, Any]:
    """`init` and `step`, which all folds and sessions share."""
    adaptive = Adaptive(model, reference=alignment, **options._asdict())
    if not adaptive.jittable:
        return adaptive.init, adaptive.step
    return compiled(adaptive.init, static_argnums=1, static_argnames="aligned_shape"), compiled(adaptive.step)


def _context_program(model: Any, alignment: AlignmentAdapter, adabn: bool) -> Any:
    def decode(variables: Any, learnt: Any, x: Any, scale: Any) -> Any:
        everything = np.ones(len(x), bool)
        aligned = aligned_together(alignment, learnt, x, jax.numpy.asarray(everything))
        return model.measure(variables, aligned * scale, everything, {}, adabn)[0]

    return compiled(decode) if model.jittable and alignment.jittable else decode


def _sound_trials(x: Signals, trials: np.ndarray) -> np.ndarray:
    powers = in_batches(lambda batch, _: channel_powers(batch), x, trials)
    return trials[~are_artefacts(powers)]


@dataclass(frozen=True, eq=False)
class FittedPipeline:
    """An alignment and a model, with all that they have learnt from the training subjects.

    Attributes:
        alignment: What aligns each group of new trials.
        learnt: What it learnt.
        aligned_shape: Of a trial after it.
        predictor: The model's `Predictor`, or the like for an estimator.
        variables: What the model learnt.
        scale: The factor that aligned trials get.
        adabn: Whether each session's own statistics replace those of the normalisation layers.
        skips_artefacts: Whether artefacts are kept out of the references and statistics of new trials.
    """

    alignment: AlignmentAdapter
    learnt: Any
    aligned_shape: tuple[int, int]
    predictor: Any
    variables: Any
    scale: float
    adabn: bool
    skips_artefacts: bool = False

    @classmethod
    def vote(cls, members: Sequence["FittedPipeline"], weights: tuple[float, ...]) -> "FittedPipeline":
        """The mean probabilities of networks under one alignment, as one network. Each keeps its own scale."""
        variables: dict[str, Any] = {}
        for number, member in enumerate(members):
            for collection, values in member.variables.items():
                variables.setdefault(collection, {})[f"members_{number}"] = values
        networks = tuple(member.predictor.adapter.network.clone(_deep_clone=True) for member in members)
        scales = tuple(member.scale for member in members)
        predictor = Predictor(ModelAdapter(VotingEnsemble(networks, scales, weights)))
        return replace(members[0], predictor=predictor, variables=variables, scale=1.0)

    @property
    def takes_session_statistics(self) -> bool:
        """Whether the model itself takes statistics from each session."""
        model = self.predictor.adapter
        return bool(self.adabn or (model.jittable and model.by_group))

    @property
    def adapts(self) -> bool:
        """Whether it takes statistics from a session's trials, so that a lone trial would lose its class."""
        return not self.alignment.is_identity or self.takes_session_statistics

    def _aligned(self, x: np.ndarray, groups: Sequence[ReferenceGroup]) -> np.ndarray:
        if self.skips_artefacts:
            powers = channel_powers(x)
            groups = [without_artefacts(group, powers) for group in groups]
        return align_in_place(FittedAlignment(self.alignment, self.learnt), x, groups)

    def predict(self, x: np.ndarray, groups: Sequence[ReferenceGroup], sessions: Sequence[np.ndarray]) -> np.ndarray:
        """Probabilities `(trials, classes)` of unaligned trials. This may overwrite `x`."""
        return self.predict_aligned(self._aligned(x, groups), sessions)

    def predict_calibrated(self, x: np.ndarray, calibration: np.ndarray) -> np.ndarray:
        """Like `predict` for one person's trials, with all statistics taken from the calibration trials alone."""
        both = np.concatenate([calibration, x])
        rows = np.arange(len(both))
        calibrates = rows < len(calibration)
        group = ReferenceGroup("the calibration", rows, calibrates)
        return self.predict_aligned(self._aligned(both, [group]), [rows[~calibrates]], [rows[calibrates]])

    def predict_aligned(
        self,
        x: Signals,
        sessions: Sequence[np.ndarray],
        contexts: Sequence[np.ndarray] | None = None,
        draw: int | None = None,
    ) -> np.ndarray:
        """Probabilities of the trials that the sessions list, in rising order of their indices.

        Args:
            x: Aligned trials.
            sessions: The sets of trials that share the model's statistics, if it takes any from the target.
            contexts: For each session, the trials that those come from (default: all of its own).
            draw: The number of a pass with dropout on.
        """
        if not (self.adabn or self.predictor.adapter.by_group):
            sessions = [np.sort(np.concatenate(sessions))]
            contexts = None
        elif self.takes_session_statistics and self.skips_artefacts:
            contexts = [_sound_trials(x, context) for context in contexts or sessions]
        found = [
            self.predictor(self.variables, x, trials, self.scale, draw, adapt=self.adabn, context=context)
            for trials, context in zip(sessions, contexts or sessions, strict=True)
        ]
        return np.concatenate(found)[np.argsort(np.concatenate(sessions))]

    def depends_on_company(self, x: Signals, trials: np.ndarray, context: np.ndarray) -> bool:
        """Whether a trial's probabilities change with the other trials of its batch, beyond the declared `context`."""
        alone, together = (self.predict_aligned(x, [some], [context])[0] for some in (trials[:1], trials))
        return not np.allclose(alone, together, atol=1e-3, equal_nan=True)

    def predict_context(self, x: np.ndarray) -> np.ndarray:
        """Like `predict` for a few trials that are one group and one session. It compiles once for all folds."""
        made_from = self.predictor.adapter, self.alignment, self.adabn
        decode = kept(("context", *made_from), lambda: _context_program(*made_from))
        return np.asarray(decode(self.variables, self.learnt, x, np.float32(self.scale)))

    def usual_stream(self, half_life: float | None = None) -> StreamOptions:
        """How a decoder or an estimator streams: by the running update, or else by the kept trials."""
        if self.alignment.has_running_update:
            return StreamOptions(self.adabn, half_life=half_life)
        if half_life is not None:
            raise InputError(f"the alignment {self.alignment.name!r} has no running update; leave half_life out.")
        return StreamOptions(self.adabn, capacity=UpdateRule.capacity)

    def stream(
        self,
        shape: tuple[int, int],
        options: StreamOptions,
        buffer: np.ndarray | None = None,
        calibration: np.ndarray | None = None,
    ) -> Step:
        """A function for one session of unaligned trials of this shape, which keeps that session's state.

        With `calibration` trials, the state is theirs, and no later trial stays in it.
        """
        model = self.predictor.adapter
        made_from = model, self.alignment, options
        init, step = kept(("stream", *made_from), lambda: _stream_programs(*made_from))
        variables = jax.device_put(self.variables) if model.jittable else self.variables
        start = {"scale": np.float32(self.scale), "buffer": buffer, "learnt": self.learnt}
        first_state = init(variables, tuple(shape), aligned_shape=tuple(self.aligned_shape), **start)
        state = first_state
        judge = RunningJudge()

        def after(before: Any, trial: np.ndarray) -> tuple[Any, Any]:
            with one_thread_lapack():  # waiting for its threads would stall some trials
                return jax.block_until_ready(step(variables, before, trial))

        def decode(trial: np.ndarray, keep: bool = calibration is None) -> tuple[np.ndarray, bool]:
            nonlocal state
            with np.errstate(over="ignore"):
                trial = np.asarray(trial, np.float32)
            is_judged = trial.shape == tuple(shape) and np.isfinite(trial).all() and trial.any()
            if keep and self.skips_artefacts and is_judged:
                keep = not judge.is_artefact(trial)
                sound_trials = judge.fresh_start()
                if sound_trials is not None:
                    state = functools.reduce(lambda so_far, one: after(so_far, one)[0], sound_trials, first_state)
            new_state, output = after(state, trial)
            if keep:
                state = new_state
            found = np.asarray(output.probabilities)
            has_no_number = output.flagged and is_a_number(output.probabilities)
            return found * np.nan if has_no_number else found, bool(output.flagged)

        for trial in () if calibration is None else calibration:
            decode(trial, keep=True)
        return decode
