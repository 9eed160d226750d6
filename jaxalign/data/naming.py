"""Finding subjects, classes and channels by the names that users type."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from jaxalign.errors import InputError, unknown

PLACE = re.compile(
    r"(n|fp|afp|af|aff|f|ffc|fft|fc|ft|fcc|ftt|c|t|ccp|ttp|cp|tp|cpp|tpp|p|ppo|po|poo|o|oi|i|a|m|cb)(z|10|[1-9])(h?)"
)
"""A `channel_key` of the 10-05 system: its row, its number, and whether it lies halfway."""

_NOT_EEG = re.compile(
    r"e[ocmk]g|(?<![a-z])([hv]eo|aux|acc|gyro|ppg|gsr|resp|temp|status|trig|sti|mark|event|label|class|target|annot|"
    r"count|index|sampl|time|packet|batt|quality|photic|unnamed)"
    r"|delta|theta|alpha|beta|gamma|impedance|interpolated|rawcq|headbandon|condition|attention|meditation"
    r"|(?<![a-z])(cq|eq|hsi|pow|imp|valid|validation|cnt|bat|dt|gyr|mag|erg|plet|pleth|pulse|hr|eda|s[ap]o2|misc|ext|"
    r"external|other|analog|digital|sync|trial|block|epoch|subject|session|run|rt|mu|smr|erd|ers|rms|force|feedback|score|"
    r"cursor|button|photo|photodiode|diode|audio)(?![a-z])"
)
_EXTERNAL = re.compile(r"exg ?[0-9]+")  # BioSemi's electrodes beside the cap
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}  # as the 10-10 system renamed them


def natural_key(name: str) -> tuple[list[int | str], str]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]{1,18})", name))], name


def natural_order(names: Iterable[str]) -> tuple[str, ...]:
    """The distinct names, sorted with 2 before 10."""
    return tuple(sorted({str(name) for name in names}, key=natural_key))


def find_labels(kind: str, wanted: Iterable[str], known: Sequence[str]) -> tuple[str, ...]:
    """The subjects or classes meant, in the order of `known`. `1` finds `01` unless `1` exists too."""
    return tuple(known[i] for i in sorted(_find(kind, wanted, known, _without_padding)))


def find_channels(wanted: Iterable[str], known: Sequence[str]) -> list[int]:
    """The places in `known` of the channels meant, in the order asked, however they are spelt."""
    return _find("channel", wanted, known, channel_key)


def channel_key(name: str) -> str:
    """What `Fc5.`, `EEG FC5-Ref` and `FC5` have in common. A bipolar pair such as `Fpz-Cz` keeps both its names."""
    key = re.sub(r"^(eeg|raw)[\s._:-]+", "", name.strip().lower())
    key = re.sub(r"(?<=.)[\s_:-]+(ref|le|ar|avg|car)$", "", key.rstrip(". "))
    return _OLD_NAMES.get(key, key) or name


def scalp_place(name: str) -> re.Match[str] | None:
    """The place in the 10-05 system that a channel is named after. Of a bipolar pair, it is the first."""
    return PLACE.fullmatch(channel_key(name).partition("-")[0])


def eeg_by_name(names: Sequence[str]) -> list[str]:
    """Those that may be EEG. EDF and CSV files give no types, and a marker that passed for EEG would leak the labels.

    Where most names are places on the scalp, only those count.
    """
    names = [name for name in names if not _NOT_EEG.search(name.lower())]
    names = [name for name in names if not _EXTERNAL.fullmatch(name.lower())] or names
    places = {name: scalp_place(name) for name in names}
    on_the_scalp = sum(place is not None and place[1] != "a" for place in places.values())  # BioSemi counts from A1
    return [name for name in names if places[name]] if 2 * on_the_scalp > len(names) else names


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


def drop_reason(log: Sequence[str]) -> str:
    """From a trial's entry in MNE's drop log."""
    known = dict.fromkeys(("NO_DATA", "TOO_SHORT"), "at the edge of a recording")
    known |= {"DROP DUPLICATE": "sharing an onset with another", "BAD boundary": "across a gap in the recording"}
    return known.get(log[0], "in a stretch marked as bad")


def dropped_notes(dropped: Mapping[str, Mapping[str, int]]) -> list[str]:
    """From each subject's counts by reason."""
    notes = []
    for reason in sorted({reason for counts in dropped.values() for reason in counts}):
        counts = {subject: one[reason] for subject, one in dropped.items() if reason in one}
        shares = listed([f"{count} of subject {subject}" for subject, count in counts.items()])
        notes.append(f"Dropped trials {reason}: {sum(counts.values())} in all ({shares}).")
    return notes
