"""The matrix that maps signals from one cap onto another, by MNE's spherical splines (Perrin et al., 1989).

Each row of it sums to 1, so the mapped signals have the reference of the recorded ones.
"""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from jaxalign.config.cap import Position, cap_item, cap_items, positions_of
from jaxalign.config.options import named
from jaxalign.data.checks import channel_names
from jaxalign.data.limits import check_size
from jaxalign.data.naming import channel_key, listed, scalp_place
from jaxalign.errors import InputError, unknown

FEWEST_SOURCES = 3
"""No channel is interpolated from fewer."""

FARTHEST = 55.0
"""No channel is interpolated if the nearest recorded one is more degrees away. From Cz to C3 it is about 45."""

_SAME_PLACE = 10.0  # degrees
_ENOUGH_TO_FIT = 8  # positions


@dataclass(frozen=True, eq=False)
class Cap:
    """Channels, and the positions of those whose position was measured or given."""

    names: tuple[str, ...]
    positions: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, value: Any) -> Self:
        """From anything that the setting `cap` takes."""
        if isinstance(value, cls):
            return value
        items = named("cap", cap_items, value)
        if len(items) == 1 and "=" not in items[0] and not scalp_place(items[0]):
            items = _items_of_montage(items[0])
        channels = positions_of(items)
        check_size("channels", len(channels))
        channel_names(list(channels))
        return cls(tuple(channels), {name: position for name, position in channels.items() if position})

    @classmethod
    def of_all_channels(cls, value: Any) -> Self:
        """Like `of`, with a name for every row of the signals. Of an `mne.Info`, those that are not EEG count too."""
        cap = cls.of(value)
        return cls(tuple(value.ch_names), cap.positions) if hasattr(value, "get_channel_types") else cap

    def as_items(self) -> list[str]:
        """As the setting `cap` takes it."""
        return [cap_item(name, self.positions.get(name)) for name in self.names]

    @functools.cached_property
    def is_named_by_place(self) -> bool:
        """A numbered cap can have a few such names by chance: BioSemi's C3 of 128 is not the 10-20 system's."""
        places = [scalp_place(name) for name in self.names]
        return 2 * sum(place is not None and place[1] != "a" for place in places) > len(places)

    def is_only_a_number(self, name: str) -> bool:
        """Whether a name such as C3 is in a row that runs past 10, as no row of the 10-05 system does."""
        row = channel_key(name).rstrip("0123456789")
        return not self.is_named_by_place and f"{row}11" in map(channel_key, self.names)

    @functools.cached_property
    def directions(self) -> dict[str, np.ndarray]:
        """From the centre of the head to each channel that has a position, or else is named after one."""
        template = _template() if self.is_named_by_place else {}
        by_name = {name: template[channel_key(name)] for name in self.names if channel_key(name) in template}
        own = {name: np.array(self.positions[name]) for name in self.names if name in self.positions}
        points = by_name | _on_the_template(own, by_name)
        return {name: point / np.linalg.norm(point) for name, point in points.items()}


def _items_of_montage(name: str) -> tuple[str, ...]:
    """Some montages have one place under its old name and its new one. The first counts."""
    import mne

    known = {one.lower(): one for one in mne.channels.get_builtin_montages()}
    spellings = [
        name.lower(),
        name.lower().replace("standard_", "colin27_"),
        name.lower().replace("colin27", "standard"),
    ]
    found = [known[one] for one in spellings if one in known]
    if not found:
        raise InputError(f"cap: {unknown('montage', name, known.values(), most=50)} Or list the channels.")
    items = cap_items(mne.channels.make_standard_montage(found[0]))
    distinct: dict[str, str] = {}
    for item, channel in zip(items, positions_of(items), strict=True):
        distinct.setdefault(channel_key(channel), item)
    return tuple(distinct.values())


def _centre(points: np.ndarray) -> np.ndarray:
    """Of the sphere that fits the points best."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    return np.linalg.lstsq(design, (points**2).sum(1), rcond=None)[0][:3]


@functools.cache
def _standard_head() -> tuple[dict[str, Position | None], np.ndarray]:
    """The positions of the 10-05 system on MNE's standard head, and its centre."""
    positions = positions_of(_items_of_montage("standard_1005"))
    return positions, _centre(np.array(list(positions.values())))


@functools.cache
def _template() -> dict[str, np.ndarray]:
    """By `channel_key`, counted from the centre of the head."""
    positions, centre = _standard_head()
    return {channel_key(name): np.array(position) - centre for name, position in positions.items()}


def _spans_a_volume(points: np.ndarray) -> bool:
    if len(points) < _ENOUGH_TO_FIT:
        return False
    extents = np.linalg.svd(points - points.mean(0), compute_uv=False)
    return bool(extents[-1] > 0.05 * extents[0])


def _on_the_template(own: dict[str, np.ndarray], by_name: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Heads and montages differ in their size and their frame. The channels with a known name show by how much."""
    if not own:
        return {}
    anchors = [name for name in own if name in by_name]
    if _spans_a_volume(np.array([own[name] for name in anchors])):
        measured = np.array([[*own[name], 1.0] for name in anchors])
        affine = np.linalg.lstsq(measured, np.array([by_name[name] for name in anchors]), rcond=None)[0]
        return {name: np.append(point, 1.0) @ affine for name, point in own.items()}
    points = np.array(list(own.values()))
    centre = _centre(points) if _spans_a_volume(points) else _standard_head()[1]
    return {name: point - centre for name, point in own.items()}


def spline_weights(sources: Sequence[Any], targets: Sequence[Any], origin: Position = (0.0, 0.0, 0.0)) -> np.ndarray:
    """The weights `(targets, sources)` with which MNE repairs channels at these positions around this origin."""
    import mne

    positions = [*sources, *targets]
    info = mne.create_info(len(positions), 1, "eeg")
    unit_signals = mne.io.RawArray(np.eye(len(positions)), info, verbose="error")
    for channel, position in zip(unit_signals.info["chs"], positions, strict=True):
        channel["loc"][:3] = position
    unit_signals.info["bads"] = unit_signals.ch_names[len(sources) :]
    unit_signals.interpolate_bads(origin=origin, verbose="error")
    return unit_signals.get_data()[len(sources) :, : len(sources)]


def _degrees(one: np.ndarray, others: np.ndarray) -> Any:
    return np.degrees(np.arccos(np.clip(others @ one, -1, 1)))


def recorded_places(source: Cap, target: Cap, bad: Collection[str] = ()) -> list[int | None]:
    """For each channel of the target, its place in the source, or None if it has to be interpolated.

    Numbered caps use one name for different places, so there the positions must agree too.
    """
    place_of = {channel_key(name): place for place, name in enumerate(source.names) if name not in bad}
    places = [place_of.get(channel_key(name)) for name in target.names]
    if target.is_named_by_place:
        by_chance = [name for name in target.names if source.is_only_a_number(name)]
        places = [None if name in by_chance else place for name, place in zip(target.names, places, strict=True)]
    if not (source.positions or target.positions) or (source.is_named_by_place and target.is_named_by_place):
        return places
    for row, (name, place) in enumerate(zip(target.names, places, strict=True)):
        recorded = None if place is None else source.directions.get(source.names[place])
        wanted = target.directions.get(name)
        if recorded is not None and wanted is not None and _degrees(recorded, wanted) > _SAME_PLACE:
            places[row] = None
    return places


def _check_positions(source: Cap, target: Cap, missing: list[str]) -> None:
    unplaced = [name for name in source.names if name not in source.directions]
    if 2 * len(unplaced) >= len(source.names):
        raise InputError(
            f"the channel {listed(missing, 3)} cannot be interpolated, since the recorded channel {listed(unplaced)} "
            "has no position; name the channels after the 10-05 system, or give the recording a montage in MNE."
        )
    unplaced = [name for name in missing if name not in target.directions]
    if unplaced:
        raise InputError(
            f"the channel {listed(unplaced)} is missing or bad, and has no position to interpolate it at; leave it "
            "out of the cap, name it after the 10-05 system, or give the cap as a montage."
        )


def _check_coverage(sources: dict[str, np.ndarray], targets: dict[str, np.ndarray]) -> None:
    if len(sources) < FEWEST_SOURCES:
        raise InputError(
            f"the channel {listed(list(targets))} cannot be interpolated from under {FEWEST_SOURCES} sound channels "
            f"({listed(list(sources)) or 'none'}); use more channels, or only those that were recorded."
        )
    recorded = np.array(list(sources.values()))
    gaps = {name: _degrees(direction, recorded).min() for name, direction in targets.items()}
    far = [name for name in gaps if gaps[name] > FARTHEST]
    if far:
        raise InputError(
            f"the recorded channels ({listed(list(sources))}) cover too little of the scalp, since the channel "
            f"{listed(far)} lies up to {max(gaps.values()):.0f} degrees from the nearest, and the limit is "
            f"{FARTHEST:g}; set cap, in the study or the decoder's training, to channels nearer to those."
        )


def cap_matrix(source: Any, target: Any, bad: Collection[str] = ()) -> np.ndarray:
    """The matrix `(target channels, source channels)` that maps signals from one cap onto another.

    A channel that both have is kept as it is. The others are interpolated from all channels with a position.

    Args:
        source: The recorded channels, as a list of names, a `Cap`, or anything else that the setting `cap` takes.
        target: The wanted channels, likewise.
        bad: Channels of the source that are not to be used.

    Raises:
        InputError: If a channel to interpolate has no position, or lies too far from all recorded ones.
    """
    source = Cap.of(source)
    target = Cap.of(target)
    places = recorded_places(source, target, bad)
    matrix = np.zeros((len(target.names), len(source.names)))
    for row, place in enumerate(places):
        if place is not None:
            matrix[row, place] = 1
    rows = [row for row, place in enumerate(places) if place is None]
    if not rows:
        return matrix

    missing = [target.names[row] for row in rows]
    _check_positions(source, target, missing)
    sources = {name: source.directions[name] for name in source.names if name in source.directions and name not in bad}
    targets = {name: target.directions[name] for name in missing}
    _check_coverage(sources, targets)
    columns = [source.names.index(name) for name in sources]
    matrix[np.ix_(rows, columns)] = spline_weights(list(sources.values()), list(targets.values()))
    return matrix
