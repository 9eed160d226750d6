"""The frequency at which the stimulus of each class flickers, from the setting or from the names of the classes."""

import re

from jaxalign.errors import InputError, unknown
from jaxalign.models.classical import Task
from jaxalign.models.filter_bank import HIGHEST_SHARE

_FREQUENCY = re.compile(r"(\d+(?:\.\d+)?)\s*(?:hz)?", re.IGNORECASE)
_LOWEST_IN_A_NAME = 4.0  # a smaller number is an event code
_FIX = "set frequencies, as in left=13,right=17"


def _from_names(task: Task) -> dict[str, float]:
    found = {name: float(match[1]) for name in task.classes if (match := _FREQUENCY.fullmatch(name.strip()))}
    if not found or min(found.values()) < _LOWEST_IN_A_NAME:
        raise InputError(
            f"{task.model} needs the frequency of each stimulus, and the classes {', '.join(task.classes)} do not "
            f"name them; {_FIX}."
        )
    return found


def _from_setting(items: tuple[str, ...], classes: tuple[str, ...]) -> dict[str, float]:
    found = {}
    for item in items:
        name, _, hertz = (part.strip() for part in item.rpartition("="))
        if name not in classes:
            raise unknown("class in frequencies", name, classes)
        if name in found:
            raise InputError(f"frequencies names the class {name!r} twice; keep one.")
        found[name] = float(hertz)
    return found


def class_frequencies(task: Task) -> tuple[float | None, ...]:
    """In Hz, for each class. One without a stimulus, such as rest, has None."""
    found = _from_setting(task.frequencies, task.classes) if task.frequencies else _from_names(task)
    if len(set(found.values())) < len(found):
        raise InputError(f"two classes have one frequency, so {task.model} cannot tell them apart; {_FIX}.")
    for name, hertz in found.items():
        if not 1 <= hertz < HIGHEST_SHARE * task.known_rate() - 1:
            raise InputError(
                f"the class {name!r} would flicker at {hertz:g} Hz, which cannot be filtered at a rate of "
                f"{task.sfreq:g} Hz; {_FIX}, or raise rate."
            )
        if task.band and len(task.band) == 2 and not task.band[0] <= hertz <= task.band[1]:
            raise InputError(f"the class {name!r} flickers at {hertz:g} Hz, which the band removes; widen band.")
    return tuple(found.get(name) for name in task.classes)


def frequency_note(task: Task) -> str:
    """Event codes can look like frequencies, so the user is told what was assumed."""
    pairs = zip(task.classes, class_frequencies(task), strict=True)
    listed = ", ".join(f"{name} at {hertz:g} Hz" if hertz else f"{name} without a stimulus" for name, hertz in pairs)
    return f"The classes are taken to be: {listed}."
