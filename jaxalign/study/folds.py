"""From a protocol of any kind to folds of indices."""

import collections
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxalign.alignment.reference_groups import group_numbers
from jaxalign.config.protocol import Protocol
from jaxalign.config.user_code import call_with_wanted, running_user_code
from jaxalign.data.naming import find_labels
from jaxalign.errors import InputError
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.runtime.seeds import generator

_FIX = "it gets each trial's subject, session and run, and no labels, since the target's must not decide the folds"


def _metadata(cohort: Cohort, protocol: Protocol) -> pd.DataFrame:
    table = pd.DataFrame({name: getattr(cohort, name)[cohort.kept] for name in ("subject", "session", "run")})
    if cohort.by_person:
        table["label"] = cohort.targets[cohort.kept]
    if protocol.method.is_own:
        return table
    return table.assign(block=cohort.kept if cohort.block is None else cohort.block[cohort.kept])


def _splits(cohort: Cohort, protocol: Protocol) -> list[tuple[Any, Any]]:
    """Each fold's name, or None, and its pair of training and test rows, as the protocol gives them."""
    code = protocol.method.instance()
    if hasattr(code, "split"):
        # Numbers in the subjects' natural order, so that a splitter puts subject 2 before subject 10.
        groups = pd.Index(cohort.subjects).get_indexer(cohort.subject[cohort.kept])
        labels = cohort.targets[cohort.kept] if cohort.by_person else None
        found = code.split(np.zeros((len(groups), 1)), labels, groups)
    elif callable(code):
        targets = find_labels("subject", protocol.targets or cohort.subjects, cohort.subjects)
        found = call_with_wanted(code, _metadata(cohort, protocol), targets=targets)
    else:
        raise InputError(
            f"the protocol is of the type {type(code).__name__}, expected a scikit-learn splitter, or a function "
            "from the trials' metadata to (train, test) pairs."
        )
    return list(found.items()) if isinstance(found, Mapping) else [(None, pair) for pair in found]


def _trials(rows: Any, cohort: Cohort, protocol: str) -> np.ndarray:
    """The trials that a mask or a list of row numbers stands for."""
    rows = np.asarray(rows)
    count = len(cohort.kept)
    if rows.dtype == bool and rows.shape == (count,):
        return cohort.kept[rows]
    if rows.ndim == 1 and (not rows.size or (rows.dtype.kind in "iu" and 0 <= rows.min() <= rows.max() < count)):
        return cohort.kept[np.unique(rows).astype(int)]
    raise InputError(
        f"the protocol {protocol!r} gives {rows.dtype} values of the shape {rows.shape}, expected row numbers from 0 "
        f"to {count - 1}, or a mask of {count} values."
    )


def _named(folds: list[Fold], cohort: Cohort) -> list[Fold]:
    """A fold without a name gets that of its one test subject, as in leave-one-subject-out, or else its number."""
    tested = [tuple(cohort.subjects_of(fold.test)) for fold in folds]
    by_subject = all(len(subjects) == 1 for subjects in tested) and len(set(tested)) == len(tested)
    names = [subjects[0] if by_subject else f"fold {number}" for number, subjects in enumerate(tested, start=1)]
    folds = [fold._replace(name=fold.name or name) for fold, name in zip(folds, names, strict=True)]
    for name, count in collections.Counter(fold.name for fold in folds).items():
        if count > 1:
            raise InputError(f"two folds are named {name!r}; give each its own name.")
    return folds


def _folds_once(cohort: Cohort, protocol: Protocol) -> list[Fold]:
    method = protocol.method
    folds = []
    with running_user_code(f"the protocol {method.name!r}", _FIX):
        splits = _splits(cohort, protocol)
    for name, pair in splits:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"the protocol {method.name!r} must give a pair (train, test) for each fold; mend it.")
        train, test = (_trials(rows, cohort, method.name) for rows in pair)
        identity = fingerprint(train, test) if method.is_own else ""
        folds.append(Fold("" if name is None else str(name), train, test, identity))
    if not folds:
        raise InputError(f"the protocol {method.name!r} gives no fold; mend it.")
    return _named(folds, cohort)


def identity_of(folds: list[Fold]) -> str | None:
    """What tells the user's own folds from any others. The built-in ones follow from the settings."""
    return fingerprint([(fold.name, fold.identity) for fold in folds]) if folds[0].identity else None


def _with_fewer_subjects(cohort: Cohort, fold: Fold, count: int) -> Fold:
    """The fold with the first of its training subjects, in a random order of its own. So the subsets are nested."""
    sources = cohort.subjects_of(fold.train)
    if count > len(sources):
        raise InputError(
            f"fold {fold.name!r} has {len(sources)} training subjects, fewer than {count}; lower training_subjects."
        )
    order = generator(0, "training subjects", fold.name).permutation(sources)
    if cohort.by_person:  # the classes take turns, so that a few people hold all of them
        labels = pd.Series([cohort.labels[cohort.of(subject)[0]] for subject in order])
        order = order[np.argsort(labels.groupby(labels).cumcount().to_numpy(), kind="stable")]
    chosen = order[:count]
    return fold._replace(train=fold.train[np.isin(cohort.subject[fold.train], chosen)])


def with_parts(cohort: Cohort, folds: list[Fold], protocol: Protocol) -> Cohort:
    """Within-subject folds divide sessions. The cohort then knows their parts, and aligns each by itself."""
    if not protocol.traits.divides_sessions:
        return cohort
    part = group_numbers([cohort.kept, *(fold.test for fold in folds)], len(cohort.labels))
    return dataclasses.replace(cohort, part=part)


def folds_of(cohort: Cohort, protocol: Protocol) -> list[Fold]:
    folds = _folds_once(cohort, protocol)
    if protocol.method.is_own and identity_of(folds) != identity_of(_folds_once(cohort, protocol)):
        raise InputError(
            f"the protocol {protocol.method.name!r} gives other folds each time, so the study could not be repeated; "
            "seed it, as with random_state=0."
        )
    if protocol.training_subjects:
        return [_with_fewer_subjects(cohort, fold, protocol.training_subjects) for fold in folds]
    return folds
