"""The few trials that are so loud that they would rule a mean covariance, or a model's training."""

import collections

import numpy as np

from jaxalign.alignment.reference_groups import ReferenceGroup

LOUDEST_SOUND = 10.0
"""Times a channel's upper quartile of power. So a class with a quarter of the trials is no artefact, however loud."""

_FEWEST_TRIALS = 4
_FLAT = 1e-12  # a channel under this share of the loudest one's power is not judged
_RECENT = 48  # a stream judges a trial among so many


def channel_powers(x: np.ndarray) -> np.ndarray:
    """For each trial, every channel's variance and then its mean square, in which a jump of the offset shows."""
    powers = np.empty((len(x), 2, x.shape[1]))
    for row, trial in enumerate(x):
        trial = trial.astype(float)
        offsets = trial.mean(-1)
        trial -= offsets[:, None]
        powers[row, 0] = np.vecdot(trial, trial) / trial.shape[-1]
        powers[row, 1] = powers[row, 0] + offsets**2
    return powers.reshape(len(x), -1)


def are_artefacts(powers: np.ndarray) -> np.ndarray:
    """For each of the trials that belong together, from their `channel_powers`."""
    if len(powers) < _FEWEST_TRIALS:
        return np.zeros(len(powers), bool)
    usual = np.quantile(powers, 0.75, axis=0, method="lower")
    live = usual > _FLAT * usual.max()
    return np.any(powers[:, live] > LOUDEST_SOUND * usual[live], axis=1)


def without_artefacts(group: ReferenceGroup, powers: np.ndarray) -> ReferenceGroup:
    """The group, whose artefacts are aligned but do not enter its reference. `powers` are those of all trials."""
    reference = group.reference.copy()
    reference[reference] = ~are_artefacts(powers[group.trials[reference]])
    return group._replace(reference=reference)


class RunningJudge:
    """Tells the artefacts of a stream, from the trials so far."""

    def __init__(self) -> None:
        self._recent: collections.deque[np.ndarray] = collections.deque(maxlen=_RECENT)
        self._early: list[np.ndarray] = []

    def is_artefact(self, trial: np.ndarray) -> bool:
        self._recent.append(channel_powers(trial[None])[0])
        if len(self._recent) <= _FEWEST_TRIALS:
            self._early.append(trial.copy())
        return bool(are_artefacts(np.array(self._recent))[-1])

    def fresh_start(self) -> list[np.ndarray] | None:
        """The sound trials so far, if the last trial has shown that one of the first was an artefact."""
        if len(self._recent) != _FEWEST_TRIALS:
            return None
        artefacts = are_artefacts(np.array(self._recent))
        if not artefacts[:-1].any():
            return None
        return [trial for trial, artefact in zip(self._early[:-1], artefacts, strict=False) if not artefact]
