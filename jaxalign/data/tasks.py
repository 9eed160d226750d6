"""What the people in a recording did: motor imagery, a P300 or an SSVEP task, or sleep."""

import itertools
import re
from collections.abc import Iterable
from typing import cast

from jaxalign.data.history import preprocessing_rounds
from jaxalign.data.trials import Trials

_NO_TASK = re.compile(r"rest(ing)?( state)?|idle|relax(ed|ation)?|baseline|neutral|none|nothing|no ?(task|stim\w*)")

_SIDE_OR_LIMB = (
    r"(left|right|both)?(hands?|fists?|arms?|foot|feet|legs?|fingers?|wrists?|elbows?)|left|right|tongue|thumb|"
    r"lh|rh|769|770|771|772"  # the numbers are GDF's cues for the hands, the foot and the tongue
)
_MOVEMENT = r"mi|motor|imagery|imagine|imagined|move|moved|movement|grasp|flexion|extension|supination|pronation"
_MOTOR_WORD = re.compile(f"{_SIDE_OR_LIMB}|{_MOVEMENT}")
_BESIDE_A_MOTOR_WORD = re.compile(r"both|and|open|close|real|executed|execution|cue|class|task|stimulus|comment")

_RARE = re.compile(r"target|deviant|odd ?ball|rare|33285")  # the numbers are OpenViBE's
_COMMON = re.compile(r"(non?|not) ?target|standard|frequent|distract[oe]r|other|novel|33286")
_ODDBALL_FILLER = re.compile(r"\b(stimulus|stim|comment|tone|flash|trial)\b")

_STAGE = re.compile(
    r"(sleep stage|sleep|stage) (w|wake|[0-4]|n ?[1-4]|r|rem|\?)|w|a?wake|n ?[1-4]|r|n?rem|non rem|sws|"
    r"(light |deep |a)?sleep|movement time"
)
_CLEAR_STAGE = re.compile(r".*(sleep|rem|sws).*|n ?3|stage (w|wake|r)")

_FLICKER_HZ = (3.0, 100.0)
_NUMBER = r"[0-9]{1,3}(?:\.[0-9]+)?"

_TASK_NAMES = {
    "imagery": r".*(motor|imagery|imagined|moved).*",
    "p300": r".*(p300|oddball).*|p3",
    "ssvep": r".*ssvep.*",
    "sleep": r"sleep|.*sleepstag.*",
}


def task_of(trials: Trials) -> str | None:
    """`imagery` (which includes real movement), `p300`, `ssvep` or `sleep`, or None if nothing tells.

    What loading recorded goes before the names of the classes.
    """
    for record in reversed(preprocessing_rounds(trials.preprocessing)):
        if "paradigm" in record:
            return cast("str | None", record["paradigm"])
    return task_of_classes(map(str, trials.classes))


def task_of_classes(classes: Iterable[str]) -> str | None:
    """The task that all these names fit. Rest is a class of any task."""
    classes = list(classes)
    active = [_words(name) for name in classes if not _NO_TASK.fullmatch(_words(name))]
    if not active:
        return None
    if all(map(_is_movement, active)):
        return "imagery"
    if _is_oddball(active):
        return "p300"
    if flicker_frequencies(classes):
        return "ssvep"
    if all(map(_STAGE.fullmatch, active)) and _is_clearly_sleep(active):
        return "sleep"
    return None


def task_of_name(name: str) -> str | None:
    """From what BIDS or PhysioNet calls a recording's task, such as `MotorImagery`."""
    if re.search(r"(?i)speech|visual ?imagery|auditory ?imagery|music", name):
        return None
    return next((task for task, pattern in _TASK_NAMES.items() if re.fullmatch(pattern, name.lower())), None)


def flicker_frequencies(classes: Iterable[str]) -> list[float]:
    """In Hz, if every class but rest is named after one. Bare numbers may as well be event codes."""
    classes = list(classes)
    names = [name.strip().lower() for name in classes if not _NO_TASK.fullmatch(_words(name))]
    with_unit = [re.search(rf"(?<![0-9.])({_NUMBER})[ _-]?hz(?![a-z])", name) for name in names]
    if all(with_unit):
        frequencies = sorted(float(match[1]) for match in with_unit if match)
    elif all(re.fullmatch(_NUMBER, name) for name in names):
        frequencies = sorted(map(float, names))
        has_fractions = any(not frequency.is_integer() for frequency in frequencies)
        counts_up = all(high - low == 1 for low, high in itertools.pairwise(frequencies))
        has_rest = len(names) < len(classes)
        if len(frequencies) < 2 or not (has_fractions or (has_rest and not counts_up)):
            return []
    else:
        return []
    return frequencies if all(_FLICKER_HZ[0] <= frequency <= _FLICKER_HZ[1] for frequency in frequencies) else []


def _words(name: str) -> str:
    """`LeftHand`, `left_hand` and `Left-Hand` are all `left hand`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+|\?", spaced.lower()))


def _is_movement(name: str) -> bool:
    """`visual left` is none, so every word must fit."""
    words = [word for word in name.split() if not _BESIDE_A_MOTOR_WORD.fullmatch(word)]
    return bool(words) and all(map(_MOTOR_WORD.fullmatch, words))


def _is_oddball(names: list[str]) -> bool:
    names = [_ODDBALL_FILLER.sub("", name).strip() for name in names]
    rare = [name for name in names if _RARE.fullmatch(name)]
    common = [name for name in names if _COMMON.fullmatch(name)]
    return bool(rare and common) and len(rare) + len(common) == len(names)


def _is_clearly_sleep(stages: list[str]) -> bool:
    """`N1` and `N2` are also waves of an evoked response, and `W` and `R` may be keys."""
    has_wake = any(re.fullmatch(r"w|a?wake", stage) for stage in stages)
    has_numbered = any(re.fullmatch(r"n ?[1-4]", stage) for stage in stages)
    return any(map(_CLEAR_STAGE.fullmatch, stages)) or (has_wake and has_numbered)
