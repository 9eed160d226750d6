"""Channels that a recording marks as bad: left out, or interpolated from the others."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxalign.config.selection import Selection
from jaxalign.data.caps import FEWEST_SOURCES, spline_weights
from jaxalign.data.files.recording_info import RecordingInfo
from jaxalign.data.naming import channel_key, listed
from jaxalign.data.to_mne import standard_montage
from jaxalign.errors import InputError


@functools.cache
def _standard_positions() -> dict[str, np.ndarray]:
    return {channel_key(name): position for name, position in standard_montage().get_positions()["ch_pos"].items()}


def _positions(info: RecordingInfo) -> dict[str, Any]:
    """The recording's own, or else those of the channels that are named after places of the 10-05 system."""
    if info.positions.keys() >= set(info.bad):
        return info.positions
    known = _standard_positions()
    return {name: known[channel_key(name)] for name in (*info.good, *info.bad) if channel_key(name) in known}


def _beyond_repair(info: RecordingInfo) -> list[str]:
    positions = _positions(info)
    has_neighbours = sum(name in positions for name in info.good) >= FEWEST_SOURCES
    return [name for name in info.bad if name not in positions or not has_neighbours]


def settle_bad_channels(infos: list[RecordingInfo], selection: Selection) -> tuple[list[RecordingInfo], list[str]]:
    """The recordings without the channels that are left out, and notes. What stays in `bad` is to be interpolated."""
    marked = [f"{name} in {info.entry.name}" for info in infos for name in info.bad]
    if not marked:
        return infos, []
    if selection.bad_channels == "keep":
        return [dataclasses.replace(info, bad=[]) for info in infos], [f"Kept, though marked as bad: {listed(marked)}."]
    if selection.cap:
        return infos, [f"Not mapped onto the cap, since they are marked as bad: {listed(marked)}."]

    lost = {channel_key(name): name for info in infos for name in _beyond_repair(info)}
    if selection.channels and lost:
        raise InputError(
            f"the channel {listed(list(lost.values()))} is marked as bad, and cannot be interpolated without the "
            "positions of it and three others; leave it out, or set bad_channels to keep."
        )
    if not selection.channels:
        always_bad = set.intersection(*({channel_key(name) for name in info.bad} for info in infos))
        lost |= {channel_key(name): name for name in infos[0].bad if channel_key(name) in always_bad}

    def without_lost(names: list[str]) -> list[str]:
        return [name for name in names if channel_key(name) not in lost]

    infos = [
        dataclasses.replace(info, channels=without_lost(info.channels), bad=without_lost(info.bad)) for info in infos
    ]
    if not all(info.channels for info in infos):
        raise InputError("every channel is marked as bad in some recording; leave it out, or set bad_channels to keep.")
    lists = {
        "Left out, since they are marked as bad": list(lost.values()),
        "Interpolated, since they are marked as bad": [
            f"{name} in {info.entry.name}" for info in infos for name in info.bad
        ],
    }
    return infos, [f"{what}: {listed(names)}." for what, names in lists.items() if names]


def interpolation(info: RecordingInfo) -> tuple[list[str], np.ndarray]:
    """The good channels that the bad ones are made of, and the weights `(bad, good)` of MNE's spherical splines."""
    positions = _positions(info)
    sources = [name for name in info.good if name in positions]
    origin = (0.0, 0.0, 0.04 if positions is info.positions else 0.0)  # MNE's usual centre of a measured head
    weights = spline_weights([positions[name] for name in sources], [positions[name] for name in info.bad], origin)
    return sources, weights
