"""Which keywords may differ when a study folder is used again. Both sides are as `config.json` holds them."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from jaxalign.config import paths
from jaxalign.config.alignment import CALIBRATED, CALIBRATED_AS_STORED
from jaxalign.config.options import shown
from jaxalign.config.pipeline_keywords import LISTS, TargetKeywords

LIST_KEYWORDS = (*LISTS, "pipelines", "ensemble", "analyse")
"""A study covers all the values of these by itself."""

_OF_STREAMS = [name for name in TargetKeywords.names() if name.startswith("stream")]
_AFTER_TRAINING = ("calibration", "calibration_sessions", "context", "primary", "prepared", *TargetKeywords.names())

# A study can grow along these. None of them changes the weights that are there already.
_GROWING = (*LIST_KEYWORDS, "seeds", "combine", "targets")


class Differences(NamedTuple):
    """How the keywords of a launch differ from those of its folder, as phrases.

    Attributes:
        other: The folder's weights would not be what these keywords give.
        fewer: The folder's tables would lose rows.
    """

    other: list[str]
    fewer: list[str]


def in_one_spelling(name: Any) -> Any:
    return name.replace(CALIBRATED_AS_STORED, CALIBRATED) if isinstance(name, str) else name


def _keeps_all(name: str, old: Any, new: Any) -> bool:
    """Whether the new value of a keyword that can grow still gives every result of the old one."""
    if name == "seeds":
        return bool(new >= old)
    if name == "combine":
        return not old
    if name == "targets":  # None stands for all subjects
        return new is None or (old is not None and set(old) <= set(new))
    return set(map(in_one_spelling, old or ())) <= set(map(in_one_spelling, new or ()))


def lists_pipelines(*settings: Mapping[str, Any]) -> bool:
    """If so, the lists do not tell which pipelines there are, and only their records can be compared."""
    return any(one.get("pipelines") for one in settings)


def _free_keywords(stored: Mapping[str, Any], settings: Mapping[str, Any]) -> Collection[str]:
    """Those on which nothing in the folder depends."""
    free = ["primary", "prepared"]
    if not any(record["timing"] == "adaptive" for record in stored["pipelines"].values()):
        free += _OF_STREAMS
    if stored["data"].get("calibration_trials") == 0:
        free.append("calibration")
    if lists_pipelines(stored["settings"], settings):
        free += [*LISTS, "pipelines"]
    return free


def differences(stored: Mapping[str, Any], settings: Mapping[str, Any]) -> Differences:
    """`stored` is the folder's whole configuration. A keyword that `settings` lacks is not decided yet."""
    found = Differences([], [])
    free = _free_keywords(stored, settings)
    stored_arguments = filter(paths.is_argument, stored["settings"])
    for name in dict.fromkeys([*settings, *stored_arguments]):
        old = stored["settings"].get(name)
        new = settings.get(name)
        if old == new or name in free:
            continue
        change = f"{name} was {shown(old)} and is now {shown(new)}"
        if name not in _GROWING:
            found.other.append(change)
        elif not _keeps_all(name, old, new):
            found.fewer.append(change)
    return found


def _what_it_is(record: Mapping[str, Any]) -> list[Any]:
    """The user's code may be edited in a folder, so its fingerprint and what an object holds do not count."""
    own = {name: value for name, value in record["settings"].items() if name not in (*LISTS, "seeds")}
    return [record["model"], record["alignment"], record["timing"], record["methods"], own]


def dropped_pipelines(stored: Mapping[str, Any], records: Mapping[str, Any]) -> list[str]:
    """Phrases for the scored pipelines of a folder that these records lack. A name may have gained a distinction."""
    phrases = []
    for name, old in stored.items():
        spelt = in_one_spelling(name)
        namesakes = [new for other, new in records.items() if f"{in_one_spelling(other)} [".startswith(f"{spelt} [")]
        same = [new for new in namesakes if _what_it_is(new) == _what_it_is(old)]
        is_kept = any(new["seeds"] >= old.get("seeds", 1) for new in same)
        if not is_kept:
            phrases.append(f"the pipeline {name} {'has other settings now' if namesakes else 'is missing'}")
    return phrases


def _allows_lending(name: str) -> bool:
    """Whether two studies that differ in this keyword can lend each other the models of equal names.

    The keyword may act only once a model meets its target. Or it is an argument, which a job's name holds.
    """
    return name in _AFTER_TRAINING or name in _GROWING or paths.is_argument(name)


def can_lend(lender: Mapping[str, Any], borrower: Mapping[str, Any]) -> bool:
    names = [name for name in (*lender, *borrower) if not _allows_lending(name)]
    return all(lender.get(name) == borrower.get(name) for name in names)
