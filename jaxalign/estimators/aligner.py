"""Alignment as a scikit-learn transformer."""

import hashlib
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import TransformerMixin

from jaxalign.alignment.functions import apply_whitener, whitener
from jaxalign.alignment.reference_groups import members
from jaxalign.errors import InputError, unknown
from jaxalign.estimators.base import TrialEstimator

_REFERENCES = ("subject", "training")


def _digests(x: np.ndarray) -> list[bytes]:
    return [hashlib.sha256(trial.tobytes()).digest()[:16] for trial in x]


class Aligner(TransformerMixin, TrialEstimator):
    """Whitens trials `(trials, channels, times)`. It reads no label.

    Args:
        method: `"euclidean"` or `"riemannian"`.
        reference: `"subject"` gives each subject a reference of its own. A subject that `fit` did not see gets that of
            the target's calibration trials if `fit` had some, and else that of its own trials in the call to
            `transform`. `"training"` is inductive: one reference, from all training trials, serves every trial.

    Attributes:
        whiteners_: The whitener of each subject, or the only one under the key `None`.
        target_whitener_: That of the calibration trials, or `None`.
    """

    __metadata_request__fit: ClassVar = {"subjects": True, "X_target_unlabeled": True, "X_target_labeled": True}
    __metadata_request__transform: ClassVar = {"subjects": True}

    def __init__(self, method: str = "euclidean", reference: str = "subject") -> None:
        self.method = method
        self.reference = reference

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def _whitener(self, x: np.ndarray) -> np.ndarray:
        return np.array(whitener(x, self.method))

    def fit(
        self, X: Any, y: Any = None, subjects: Any = None, X_target_unlabeled: Any = None, X_target_labeled: Any = None
    ) -> Self:
        """`subjects` names each trial's subject; without it, all are of one. The others are one target's trials."""
        if self.reference not in _REFERENCES:
            raise unknown("reference", self.reference, _REFERENCES)
        x, per_subject = self._signals(X, fitting=True), self.reference == "subject"
        groups = members(subjects, len(x)) if per_subject and subjects is not None else {None: np.arange(len(x))}
        self.whiteners_ = {subject: self._whitener(x[trials]) for subject, trials in groups.items()}
        target = [self._signals(part) for part in (X_target_unlabeled, X_target_labeled) if part is not None]
        self.target_whitener_ = self._whitener(np.concatenate(target)) if target and per_subject else None
        # A pipeline passes no subjects to `predict`, and a training trial must never get the target's reference.
        self._owners = {digest: subject for subject, trials in groups.items() for digest in _digests(x[trials])}
        return self

    def _groups(self, x: np.ndarray, subjects: Any) -> list[tuple[np.ndarray, np.ndarray | None]]:
        """Sets of trials, each with its stored whitener if it has one."""
        if self.reference == "training":
            return [(np.arange(len(x)), self.whiteners_[None])]
        if subjects is not None:
            return [(trials, self.whiteners_.get(name)) for name, trials in members(subjects, len(x)).items()]
        stranger, found = object(), dict[Any, list[int]]()
        for trial, digest in enumerate(_digests(x)):
            found.setdefault(self._owners.get(digest, stranger), []).append(trial)
        return [(np.array(trials), self.whiteners_.get(owner)) for owner, trials in found.items()]

    def transform(self, X: Any, subjects: Any = None) -> np.ndarray:
        """Without `subjects`, trials that `fit` saw keep their subject, and all others count as one new subject."""
        x = self._signals(X)
        groups, aligned = self._groups(x, subjects), np.empty(x.shape, np.float32)
        if self.target_whitener_ is not None and sum(matrix is None for _, matrix in groups) > 1:
            raise InputError("got several new subjects, and the calibration trials are of one; pass one at a time.")
        for trials, stored in groups:
            matrix = self.target_whitener_ if stored is None else stored
            if matrix is None and len(trials) == 1:
                raise InputError(
                    "a single trial of a new subject would be whitened by itself, which erases its class; pass all the "
                    "subject's trials, give fit some as X_target_unlabeled, or set reference='training'."
                )
            aligned[trials] = apply_whitener(self._whitener(x[trials]) if matrix is None else matrix, x[trials])
        return aligned

    def fit_transform(self, X: Any, y: Any = None, subjects: Any = None, **target: Any) -> np.ndarray:
        return self.fit(X, y, subjects, **target).transform(X, subjects)
