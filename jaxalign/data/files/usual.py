"""The band and the window that continuous recordings get where the user gives none."""

import math
from dataclasses import dataclass

import numpy as np

from jaxalign.config.selection import REGRESSION, Selection
from jaxalign.data.files.recording_info import RecordingInfo
from jaxalign.data.labels import are_numbers
from jaxalign.data.tasks import flicker_frequencies, task_of_classes, task_of_name

BANDS: dict[str | None, tuple[float, float]] = {
    "imagery": (8.0, 32.0),
    "p300": (1.0, 24.0),
    "ssvep": (7.0, 45.0),
    "sleep": (0.1, 45.0),
    None: (0.5, 45.0),
}
"""By task. The first three are MOABB's."""

STAGE_SECONDS = 30.0
_WINDOW_ENDS = {"imagery": 3.0, "p300": 0.8, "ssvep": 3.0, "sleep": 29.99, None: 3.0}
_SHORTEST_WINDOW = 0.8  # an evoked response takes this long, however soon the next stimulus comes
_SHORTEST_IMAGERY = 1.5
_HIGHEST_SHARE = 0.45  # of the sampling rate
_AROUND_FLICKER = 1.25  # the factor by which the band reaches beyond the lowest and the highest flicker


@dataclass(frozen=True)
class Usual:
    """The task of some recordings, and the defaults that follow from it."""

    task: str | None
    band: tuple[float, float]
    window: tuple[float, float]
    notes: list[str]


def usual_for(infos: list[RecordingInfo], selection: Selection, classes: tuple[str, ...]) -> Usual:
    """The task is the user's, else the one that the classes' names give, else the one that the files' names give."""
    given = selection.paradigm or selection.usual_paradigm
    room = _room(infos, classes)
    are_measures = (selection.label or selection.task == REGRESSION) and are_numbers(classes)
    names = () if are_measures else classes  # an age of 8.5 years is no flicker
    task = given or _task_by_names(infos, names, room)
    band = BANDS[task]
    end = _WINDOW_ENDS[task]

    flickers = flicker_frequencies(names)
    if task == "ssvep" and flickers and not selection.usual_paradigm:
        band = _around(band, flickers)
    if not given or task == "sleep":
        band = _within_rate(band, min(info.sfreq for info in infos), selection.rate)
    if not given and room < end:
        end = max(math.floor(10 * room + 1e-6) / 10, _SHORTEST_WINDOW)
    return Usual(task, band, (0.0, end), [] if given else _notes(task, band, end, selection))


def _room(infos: list[RecordingInfo], classes: tuple[str, ...]) -> float:
    """The seconds that nine in ten trials have before the next begins, or before their labelled file ends."""
    gaps: list[float] = []
    for info in infos:
        onsets = np.unique([event.sample for event in info.trials(classes)[0]])
        samples = [info.length - 1] if info.is_labelled else np.diff(onsets)
        gaps.extend(np.divide(samples, info.sfreq))
    return float(np.quantile(gaps, 0.1, method="higher")) if gaps else math.inf


def _task_by_names(infos: list[RecordingInfo], classes: tuple[str, ...], room: float) -> str | None:
    """`left` and `right` in quick succession are the sides of a stimulus or of a key."""
    named = {task_of_name(info.entry.task) for info in infos}
    task = task_of_classes(classes) or (named.pop() if len(named) == 1 else None)
    return None if task == "imagery" and room < _SHORTEST_IMAGERY else task


def _around(band: tuple[float, float], flickers: list[float]) -> tuple[float, float]:
    low = band[0] if min(flickers) > band[0] else min(flickers) / _AROUND_FLICKER
    high = band[1] if max(flickers) <= 0.9 * band[1] else max(flickers) * _AROUND_FLICKER
    return low, high


def _within_rate(band: tuple[float, float], recorded: float, wanted: float | None) -> tuple[float, float]:
    low, high = band
    if high >= recorded / 2:
        high = _HIGHEST_SHARE * recorded
    if wanted and high > wanted / 2:
        high = _HIGHEST_SHARE * wanted
    return (low, round(high, 2)) if high > low else band


def _notes(task: str | None, band: tuple[float, float], end: float, selection: Selection) -> list[str]:
    defaults = {"band": f"{band[0]:g}-{band[1]:g} Hz", "window": f"0 to {end:g} s"}
    taken = {name: text for name, text in defaults.items() if not getattr(selection, name)}
    if not taken:
        return []
    values = ", ".join(taken.values())
    options = " or ".join(["paradigm", *taken])
    if task is None:
        return [f"The task is unknown, so the trials keep much: {values}. Set {options} to suit the task."]
    return [f"Taken for the task {task}, by the names of the classes or files: {values}. Else set {options}."]
