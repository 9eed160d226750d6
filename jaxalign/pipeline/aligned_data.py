"""Aligned trials as models meet them: one copy for all folds, or each fold's transforms of the unaligned one."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.config.alignment import Grouping
from jaxalign.linalg.covariances import covariance
from jaxalign.pipeline.cohort import Fold
from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.training.inference import Signals, in_batches

_UNIT_POWER = 0.02  # an alignment that comes this near to unit power has set the unit itself


class AlignedData:
    """Aligned trials, as one fold or as all folds meet them.

    Args:
        x: The signals.
        rescale: Whether a fold fits one factor that gives its training trials unit power.
        leeway: A power this near to 1 is left as it is.
    """

    def __init__(self, x: Signals, rescale: bool, leeway: float = 0.0) -> None:
        self.x = x
        self._rescale = rescale
        self._leeway = leeway
        self._power = np.full(len(x), np.nan)
        self._summaries: dict[Any, np.ndarray] = {}
        self._lock = threading.Lock()

    @classmethod
    def under(cls, alignment: AlignmentAdapter, x: Signals, grouping: Grouping) -> "AlignedData":
        """As a study scales them. A plain whitening gives unit power itself, and other alignments may not."""
        rescale = grouping.baseline_scale == "training" and not alignment.gives_unit_power
        return cls(x, rescale, 0.0 if alignment.is_identity else _UNIT_POWER)

    def for_fold(self, fold: Fold) -> "AlignedData":
        return self

    def _mean_power(self, trials: np.ndarray) -> float:
        new = trials[np.isnan(self._power[trials])]
        if len(new):
            self._power[new] = in_batches(lambda batch, _: np.square(batch, dtype=float).mean((1, 2)), self.x, new)
        return float(self._power[trials].mean())

    def scale(self, train: np.ndarray, validation: np.ndarray) -> float:
        """The factor for a model with this split. Only both sides together hold the whole groups that were aligned."""
        if not self._rescale or (self._leeway and abs(self._mean_power(np.r_[train, validation]) - 1) <= self._leeway):
            return 1.0
        power = self._mean_power(train)
        return power**-0.5 if power > 0 else 1.0

    def covariances_of(self, trials: np.ndarray) -> np.ndarray:
        """As pyRiemann's `Covariances("oas")`."""
        return in_batches(lambda batch, _: covariance(batch, centre=True, shrinkage="oas"), self.x, trials)

    def summaries_of(self, trials: np.ndarray, summarise: Callable[[Any], Any], key: Any) -> np.ndarray:
        """What `summarise` makes of each trial. It is computed once for all the folds that share these signals."""
        if not isinstance(self.x, np.ndarray):
            return in_batches(lambda batch, _: summarise(batch), self.x, trials)
        with self._lock:
            if key not in self._summaries:
                self._summaries[key] = in_batches(lambda batch, _: summarise(batch), self.x, np.arange(len(self.x)))
        return self._summaries[key][trials]


class AlignedPerFold:
    """The trials under an alignment that learns. Each fold has its own transforms of the one unaligned copy."""

    def __init__(self, raw: np.ndarray, aligned_for: Callable[[Fold], AlignedData]) -> None:
        self.raw = raw
        self._aligned_for = aligned_for
        self._folds: dict[str, AlignedData] = {}
        self._lock = threading.Lock()

    def for_fold(self, fold: Fold) -> AlignedData:
        key = fingerprint(fold.train)
        with self._lock:
            if key not in self._folds:
                self._folds[key] = self._aligned_for(fold)
            return self._folds[key]


Aligned = AlignedData | AlignedPerFold
