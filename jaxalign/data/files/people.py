"""Whose each recording is, where no name says `subject`.

The first word that may be a person's is the guess. It stands only if no other word of the names could do as well.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jaxalign.data.files import name_words
from jaxalign.data.files.name_words import one_spelling, personal_words
from jaxalign.errors import InputError

ADVICE = "list the files in a manifest.csv with the columns file and subject"
_ONE_PERSON = "1"
_WORD_OR_CODE = re.compile(r"[^\W\d_]{2,}|[^\W\d_]{1,2}[0-9]{2,}")
_CODE = re.compile(r"[^\W\d_]{1,3}[-_ ]?[0-9]{2,}|[0-9]{3}")


class DoubtError(InputError):
    """The names have several readings. `may_merge` is set if it may take two words to tell the people apart."""

    def __init__(self, doubt: str, may_merge: bool = False) -> None:
        super().__init__(doubt)
        self.may_merge = may_merge


class Reading(NamedTuple):
    """For each recording, its subject, and its visit if the names give one."""

    subjects: list[str]
    visits: list[str]
    place: str  # where the subjects were found, for a note


def first_word(name: str) -> str:
    return (re.match(r"[^\W\d_]*[0-9]*", name) or [""])[0] or name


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
        raise DoubtError(f"{distinct[0]!r} and {distinct[1]!r} may be two people or two recordings of one")
    matches = [re.fullmatch(r"([^\W\d_]{2,})[0-9]+", subject) for subject in distinct]
    for match in matches:
        if match and match[1] in distinct:
            raise DoubtError(f"{match[1]!r} and {match[0]!r} may be two people or two recordings of one")
    by_word = _values_by_key((match[1].lower(), match[0]) for match in matches if match and not match[1].isupper())
    if len(by_word) > 1 and not any(map(name_words.GROUP.fullmatch, by_word)):
        for found in by_word.values():
            if len(found) > 1:
                raise DoubtError(f"{found[0]!r} and {found[1]!r} may be two people or two recordings of one")


def _check_groups(subjects: Sequence[str], rests: Sequence[list[str]]) -> None:
    """In `site1_01` and `site1_02`, the second number may count the people of a site."""
    pairs = [
        (subject, rest[0])
        for subject, rest in zip(subjects, rests, strict=True)
        if rest and name_words.GROUP_OR_PERSON.fullmatch(subject)
    ]
    _check_one_word_each(pairs)


def _check_one_word_each(pairs: Iterable[tuple[str, str]]) -> None:
    """Each pair is a recording's subject, and a later word of its name that may be a person's."""
    for subject, found in _values_by_key(pairs).items():
        if len(found) > 1:
            doubt = f"{found[0]!r} and {found[1]!r} under {subject!r} may be two people or two recordings of one"
            raise DoubtError(doubt, may_merge=True)


def check_other_words(subjects: Sequence[str], rests: Sequence[list[str]]) -> None:
    """Raises if the next unknown word could be the person too. `rests` has each recording's words after its subject."""
    people = {subject.casefold() for subject in subjects}
    may_count_recordings = len(people) == len(subjects) and all(map(str.isdecimal, people))  # 01_ann, 02_ann
    are_codes = all(_CODE.fullmatch(person) or name_words.NUMBERED_MEMBER.fullmatch(person) for person in people)
    if are_codes and not may_count_recordings:
        return
    pairs = []
    for subject, rest in zip(subjects, rests, strict=True):
        words = [word.casefold() for word in rest if _WORD_OR_CODE.fullmatch(word)]
        others = [word for word in words if word not in subject.casefold()]
        if others:
            pairs.append((others[0], subject))
    owners = _values_by_key(pairs)
    are_numbered = all(re.search(r"[0-9]", person) for person in people)
    if are_numbered and len(owners) < len(people) and not may_count_recordings:
        return  # numbered people, and a few tasks
    for word, found in owners.items():
        if word in people:
            raise DoubtError(f"{word!r} stands both by itself and under {found[0]!r}, so either may name the person")
        if len(found) > 1 and len(owners) > 1:
            raise DoubtError(f"{word!r} stands under both {found[0]!r} and {found[1]!r}, so either may name the person")
    _check_one_word_each((subject, word) for word, subject in pairs)


def _by_folders(folders: Sequence[str]) -> list[str]:
    """A folder is a person, less the date, visit or task in its name."""
    words = [personal_words(folder) or [folder] for folder in folders]
    while all(len(some) > 1 and some[0] == words[0][0] for some in words):  # as in study_ann and study_bo
        words = [some[1:] for some in words]
    people = ["_".join(some) for some in words]
    people = one_spelling(people)
    for found in _values_by_key(zip(one_spelling([some[0] for some in words]), people, strict=True)).values():
        if len(found) > 1 and not any(map(name_words.NUMBERED_MEMBER.fullmatch, people)):
            raise DoubtError(f"the folders {found[0]!r} and {found[1]!r} may be two people or two visits of one")
    return people


def _follow_a_project(names: Sequence[str]) -> bool:
    """Whether numbered people follow a first word that all names share, as in `LAB-001-V1`. It may be one person's."""
    rows = list(map(personal_words, names))
    if not all(len(row) > 1 and row[0] == rows[0][0] for row in rows):
        return False
    numbers = sorted({row[1] for row in rows})
    if len(numbers) < 2 or not all(re.fullmatch(r"[^\W\d_]{0,3}[0-9]{2,}", number) for number in numbers):
        return False
    lasts = [name_words.words_of(name)[-1] for name in names]
    has_visits = all(name_words.VISIT.fullmatch(word) or name_words.SHORT_VISIT.fullmatch(word) for word in lasts)
    is_acronym = rows[0][0].isupper()
    if has_visits and is_acronym:
        return True
    if has_visits or is_acronym:
        raise DoubtError(f"{numbers[0]!r} and {numbers[1]!r} may be two people or two recordings of {rows[0][0]!r}")
    return False


def _by_files(names: Sequence[str]) -> tuple[list[str], list[list[str]]]:
    """The first word that may be a person's, and the words after it."""
    firsts = list(map(first_word, names))
    words = list(map(personal_words, names))
    if _follow_a_project(names):
        return [some[1] for some in words], [some[2:] for some in words]
    rests = [some[1:] for some in words]
    has_no_name = not all(some and len(some[0]) > 1 and not some[0].isdecimal() for some in words)
    is_one_series = len(set(firsts)) == 1 and not firsts[0].isdecimal() and has_no_name
    if is_one_series or all(map(name_words.NUMBERED_CONTAINER.fullmatch, firsts)):
        return firsts, rests
    if not any(words):
        return [_ONE_PERSON] * len(names), rests
    subjects = [
        first_word(re.sub(r"[-_ ]", "", some[0])) if some else first for some, first in zip(words, firsts, strict=True)
    ]
    return subjects, rests


def visit_in(names: Iterable[str]) -> str:
    """The first of these folders that is named after a date or a visit."""
    visits = (
        name
        for name in names
        if name_words.has_date(name)
        or name_words.SHORT_VISIT.fullmatch(name)
        or any(map(name_words.VISIT.fullmatch, name_words.words_of(name)))
    )
    return next(visits, "")


def _without_conditions(paths: Sequence[Sequence[str]]) -> list[list[str]]:
    """The same paths, less the words that only their place shows to be no person's."""
    conditions = name_words.conditions_in(["/".join(path) for path in paths])
    unknown = "|".join(re.escape(word) for word in conditions if personal_words(word))
    if not unknown:
        return [list(path) for path in paths]
    return [[re.sub(rf"(?<![^\W_])({unknown})(?![^\W_])", "condition", part) for part in path] for path in paths]


def people_in(written: Sequence[Sequence[str]]) -> Reading:
    """Each path is its folders, and then its file's name without the suffix."""
    paths = _without_conditions(written)
    level = 0
    while all(len(path) > level + 1 and not personal_words(path[level]) for path in paths):
        level += 1
    names = [path[level] for path in paths]
    is_folder = [len(path) > level + 1 for path in paths]
    if any(is_folder) and not all(is_folder):
        raise InputError(f"some recordings are in folders and some are not, so the subjects are unclear; {ADVICE}.")

    if all(is_folder):
        subjects = _by_folders(names)
        rests = [personal_words("/".join(path[level + 1 :])) for path in paths]
    else:
        subjects, rests = _by_files(names)
    subjects = one_spelling(subjects)
    _check_numbered(subjects)
    check_other_words(subjects, rests)
    _check_groups(subjects, rests)
    subjects = with_groups(subjects, ["/".join(path[: level + 1]) for path in paths])

    names = [path[level] for path in written]
    is_one_folder_each = all(is_folder) and len(set(zip(subjects, names, strict=True))) == len(set(subjects)) == len(
        set(names)
    )
    visits = [visit_in(path[: level + (all(is_folder) and not is_one_folder_each)]) for path in written]
    return Reading(names if is_one_folder_each else subjects, visits, "folder" if all(is_folder) else "first word")
