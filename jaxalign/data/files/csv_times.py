"""When the rows of a table were recorded."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jaxalign.config.selection import Selection
from jaxalign.data.files import clock
from jaxalign.data.files.delimited import DelimitedTable, plain
from jaxalign.data.files.headers import TIME_NAME
from jaxalign.data.files.layouts import Layout
from jaxalign.errors import InputError

_SECONDS = {"s": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}  # by a unit's first letter
_SHORTEST_ROUND = 0.7  # seconds; a counter wraps after about one, and the stamps of packets can hide a part of it


@dataclass(frozen=True)
class Timing:
    """The rate of a table's samples, and where some were lost."""

    rate: float
    gaps: np.ndarray  # the samples before which some were lost
    lines: pd.Index  # the line of each sample in the file
    stamps: pd.Series | None = None  # the seconds since `start` by line, also for the lines without a sample
    start: float = 0.0
    notes: list[str] = field(default_factory=list)

    @property
    def seconds(self) -> np.ndarray | None:
        """Of the samples."""
        return None if self.stamps is None else self.stamps[self.lines].to_numpy()

    def samples_of(self, lines: pd.Index) -> list[int]:
        """For lines between the samples: the next sample, unless the one before is nearer in time."""
        following = np.searchsorted(self.lines, lines)
        if self.stamps is None or (seconds := self.seconds) is None:
            return following.tolist()
        own, before = self.stamps[lines].to_numpy(), np.maximum(following - 1, 0)
        is_nearer = np.abs(own - seconds[before]) < np.abs(seconds[np.minimum(following, len(seconds) - 1)] - own)
        return np.where(is_nearer, before, following).tolist()


def read_timing(
    table: DelimitedTable,
    rows: pd.DataFrame,
    is_sample: pd.Series,
    time: int | None,
    counter: int | None,
    layout: Layout,
    selection: Selection,
) -> Timing:
    """The rate is the user's, else the one that the file states, else that of its times."""
    lines = rows.index[is_sample]
    rate = selection.recorded_rate or _stated_rate(table, layout)
    counted = None if counter is None else clock.gaps_by_counter(table.numbers(rows[is_sample], [counter])[:, 0])
    gaps = np.array([], int) if counted is None else counted
    if time is None:
        if rate is None and len(layout.rates) != 1:
            raise InputError("it has no column of times; set recorded_rate, or time_column if it has one.")
        return Timing(rate or layout.rates[0], gaps, lines)

    stamps, start = _read_seconds(table, rows, time, rate)
    seconds = stamps[lines].to_numpy()
    if rate is not None and not seconds.any():  # a spreadsheet has rounded all times to one value
        return Timing(rate, gaps, lines)
    if (back := clock.step_back(seconds)) is not None:
        raise InputError(
            f"the time does not rise at line {lines[back]}; give one recording a file, in its order, with unrounded "
            "times. If all times are the same, set recorded_rate."
        )
    timed = clock.gaps_by_time(seconds)
    if counted is not None:  # a counter cannot show a pause that is a whole number of its rounds
        timed = timed[np.diff(seconds)[timed - 1] > _SHORTEST_ROUND]
    gaps = np.union1d(gaps, timed)
    if rate is None:
        return Timing(clock.rate_by_times(seconds, gaps, layout.rates), gaps, lines, stamps, start)
    notes = clock.checked_rate(rate, seconds, gaps, is_users=selection.recorded_rate is not None)
    return Timing(rate, gaps, lines, stamps, start, notes)


def _stated_rate(table: DelimitedTable, layout: Layout) -> float | None:
    stated = layout.stated_rate and re.search(layout.stated_rate, " ".join([table.title, *table.names]).lower())
    if not stated:
        return None
    if not 1 <= float(stated[1]) <= 1e6:
        raise InputError(f"its header gives the rate {stated[1][:12]} Hz; set recorded_rate.")
    return float(stated[1])


def _read_seconds(table: DelimitedTable, rows: pd.DataFrame, time: int, rate: float | None) -> tuple[pd.Series, float]:
    """The seconds since the first row, and the number that the first row has."""
    first = str(rows[time].iloc[0])
    if re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[ T]", first):
        stamps = pd.to_datetime(rows[time], format="ISO8601", errors="coerce", utc=True)
    elif re.fullmatch(r"[0-9]{1,2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?", first):
        stamps = pd.to_timedelta(rows[time], errors="coerce")
        stamps += pd.Timedelta(days=1) * (stamps.diff() < pd.Timedelta(hours=-23)).cumsum()  # past midnight
    elif re.fullmatch(r"[0-9]{1,2}:[0-9]{2}[.,][0-9]", first):
        raise InputError(
            f"a spreadsheet has rounded its times to {first!r}; set recorded_rate, and columns with - for the time."
        )
    elif re.search(r"[0-9] [0-9]{1,2}:[0-9]{2}", first):
        raise InputError(f"its times are dates such as {first[:30]!r}; write them as in 2024-12-31 23:59:59.999.")
    else:
        numbers = table.numbers(rows, [time])[:, 0]
        elapsed = numbers - numbers[0]
        return pd.Series(elapsed * _unit(table.names[time], elapsed, rate), rows.index), float(numbers[0])
    if stamps.isna().any():
        raise InputError(f"line {stamps.isna().idxmax()} has no valid time; repair or delete that line.")
    return (stamps - stamps.iloc[0]).dt.total_seconds(), 0.0


def _unit(name: str, elapsed: np.ndarray, rate: float | None) -> float:
    """In seconds. Without a unit in the column's name, only one gives a rate that EEG can have."""
    if (named := TIME_NAME.fullmatch(plain(name))) and named["unit"]:
        return _SECONDS[named["unit"][0]]
    steps = np.diff(elapsed)
    if rate and np.mean(steps == 1) > 0.9:  # it counts the samples
        return 1 / rate
    if (steps == 1).all():
        raise InputError(
            f"the column {name!r} counts in ones, as samples and milliseconds do; set recorded_rate, or name it "
            "time_ms."
        )
    step = clock.usual_period(elapsed)
    longest = 2 / rate if rate else 1 / clock.RATES[0]
    return next((unit for unit in _SECONDS.values() if step * unit <= longest), 1.0)
