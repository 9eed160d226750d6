"""How strong each channel was in training, by which a decoder knows a dead channel and another unit."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

_DEAD = 0.01  # of a channel's usual amplitude beside the other channels
_LEEWAY = 5.0  # beyond the weakest and the strongest training session
_UNIT_STEP = 1000.0  # between volts, millivolts, microvolts and nanovolts
_TRIALS_A_SESSION = 100


def amplitudes(x: np.ndarray) -> np.ndarray:
    """Of each channel in each trial."""
    return np.array([trial.std(-1, dtype=float) for trial in x])


class Levels(NamedTuple):
    """The amplitudes of the training trials.

    Attributes:
        channels: The median amplitude of each channel.
        weakest: The level of the weakest session, as a multiple of those.
        strongest: That of the strongest one.
    """

    channels: np.ndarray
    weakest: float
    strongest: float

    @classmethod
    def of(cls, x: np.ndarray, sessions: Sequence[np.ndarray]) -> "Levels":
        by_session = np.array([np.median(amplitudes(x[rows[:_TRIALS_A_SESSION]]), 0) for rows in sessions])
        channels = np.median(by_session, 0)
        channels[channels <= _DEAD * np.median(channels)] = 0  # such as the reference, of which nothing is expected
        levels = cls(channels, 1.0, 1.0).level(by_session)
        return cls(channels, float(levels.min()), float(levels.max()))

    @classmethod
    def unknown(cls, channels: int) -> "Levels":
        """For a decoder whose file has none. Any unit passes, and every channel is expected to have a signal."""
        return cls(np.ones(channels), 0.0, math.inf)

    @classmethod
    def from_header(cls, entry: dict[str, Any]) -> "Levels":
        return cls(np.array(entry["channels"], float), float(entry["weakest"]), float(entry["strongest"]))

    def as_header(self) -> dict[str, Any]:
        return self._asdict() | {"channels": self.channels.tolist()}

    def level(self, found: np.ndarray) -> np.ndarray:
        """For each row of amplitudes, its typical multiple of the training's. A few dead channels do not change it."""
        live = self.channels > 0
        if not live.any():
            return np.ones(len(found))
        return np.quantile(found[:, live] / self.channels[live], 0.5, axis=1, method="higher")

    def dead(self, found: np.ndarray) -> np.ndarray:
        """For each amplitude, whether its channel has next to no signal, though it had one in training."""
        return (self.channels > 0) & (found <= _DEAD * self.channels * self.level(found)[:, None])

    def is_usual(self, level: float) -> bool:
        return self.weakest / _LEEWAY <= level <= self.strongest * _LEEWAY

    def unit_factor(self, level: float) -> float | None:
        """The change of unit that brings signals of this level to the training's. None if there is none."""
        if not 0 < level < math.inf:
            return None
        factor = _UNIT_STEP ** -round(math.log(level, _UNIT_STEP))
        return factor if self.is_usual(level * factor) else None
