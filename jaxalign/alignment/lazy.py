"""Trials that are aligned when they are read. A method that learns gives each fold its own, and they hold no copy."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxalign.alignment.fitted import FittedAlignment
from jaxalign.alignment.reference_groups import ReferenceGroup, group_numbers


class LazilyAligned:
    """Stands in for an array of aligned trials. It fits a group's transform when a trial of that group is first read.

    Attributes:
        raw: The unaligned trials.
        shape: That of the aligned trials.
        group: The number of each trial's group.
    """

    def __init__(
        self,
        raw: np.ndarray,
        groups: Sequence[ReferenceGroup],
        fitted: FittedAlignment,
        trial_shape: tuple[int, ...],
    ) -> None:
        self.raw, self.shape = raw, (len(raw), *trial_shape)
        self.group = group_numbers([group.trials for group in groups], len(raw))
        self._groups, self._alignment, self._learnt = groups, fitted.alignment, fitted.learnt
        self._transforms: dict[int, Any] = {}

    def __len__(self) -> int:
        return len(self.raw)

    def transform(self, number: int) -> Any:
        if number not in self._transforms:
            group = self._groups[number]
            reference = self.raw[group.trials[group.reference]]
            self._transforms[number] = self._alignment.fit(reference, self._learnt, group.name)
        return self._transforms[number]

    def __getitem__(self, trials: np.ndarray) -> np.ndarray:
        out = np.empty((len(trials), *self.shape[1:]), np.float32)
        for number in np.unique(self.group[trials]).tolist():
            rows = self.group[trials] == number
            aligned = self._alignment.apply(self.transform(number), self.raw[trials[rows]])
            self._alignment.require_shape(aligned, self.shape, self._groups[number].name)
            out[rows] = aligned
        return out

    def stacked_transforms(self, trials: np.ndarray) -> Any:
        """A transform for each group along a leading axis. Groups that have none of these trials are not fitted."""
        fitted = {number: self.transform(number) for number in np.unique(self.group[trials]).tolist()}
        filler = next(iter(fitted.values()))
        each = [fitted.get(number, filler) for number in range(len(self._groups))]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *each)
