"""The signals under one alignment at a time, so that memory does not grow with the number of pipelines or folds."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.alignment.fitted import FittedAlignment, align_in_place
from jaxalign.alignment.lazy import LazilyAligned
from jaxalign.config.methods import UNALIGNED
from jaxalign.config.pipelines import gives_unit_power
from jaxalign.config.plugins import Plugin
from jaxalign.config.settings import Study
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.linalg.covariances import covariance
from jaxalign.pipeline.alignment_check import check_alignment
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.runtime.resources import shareable_empty
from jaxalign.training.inference import Signals, in_batches

_SMALL_BYTES = 256 << 20  # smaller signals are kept beside their aligned copy; larger ones are loaded again
_UNIT_POWER = 0.02  # an alignment that comes this near to unit power has set the unit itself


class AlignedData:
    """Aligned trials, as one fold or as all folds meet them.

    Args:
        x: The signals.
        rescale: Whether a fold fits one factor that gives its training trials unit power.
        leeway: A power this near to 1 is left as it is.
    """

    def __init__(self, x: Signals, rescale: bool, leeway: float = 0.0) -> None:
        self.x, self._rescale, self._leeway = x, rescale, leeway
        self._power = np.full(len(x), np.nan)
        self._summaries: dict[Any, np.ndarray] = {}
        self._lock = threading.Lock()

    @classmethod
    def under(cls, reference: Plugin, x: Signals, study: Study) -> "AlignedData":
        """As a study scales them. A plain whitening gives unit power itself, and other alignments may not."""
        rescale = study.baseline_scale == "training" and not gives_unit_power(reference, study)
        return cls(x, rescale, 0.0 if reference == UNALIGNED else _UNIT_POWER)

    def for_fold(self, fold: Fold) -> "AlignedData":
        return self

    def _mean_power(self, trials: np.ndarray) -> float:
        if len(new := trials[np.isnan(self._power[trials])]):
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
        self.raw, self._aligned_for = raw, aligned_for
        self._folds: dict[str, AlignedData] = {}
        self._lock = threading.Lock()

    def for_fold(self, fold: Fold) -> AlignedData:
        with self._lock:
            if (key := fingerprint(fold.train)) not in self._folds:
                self._folds[key] = self._aligned_for(fold)
            return self._folds[key]


Aligned = AlignedData | AlignedPerFold


class AlignedDataSource:
    """Owns a study's signals, and lends them under one alignment at a time.

    Args:
        trials: Their signals are taken over, and may be overwritten.
        reload: Gives the same trials again.
        cohort: Of these trials.
        study: The settings.
    """

    def __init__(self, trials: Trials, reload: Callable[[], Trials], cohort: Cohort, study: Study) -> None:
        self.shape, self.fingerprint = trials.X.shape, trials.fingerprint()
        self._reload, self.cohort, self._study = reload, cohort, study
        self._raw: np.ndarray | None = trials.X
        references = dict.fromkeys(spec.reference for spec in study.align)
        self.alignments = {plugin: AlignmentAdapter.of(plugin, study.robust, study.shrinkage) for plugin in references}
        self.aligned_shapes: dict[Plugin, tuple[int, int]] = {}
        self.applies_under_jit: dict[Plugin, bool] = {}
        self._learnt: dict[tuple[Plugin, str], Any] = {}
        self._lent: tuple[Any, Aligned] | None = None

    def try_alignments(self, fold: Fold) -> None:
        """Try each alignment on training trials of this fold, to learn its shape and to name its faults early."""
        trials = self._unaligned()[self._training_groups(fold)[0]]
        for plugin, alignment in self.alignments.items():
            found = check_alignment(alignment, trials, functools.partial(self._learn, plugin, fold))
            self.aligned_shapes[plugin], self.applies_under_jit[plugin] = found
            if self.cohort.mirror is not None and self.aligned_shapes[plugin][0] != self.shape[1]:
                raise InputError(f"the alignment {plugin.name!r} changes the number of channels; leave mirror out.")

    def _unaligned(self) -> np.ndarray:
        if self._raw is None:
            trials = self._reload()
            if trials.fingerprint() != self.fingerprint:
                raise InputError("the data changed while the study ran; restore it and run the command again.")
            self._raw = trials.X
        return self._raw

    def _training_groups(self, fold: Fold) -> list[np.ndarray]:
        trains = np.isin(np.arange(self.shape[0]), fold.train)
        groups = self.cohort.reference_groups(self._study.align_by, online=False)
        sound = [group.trials[group.reference] for group in groups]
        return [trials[trains[trials]] for trials in sound if trains[trials].any()]

    def _learn(self, reference: Plugin, fold: Fold) -> Any:
        return self.alignments[reference].learn(self._unaligned(), self._training_groups(fold), self.cohort.labels)

    def learnt(self, reference: Plugin, fold: Fold) -> Any:
        """What the alignment learns from the fold's training trials. No other trial reaches it."""
        if not self.alignments[reference].learns:
            return None
        if (key := (reference, fingerprint(fold.train))) not in self._learnt:
            self._learnt[key] = self._learn(reference, fold)
        return self._learnt[key]

    def _lend(self, purpose: Any, make: Callable[[], Aligned]) -> Aligned:
        if self._lent is None or self._lent[0] != purpose:
            if self._lent is not None:
                vars(self._lent[1]).clear()  # frees its signals, whoever still holds the object
            self._lent = None
            self._lent = purpose, make()
        return self._lent[1]

    def unaligned(self) -> AlignedData:
        """Valid until the signals are asked for under another alignment."""
        lent = self._lend("unaligned", lambda: AlignedData.under(UNALIGNED, self._unaligned(), self._study))
        assert isinstance(lent, AlignedData)
        return lent

    def aligned(self, reference: Plugin, online: bool, needed: np.ndarray) -> Aligned:
        """Valid until the signals are asked for under another alignment.

        Args:
            reference: The alignment.
            online: Take each reference from the calibration trials alone.
            needed: The trials that will be read. Groups without any never reach the alignment.
        """
        if reference == UNALIGNED:
            return self.unaligned()
        purpose = reference, online, fingerprint(needed)
        return self._lend(purpose, lambda: self._aligned(reference, online, needed))

    def _aligned(self, reference: Plugin, online: bool, needed: np.ndarray) -> Aligned:
        alignment, raw = self.alignments[reference], self._unaligned()
        groups = self.cohort.reference_groups(self._study.align_by, online)

        def aligned_for(fold: Fold) -> AlignedData:
            fitted = FittedAlignment(alignment, self.learnt(reference, fold))
            x = LazilyAligned(raw, groups, fitted, self.aligned_shapes[reference])
            return AlignedData.under(reference, x, self._study)

        if alignment.learns:
            return AlignedPerFold(raw, aligned_for)
        if raw.nbytes > _SMALL_BYTES:
            x, self._raw = raw, None
        else:
            x = shareable_empty(raw.shape)
            x[:] = raw
        is_needed = np.isin(np.arange(len(x)), needed)
        x = align_in_place(FittedAlignment(alignment), x, [group for group in groups if is_needed[group.trials].any()])
        return AlignedData.under(reference, x, self._study)
