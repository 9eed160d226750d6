"""Subject, session and run, from the names of folders and files."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath

from jaxalign.data.files import name_words
from jaxalign.data.files.people import (
    ADVICE,
    DoubtError,
    Reading,
    check_other_words,
    first_word,
    people_in,
    visit_in,
    with_groups,
)
from jaxalign.data.naming import listed, natural_order
from jaxalign.errors import InputError

_BIDS = {"subject": "sub", "session": "ses", "run": "run"}
_WORDS = {
    "subject": "sub|subj|subject|participant|patient",
    "session": "ses|sess|session|day|night|visit",
    "run": "run|block|r",
}
_P = r"p(?!300(?![0-9]))"
_INITIALS = rf"s|{_P}"
_P_THEN_S = re.compile(rf"(?i)(?<![a-z]){_P}[-_ .]?([0-9]{{1,18}})(?![0-9]).*?(?<![a-z])s[-_ .]?([0-9]{{1,18}})")


def _one(level: str, path: PurePath, found: list[str]) -> str | None:
    if len({name.lstrip("0") for name in found}) > 1:
        doubt = f"the name {str(path)!r} gives two values for the {level}, {' and '.join(found[:2])}"
        raise DoubtError(doubt) if level == "subject" else InputError(f"{doubt}; {ADVICE}.")
    return found[0] if found else None


def _numbered(words: str, path: PurePath) -> list[str]:
    return [str(int(digits)) for digits in re.findall(rf"(?i)(?<![a-z])(?:{words})[-_ .]?([0-9]{{1,18}})", str(path))]


def _named(level: str, path: PurePath) -> str | None:
    labels = re.findall(rf"(?i)(?<![a-z0-9]){_BIDS[level]}-([a-z0-9]+)", str(path))
    return _one(level, path, labels or _numbered(_WORDS[level], path))


def stem(path: PurePath) -> str:
    return re.sub(r"(?i)([-_](epo|raw|eeg))?\.[a-z0-9]+(\.gz)?$", "", path.name)


def _text(path: PurePath) -> str:
    return "/".join([*path.parent.parts, stem(path)])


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


def _check_words_before(paths: Sequence[PurePath], subjects: Sequence[str], marks: str) -> None:
    """In `ann_s1` and `bo_s1` the number is a session's, and `london/sub1` need not be `paris/sub1`."""
    conditions = name_words.conditions_in([path.as_posix() for path in paths])
    owners: dict[str, str] = {}
    for path, subject in zip(paths, subjects, strict=True):
        before = re.split(rf"(?i)(?<![a-z])(?:sub-|(?:{marks})[-_ .]?[0-9])", path.as_posix())[0]
        before = re.sub(r"(?i)(?<![a-z])(ses|task|run|acq)-[a-z0-9]+", "", before)
        words = [word for word in name_words.personal_words(before) if word not in conditions]
        name = " ".join(word.casefold() for word in words if not word.isdecimal() or marks == _INITIALS)
        other = owners.setdefault(subject, name) if name else name
        if other != name:
            roles = "a subject or a session" if marks == _INITIALS else "one person or two"
            raise DoubtError(f"number {subject} follows both {other!r} and {name!r}, so it may be {roles}", True)


def _check_words_after(paths: Sequence[PurePath], subjects: Sequence[str]) -> None:
    """In `s1/ann` and `s2/ann`, the number is a session's."""
    halves = [re.split(r"(?i)(?<![a-z])s[-_ .]?[0-9](?![0-9])", _text(path), maxsplit=1) for path in paths]
    if len(set(subjects)) > 1 and all(len(two) == 2 for two in halves):
        check_other_words(
            [f"s{subject}" for subject in subjects], [name_words.personal_words(two[1]) for two in halves]
        )


def _numbered_members(paths: Sequence[PurePath]) -> list[str]:
    """The subjects, if the names number the members of several groups, as `patient1` and `control1` do."""
    matches = [match for path in paths if (match := name_words.NUMBERED_MEMBER.search(str(path)))]
    if len(matches) < len(paths) or len({match[1].lower() for match in matches}) < 2:
        return []
    return [f"{match[1].lower()}{int(match['number'])}" for match in matches]


def _require_all(paths: Sequence[PurePath], found: list[str | None]) -> list[str]:
    if any(found) and not all(found):
        raise DoubtError(f"{str(paths[found.index(None)])!r} names no subject, as the others do")
    return [subject for subject in found if subject]


def _labelled(paths: Sequence[PurePath]) -> Reading | None:
    """From names that say `subject` or its like. It is None if none does."""
    visits = [""] * len(paths)
    found = [_named("subject", path) for path in paths]
    if not all(found) and (members := _numbered_members(paths)):
        return Reading(members, visits, "")
    marks = _WORDS["subject"]
    if not any(found):
        pairs = [pair for path in paths if (pair := _P_THEN_S.search(str(path)))]
        if len(pairs) == len(paths):  # participant and session
            marks = _P
            found = [str(int(pair[1])) for pair in pairs]
            visits = [str(int(pair[2])) for pair in pairs]
        else:
            marks = _INITIALS
            found = [_one("subject", path, _numbered(_INITIALS, path)) for path in paths]
            visits = [visit_in(path.parent.parts) for path in paths]
    subjects = name_words.one_spelling(_require_all(paths, found))
    if not subjects:
        return None
    all_name_a_group = all(name_words.groups_in(str(path)) for path in paths)  # else control is likely a condition
    subjects = with_groups(subjects, [str(path if all_name_a_group else path.parent) for path in paths])
    _check_words_before(paths, subjects, marks)
    if marks == _INITIALS:
        _check_words_after(paths, subjects)
    return Reading(subjects, visits, "")


def _folders(paths: Sequence[PurePath], is_checked: bool) -> list[list[str]]:
    """Of each path, without those of sessions, unless they name people too, as `ann_day1` does."""
    sessions = {part for path in paths for part in path.parent.parts if _named("session", PurePath(part))}
    people = {tuple(name_words.personal_words(part)) for part in sessions}
    if is_checked and len(people) > 1 and all(people):
        sessions = set()
    return [[part for part in path.parent.parts if part not in sessions] for path in paths]


def _by_first_rule(paths: Sequence[PurePath]) -> Reading:
    no_visits = [""] * len(paths)
    found = [_named("subject", path) for path in paths]
    subjects = _require_all(paths, found if any(found) else _by_initial(paths))
    if subjects:
        return Reading(subjects, no_visits, "")
    if any(_folders(paths, is_checked=False)):
        return Reading(_first_folders(paths), no_visits, "folder")
    return Reading([first_word(stem(path)) for path in paths], no_visits, "first word")


def _first_folders(paths: Sequence[PurePath]) -> list[str]:
    folders = _folders(paths, is_checked=False)
    if not all(folders):
        raise DoubtError("some recordings are in no folder of their own, so the subjects are unclear")
    return [some[0] for some in folders]


def _words_at(path: PurePath, places: Sequence[int]) -> str:
    words = name_words.words_of(_text(path))
    if max(places) > len(words):
        raise DoubtError(f"{str(path)!r} has no word {max(places)}")
    return "_".join(words[place - 1] for place in places)


def _chosen(paths: Sequence[PurePath], subject_from: str) -> list[str]:
    """The subjects by `folder`, by `file`, or by the places of words, as in `word2` and `word1+2`."""
    if subject_from == "folder":
        subjects = _first_folders(paths)
    elif subject_from == "file":
        subjects = [first_word(stem(path)) for path in paths]
    else:
        places = [int(place) for place in subject_from.removeprefix("word").split("+")]
        subjects = [_words_at(path, places) for path in paths]
    return name_words.one_spelling(subjects)


def _choices(paths: Sequence[PurePath], may_merge: bool) -> list[str]:
    """Each value of `subject_from` that gives other people than those before it, with these people."""
    columns = zip(*(name_words.words_of(_text(path)) for path in paths), strict=False)
    places = [
        place
        for place, column in enumerate(columns, 1)
        if len(set(column)) > 1 and all(map(name_words.personal_words, column))
    ]
    joined = [f"word{places[0]}+{places[1]}"] if may_merge and len(places) > 1 else []
    values = ["folder", "file", *joined, *(f"word{place}" for place in places)]
    choices: dict[tuple[int, ...], str] = {}
    for value in values:
        try:
            subjects = _chosen(paths, value)
        except DoubtError:
            continue
        people = natural_order(subjects)
        are_names = all(map(name_words.personal_words, people))
        if are_names and (len(people) > 1 or not paths[0].parent.parts):
            division = tuple(map(subjects.index, subjects))
            choices.setdefault(division, f"{value} (which gives {listed(people, 4)})")
    return list(choices.values())


def _reading(paths: Sequence[PurePath], subject_from: str | None) -> Reading:
    if subject_from != "first-rule":
        paths = [PurePath(unicodedata.normalize("NFC", str(path))) for path in paths]  # macOS splits accents off
    try:
        if subject_from == "first-rule":
            return _by_first_rule(paths)
        if subject_from is not None:
            return Reading(_chosen(paths, subject_from), [""] * len(paths), "")
        folders = _folders(paths, is_checked=True)
        return _labelled(paths) or people_in([[*some, stem(path)] for some, path in zip(folders, paths, strict=True)])
    except DoubtError as doubt:
        choices = _choices(paths, doubt.may_merge)
        setting = f"set subject_from to {' or '.join(choices)}, or " if choices else ""
        raise InputError(f"{doubt}; {setting}{ADVICE}.") from None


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
    note = f"Each file's {place} was taken for its subject ({names}). If that is wrong, set subject_from, or {ADVICE}."
    return found, [note] if place and len(paths) > 1 else []
