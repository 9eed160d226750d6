"""Left-right mirroring: which channels and which classes change places."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxalign.data.naming import PLACE, channel_key, find_labels
from jaxalign.errors import InputError

_SIDES = {"left": "right", "right": "left"}
_WITHOUT_SIDE = {"feet", "hands", "both_hand", "both_hands", "both_feet", "both_fists", "tongue", "rest"}


class Mirror(NamedTuple):
    """For each channel and each class, the position of its mirror image."""

    channels: np.ndarray
    classes: np.ndarray


def _channels(ch_names: Sequence[str] | None) -> np.ndarray:
    if ch_names is None:
        raise InputError("the data has no channel names")
    keys, order = [channel_key(name) for name in ch_names], []
    for name, key in zip(ch_names, keys, strict=True):
        if not (place := PLACE.fullmatch(key)):
            raise InputError(f"the channel {name!r} is no place of the 10-05 system")
        row, number, half = place.groups()
        image = key if number == "z" else f"{row}{int(number) + (1 if int(number) % 2 else -1)}{half}"
        if image not in keys:
            raise InputError(f"the channel {name!r} has no partner on the other side")
        order.append(keys.index(image))
    if order == sorted(order):
        raise InputError("all channels lie on the midline")
    return np.array(order)


def _classes_by_name(classes: Sequence[str]) -> np.ndarray:
    names, order = [re.sub(r"[\s-]+", "_", name.lower()) for name in classes], []
    for original, name in zip(classes, names, strict=True):
        image = re.sub(r"(?<![a-z])(left|right)", lambda side: _SIDES[side[0]], name)
        if image not in names or (image == name and name not in _WITHOUT_SIDE):
            raise InputError(f"the class {original!r} has no mirror image that its name shows")
        order.append(names.index(image))
    if order == sorted(order):
        raise InputError("no two classes are mirror images")
    return np.array(order)


def _classes_by_pairs(classes: Sequence[str], pairs: Sequence[str]) -> np.ndarray:
    order = np.arange(len(classes))
    for pair in pairs:
        both = [classes.index(name) for name in find_labels("class", map(str.strip, pair.split("=")), classes)]
        if len(both) != 2 or (order[both] != both).any():
            raise InputError(f"got the pair {pair!r}, expected two classes that no other pair has, as in 769=770.")
        order[both] = both[::-1]
    return order


def find_mirror(
    setting: Sequence[str], ch_names: Sequence[str] | None, classes: Sequence[str]
) -> tuple[Mirror | None, list[str]]:
    """The mirror that the setting asks for, and a note of what `auto` decided."""
    if tuple(setting) == ("none",):
        return None, []
    if tuple(setting) != ("auto",):
        order = _classes_by_pairs(classes, setting)
        try:
            return Mirror(_channels(ch_names), order), []
        except InputError as error:
            raise InputError(f"cannot mirror, since {error}; choose other channels, or leave mirror out.") from None
    try:
        mirror = Mirror(classes=_classes_by_name(classes), channels=_channels(ch_names))
    except InputError as error:
        return None, [f"Training trials are not mirrored, since {error}."]
    pairs = [f"{classes[one]} for {classes[other]}" for one, other in enumerate(mirror.classes) if one < other]
    return mirror, [f"Training trials are also mirrored, with {' and '.join(pairs)}."]
