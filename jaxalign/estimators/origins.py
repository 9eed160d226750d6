"""Whose each trial is, from an estimator's arguments or from the metadata of epochs."""

from typing import Any, NamedTuple

import numpy as np

from jaxalign.alignment.reference_groups import members


class Origins(NamedTuple):
    """Each trial's subject and session. Either is None if it is unknown."""

    subjects: Any
    sessions: Any

    @classmethod
    def of(cls, X: Any, subjects: Any = None, sessions: Any = None, groups: Any = None) -> "Origins":
        """The arguments win over the metadata, and that over scikit-learn's `groups`, which may be runs."""
        if subjects is None:
            subjects = _column(X, ("subject", "subject_id", "participant", "participant_id"))
        if sessions is None:
            sessions = _column(X, ("session", "session_id"))
        return cls(groups if subjects is None else subjects, sessions)

    @property
    def are_unknown(self) -> bool:
        return self.subjects is None and self.sessions is None

    def by_subject(self, count: int) -> dict[Any, np.ndarray]:
        return {None: np.arange(count)} if self.subjects is None else members(self.subjects, count)

    def by_session(self, count: int) -> dict[tuple[Any, Any], np.ndarray]:
        """The trials of each pair of a subject and a session."""
        sessions = {None: np.arange(count)} if self.sessions is None else members(self.sessions, count)
        found = {}
        for subject, own in self.by_subject(count).items():
            for session, trials in sessions.items():
                found[subject, session] = np.intersect1d(own, trials, assume_unique=True)
        return {key: trials for key, trials in found.items() if len(trials)}


def _column(X: Any, names: tuple[str, ...]) -> np.ndarray | None:
    metadata = getattr(X, "metadata", None)
    columns = {str(column).lower(): column for column in getattr(metadata, "columns", ())}
    for name in names:
        if metadata is not None and name in columns and metadata[columns[name]].notna().any():
            return metadata[columns[name]].to_numpy()
    return None


def class_numbers(X: Any, y: Any, count: int) -> np.ndarray | None:
    """Of the labels, or else of the epochs' events. None unless they are two classes or more."""
    if y is None and hasattr(X, "events"):
        y = X.events[:, 2]
    if y is None or np.asarray(y).shape != (count,):
        return None
    classes, numbers = np.unique(np.asarray(y).astype(str), return_inverse=True)
    is_continuous = len(classes) > count / 2
    return None if len(classes) < 2 or is_continuous else numbers
