"""Alignment as a scikit-learn transformer."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import TransformerMixin

from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.alignment.arguments import refuse_other_layouts
from jaxalign.alignment.fitted import learn_alignment
from jaxalign.alignment.reference_groups import members, split
from jaxalign.alignment.shrinkage import Shrinkage
from jaxalign.config.keywords import Method
from jaxalign.config.options import integer
from jaxalign.data import exports
from jaxalign.errors import InputError, unknown
from jaxalign.estimators.base import TrialEstimator, warn_of_mixed_subjects

_REFERENCES = ("subject", "training")
_UNKNOWN = object()  # the group of trials that `fit` has not seen


def _digests(x: np.ndarray) -> list[bytes]:
    return [hashlib.sha256(trial.tobytes()).digest()[:16] for trial in x]


class Aligner(TransformerMixin, TrialEstimator):
    """Aligns trials `(trials, channels, times)`. The built-in methods read no label.

    Args:
        method: The name of a built-in alignment, or your own function or `AlignmentMethod`.
        reference: `"subject"` aligns each subject by its own mean covariance. A subject that `fit` did not see gets
            that of the target's calibration trials if `fit` had some, and else that of its own trials in the call to
            `transform`. `"training"` is inductive: the mean covariance of all training trials serves every trial.
        align_by: A number aligns each block of so many successive trials of a subject by itself, as a study
            does with 24. To align by session, name each session as a subject of its own.
        robust: Clip each trial's power at three times the median in the mean covariance.
        shrinkage: Of the mean covariance, as in `jaxalign.whitener`.
        return_epochs: Give `mne.Epochs` back for epochs, with their events and metadata, and only the aligned channels.
            Aligned signals have no unit, and stand as microvolts. A study knows by their description that they are
            aligned.
        channels: The number of channels, as in `jaxalign.align`.

    Attributes:
        whiteners_: The whitener of each subject, or the only one under the key `None`. With blocks, a key is the
            subject and the number of the block.
        target_whitener_: That of the calibration trials, or `None`.
        learnt_: What the method learnt from the training subjects.

    Raises:
        InputError: From `fit` and `transform`, for unknown settings or for trials that cannot be aligned.

    References:
        He and Wu (2020), Transfer learning for brain-computer interfaces: a Euclidean space data alignment approach.

    Examples:
        >>> import jaxalign
        >>> from jaxalign.estimators import Aligner
        >>> trials = jaxalign.load("simulated", subjects="1-2")
        >>> aligned = Aligner().fit_transform(trials.X, subjects=trials.subject)
        >>> round(float(aligned.var()), 2)
        1.0
        >>> epochs = Aligner(return_epochs=True).fit_transform(trials.to_epochs(), subjects=trials.subject)
        >>> list(epochs.event_id)
        ['left_hand', 'right_hand']
    """

    __metadata_request__fit: ClassVar = {"subjects": True, "X_target_unlabeled": True, "X_target_labeled": True}
    __metadata_request__transform: ClassVar = {"subjects": True}

    def __init__(
        self,
        method: Method = "euclidean",
        reference: str = "subject",
        *,
        align_by: str | int = "subject",
        robust: bool = False,
        shrinkage: Shrinkage = None,
        return_epochs: bool = False,
        channels: int | None = None,
    ) -> None:
        self.method = method
        self.reference = reference
        self.align_by = align_by
        self.robust = robust
        self.shrinkage = shrinkage
        self.return_epochs = return_epochs
        self.channels = channels

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def _alignment(self) -> AlignmentAdapter:
        return AlignmentAdapter.of(self.method, self.robust, self.shrinkage)

    def _block(self) -> int | None:
        if self.align_by == "subject":
            return None
        if self.reference == "training":
            raise InputError("reference='training' aligns all trials alike; leave align_by out.")
        try:
            return integer(2)(self.align_by)
        except InputError:
            raise InputError(f"got align_by={self.align_by!r}, expected 'subject' or a number of trials.") from None

    def _groups(self, subject: Any, trials: np.ndarray) -> dict[Any, np.ndarray]:
        """One subject's trials as the sets that share a reference, under their keys in `whiteners_`."""
        if (block := self._block()) is None:
            return {subject: trials}
        return {(subject, number): group.trials for number, group in enumerate(split("", trials, block))}

    def fit(
        self, X: Any, y: Any = None, subjects: Any = None, X_target_unlabeled: Any = None, X_target_labeled: Any = None
    ) -> Self:
        """Find each training subject's whitener, and maybe the target's.

        Args:
            X: Trials `(trials, channels, times)`, or `mne.Epochs`.
            y: Their labels. Only your own method's `learn` gets them.
            subjects: Each trial's subject (default: all are of one).
            X_target_unlabeled: Calibration trials of one new subject.
            X_target_labeled: More such trials. Their labels are not used.

        Returns:
            The aligner itself.
        """
        if self.reference not in _REFERENCES:
            raise unknown("reference", self.reference, _REFERENCES)
        alignment, x, per_subject = self._alignment(), self._signals(X, fitting=True), self.reference == "subject"
        refuse_other_layouts(x, self.channels if self.ch_names_ is None else len(self.ch_names_))
        if per_subject and subjects is None:
            warn_of_mixed_subjects(X)
        people = members(subjects, len(x)) if per_subject and subjects is not None else {None: np.arange(len(x))}
        groups = {key: one for subject, trials in people.items() for key, one in self._groups(subject, trials).items()}
        labels = np.unique(y, return_inverse=True)[1] if alignment.learns and y is not None else None
        parts = [part for key, trials in groups.items() for part in split(f"group {key!r}", trials)]
        self.learnt_ = learn_alignment(alignment, x, parts, labels).learnt
        self.whiteners_ = {key: alignment.fit(x[trials], self.learnt_) for key, trials in groups.items()}
        target = [self._signals(part) for part in (X_target_unlabeled, X_target_labeled) if part is not None]
        self.target_whitener_ = alignment.fit(np.concatenate(target), self.learnt_) if target and per_subject else None
        # A pipeline passes no subjects to `predict`, and a training trial must never get the target's reference.
        self._owners = {digest: key for key, trials in groups.items() for digest in _digests(x[trials])}
        return self

    def _sets(self, x: np.ndarray, subjects: Any) -> Iterator[tuple[np.ndarray, Any]]:
        """Sets of trials, each with its stored whitener, or with None if it is a new subject's."""
        if self.reference == "training":
            yield np.arange(len(x)), self.whiteners_[None]
        elif subjects is not None and self._block() is None:
            yield from ((trials, self.whiteners_.get(name)) for name, trials in members(subjects, len(x)).items())
        else:
            for trials in [np.arange(len(x))] if subjects is None else members(subjects, len(x)).values():
                by_owner: dict[Any, list[int]] = {}
                for trial, digest in zip(trials.tolist(), _digests(x[trials]), strict=True):
                    by_owner.setdefault(self._owners.get(digest, _UNKNOWN), []).append(trial)
                yield from ((np.array(own), self.whiteners_.get(owner)) for owner, own in by_owner.items())

    def _transforms(self, x: np.ndarray, subjects: Any) -> Iterator[tuple[np.ndarray, Any]]:
        sets, alignment = list(self._sets(x, subjects)), self._alignment()
        if self.target_whitener_ is not None and sum(stored is None for _, stored in sets) > 1:
            raise InputError("got several new subjects, and the calibration trials are of one; pass one at a time.")
        for trials, stored in sets:
            if (transform := self.target_whitener_ if stored is None else stored) is not None:
                yield trials, transform
            elif len(trials) == 1:
                raise InputError(
                    "a single trial of a new subject would be whitened by itself, which erases its class; pass all the "
                    "subject's trials, give fit some as X_target_unlabeled, or set reference='training'."
                )
            else:
                yield from ((one, alignment.fit(x[one], self.learnt_)) for one in self._groups(None, trials).values())

    def transform(self, X: Any, subjects: Any = None) -> Any:
        """Align trials.

        Args:
            X: Trials `(trials, channels, times)`, or `mne.Epochs`.
            subjects: Each trial's subject. Without it, trials that `fit` saw keep their subject, and all others count
                as one new subject.

        Returns:
            A float32 array `(trials, channels, times)`, or epochs under `return_epochs`.
        """
        x = self._signals(X)
        refuse_other_layouts(x, self.n_features_in_)
        alignment, aligned = self._alignment(), None
        for trials, transform in self._transforms(x, subjects):
            if self.reference == "subject" and subjects is None:
                warn_of_mixed_subjects(X, trials)
            part = alignment.apply(transform, x[trials])
            aligned = np.empty((len(x), *part.shape[1:]), np.float32) if aligned is None else aligned
            aligned[trials] = part
        return self._as_epochs(X, np.asarray(aligned)) if self.return_epochs else np.asarray(aligned)

    def _as_epochs(self, X: Any, aligned: np.ndarray) -> Any:
        if not hasattr(X, "get_channel_types"):
            raise InputError("return_epochs needs mne.Epochs, and got an array; pass epochs, or turn it off.")
        epochs = X.copy().load_data().pick(self.ch_names_ or "eeg", exclude="bads", verbose="error")
        if aligned.shape != epochs.get_data(copy=False).shape:
            raise InputError("this alignment changes the channels or the samples; turn return_epochs off.")
        group = self.align_by if self.reference == "subject" else "the training trials"
        record = {"align": self._alignment().name, "align_by": group, "robust": self.robust}
        kept = {"description": epochs.info["description"]} if epochs.info["description"] else {}
        epochs.info["description"] = exports.ALIGNED + json.dumps(record | kept, default=str)
        return epochs.apply_function(lambda _: 1e-6 * aligned.astype(float), "all", channel_wise=False, verbose="error")

    def fit_transform(
        self, X: Any, y: Any = None, subjects: Any = None, X_target_unlabeled: Any = None, X_target_labeled: Any = None
    ) -> Any:
        """Call `fit`, and then `transform` on the same trials.

        Args:
            X: As for `fit`.
            y: As for `fit`.
            subjects: As for `fit`.
            X_target_unlabeled: As for `fit`.
            X_target_labeled: As for `fit`.

        Returns:
            What `transform` returns.
        """
        return self.fit(X, y, subjects, X_target_unlabeled, X_target_labeled).transform(X, subjects)
