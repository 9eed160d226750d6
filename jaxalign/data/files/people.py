"""Whose each recording is, where no name says `subject`. A reading that could split one person in two is refused."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple, NoReturn

from jaxalign.data.files import name_words
from jaxalign.data.files.name_words import personal_words
from jaxalign.errors import InputError

ADVICE = "list the files in a manifest.csv with the columns file and subject"
_ONE_PERSON = "1"
_WORD_OR_CODE = re.compile(r"[^\W\d_]{2,}|[^\W\d_]{1,2}[0-9]{2,}")


class Reading(NamedTuple):
    """For each recording, its subject, and its visit if the names give one."""

    subjects: list[str]
    visits: list[str]
    place: str  # where the subjects were found, for a note


def first_word(name: str) -> str:
    return (re.match(r"[^\W\d_]*[0-9]*", name) or [""])[0] or name


def _refuse(doubt: str) -> NoReturn:
    raise InputError(f"{doubt}; set subject_from to folder or file, or {ADVICE}.")


def _values_by_key(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for key, value in pairs:
        found[key][value] = None
    return {key: list(values) for key, values in found.items()}


def with_groups(subjects: Sequence[str], names: Sequence[str]) -> list[str]:
    """Patient 1 is not control 1. `names` has, for each recording, the part of its path that may name its group."""
    groups = ["-".join(name_words.groups_in(name)).lower() for name in names]
    shared = {
        subject: found for subject, found in _values_by_key(zip(subjects, groups, strict=True)).items() if found[1:]
    }
    if not shared:
        return list(subjects)
    if not all(groups):
        subject, found = next(iter(shared.items()))
        raise InputError(
            f"subject {subject} stands both under {max(found)!r} and elsewhere, as one person or two; {ADVICE}."
        )
    return [f"{group}-{subject}" for group, subject in zip(groups, subjects, strict=True)]


def _check_numbered(subjects: Sequence[str]) -> None:
    """`ann1` and `ann2` beside `bo1` are likely one person's, and `data1` and `data2` may be."""
    distinct = list(dict.fromkeys(subjects))
    if len(distinct) > 1 and all(map(name_words.NUMBERED_CONTAINER.fullmatch, distinct)):
        _refuse(f"{distinct[0]!r} and {distinct[1]!r} may be two people or two recordings of one")
    matches = [re.fullmatch(r"([^\W\d_]{2,})[0-9]+", subject) for subject in distinct]
    by_word = _values_by_key((match[1].lower(), match[0]) for match in matches if match and not match[1].isupper())
    if len(by_word) > 1 and not any(map(name_words.GROUP.fullmatch, by_word)):
        for found in by_word.values():
            if len(found) > 1:
                _refuse(f"{found[0]!r} and {found[1]!r} may be two people or two recordings of one")


def _check_crossed(subjects: Sequence[str], rests: Sequence[list[str]]) -> None:
    """In `coffee/ann`, `coffee/bo`, `water/ann` and `water/bo`, either word may be the person."""
    if all(re.search(r"[0-9]", subject) for subject in subjects):
        return
    others = [next((word.lower() for word in rest if _WORD_OR_CODE.fullmatch(word)), "") for rest in rests]
    crossing = {
        word: found for word, found in _values_by_key(zip(others, subjects, strict=True)).items() if word and found[1:]
    }
    if len(crossing) > 1:
        word, found = next(iter(crossing.items()))
        _refuse(f"{word!r} stands under both {found[0]!r} and {found[1]!r}, so either may name the person")


def _by_folders(folders: Sequence[str]) -> list[str]:
    """A folder is a person, less the date, visit or task in its name."""
    words = [personal_words(folder) or [folder] for folder in folders]
    while all(len(some) > 1 and some[0] == words[0][0] for some in words):  # as in study_ann and study_bo
        words = [some[1:] for some in words]
    people = ["_".join(some) for some in words]
    for found in _values_by_key((some[0], "_".join(some)) for some in words).values():
        if len(found) > 1 and not any(map(name_words.NUMBERED_MEMBER.fullmatch, people)):
            _refuse(f"the folders {found[0]!r} and {found[1]!r} may be two people or two visits of one")
    return people


def _by_files(names: Sequence[str]) -> list[str]:
    """The first word that may be a person's."""
    firsts = list(map(first_word, names))
    is_one_series = len(set(firsts)) == 1 and not firsts[0].isdecimal()
    if is_one_series or all(map(name_words.NUMBERED_CONTAINER.fullmatch, firsts)):
        return firsts
    words = list(map(personal_words, names))
    if not any(words):
        return [_ONE_PERSON] * len(names)
    return [
        first_word(re.sub(r"[-_ ]", "", some[0])) if some else first for some, first in zip(words, firsts, strict=True)
    ]


def _visit(names: Iterable[str]) -> str:
    """The first of these folders that is named after a date or a visit."""
    visits = (
        name
        for name in names
        if name_words.has_date(name) or any(map(name_words.VISIT.fullmatch, name_words.words_of(name)))
    )
    return next(visits, "")


def people_in(paths: Sequence[Sequence[str]]) -> Reading:
    """Each path is its folders, and then its file's name without the suffix."""
    level = 0
    while all(len(path) > level + 1 and not personal_words(path[level]) for path in paths):
        level += 1
    names = [path[level] for path in paths]
    is_folder = [len(path) > level + 1 for path in paths]
    if any(is_folder) and not all(is_folder):
        raise InputError(f"some recordings are in folders and some are not, so the subjects are unclear; {ADVICE}.")

    subjects = _by_folders(names) if all(is_folder) else _by_files(names)
    _check_numbered(subjects)
    rests = [
        personal_words("/".join(path[level + 1 :])) if all(is_folder) else personal_words(path[-1])[1:]
        for path in paths
    ]
    _check_crossed(subjects, rests)
    subjects = with_groups(subjects, ["/".join(path[: level + 1]) for path in paths])

    is_one_folder_each = all(is_folder) and len(set(zip(subjects, names, strict=True))) == len(set(subjects)) == len(
        set(names)
    )
    visits = [_visit(path[: level + (all(is_folder) and not is_one_folder_each)]) for path in paths]
    return Reading(names if is_one_folder_each else subjects, visits, "folder" if all(is_folder) else "first word")
