"""Trials onto one cap, and the repair of flat channels.

The matrix of a trial follows from the two caps and from the channels that are flat in that trial. So it depends on no
label, on no other person and on no later sample, and a live stream gets the same one.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxalign.config.cap import Position
from jaxalign.config.selection import Selection
from jaxalign.data import checks, history
from jaxalign.data.caps import Cap, cap_matrix, recorded_places
from jaxalign.data.naming import listed, natural_order
from jaxalign.errors import InputError
from jaxalign.runtime.large_arrays import signals_empty

MAPPED = "mapped"
"""The entry of `Trials.preprocessing` which says that the channels are those of the setting `cap`."""

POSITIONS = "positions"
"""The entry of `Trials.preprocessing` with the positions of a given cap, or of channels whose names tell none."""

INTERPOLATED = "interpolated"
"""The entry of `Trials.preprocessing` with each distinct list of the channels that a recording lacked."""

REPAIRED = "repaired"
"""The entry of `Trials.preprocessing` with the most trials in which one flat channel was interpolated."""

MIXED_CAPS = (
    "The recordings lack different channels of the cap, so they differ in rank. That shifts a model towards one "
    "class, unless its features are standardised for each session, as with align euclidean+adabn."
)

_FLAT = 1e-2  # of the swing of a trial's larger channels


def flat_channels(x: np.ndarray) -> np.ndarray:
    """For each trial, a mask of the channels that have next to no signal beside the others."""
    step = checks.trials_per_block(x.shape)
    swings = np.concatenate([np.ptp(x[start : start + step], axis=2) for start in range(0, len(x), step)])
    return swings < _FLAT * np.quantile(swings, 0.75, axis=1, method="lower", keepdims=True)


def cap_in(record: dict[str, Any], ch_names: Sequence[str]) -> Cap:
    """The cap of trials with this `preprocessing`."""
    positions = record.get(POSITIONS) or {}
    return Cap(tuple(ch_names), {name: positions[name] for name in ch_names if name in positions})


def interpolated_in(*records: dict[str, Any]) -> list[list[str]]:
    """Over the trials with these `preprocessing`. An empty list stands for recordings that lacked nothing."""
    found = {tuple(names) for record in records for names in record.get(INTERPOLATED, [[]])}
    return sorted(map(list, found))


def has_mixed_caps(record: dict[str, Any]) -> bool:
    return len(interpolated_in(record)) > 1


def notes_on_mixed_caps(record: dict[str, Any]) -> list[str]:
    return [MIXED_CAPS] if has_mixed_caps(record) else []


class ChannelMap:
    """Maps trials from one cap onto another.

    Args:
        source: The recorded channels.
        target: The wanted ones.
        repairs_flat: Whether a trial goes without its flat channels, where the others can stand in for them.

    Raises:
        InputError: If the source cannot give the target.
    """

    def __init__(self, source: Cap, target: Cap, repairs_flat: bool = True) -> None:
        self.source = source
        self.target = target
        self._repairs_flat = repairs_flat
        self._usual = cap_matrix(source, target)
        self._is_used = self._usual.any(0)
        self._repairing: dict[tuple[str, ...], tuple[np.ndarray, tuple[str, ...]]] = {}

    @property
    def interpolated(self) -> list[str]:
        """The channels of the target that the source lacks."""
        places = recorded_places(self.source, self.target)
        return sorted(name for name, place in zip(self.target.names, places, strict=True) if place is None)

    def _matrix_without(self, flat: tuple[str, ...]) -> tuple[np.ndarray, tuple[str, ...]]:
        """The matrix, and those of the flat channels that it does without."""
        placed = tuple(name for name in flat if name in self.source.directions)
        if not placed:
            return self._usual, ()
        try:
            return cap_matrix(self.source, self.target, placed), placed
        except InputError:  # too few channels are left around them
            return self._usual, ()

    def matrix_for(self, is_flat: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
        """For a trial with these flat channels: its matrix, and the names of those that it repairs."""
        if not (self._repairs_flat and is_flat[self._is_used].any()):
            return self._usual, ()
        flat = tuple(self.source.names[place] for place in np.flatnonzero(is_flat))
        if flat not in self._repairing:
            self._repairing[flat] = self._matrix_without(flat)
        return self._repairing[flat]

    def __call__(self, trial: np.ndarray) -> np.ndarray:
        """One trial `(channels, times)`."""
        return self.matrix_for(flat_channels(trial[None])[0])[0] @ trial


def _rounded(position: Position) -> list[float]:
    return [round(float(value), 5) for value in position]


class Mapper:
    """Follows the settings `cap` and `flat_channels` through the recordings of one source, and keeps account.

    Attributes:
        cap: The cap to map onto, if one is set.
    """

    def __init__(self, selection: Selection) -> None:
        self.cap = Cap.of(selection.cap) if selection.cap else None
        self._repairs_flat = selection.flat_channels == "repair"
        self._mapped: dict[str, Counter[tuple[int, int]]] = defaultdict(Counter)  # trials, by the counts of channels
        self._repaired: dict[str, Counter[str]] = defaultdict(Counter)  # trials, by channel
        self._unplaced: set[str] = set()
        self._interpolated: set[tuple[str, ...]] = set()

    def mapped(self, x: np.ndarray, recorded: Cap, subjects: Any, is_rereferenced: bool = False) -> np.ndarray:
        """A new array of these trials on the cap. `subjects` has one name for all trials, or one for each.

        In signals that were referenced anew, a dead channel is no longer flat. A flat one is the reference, and stays.
        """
        assert self.cap is not None
        channel_map = ChannelMap(recorded, self.cap, self._repairs_flat and not is_rereferenced)
        self._interpolated.add(tuple(channel_map.interpolated))
        interpolated = len(channel_map.interpolated)
        if interpolated:
            self._unplaced.update(name for name in recorded.names if name not in recorded.directions)
        out = signals_empty((len(x), len(self.cap.names), x.shape[2]))
        subjects = np.broadcast_to(subjects, len(x)).tolist()
        for row, is_flat in enumerate(flat_channels(x)):
            matrix, repaired = channel_map.matrix_for(is_flat)
            out[row] = matrix @ x[row]
            self._mapped[subjects[row]][len(recorded.names), interpolated] += 1
            self._repaired[subjects[row]].update(repaired)
        return out

    def repair(self, parts: Sequence[tuple[np.ndarray, Cap, Any]]) -> None:
        """Interpolate the flat channels in place. Each part is signals of the same channels, their cap and subjects.

        A channel that is flat throughout is kept, since the reference electrode is so.
        """
        if not (self._repairs_flat and parts):
            return
        masks = [flat_channels(x) for x, _, _ in parts]
        is_ever_live = ~np.concatenate(masks).all(0)
        for (x, cap, subjects), is_flat in zip(parts, masks, strict=True):
            channel_map = ChannelMap(cap, cap)
            subjects = np.broadcast_to(subjects, len(x))
            for row in np.flatnonzero(is_flat[:, is_ever_live].any(1)):
                matrix, repaired = channel_map.matrix_for(is_flat[row] & is_ever_live)
                x[row] = matrix @ x[row]
                self._repaired[str(subjects[row])].update(repaired)

    def record(self, recorded: Cap, earlier: dict[str, Any] | None = None) -> dict[str, Any]:
        """The entries of `Trials.preprocessing`, for trials that keep the `recorded` cap unless another is set.

        `earlier` is the record that they came with.
        """
        cap = self.cap or recorded
        record: dict[str, Any] = {MAPPED: True, "channels": list(cap.names)} if self.cap else {}
        if self.cap and not self._repairs_flat:
            record["flat_channels"] = "keep"
        if self.cap or (cap.positions and not cap.is_named_by_place):
            record[POSITIONS] = {name: _rounded(position) for name, position in cap.positions.items()}
        if self.cap or INTERPOLATED in (earlier or {}):
            pairs = itertools.product(interpolated_in(earlier or {}), self._interpolated or [()])
            lacked = [sorted({*before, *now} & set(cap.names)) for before, now in pairs]
            record[INTERPOLATED] = interpolated_in({INTERPOLATED: lacked})
        repaired = sum(self._repaired.values(), Counter[str]())
        if repaired:
            record[REPAIRED] = max(repaired.values())
        return record

    def steps(self) -> list[history.Step]:
        steps: list[history.Step] = []
        if self.cap:
            by_subject = {
                subject: [
                    {"recorded": recorded, "interpolated": interpolated, "trials": trials}
                    for (recorded, interpolated), trials in counts.items()
                ]
                for subject, counts in self._mapped.items()
            }
            steps.append({"step": "mapped", "channels": len(self.cap.names), "by_subject": by_subject})
        repaired = {subject: dict(counts) for subject, counts in self._repaired.items() if counts}
        if repaired:
            steps.append({"step": "flat channels", "by_subject": repaired})
        return steps

    def notes(self) -> list[str]:
        notes = []
        for recorded, interpolated in sorted({pair for counts in self._mapped.values() for pair in counts}):
            subjects = [name for name, counts in self._mapped.items() if (recorded, interpolated) in counts]
            if interpolated and self.cap:
                notes.append(
                    f"Interpolated {interpolated} of the cap's {len(self.cap.names)} channels from the {recorded} "
                    f"recorded ones of subject {listed(natural_order(subjects))}."
                )
        notes += notes_on_mixed_caps({INTERPOLATED: self._interpolated})
        if self._unplaced:
            notes.append(
                f"Not interpolated from, since they have no position: {listed(natural_order(self._unplaced))}."
            )
        repairs = [
            f"{channel} in {count} trials of subject {subject}"
            for subject, counts in self._repaired.items()
            for channel, count in counts.items()
        ]
        if repairs:
            notes.append(f"Interpolated, since they are flat: {listed(repairs)}.")
        return notes
