"""The signals under one alignment at a time, so that memory does not grow with the number of pipelines or folds."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.alignment.fitted import FittedAlignment, align_in_place
from jaxalign.alignment.lazy import LazilyAligned
from jaxalign.alignment.reference_groups import ReferenceGroup
from jaxalign.config.alignment import UNALIGNED, Grouping, InputAlignment
from jaxalign.config.method import Method
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.pipeline.aligned_data import Aligned, AlignedData, AlignedPerFold
from jaxalign.pipeline.alignment_check import check_alignment
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.pipeline.start_file import opened
from jaxalign.runtime.large_arrays import signals_empty

_SMALL_BYTES = 256 << 20  # smaller signals are kept beside their aligned copy; larger ones are loaded again
_AS_LOADED = InputAlignment(UNALIGNED, Grouping())


class Tried(NamedTuple):
    """What one group of trials has shown of an alignment.

    Attributes:
        shape: Of an aligned trial.
        applies_under_jit: Whether its `apply` can run inside the compiled epoch.
    """

    shape: tuple[int, int]
    applies_under_jit: bool


class AlignedDataSource:
    """Owns a study's signals, and lends them under one alignment at a time.

    Args:
        x: The signals. They are taken over, and may be overwritten.
        digest: Tells them from any other signals.
        reload: Gives the same signals again.
        cohort: Of these trials.
    """

    def __init__(self, x: np.ndarray, digest: str, reload: Callable[[], np.ndarray], cohort: Cohort) -> None:
        self.shape = x.shape
        self.fingerprint = digest
        self.cohort = cohort
        self.tried: dict[InputAlignment, Tried] = {}
        self._reload = reload
        self._raw: np.ndarray | None = x
        self._adapters: dict[tuple[Method, bool], AlignmentAdapter] = {}
        self._learnt: dict[tuple[InputAlignment, str], Any] = {}
        self._from_start: dict[InputAlignment, bool] = {}
        self._lent: tuple[Any, Aligned] | None = None

    @classmethod
    def of(cls, trials: Trials, load: Callable[[], Trials], cohort: Cohort) -> Self:
        digest = trials.fingerprint()

        def reload() -> np.ndarray:
            again = load()
            if again.fingerprint() != digest:
                raise InputError("the data changed while the study ran; restore it and run the command again.")
            return again.X

        return cls(trials.X, digest, reload, cohort)

    def adapter(self, input: InputAlignment) -> AlignmentAdapter:
        key = input.method, input.grouping.robust
        if key not in self._adapters:
            self._adapters[key] = AlignmentAdapter.of(*key)
        return self._adapters[key]

    def try_alignment(self, input: InputAlignment, fold: Fold) -> None:
        """Try it on training trials of this fold, to learn its shape and to name its faults early."""
        trials = self._unaligned()[self._training_groups(input, fold)[0]]
        learn = functools.partial(self._learn, input, fold)
        self.tried[input] = Tried(*check_alignment(self.adapter(input), trials, learn))

    def _unaligned(self) -> np.ndarray:
        if self._raw is None:
            self._raw = self._reload()
        return self._raw

    def _groups(self, input: InputAlignment, calibrated: bool) -> list[ReferenceGroup]:
        cohort = self.cohort.skipping_artefacts(input.grouping.skip_artefacts)
        return cohort.reference_groups(input.grouping.align_by, calibrated)

    def _training_groups(self, input: InputAlignment, fold: Fold) -> list[np.ndarray]:
        trains = np.isin(np.arange(self.shape[0]), fold.train)
        sound = [group.trials[group.reference] for group in self._groups(input, calibrated=False)]
        return [trials[trains[trials]] for trials in sound if trains[trials].any()]

    def takes_from_start(self, input: InputAlignment) -> bool:
        """Whether the alignment keeps what it learnt in the start, since the start's weights are used to that."""
        if input not in self._from_start:
            learns = self.adapter(input).learns
            self._from_start[input] = bool(input.start and learns and opened(input.start).is_aligned_by(input.method))
        return self._from_start[input]

    def _learn(self, input: InputAlignment, fold: Fold) -> Any:
        if input.start and self.takes_from_start(input):
            return opened(input.start).learnt
        return self.adapter(input).learn(self._unaligned(), self._training_groups(input, fold), self.cohort.targets)

    def learnt(self, input: InputAlignment, fold: Fold) -> Any:
        """What the alignment learns from the fold's training trials. No other trial reaches it."""
        if not self.adapter(input).learns:
            return None
        key = input, fingerprint(fold.train)
        if key not in self._learnt:
            self._learnt[key] = self._learn(input, fold)
        return self._learnt[key]

    def _lend(self, purpose: Any, make: Callable[[], Aligned]) -> Aligned:
        if self._lent is None or self._lent[0] != purpose:
            if self._lent is not None:
                vars(self._lent[1]).clear()  # frees its signals, whoever still holds the object
            self._lent = None
            self._lent = purpose, make()
        return self._lent[1]

    def unaligned(self, input: InputAlignment = _AS_LOADED) -> AlignedData:
        """Valid until the signals are asked for under another alignment."""
        purpose = "unaligned", input.grouping.baseline_scale
        lent = self._lend(purpose, lambda: AlignedData.under(self.adapter(input), self._unaligned(), input.grouping))
        assert isinstance(lent, AlignedData)
        return lent

    def aligned(self, input: InputAlignment, calibrated: bool, needed: np.ndarray) -> Aligned:
        """Valid until the signals are asked for under another alignment.

        Args:
            input: The alignment.
            calibrated: Take each reference from the calibration trials alone.
            needed: The trials that will be read. Groups without any never reach the alignment.
        """
        if self.adapter(input).is_identity:
            return self.unaligned(input)
        purpose = input, calibrated, fingerprint(needed)
        return self._lend(purpose, lambda: self._aligned(input, calibrated, needed))

    def _aligned(self, input: InputAlignment, calibrated: bool, needed: np.ndarray) -> Aligned:
        adapter = self.adapter(input)
        raw = self._unaligned()
        groups = self._groups(input, calibrated)

        def aligned_for(fold: Fold) -> AlignedData:
            fitted = FittedAlignment(adapter, self.learnt(input, fold))
            x = LazilyAligned(raw, groups, fitted, self.tried[input].shape)
            return AlignedData.under(adapter, x, input.grouping)

        if adapter.learns:
            return AlignedPerFold(raw, aligned_for)
        if raw.nbytes > _SMALL_BYTES:
            x = raw
            self._raw = None
        else:
            x = signals_empty(raw.shape)
            x[:] = raw
        is_needed = np.isin(np.arange(len(x)), needed)
        needed_groups = [group for group in groups if is_needed[group.trials].any()]
        x = align_in_place(FittedAlignment(adapter), x, needed_groups)
        return AlignedData.under(adapter, x, input.grouping)


class AlreadyAligned(AlignedDataSource):
    """Signals that the caller has aligned. A pipeline without an alignment of its own gets them as they are."""

    def __init__(self, data: AlignedData, cohort: Cohort) -> None:
        x = np.asarray(data.x)
        super().__init__(x, "", lambda: x, cohort)
        self._data = data

    def unaligned(self, input: InputAlignment = _AS_LOADED) -> AlignedData:
        return self._data
