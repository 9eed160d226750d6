"""Holding new trials against what a decoder remembers of its training, so that it gives no confident wrong answer."""

import collections
import functools
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxalign.alignment.fitted import FittedAlignment, align_in_place
from jaxalign.alignment.reference_groups import split
from jaxalign.config.options import choice, named, several
from jaxalign.data.naming import listed
from jaxalign.data.trials import Trials
from jaxalign.decoding.levels import Levels, amplitudes
from jaxalign.decoding.one_state import FEWEST_TRIALS, OneStateSign
from jaxalign.errors import InputError
from jaxalign.pipeline.fitted import FittedPipeline, Step
from jaxalign.study.class_layout import is_sorted

DOUBTS = ("dead-channel", "level", "one-class", "sorted")
"""What a decoder refuses, unless the user accepts it."""

_TOLERATED_DEAD = 0.25  # the share of a session's trials that may go undecided for a dead channel
_RECENT = 25  # a stream's level is the median of so many trials


def accepted_doubts(accept: Any) -> tuple[str, ...]:
    return () if accept is None else named("accept", several(choice(*DOUBTS)), accept)


def _place(trials: Trials, rows: np.ndarray) -> str:
    return f"subject {str(trials.subject[rows[0]])!r}, session {str(trials.session[rows[0]])!r}"


@dataclass(frozen=True, eq=False)
class Screen:
    """The checks of one decoder.

    Attributes:
        pipeline: The decoder's.
        shape: Of its trials.
        levels: Of its training trials.
        one_state: What tells an unlabelled session of one class, if anything does.
    """

    pipeline: FittedPipeline
    shape: tuple[int, int]
    levels: Levels
    one_state: OneStateSign | None

    @functools.cached_property
    def _needs_the_unit(self) -> bool:
        """Whether louder trials are still louder after the alignment."""
        if self.pipeline.alignment.is_identity:
            return True
        noise = np.random.default_rng(0).standard_normal((FEWEST_TRIALS, *self.shape)) * self.levels.channels[:, None]
        fitted = FittedAlignment(self.pipeline.alignment, self.pipeline.learnt)
        groups = split("a group of simulated noise", np.arange(len(noise)))
        usual, loud = (align_in_place(fitted, (gain * noise).astype(np.float32), groups) for gain in (1, 64))
        return bool(np.linalg.norm(loud - usual) > 0.01 * np.linalg.norm(usual))

    def _factor(self, level: float) -> float | None:
        """What signals of this level must be multiplied by. None if the decoder cannot take them."""
        if self.levels.is_usual(level) or not self._needs_the_unit:
            return 1.0
        return self.levels.unit_factor(level)

    def convert_units(self, trials: Trials, sessions: Sequence[np.ndarray], accepted: Collection[str]) -> list[str]:
        """Bring each session to the training's unit, in place. Gives notes of what was done."""
        notes = []
        for rows in sessions if "level" not in accepted else ():
            level = float(np.median(self.levels.level(amplitudes(trials.X[rows]))))
            factor = self._factor(level)
            if factor is None:
                raise InputError(
                    f"the signals of {_place(trials, rows)} have {level:.2g} times the amplitude of the training's, "
                    "and this decoder's alignment does not remove that; give them in the training's unit, train a "
                    "decoder with align euclidean, or set accept to level."
                )
            if factor != 1:
                trials.X[rows] *= np.float32(factor)
                place = _place(trials, rows)
                notes.append(f"The signals of {place} are in another unit, so they were multiplied by {factor:g}.")
        return notes

    def with_dead_channels(self, trials: Trials, sessions: Sequence[np.ndarray], accepted: Collection[str]) -> Any:
        """A mask of the few trials in which a channel is dead. Raises for a session that has many."""
        if "dead-channel" in accepted:
            return np.zeros(len(trials), bool)
        dead = self.levels.dead(amplitudes(trials.X))
        for rows in sessions:
            count = int(dead[rows].any(1).sum())
            if count > _TOLERATED_DEAD * len(rows):
                places = np.flatnonzero(dead[rows].any(0))
                names = [str(trials.ch_names[place] if trials.ch_names else place) for place in places]
                raise InputError(
                    f"the channel {listed(names)} is flat in {count} of the {len(rows)} trials of "
                    f"{_place(trials, rows)}, and the decoder uses it; set interpolate, train a decoder with channels "
                    "set to the others, or set accept to dead-channel."
                )
        return dead.any(1)

    def refuse_one_class(self, trials: Trials, groups: Sequence[np.ndarray], classes: Sequence[Any]) -> None:
        """For groups that are about to be aligned by themselves. Labels tell it, or else the signals may."""
        fix = "give calibration, a recording of this person with all classes, or set accept to one-class"
        for rows in groups:
            labels = np.unique(trials.y[rows].astype(str))
            if len(labels) > 1:
                continue
            if labels[0] in map(str, classes):
                raise InputError(
                    f"all trials of {_place(trials, rows)} are of the class {str(labels[0])!r}, which aligning them by "
                    f"themselves would remove; {fix}."
                )
            if self.one_state is not None and self.one_state.shows_in(trials.X, rows):
                raise InputError(
                    f"the trials of {_place(trials, rows)} vary no more than those of one class did in training. If "
                    f"they are of one class, aligning them by themselves would remove it; {fix}."
                )

    def refuse_sorted(self, trials: Trials, sessions: Sequence[np.ndarray]) -> None:
        for rows in sessions:
            if is_sorted(trials.y[rows]):
                raise InputError(
                    f"the trials of {_place(trials, rows)} are sorted by class, so decoding trial by trial would start "
                    "from one class alone; give them in recording order, give calibration, or set accept to sorted."
                )

    def screening(self, step: Step, accepted: Collection[str]) -> Step:
        """The step of a stream, behind the checks of single trials. One that fails them is flagged as a silent one."""
        recent: collections.deque[float] = collections.deque(maxlen=_RECENT)

        def screened(trial: np.ndarray) -> tuple[np.ndarray, bool]:
            if trial.shape != self.shape or not np.isfinite(trial).all():
                return step(trial)
            found = amplitudes(trial[None])
            if "dead-channel" not in accepted and self.levels.dead(found).any():
                return step(np.zeros_like(trial))
            recent.append(float(self.levels.level(found)[0]))
            factor = 1.0 if "level" in accepted else self._factor(float(np.median(recent)))
            return step(np.zeros_like(trial) if factor is None else trial * factor)

        return screened
