"""Where a window counts from: the event in a recording, and the start of the task in a MOABB dataset.

MOABB's task starts `dataset.interval[0]` seconds after its event. In most ERP and SSVEP datasets that event is the
stimulus, which other recordings mark too. In those of `STIMULUS_DELAYS` it is the start of a stored epoch. In a motor
imagery dataset with a later start it opens the trial, and the task starts with the cue, which other recordings mark.
"""

from collections.abc import Mapping, Sequence
from typing import Any

WINDOW_ORIGIN = "window_origin"
"""The entry of `Trials.preprocessing` with the seconds from the stimulus or cue to the window's zero, unless 0."""

CUE_DELAY = "cue_delay"
"""The entry with the seconds from MOABB's event to the cue of an imagery task, unless 0."""

STIMULUS_DELAYS = {"Dong2023": 0.5, "Liu2020BETA": 0.5, "Nakanishi2015": 0.15, "Wang2016": 0.5}
"""The seconds from MOABB's event to the flicker, where MOABB marks the first sample of epochs that start earlier."""

SAME_SECONDS = 0.02
"""Windows that differ by no more count as the same."""

SPARE_SAMPLES = 2
"""By so many samples can trials differ that were cut alike at another rate."""


def moabb_record(dataset: str, paradigm: str, task_start: float) -> dict[str, float]:
    """The entries of `Trials.preprocessing` for a MOABB dataset whose interval begins at `task_start`."""
    start = task_start - STIMULUS_DELAYS.get(dataset, 0.0)
    if not start:
        return {}
    return {CUE_DELAY if paradigm == "imagery" and start > 0 else WINDOW_ORIGIN: start}


def shifted(window: Sequence[float], seconds: float) -> list[float]:
    """Sums are rounded, so that a window which is shifted there and back is the same again."""
    return [round(time + seconds, 9) if seconds else time for time in window]


def window_from_event(record: Mapping[str, Any]) -> list[float] | None:
    """The window of `Trials.preprocessing`, counted from the stimulus or cue."""
    return shifted(record["window"], record.get(WINDOW_ORIGIN, 0.0)) if record.get("window") else None
