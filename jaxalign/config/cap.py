"""The setting `cap` as text, which a study folder can record: a montage's name, or channels with their positions."""

import math
import re
from collections.abc import Iterable
from typing import Any

from jaxalign.config.options import names
from jaxalign.errors import InputError

Position = tuple[float, ...]
"""Three coordinates in MNE's frame of the head, in metres."""

_NUMBER = r"(-?[0-9]{1,9}(?:\.[0-9]*)?)"
_PLACED = re.compile(rf"(.+)=\s*{_NUMBER}\s+{_NUMBER}\s+{_NUMBER}\s*")


def positions_in(info: Any) -> dict[str, Position]:
    """Of the channels in an `mne.Info` that have one."""
    found = {channel["ch_name"]: tuple(map(float, channel["loc"][:3])) for channel in info["chs"]}
    return {name: position for name, position in found.items() if any(position) and math.isfinite(sum(position))}


def cap_item(name: str, position: Iterable[float] | None) -> str:
    return name if position is None else "{}={:.5f} {:.5f} {:.5f}".format(name, *position)


def _items_of_info(info: Any) -> list[str]:
    positions = positions_in(info)
    kinds = zip(info.ch_names, info.get_channel_types(), strict=True)
    return [cap_item(name, positions.get(name)) for name, kind in kinds if kind == "eeg"]


def cap_items(value: Any) -> tuple[str, ...]:
    """Names as text or a list, or MNE's `DigMontage` or `Info`, whose channels become `name=x y z`."""
    if hasattr(value, "get_positions"):
        import mne

        value = mne.create_info(value.ch_names, 1.0, "eeg").set_montage(value, verbose="error")
    if hasattr(value, "get_channel_types"):
        value = _items_of_info(getattr(value, "info", value))
    items = names(value)
    for item in items:
        if "=" in item and not _PLACED.fullmatch(item):
            raise InputError(
                f"got {item!r}, expected a channel's name, or its position in metres as in E1=0 0.09 0.04."
            )
    return items


def positions_of(items: Iterable[str]) -> dict[str, Position | None]:
    """The channels that `cap_items` lists, in their order."""
    channels: dict[str, Position | None] = {}
    for item in items:
        placed = _PLACED.fullmatch(item)
        if placed:
            channels[placed[1].strip()] = tuple(map(float, placed.groups()[1:]))
        else:
            channels[item] = None
    return channels
