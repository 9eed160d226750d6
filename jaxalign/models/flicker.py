"""The frequency at which the stimulus of each class flickers, from an argument or from the names of the classes."""

import math
import re
from collections.abc import Mapping
from typing import Any

from jaxalign.arguments import Rule, list_of
from jaxalign.errors import InputError, unknown
from jaxalign.models.classical import Task
from jaxalign.models.filter_bank import HIGHEST_SHARE

_FREQUENCY = re.compile(r"(\d+(?:\.\d+)?)\s*(?:hz)?", re.IGNORECASE)
_LOWEST_IN_A_NAME = 4.0  # a smaller number is an event code
_FIX = "set frequencies, as in left=13,right=17"


def _is_class_and_hertz(item: Any) -> bool:
    if not isinstance(item, str):
        return False
    name, _, hertz = item.rpartition("=")
    try:
        return bool(name.strip()) and 0 < float(hertz) < math.inf
    except ValueError:
        return False


FREQUENCIES = list_of(Rule("a class and its frequency in Hz, as in left=13", _is_class_and_hertz), 1, 10_000)


def as_texts(frequencies: Any) -> Any:
    """A dict of class to Hz, or one text with commas, as texts such as `left=13`. Anything else stays as it is."""
    if isinstance(frequencies, Mapping):
        return tuple(f"{name}={hertz}" for name, hertz in frequencies.items())
    if isinstance(frequencies, str):
        return tuple(item.strip() for item in frequencies.split(","))
    return frequencies


def _from_names(task: Task) -> dict[str, float]:
    found = {name: float(match[1]) for name in task.classes if (match := _FREQUENCY.fullmatch(name.strip()))}
    if not found or min(found.values()) < _LOWEST_IN_A_NAME:
        raise InputError(
            f"{task.model} needs the frequency of each stimulus, and the classes {', '.join(task.classes)} do not "
            f"name them; {_FIX}."
        )
    return found


def _from_texts(items: tuple[str, ...], classes: tuple[str, ...]) -> dict[str, float]:
    found = {}
    for item in items:
        name, _, hertz = (part.strip() for part in item.rpartition("="))
        if name not in classes:
            raise unknown("class in frequencies", name, classes)
        if name in found:
            raise InputError(f"frequencies names the class {name!r} twice; keep one.")
        found[name] = float(hertz)
    return found


def class_frequencies(task: Task, given: tuple[str, ...] | None) -> tuple[float | None, ...]:
    """In Hz, for each class. One without a stimulus, such as rest, has None."""
    found = _from_texts(given, task.classes) if given else _from_names(task)
    if len(set(found.values())) < len(found):
        raise InputError(f"two classes have one frequency, so {task.model} cannot tell them apart; {_FIX}.")
    for name, hertz in found.items():
        if not 1 <= hertz < HIGHEST_SHARE * task.known_rate() - 1:
            raise InputError(
                f"the class {name!r} would flicker at {hertz:g} Hz, which cannot be filtered at a rate of "
                f"{task.sfreq:g} Hz; {_FIX}, or raise rate."
            )
        if task.pass_band and not task.pass_band[0] <= hertz <= task.pass_band[1]:
            raise InputError(f"the class {name!r} flickers at {hertz:g} Hz, which the band removes; widen band.")
    return tuple(found.get(name) for name in task.classes)


def frequency_note(task: Task, frequencies: tuple[float | None, ...]) -> str:
    """Event codes can look like frequencies, so the user is told what was assumed."""
    pairs = zip(task.classes, frequencies, strict=True)
    listed = ", ".join(f"{name} at {hertz:g} Hz" if hertz else f"{name} without a stimulus" for name, hertz in pairs)
    return f"The classes are taken to be: {listed}."
