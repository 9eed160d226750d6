"""Alignment as a scikit-learn transformer."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import TransformerMixin

from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.alignment.arguments import refuse_other_layouts
from jaxalign.alignment.artefacts import are_artefacts, channel_powers
from jaxalign.alignment.fitted import learn_alignment
from jaxalign.alignment.reference_groups import ReferenceGroup, group_numbers, split
from jaxalign.alignment.shrinkage import Shrinkage
from jaxalign.config.options import choice, integer, named
from jaxalign.config.typed import AnyMethod
from jaxalign.data import exports
from jaxalign.errors import InputError, unknown
from jaxalign.estimators import breaks
from jaxalign.estimators.base import TrialEstimator
from jaxalign.estimators.origins import Origins, class_numbers
from jaxalign.study.class_layout import groups_lack_classes, have_one_class_each

_REFERENCES = ("subject", "training")
_UNKNOWN = object()  # the group of trials that `fit` has not seen


def _digests(x: np.ndarray) -> list[bytes]:
    return [hashlib.sha256(trial.tobytes()).digest()[:16] for trial in x]


def _keys_by_name(origins: Origins, members: dict[Any, np.ndarray], count: int) -> dict[tuple[Any, Any], Any]:
    """For each named session, and for each subject who is one group, the key of its whitener."""
    if origins.subjects is None:
        return {}
    keys = list(members)
    group = group_numbers(members.values(), count)
    sets = origins.by_session(count) | origins._replace(sessions=None).by_session(count)
    return {name: keys[group[trials[0]]] for name, trials in sets.items() if len(np.unique(group[trials])) == 1}


class Aligner(TransformerMixin, TrialEstimator):
    """Aligns trials `(trials, channels, times)`. The built-in methods fit to no label.

    Subjects and sessions come from the arguments, or from the metadata of epochs. Without either, the trials are one
    person's, unless their power jumps and stays as it does from one recording to the next. Labels in long
    stretches need the subjects, since they may be those of people with one class each.

    Args:
        method: The name of a built-in alignment, or your own function or `AlignmentMethod`.
        reference: `"subject"` aligns each subject by its own mean covariance. A subject that `fit` did not see gets
            that of the target's calibration trials if `fit` had some, and else that of its own trials in the call to
            `transform`. `"training"` is inductive: the mean covariance of all training trials serves every trial.
        align_by: `"session"` aligns each session of a subject by itself, unless the sessions lack some of their
            subject's classes. `"subject"` joins them. A number aligns each block of so many successive trials.
        robust: Clip each trial's power at three times the median in the mean covariance.
        shrinkage: Of the mean covariance, as in `jaxalign.whitener`.
        return_epochs: Give `mne.Epochs` back for epochs, with their events and metadata, and only the aligned channels.
            Aligned signals have no unit, and stand as microvolts. A study knows by their description that they are
            aligned.
        channels: The number of channels, as in `jaxalign.align`.
        skip_artefacts: Keep a trial out of its group's mean covariance if a channel has over 10 times its upper
            quartile of power there. The trial is still aligned.
        accept: `"one-class"` aligns training groups that hold one class each, though that removes the class.

    Attributes:
        whiteners_: The whitener of each subject, or the only one under the key `None`. If a subject has several
            groups, a key is the subject and the session, or the subject and the number of the block.
        target_whitener_: That of the calibration trials, or `None`.
        learnt_: What the method learnt from the training subjects.

    Raises:
        InputError: From `fit` and `transform`, for unknown settings or for trials that cannot be aligned.

    References:
        He and Wu (2020), Transfer learning for brain-computer interfaces: a Euclidean space data alignment approach.

    Notes:
        Without names of subjects, another recording begins where a channel's power jumps 2.5 times and stays there for
        12 trials. `fit` divides trials so only if each part holds the classes. New trials are divided only if the
        training had several people and classes that alternate, and only by a jump that the classes do not explain. A
        shuffled fold that holds some trials of nearly every recording that `fit` found, in their order, is aligned by
        those recordings.

        `fit` asks for `subjects` if the trials look like several people's and cannot be divided, or if the labels come
        in stretches of 8 trials or more.

        People whose channels differ less than that jump are aligned as one, and nothing says so. People of one class go
        unseen if they are alike and their trials are shuffled, or if each has under 8 trials. Each tested person is
        then aligned alone, which removes the class.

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

    __metadata_request__fit: ClassVar = dict.fromkeys(
        ("subjects", "sessions", "groups", "X_target_unlabeled", "X_target_labeled"), True
    )
    __metadata_request__transform: ClassVar = dict.fromkeys(("subjects", "sessions", "groups"), True)

    _learnt_before: Any = None  # by the decoder that a network starts from

    def __init__(
        self,
        method: AnyMethod = "euclidean",
        reference: str = "subject",
        *,
        align_by: str | int = "session",
        robust: bool = False,
        shrinkage: Shrinkage = None,
        return_epochs: bool = False,
        channels: int | None = None,
        skip_artefacts: bool = True,
        accept: str | None = None,
    ) -> None:
        self.method = method
        self.reference = reference
        self.align_by = align_by
        self.robust = robust
        self.shrinkage = shrinkage
        self.return_epochs = return_epochs
        self.channels = channels
        self.skip_artefacts = skip_artefacts
        self.accept = accept

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def _alignment(self) -> AlignmentAdapter:
        return AlignmentAdapter.of(self.method, self.robust, self.shrinkage)

    def _block(self) -> int | None:
        if self.align_by in ("session", "subject"):
            return None
        if self.reference == "training":
            raise InputError("reference='training' aligns all trials alike; leave align_by out.")
        try:
            return integer(2)(self.align_by)
        except InputError:
            raise InputError(f"got align_by={self.align_by!r}, expected 'session', 'subject' or a number.") from None

    def _groups(self, origins: Origins, count: int) -> dict[Any, np.ndarray]:
        """The sets of trials that share a reference, under their keys in `whiteners_`."""
        if not self._by_session:
            origins = origins._replace(sessions=None)
        parts: dict[Any, dict[Any, np.ndarray]] = {}
        for (subject, session), trials in origins.by_session(count).items():
            parts.setdefault(subject, {})[session] = trials
        block = self._block()
        groups: dict[Any, np.ndarray] = {}
        for subject, sessions in parts.items():
            if block is not None:
                blocks = [one.trials for trials in sessions.values() for one in split("", trials, block)]
                groups |= {(subject, number): trials for number, trials in enumerate(blocks)}
            elif len(sessions) == 1:
                groups[subject] = next(iter(sessions.values()))
            else:
                groups |= {(subject, session): trials for session, trials in sessions.items()}
        return groups

    def _is_sound(self, x: np.ndarray) -> np.ndarray:
        """For each of the trials that belong together, whether it may enter their reference."""
        return ~are_artefacts(channel_powers(x)) if self.skip_artefacts else np.ones(len(x), bool)

    def _fitted_to(self, x: np.ndarray) -> Any:
        return self._alignment().fit(x[self._is_sound(x)], self.learnt_)

    def _refuse_one_class(self, labels: np.ndarray, people: list[np.ndarray], groups: list[np.ndarray]) -> None:
        if have_one_class_each(labels, people):
            cause = "the subjects have one class each"
            fix = "align none of them by itself, as with reference='training'"
        elif groups_lack_classes(labels, people, groups):
            cause = f"most groups of align_by={self.align_by!r} lack some of their subject's classes"
            fix = "set align_by='subject'"
        else:
            return
        raise InputError(
            f"{cause}, so alignment would remove what tells the classes apart; {fix}, or set accept='one-class'."
        )

    def _training_groups(self, x: np.ndarray, labels: np.ndarray | None, origins: Origins) -> dict[Any, np.ndarray]:
        """Also settles how new trials are grouped."""
        self._by_session = self.align_by != "subject"
        self._class_effect = None
        self._profiles = None
        self._recordings = [np.arange(len(x))]
        if self.reference == "training" or self._alignment().is_identity:
            self._block()  # raises for a setting that has no use here
            return {None: np.arange(len(x))}

        levels = breaks.levels_of(x) if origins.are_unknown or labels is not None else None
        if levels is not None and origins.are_unknown:
            are_signals = x.shape[2] > 1  # rows of a table are no recordings
            if labels is not None and are_signals and self.accept is None:
                breaks.refuse_long_stretches(labels)
            self._recordings = breaks.recordings_in(levels, labels)
            if len(self._recordings) > 1:
                origins = Origins([f"from trial {trials[0]}" for trials in self._recordings for _ in trials], None)
                if self._block() is None:
                    self._profiles = breaks.profiles_of(levels, self._recordings)
        people = list(origins.by_subject(len(x)).values())
        if levels is not None:
            self._class_effect = breaks.class_effect_in(levels, labels, people)
        if labels is not None and self.accept is None:
            sessions = list(origins.by_session(len(x)).values())
            if self.align_by == "session" and groups_lack_classes(labels, people, sessions):
                self._by_session = False
            self._refuse_one_class(labels, people, list(self._groups(origins, len(x)).values()))
        return self._groups(origins, len(x))

    def fit(
        self,
        X: Any,
        y: Any = None,
        subjects: Any = None,
        X_target_unlabeled: Any = None,
        X_target_labeled: Any = None,
        *,
        sessions: Any = None,
        groups: Any = None,
    ) -> Self:
        """Find the whitener of each training subject or session, and maybe the target's.

        Args:
            X: Trials `(trials, channels, times)`, or `mne.Epochs`.
            y: Their labels. They keep a class from being aligned away, and your own method's `learn` gets them.
            subjects: Each trial's subject (default: from the metadata).
            X_target_unlabeled: Calibration trials of one new subject.
            X_target_labeled: More such trials. Their labels are not used.
            sessions: Each trial's session (default: from the metadata).
            groups: Stand for the subjects if nothing else names them. scikit-learn's metadata routing passes them.

        Returns:
            The aligner itself.
        """
        if self.reference not in _REFERENCES:
            raise unknown("reference", self.reference, _REFERENCES)
        if self.accept is not None:
            named("accept", choice("one-class"), self.accept)
        alignment = self._alignment()
        x = self._signals(X, fitting=True)
        refuse_other_layouts(x, self.channels if self.ch_names_ is None else len(self.ch_names_))
        origins = Origins.of(X, subjects, sessions, groups)
        members = self._training_groups(x, class_numbers(X, y, len(x)), origins)

        is_sound = np.ones(len(x), bool)
        for trials in (members if self.reference == "subject" else origins.by_session(len(x))).values():
            is_sound[trials] = self._is_sound(x[trials])
        labels = np.unique(y, return_inverse=True)[1] if alignment.learns and y is not None else None
        parts = [ReferenceGroup(f"group {key!r}", trials, is_sound[trials]) for key, trials in members.items()]
        self.learnt_ = self._learnt_before
        if self.learnt_ is None:
            self.learnt_ = learn_alignment(alignment, x, parts, labels).learnt
        self.whiteners_ = {
            key: alignment.fit(x[trials[is_sound[trials]]], self.learnt_) for key, trials in members.items()
        }
        target = [self._signals(part) for part in (X_target_unlabeled, X_target_labeled) if part is not None]
        is_calibrated = target and self.reference == "subject"
        self.target_whitener_ = self._fitted_to(np.concatenate(target)) if is_calibrated else None

        # A pipeline passes no subjects to `predict`, and a training trial must never get the target's reference.
        self._owners = {digest: key for key, trials in members.items() for digest in _digests(x[trials])}
        self._keys_by_name = _keys_by_name(origins, members, len(x)) if self._block() is None else {}
        self._knew_subjects = origins.subjects is not None
        return self

    def _sets(self, x: np.ndarray, origins: Origins) -> Iterator[tuple[Any, np.ndarray, Any]]:
        """Sets of trials, each with its subject and its stored whitener, or with None if `fit` has none for it."""
        if self.reference == "training" or self._alignment().is_identity:
            yield None, np.arange(len(x)), self.whiteners_[None]
            return
        if not self._by_session:
            origins = origins._replace(sessions=None)
        people = origins.by_subject(len(x))
        for (subject, session), trials in origins.by_session(len(x)).items():
            if (subject, session) in self._keys_by_name:
                yield subject, trials, self.whiteners_[self._keys_by_name[subject, session]]
            elif len(people) > 1 and not self._knew_subjects:  # names are better than what `fit` had to assume
                yield subject, trials, None
            else:
                by_owner: dict[Any, list[int]] = {}
                for trial, digest in zip(trials.tolist(), _digests(x[trials]), strict=True):
                    by_owner.setdefault(self._owners.get(digest, _UNKNOWN), []).append(trial)
                yield from ((subject, np.array(own), self.whiteners_.get(key)) for key, own in by_owner.items())

    def _new_groups(self, x: np.ndarray, trials: np.ndarray, origins: Origins) -> list[np.ndarray]:
        if len(trials) == 1:
            raise InputError(
                "a single trial of a new subject or session would be whitened by itself, which erases its class; pass "
                "all its trials, give fit some as X_target_unlabeled, or set reference='training'."
            )
        recordings = [trials]
        if origins.are_unknown and self._class_effect is not None:
            recordings = [trials[part] for part in breaks.divided(breaks.levels_of(x[trials]), self._class_effect)]
        return [group.trials for recording in recordings for group in split("", recording, self._block())]

    def _homes(self, x: np.ndarray, origins: Origins) -> np.ndarray | None:
        """For unnamed trials that are more of the recordings that `fit` found, the number of each one's recording."""
        if self._profiles is None or not origins.are_unknown:
            return None
        return breaks.drawn_from(breaks.levels_of(x), self._profiles)

    def _transforms(self, x: np.ndarray, origins: Origins) -> Iterator[tuple[np.ndarray, Any]]:
        sets = list(self._sets(x, origins))
        new_subjects = {subject for subject, _, stored in sets if stored is None}
        if self.target_whitener_ is not None and len(new_subjects) > 1:
            raise InputError("got several new subjects, and the calibration trials are of one; pass one at a time.")
        for _, trials, stored in sets:
            transform = self.target_whitener_ if stored is None else stored
            if transform is not None:
                yield trials, transform
            elif (homes := self._homes(x[trials], origins)) is not None:
                whiteners = list(self.whiteners_.values())
                yield from ((trials[homes == home], whiteners[home]) for home in np.unique(homes))
            else:
                yield from ((group, self._fitted_to(x[group])) for group in self._new_groups(x, trials, origins))

    def transform(self, X: Any, subjects: Any = None, *, sessions: Any = None, groups: Any = None) -> Any:
        """Align trials.

        Args:
            X: Trials `(trials, channels, times)`, or `mne.Epochs`.
            subjects: Each trial's subject (default: from the metadata). Without any, trials that `fit` saw keep their
                subject, and the others are new.
            sessions: As for `fit`.
            groups: As for `fit`.

        Returns:
            A float32 array `(trials, channels, times)`, or epochs under `return_epochs`.
        """
        x = self._signals(X)
        refuse_other_layouts(x, self.n_features_in_)
        alignment = self._alignment()
        aligned = None
        for trials, transform in self._transforms(x, Origins.of(X, subjects, sessions, groups)):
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
        group = self.align_by if self._by_session else "subject"
        if self.reference == "training":
            group = "the training trials"
        record = {"align": self._alignment().name, "align_by": group, "robust": self.robust}
        kept = {"description": epochs.info["description"]} if epochs.info["description"] else {}
        epochs.info["description"] = exports.ALIGNED + json.dumps(record | kept, default=str)
        return epochs.apply_function(lambda _: 1e-6 * aligned.astype(float), "all", channel_wise=False, verbose="error")

    def fit_transform(
        self,
        X: Any,
        y: Any = None,
        subjects: Any = None,
        X_target_unlabeled: Any = None,
        X_target_labeled: Any = None,
        *,
        sessions: Any = None,
        groups: Any = None,
    ) -> Any:
        """Call `fit`, and then `transform` on the same trials.

        Args:
            X: As for `fit`.
            y: As for `fit`.
            subjects: As for `fit`.
            X_target_unlabeled: As for `fit`.
            X_target_labeled: As for `fit`.
            sessions: As for `fit`.
            groups: As for `fit`.

        Returns:
            What `transform` returns.
        """
        self.fit(X, y, subjects, X_target_unlabeled, X_target_labeled, sessions=sessions, groups=groups)
        return self.transform(X, subjects, sessions=sessions, groups=groups)
