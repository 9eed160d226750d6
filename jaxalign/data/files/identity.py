"""Subject, session and run, from the names of folders and files."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath

from jaxalign.data.files import name_words
from jaxalign.data.files.people import ADVICE, Reading, first_word, people_in, with_groups
from jaxalign.errors import InputError

_BIDS = {"subject": "sub", "session": "ses", "run": "run"}
_WORDS = {
    "subject": "sub|subj|subject|participant|patient",
    "session": "ses|sess|session|day|night|visit",
    "run": "run|block|r",
}
_INITIALS = r"s|p(?!300(?![0-9]))"


def _one(level: str, path: PurePath, found: list[str]) -> str | None:
    if len({name.lstrip("0") for name in found}) > 1:
        raise InputError(
            f"the name {str(path)!r} gives two values for the {level}, {' and '.join(found[:2])}; {ADVICE}."
        )
    return found[0] if found else None


def _numbered(words: str, path: PurePath) -> list[str]:
    return [str(int(digits)) for digits in re.findall(rf"(?i)(?<![a-z])(?:{words})[-_ .]?([0-9]{{1,18}})", str(path))]


def _named(level: str, path: PurePath) -> str | None:
    labels = re.findall(rf"(?i)(?<![a-z0-9]){_BIDS[level]}-([a-z0-9]+)", str(path))
    return _one(level, path, labels or _numbered(_WORDS[level], path))


def stem(path: PurePath) -> str:
    return re.sub(r"(?i)([-_](epo|raw|eeg))?\.[a-z0-9]+(\.gz)?$", "", path.name)


def _by_initial(paths: Sequence[PurePath]) -> list[str | None]:
    """`S1` may be a session as well. It is taken for a subject only if no `S1` lies in two people's folders."""
    found = [_one("subject", path, _numbered(_INITIALS, path)) for path in paths]
    homes = {
        (subject, PurePath(*(part for part in path.parent.parts if not _named("session", PurePath(part)))).parts[:1])
        for subject, path in zip(found, paths, strict=True)
    }
    for subject, count in Counter(subject for subject, _ in homes).items():
        if subject and count > 1:
            raise InputError(f"number {subject} is in several folders, so it may be a subject or a session; {ADVICE}.")
    return found


def _check_initials(paths: Sequence[PurePath], subjects: Sequence[str | None]) -> None:
    """In `ann_s1` and `bo_s1`, the number is a session's."""
    owners: dict[str | None, tuple[str, ...]] = {}
    for path, subject in zip(paths, subjects, strict=True):
        before = re.split(rf"(?i)(?<![a-z])(?:{_INITIALS})[-_ .]?[0-9]", str(path))[0]
        words = tuple(name_words.personal_words(before))
        if subject and owners.setdefault(subject, words) != words:
            raise InputError(f"number {subject} follows several names, so it may be a subject or a session; {ADVICE}.")


def _numbered_members(paths: Sequence[PurePath]) -> list[str]:
    """The subjects, if the names number the members of several groups, as `patient1` and `control1` do."""
    matches = [match for path in paths if (match := name_words.NUMBERED_MEMBER.search(str(path)))]
    if len(matches) < len(paths) or len({match[1].lower() for match in matches}) < 2:
        return []
    return [f"{match[1].lower()}{int(match['number'])}" for match in matches]


def _labelled_subjects(paths: Sequence[PurePath], is_checked: bool) -> list[str]:
    """Those of names that say `subject` or its like. It is empty if none does."""
    found = [_named("subject", path) for path in paths]
    if is_checked and not all(found) and (members := _numbered_members(paths)):
        return members
    if not any(found):
        found = _by_initial(paths)
        if is_checked:
            _check_initials(paths, found)
    if not any(found):
        return []
    if not all(found):
        raise InputError(
            f"{str(paths[found.index(None)])!r} names no subject, as the others do; rename it, or {ADVICE}."
        )
    subjects = list(map(str, found))
    if not is_checked:
        return subjects
    all_name_a_group = all(name_words.groups_in(str(path)) for path in paths)  # else control is likely a condition
    return with_groups(subjects, [str(path if all_name_a_group else path.parent) for path in paths])


def _folders(paths: Sequence[PurePath], is_checked: bool) -> list[list[str]]:
    """Of each path, without those of sessions, unless they name people too, as `ann_day1` does."""
    sessions = {part for path in paths for part in path.parent.parts if _named("session", PurePath(part))}
    people = {tuple(name_words.personal_words(part)) for part in sessions}
    if is_checked and len(people) > 1 and all(people):
        sessions = set()
    return [[part for part in path.parent.parts if part not in sessions] for path in paths]


def _reading(paths: Sequence[PurePath], subject_from: str | None) -> Reading:
    no_visits = [""] * len(paths)
    is_checked = subject_from is None
    if subject_from in (None, "first-rule") and (subjects := _labelled_subjects(paths, is_checked)):
        return Reading(subjects, no_visits, "")
    folders = _folders(paths, is_checked)
    if is_checked:
        return people_in([[*some, stem(path)] for some, path in zip(folders, paths, strict=True)])
    if subject_from == "file":
        return Reading([first_word(stem(path)) for path in paths], no_visits, "")
    if all(folders):
        return Reading([some[0] for some in folders], no_visits, "" if subject_from == "folder" else "folder")
    if any(folders) or subject_from == "folder":
        raise InputError(f"some recordings are in no folder of their own, so the subjects are unclear; {ADVICE}.")
    return Reading([first_word(stem(path)) for path in paths], no_visits, "first word")


def _check_single_numbers(paths: Sequence[PurePath]) -> None:
    """`B0101` and `B0102` are two sessions of one person in many datasets, and would be taken for two people."""
    pairs = [re.match(r"([^\W\d_]*[-_]?[0-9][0-9])(0[1-9])(?![0-9])", path.name) for path in paths]
    found = {pair.groups() for pair in pairs if pair and not pair[1].endswith("00")}
    people = Counter(person for person, _ in found)
    if all(pairs) and any(count > 1 and person[-2] == "0" for person, count in people.items()):
        raise InputError(
            f"the number in {paths[0].name!r} may be a subject's, or a subject's and a session's; {ADVICE}."
        )


def identities(
    paths: Sequence[PurePath], subject_from: str | None = None
) -> tuple[list[tuple[str, str, str]], list[str]]:
    """For paths from the folder that holds them all, and notes. A run without a number is named after its file."""
    if len(paths) == 1 and not paths[0].parent.parts:
        subject_from = "first-rule"  # one recording is one person's
    subjects, visits, place = _reading(paths, subject_from)
    is_guessed = subject_from in (None, "first-rule") and not any(_named("subject", path) for path in paths)
    if is_guessed and place != "folder":
        _check_single_numbers(paths)
    found = [
        (subject, _named("session", path) or visit or "0", _named("run", path) or stem(path))
        for subject, visit, path in zip(subjects, visits, paths, strict=True)
    ]
    counts = Counter(found)
    found = [one if counts[one] == 1 else (*one[:2], path.as_posix()) for one, path in zip(found, paths, strict=True)]
    names = ", ".join(list(dict.fromkeys(subjects))[:8])
    note = f"Each file's {place} was taken for its subject ({names}). If that is wrong, {ADVICE}."
    return found, [note] if place and len(paths) > 1 else []
