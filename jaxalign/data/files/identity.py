"""Subject, session and run, from the names of folders and files."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath

from jaxalign.errors import InputError

_ADVICE = "list the files in a manifest.csv with the columns file and subject"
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
            f"the name {str(path)!r} gives two values for the {level}, {' and '.join(found[:2])}; {_ADVICE}."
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
            raise InputError(f"number {subject} is in several folders, so it may be a subject or a session; {_ADVICE}.")
    return found


def _subjects(paths: Sequence[PurePath]) -> tuple[list[str], str]:
    """Also where they were found, unless a name says that it is a subject's."""
    found = [_named("subject", path) for path in paths]
    found = found if any(found) else _by_initial(paths)
    if all(found):
        return list(map(str, found)), ""
    if any(found):
        raise InputError(
            f"{str(paths[found.index(None)])!r} names no subject, as the others do; rename it, or {_ADVICE}."
        )
    people = [[part for part in path.parent.parts if not _named("session", PurePath(part))] for path in paths]
    if all(people):
        return [folders[0] for folders in people], "folder"
    if any(people):
        raise InputError(f"some recordings are in folders and some are not, so the subjects are unclear; {_ADVICE}.")
    return [(re.match(r"[^\W\d_]*[0-9]*", path.name) or [""])[0] or stem(path) for path in paths], "first word"


def _check_single_numbers(paths: Sequence[PurePath]) -> None:
    """`B0101` and `B0102` are two sessions of one person in many datasets, and would be taken for two people."""
    pairs = [re.match(r"([^\W\d_]*[-_]?[0-9][0-9])(0[1-9])(?![0-9])", path.name) for path in paths]
    found = {pair.groups() for pair in pairs if pair and not pair[1].endswith("00")}
    people = Counter(person for person, _ in found)
    if all(pairs) and any(count > 1 and person[-2] == "0" for person, count in people.items()):
        raise InputError(
            f"the number in {paths[0].name!r} may be a subject's, or a subject's and a session's; {_ADVICE}."
        )


def identities(paths: Sequence[PurePath]) -> tuple[list[tuple[str, str, str]], list[str]]:
    """For paths from the folder that holds them all, and notes. A run without a number is named after its file."""
    subjects, place = _subjects(paths)
    if place != "folder" and not any(_named("subject", path) for path in paths):
        _check_single_numbers(paths)
    found = [
        (subject, _named("session", path) or "0", _named("run", path) or stem(path))
        for subject, path in zip(subjects, paths, strict=True)
    ]
    counts = Counter(found)
    found = [one if counts[one] == 1 else (*one[:2], path.as_posix()) for one, path in zip(found, paths, strict=True)]
    names = ", ".join(list(dict.fromkeys(subjects))[:8])
    note = f"Each file's {place} was taken for its subject ({names}). If that is wrong, {_ADVICE}."
    return found, [note] if place and len(paths) > 1 else []
