"""Finding subjects, classes and channels by the names that users type."""

import re
from collections.abc import Callable, Iterable, Sequence

from jaxalign.errors import InputError, unknown

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}  # as the 10-10 system renamed them


def natural_order(names: Iterable[str]) -> tuple[str, ...]:
    """The distinct names, sorted with 2 before 10."""

    def key(name: str) -> tuple[list[int | str], str]:
        return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name))], name

    return tuple(sorted({str(name) for name in names}, key=key))


def find_labels(kind: str, wanted: Iterable[str], known: Sequence[str]) -> tuple[str, ...]:
    """The subjects or classes meant, in the order of `known`. `1` finds `01` unless `1` exists too."""
    return tuple(known[i] for i in sorted(_find(kind, wanted, known, _without_padding)))


def find_channels(wanted: Iterable[str], known: Sequence[str]) -> list[int]:
    """The places in `known` of the channels meant, in the order asked, however they are spelt."""
    return _find("channel", wanted, known, channel_key)


def channel_key(name: str) -> str:
    """What `Fc5.`, `EEG FC5-Ref` and `FC5` have in common. A bipolar pair such as `Fpz-Cz` keeps both its names."""
    key = re.sub(r"^eeg[\s._:-]+", "", name.strip().lower())
    key = re.sub(r"(?<=.)[\s_:-]+(ref|le|ar|avg|car)$", "", key.rstrip(". "))
    return _OLD_NAMES.get(key, key) or name


def _without_padding(name: str) -> str:
    return name.lstrip("0") or "0" if name.isdecimal() else name


def _find(kind: str, wanted: Iterable[str], known: Sequence[str], plain: Callable[[str], str]) -> list[int]:
    alike: dict[str, list[int]] = {}
    for i, name in enumerate(known):
        alike.setdefault(plain(name), []).append(i)
    found = []
    for name in wanted:
        places = alike.get(plain(name), [])
        places = [i for i in places if known[i] == name] or places
        if not places:
            raise unknown(kind, name, known)
        if len(places) > 1:
            candidates = " or ".join(repr(known[i]) for i in places)
            raise InputError(f"{kind} {name!r} could be {candidates}; write it as the data does.")
        found.append(places[0])
    return list(dict.fromkeys(found))


def listed(names: Sequence[str], most: int = 8) -> str:
    """Names for a one-line message."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
