"""The signals under one alignment at a time, so that memory does not grow with the number of pipelines."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist

from jaxalign.alignment.checks import report
from jaxalign.alignment.group import Method
from jaxalign.alignment.reference_groups import ReferenceGroup, split
from jaxalign.alignment.streamed import stream_aligned
from jaxalign.config.settings import Study
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.linalg.covariances import covariance
from jaxalign.runtime.resources import shareable_empty
from jaxalign.study.cohort import Cohort, grouped
from jaxalign.training.inference import in_batches

_SMALL_BYTES = 256 << 20  # smaller signals are kept beside their aligned copy; larger ones are loaded again


@dataclass(frozen=True, eq=False)
class View:
    """Valid until another view is asked for."""

    x: np.ndarray
    rescaled: bool  # whether each fold fits a scale

    @cached_property
    def _power(self) -> np.ndarray:
        return np.array([np.square(trial, dtype=float).mean() for trial in self.x])

    def scale(self, trials: np.ndarray) -> float:
        """The factor that gives these trials unit power, like aligned ones."""
        power = self._power[trials].mean() if self.rescaled else 1.0
        return float(power**-0.5) if power > 0 else 1.0

    @cached_property
    def covariances(self) -> np.ndarray:
        """As pyRiemann's `Covariances("oas")`."""
        return self.covariances_of(np.arange(len(self.x)))

    def covariances_of(self, trials: np.ndarray) -> np.ndarray:
        return in_batches(lambda batch, _: covariance(batch, centre=True, shrinkage="oas"), self.x, trials)


def dispersion(view: View, cohort: Cohort) -> dict[str, float]:
    """The mean Frobenius distance between subjects' mean covariances, also as a share of their mean norm."""
    means = np.array([view.covariances_of(cohort.of(subject)).mean(0, float).ravel() for subject in cohort.subjects])
    distance = float(pdist(means).mean()) if len(means) > 1 else np.nan
    return {"dispersion": distance, "relative_dispersion": distance / (np.linalg.norm(means, axis=1).mean() or np.nan)}


def _parts(rows: np.ndarray, names: Trials | Cohort, by: str | int) -> list[ReferenceGroup]:
    """The sets of trials that share a reference. None spans two subjects."""
    depth, parts = {"subject": 1, "run": 3}.get(str(by), 2), []
    for key, trials in grouped(rows, *(names.subject, names.session, names.run)[:depth]).items():
        name = ", ".join(f"{level} {value!r}" for level, value in zip(("subject", "session", "run"), key, strict=False))
        parts += split(name, trials, by if isinstance(by, int) else None)
    return parts


def parts_of(cohort: Cohort, study: Study, online: bool) -> list[ReferenceGroup]:
    if not online:
        return _parts(cohort.kept, cohort, study.align_by)
    parts = _parts(cohort.kept, cohort, "subject" if cohort.by_sessions else "session")
    return [part._replace(reference=cohort.calibrates[part.trials]) for part in parts]


def _align(x: np.ndarray, parts: list[ReferenceGroup], method: str, robust: bool) -> None:
    report(x, parts, stream_aligned(x, parts, Method(method, robust=robust), x), flat=True, method=method)


def aligned_in_place(trials: Trials, method: str, by: str | int, robust: bool) -> None:
    if method != "none":
        _align(trials.X, _parts(np.arange(len(trials.X)), trials, by), method, robust)


def order_warnings(cohort: Cohort, study: Study) -> list[str]:
    """Doubts about the order of the trials. They read labels, and change no result."""
    sessions = list(cohort.sessions(cohort.kept).values())
    mixed = np.zeros(len(cohort.labels), bool)
    for trials in sessions:
        mixed[trials] = np.ptp(cohort.labels[trials]) > 0
    sets = {}
    if any(how.reference != "none" for how in study.alignments):
        kind = "groups that share a reference hold one class only, so alignment removes what tells the classes apart"
        sets[kind, "align by session"] = [part.trials for part in parts_of(cohort, study, False)]
    if study.calibration_trials > 1:
        kind = "sessions have calibration trials of one class only"
        sets[kind, "raise calibration"] = [trials[cohort.calibrates[trials]] for trials in sessions]
    return [
        f"{pure} of {len(groups)} {kind}. If the trials are sorted by class, give them in recording order; else {fix}."
        for (kind, fix), groups in sets.items()
        if 4 * (pure := sum(mixed[one[0]] and not np.ptp(cohort.labels[one]) for one in groups)) > len(groups)
    ]


class Views:
    """Takes over the signals of `trials`. `reload` must give the same trials again."""

    def __init__(self, trials: Trials, reload: Callable[[], Trials], cohort: Cohort, study: Study) -> None:
        self.shape, self.fingerprint = trials.X.shape, trials.fingerprint()
        self._reload, self._cohort, self._study = reload, cohort, study
        self._raw: np.ndarray | None = trials.X
        self._lent: View | None = None
        self._lent_as: tuple[str, bool] | None = None

    def _unaligned(self) -> np.ndarray:
        if self._raw is None:
            trials = self._reload()
            if trials.fingerprint() != self.fingerprint:
                raise InputError("the data changed while the study ran; restore it and run the command again.")
            self._raw = trials.X
        return self._raw

    def get(self, method: str, online: bool = False) -> View:
        wanted = method, online and method != "none"
        if self._lent is not None and self._lent_as == wanted:
            return self._lent
        self._lent_as = wanted
        if self._lent is not None:
            vars(self._lent).clear()  # frees its signals, whoever still holds the view
        x = out = self._unaligned()
        if method != "none":
            if x.nbytes > _SMALL_BYTES:
                self._raw = None
            else:
                out = shareable_empty(x.shape)
                out[:] = x
            _align(out, parts_of(self._cohort, self._study, online), method, self._study.robust)
        self._lent = View(out, method == "none" and self._study.baseline_scale == "training")
        return self._lent
