"""Events from a value at every sample: a trigger channel, or a column of markers."""

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxalign.data.files.events import Event, code_text

MARKER_NAME = re.compile(
    r"(markers?|events?|triggers?|stim(ulus)?|labels?|annotations?)( ?([0-9]+|value|id|code|channel))?"
)
"""The `plain` names of columns and channels that hold events."""

_TRIGGER_NAME = re.compile(r"(?i)trig|stim|status")
_EMPTY = ("nan", "n/a", "na")
_SHORTEST_STATE_SECONDS = 0.25  # a code that is held for less is a pulse
_RESTING_SHARE = 2 / 3


def _runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first sample and the length of each stretch of equal values."""
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    return starts, np.diff(starts, append=len(values))


def _resting_level(values: np.ndarray, nothing: tuple[Any, ...]) -> Any:
    """The value that a channel has for most of the time, if it starts with it or never goes back to `nothing`."""
    starts, lengths = _runs(values)
    levels = values[starts]
    time_at = pd.Series(lengths).groupby(levels).sum()
    commonest = time_at.idxmax()
    if len(time_at) == 1 or time_at[commonest] < _RESTING_SHARE * len(values):
        return None
    comes_back = np.count_nonzero(levels == commonest) > 2 and not any(level in nothing for level in levels[1:-1])
    return commonest if levels[0] == commonest or comes_back else None


def _without_edges(values: np.ndarray, rest: int) -> np.ndarray:
    """The lines of a port do not switch at once, so a sample or two between two levels may hold a mixture of them."""
    values = values.copy()
    starts, lengths = _runs(values)
    levels, brief = values[starts].tolist(), lengths <= 2
    for run in np.flatnonzero(brief[1:-1]) + 1:
        first = run - 1 if brief[run - 1] and run > 1 else run
        last = run + 1 if brief[run + 1] and run + 2 < len(starts) else run
        for before, after in ((run - 1, run + 1), (first - 1, last + 1)):
            old, level, new = levels[before], levels[run], levels[after]
            mixes_bits = level & ~(old | new) == 0 and old & new & ~level == 0
            is_between = min(old, new) < level < max(old, new)
            longest = max(lengths[side] if levels[side] != rest else 0 for side in (before, after))
            if level not in (old, new, rest) and (mixes_bits or is_between) and longest > lengths[run] ** 3:
                values[starts[run] : starts[run + 1]] = values[starts[run] - 1]
                break
    return values


def _is_release(levels: list[int], lengths: np.ndarray, rest: int) -> np.ndarray:
    """For each level, whether it is only what remains when a second code, such as a button's, is released.

    As in MNE, such a fall is no event. A channel that holds each code until the next one has to fall for some trials,
    so there only a release in the upper byte, where button boxes are wired, is taken for one.
    """
    rests = sum(level == rest for level in levels[1:-1])
    holds_codes = 10 * rests < len(levels)
    follows_rest = {level for before, level in itertools.pairwise(levels) if before == rest}
    release = np.zeros(len(levels), bool)
    for run in range(1, len(levels)):
        before, level = levels[run - 1], levels[run]
        if rest in (before, level) or not 0 < level < before:
            continue
        only_bits_fall = before & level == level
        returns = run > 1 and levels[run - 2] == level
        if holds_codes:
            release[run] = only_bits_fall and (before - level) % 256 == 0
        elif returns:
            release[run] = only_bits_fall or 4 * lengths[run - 1] < lengths[run - 2] + lengths[run]
        else:
            release[run] = only_bits_fall and level in follows_rest
    return release


def _zero_is_a_state(lengths: np.ndarray, is_zero: np.ndarray, sfreq: float) -> bool:
    """Between pulses, 0 means that nothing happens. Between codes that are held, it may be a class like them."""
    if is_zero.all() or not is_zero.any():
        return False
    return bool(np.median(lengths[~is_zero]) >= _SHORTEST_STATE_SECONDS * sfreq)


def trigger_events(values: np.ndarray, source: str, sfreq: float, every_step: bool) -> tuple[list[Event], list[str]]:
    """The events in a channel of whole numbers, and notes. The level at the first sample is a remnant."""
    # Lines that are not connected stay high, and add their bits to every code.
    always_high = int(np.bitwise_and.reduce(values))
    is_offset = always_high > 255 and (values == always_high).any() and (values != always_high).any()
    rest, notes = always_high if is_offset else int(_resting_level(values, (0,)) or 0), []
    steps = len(_runs(values)[0])
    if not every_step:
        values = _without_edges(values, rest)
    starts, lengths = _runs(values)
    levels = values[starts].tolist()
    release = np.zeros(len(levels), bool) if every_step else _is_release(levels, lengths, rest)
    if release.any() or len(starts) < steps:
        notes.append(
            f"Some steps of {source} are no events, since they lie on the edge of a pulse or end an overlapping code "
            "(every_step counts them)"
        )
    if rest:
        notes.append(f"The level {rest} of {source} was taken for its rest, which is no event unless events names it")
    has_offset = rest != 0 and rest == always_high
    keeps_zero = rest != 0 or _zero_is_a_state(lengths, values[starts] == 0, sfreq)

    events = []
    for start, length, level, is_release in zip(starts.tolist(), lengths.tolist(), levels, release, strict=True):
        if not is_release and (level != 0 or keeps_zero):
            aliases = (str(level - rest),) if has_offset and level != rest else ()
            events.append(Event(start, str(level), length, source, aliases, level in (0, rest), remnant=start == 0))
    return events, notes


def marker_events(column: pd.Series, source: str, sfreq: float, every_step: bool) -> tuple[list[Event], list[str]]:
    """The events in a column with a cell for each sample, and notes. A code that is held counts once."""
    numbers, cells = pd.factorize(column)
    texts = ["" if (text := code_text(cell)).lower() in _EMPTY else text for cell in cells]
    has_blanks = "" in texts or (numbers < 0).any()
    if (
        _TRIGGER_NAME.match(source)
        and not has_blanks
        and all(re.fullmatch(r"0|[1-9][0-9]{0,8}", text) for text in texts)
    ):
        events, notes = trigger_events(np.array(texts, int)[numbers], source, sfreq, every_step)
        events = [event._replace(remnant=False) for event in events]
    else:
        events, notes = _cell_events(np.array([*texts, ""], object)[numbers], source, sfreq)
    if any(event.code == "0" for event in events):
        notes.append(f"The value 0 of {source} is a class only if events names it, as in 0=rest")
    return events, notes


def _cell_events(codes: np.ndarray, source: str, sfreq: float) -> tuple[list[Event], list[str]]:
    starts, lengths = _runs(codes)
    levels, optional, notes = codes[starts], {"0"}, []
    filler = _resting_level(codes, ("", "0"))
    if filler not in (None, "", "0") and np.median(lengths[levels != filler]) < _SHORTEST_STATE_SECONDS * sfreq:
        optional.add(str(filler))
        notes.append(f"The value {filler} fills {source} between the markers, and is no event unless events names it")
    written = levels != ""
    zero_fills = np.mean(codes == "0") > 0.5 and not _zero_is_a_state(lengths[written], levels[written] == "0", sfreq)
    if zero_fills:
        written &= levels != "0"
    runs = zip(starts[written].tolist(), levels[written], lengths[written].tolist(), strict=True)
    return [Event(start, code, length, source, optional=code in optional) for start, code, length in runs], notes
