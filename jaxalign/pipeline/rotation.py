"""The supervised rotation of Riemannian Procrustes analysis (Rodrigues et al., 2019), by pyRiemann's `TLRotate`.

Whitening leaves each session's sources turned in their own way. Labels show the turn: each training session is rotated
so that its class means come near those of the target's calibration trials.
"""

import threading

import numpy as np

from jaxalign.pipeline.aligned_data import Aligned, AlignedData, AlignedPerFold
from jaxalign.pipeline.cohort import Cohort, Fold

ClassMeans = dict[int, np.ndarray]

ROTATION_STEPS = 100
"""On 64 channels, these bring 94% of the gain of pyRiemann's default of 10,000 steps, in a hundredth of the time."""


def rotation(source: ClassMeans, target: ClassMeans) -> np.ndarray:
    """The orthogonal matrix that turns the source to the target, by the classes that both have."""
    from pyriemann.transfer import TLRotate, encode_domains

    classes = sorted(source.keys() & target.keys())
    if not classes:
        return np.eye(len(next(iter(target.values()))))
    means = np.array([session[label] for session in (source, target) for label in classes])
    _, labels = encode_domains(means, np.tile(classes, 2), np.repeat(["source", "target"], len(classes)))
    return TLRotate("target", maxiter=ROTATION_STEPS).fit(means, labels).rotations_["source"].real


class _RotatedSignals:
    """Stands in for an array of trials, each multiplied by the matrix of its session if that has one."""

    def __init__(self, data: AlignedData, session: np.ndarray, rotations: dict[int, np.ndarray]) -> None:
        self._x = data.x
        self._session = session
        self._rotations = rotations

    def __len__(self) -> int:
        return len(self._x)

    def __getitem__(self, trials: np.ndarray) -> np.ndarray:
        x = np.array(self._x[trials])
        sessions = self._session[trials]
        for session in self._rotations.keys() & set(sessions.tolist()):
            x[sessions == session] = self._rotations[session] @ x[sessions == session]
        return x


class RotatedToTargets(AlignedPerFold):
    """Aligned trials, with each fold's training sessions rotated to its target, which stays as it is."""

    def __init__(self, data: Aligned, cohort: Cohort) -> None:
        self._data = data
        self._cohort = cohort
        self._lock = threading.Lock()
        self._means: dict[tuple[AlignedData, bytes], ClassMeans] = {}

    def _class_means(self, data: AlignedData, trials: np.ndarray) -> ClassMeans:
        from pyriemann.geometry.mean import mean_riemann

        trials = trials[~self._cohort.silent[trials]]
        if not len(trials):
            return {}
        key = data, trials.tobytes()
        with self._lock:
            if key not in self._means:
                covariances = data.covariances_of(trials).astype(float)
                labels = self._cohort.labels[trials]
                self._means[key] = {label: mean_riemann(covariances[labels == label]) for label in set(labels.tolist())}
            return self._means[key]

    def for_fold(self, fold: Fold) -> AlignedData:
        cohort = self._cohort
        data = self._data.for_fold(fold)
        target = self._class_means(data, cohort.calibration(fold.test))
        sessions = cohort.sessions(fold.train).values() if target else ()
        rotations = {
            int(cohort.session_numbers[trials[0]]): rotation(self._class_means(data, trials), target)
            for trials in sessions
        }
        return AlignedData(_RotatedSignals(data, cohort.session_numbers, rotations), rescale=False)  # type: ignore[arg-type]
