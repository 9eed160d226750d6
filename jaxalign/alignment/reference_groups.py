"""From labels to the sets of trials that share a whitener."""

import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxalign.errors import InputError


class ReferenceGroup(NamedTuple):
    """Trials that share a whitener."""

    name: str  # for messages
    trials: np.ndarray  # their indices, rising
    reference: np.ndarray  # for each, whether it enters the reference


def _count(name: str, value: Any) -> None:
    if value is not None and (isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < 1):
        raise InputError(f"got {name}={value!r}, expected a whole number of trials, 1 or more.")


def members(labels: Any, count: int) -> dict[Any, np.ndarray]:
    """The indices of each label's trials."""
    labels = np.asarray(labels, dtype=None if hasattr(labels, "dtype") else object)
    if labels.shape != (count,):
        joined = '; join the columns, as in f"{subject}/{session}"' if labels.ndim == 2 and len(labels) == count else ""
        raise InputError(
            f"got groups of shape {labels.shape} for {count} trials, expected one label per trial{joined}."
        )
    found: dict[Any, list[int]] = {}
    for index, label in enumerate(labels.tolist()):
        if not isinstance(label, str | bytes | numbers.Real | tuple) or label != label:
            raise InputError(f"trial {index} has the group {label!r}; give every trial an integer or a string.")
        found.setdefault(label, []).append(index)
    return {label: np.array(indices) for label, indices in found.items()}


def group_numbers(groups: Iterable[np.ndarray], count: int) -> np.ndarray:
    """For each of `count` trials, the position of its group. It is 0 for a trial in none."""
    positions = np.zeros(count, np.int32)
    for position, trials in enumerate(groups):
        positions[trials] = position
    return positions


def split(name: str, trials: np.ndarray, block: int | None = None, first: int | None = None) -> list[ReferenceGroup]:
    """One subject's or session's trials as reference groups.

    Spare trials join the last block: alone, a few trials would be whitened to look alike.
    """
    _count("block", block)
    _count("first", first)
    if block is not None and first is not None:
        raise InputError("got both block and first; align by blocks or by the first trials, and leave one out.")
    if first is not None and first > len(trials):
        raise InputError(f"{name} has {len(trials)} trials, fewer than first={first}; lower it.")
    blocks = np.split(trials, block * np.arange(1, len(trials) // block)) if block else [trials]
    return [ReferenceGroup(name, indices, np.arange(len(indices)) < (first or len(indices))) for indices in blocks]


def as_slice(trials: np.ndarray) -> slice | np.ndarray:
    """Successive indices as a slice, which takes no copy. Others stay as they are."""
    is_successive = len(trials) > 0 and (np.diff(trials) == 1).all()
    return slice(int(trials[0]), int(trials[-1]) + 1) if is_successive else trials


def padded_size(count: int) -> int:
    """The next size with three significant bits, and at least 8, so that groups of many sizes share few programs."""
    step = max(1 << max(count.bit_length() - 3, 0), 8 if count <= 32 else 1)
    return -(-count // step) * step
