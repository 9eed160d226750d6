"""Which pooled datasets hold the same people, so that a study keeps each person on one side."""

import itertools
import re
from collections.abc import Mapping

import numpy as np

from jaxalign.data.history import preprocessing_rounds
from jaxalign.data.naming import listed
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError

PUBLIC_DATASET = "dataset"
"""The entry of `Trials.preprocessing` with the name of the public dataset that the trials are from."""

_SAME_NUMBERS = (
    r"PhysionetM[IE]",
    r"Dreyer2023[ABC]?",
    r"ErpCore2021_\w+",
    r"GuttmannFlury2025_\w+",
    r"Lee2019_\w+",
    r"Lee2021Mobile_\w+",
    r"MAMEM[123]",
    r"Shin2017[AB]",
)
"""Each matches the datasets of one study, in which a number is the same person throughout."""

OTHER_NUMBERS = (r"Weibo2014|Beetl2021_B", r"Mainsah2025_\w+")
"""Each matches datasets that share some people, without a record of who is who."""


def public_name(trials: Trials) -> str:
    for record in reversed(preprocessing_rounds(trials.preprocessing)):
        if PUBLIC_DATASET in record:
            return str(record[PUBLIC_DATASET])
    return ""


def in_one_family(patterns: tuple[str, ...], first: str, second: str) -> bool:
    return any(re.fullmatch(pattern, first) and re.fullmatch(pattern, second) for pattern in patterns)


def number_people_alike(first: str, second: str) -> bool:
    """Whether a subject's number means the same person in these two public datasets."""
    return first == second or in_one_family(_SAME_NUMBERS, first, second)


def is_personal(subject: str) -> bool:
    """Every lab has a subject 1 and a subject A, but two who are called ann are taken for one."""
    return len(subject) > 1 and not re.search(r"[0-9]", subject)


def _shared(first: Trials, second: Trials) -> set[str]:
    """The subjects who are in both."""
    names = public_name(first), public_name(second)
    common = set(first.subjects) & set(second.subjects)
    if names[0] and number_people_alike(*names):
        return common
    if in_one_family(OTHER_NUMBERS, *names):
        raise InputError(
            f"{names[0]} and {names[1]} may hold the same people under other numbers, who would be tested on what "
            "they trained; use one of them, or set pool_as_is."
        )
    return set(filter(is_personal, common))


def pooled_names(datasets: Mapping[str, Trials]) -> tuple[dict[str, dict[str, np.ndarray]], list[str]]:
    """The subjects and sessions of each dataset within the pool, and notes.

    Datasets that share people get one name, as in `first+second/7`, and their sessions say which each is from.
    """
    together = {name: {name} for name in datasets}
    shared: dict[str, set[str]] = {name: set() for name in datasets}
    for first, second in itertools.combinations(datasets, 2):
        if people := _shared(datasets[first], datasets[second]):
            shared[first] |= people
            shared[second] |= people
            union = together[first] | together[second]
            together |= dict.fromkeys(union, union)

    columns, notes = {}, []
    for name, trials in datasets.items():
        members = [other for other in datasets if other in together[name]]
        subject, session = trials.subject, trials.session
        if len(members) > 1:
            namesakes = {one for other in members if other != name for one in datasets[other].subjects} - shared[name]
            subject = np.where(np.isin(subject, list(namesakes)), np.char.add(f"{name}-", subject), subject)
            session = np.char.add(f"{name}-", session)
            notes.append(f"{listed(members)} share people, so they count as one dataset with the sessions of each.")
        columns[name] = {"subject": np.char.add(f"{'+'.join(members)}/", subject), "session": session}
    return columns, notes
