"""Band, window and rate for trials that are already cut, with the filter and resampler that MOABB uses."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jaxalign.config.selection import Selection
from jaxalign.data import history
from jaxalign.data.filtering import LOOKS_AHEAD, Filter
from jaxalign.data.limits import check_size
from jaxalign.errors import InputError


def resampled(x: np.ndarray, old: float, new: float) -> np.ndarray:
    """Trials, over their last axis, as `mne.Epochs.resample` does it."""
    if old == new:
        return x
    from mne.filter import resample

    return resample(x.astype(float), new, old, npad="auto", pad="edge", verbose="error")


def window_samples(window: tuple[float, float], sfreq: float, samples: int, first: float = 0.0) -> range:
    """The samples from a window's start to its end, both included, in trials that begin at `first` seconds."""
    start, last = (round(min(max((time - first) * sfreq, -1), samples + 1)) for time in window)
    if start < 0 or last > samples:  # 0-3 s is a fair name for 300 samples at 100 Hz, though the last is at 2.99 s.
        raise InputError(
            f"window {window[0]:g},{window[1]:g} reaches outside the trials, which span {first:g} to "
            f"{first + (samples - 1) / sfreq:g} s; choose a window within that."
        )
    kept = range(start, min(last + 1, samples))
    if len(kept) < 2:
        raise InputError(f"window {window[0]:g},{window[1]:g} holds under two samples at {sfreq:g} Hz; widen it.")
    return kept


@dataclass(frozen=True)
class Processing:
    """Filter, then crop, then resample. A step that is `None` is left out."""

    sfreq: float | None
    samples: int
    filtering: Filter = Filter()
    window: range | None = None
    rate: float | None = None
    cuts_the_end: bool = False

    @classmethod
    def plan(cls, selection: Selection, sfreq: float | None, samples: int) -> Self:
        """The steps that a selection asks of trials of this rate and length. `samples` becomes their final length."""
        if sfreq is None:
            for name in ("band", "notch", "window", "rate"):
                if getattr(selection, name) is not None:
                    raise InputError(f"{name} needs the sampling rate, which is unknown; add sfreq to the data.")
            return cls(sfreq, samples)
        (filtering := Filter.of(selection)).check(sfreq)
        window = window_samples(selection.window, sfreq, samples) if selection.window else None
        cuts_the_end = window is not None and window.stop < samples
        samples = len(window) if window else samples
        rate = None if selection.rate == sfreq else selection.rate
        if rate and (samples := round(rate / sfreq * samples)) < 2:
            raise InputError(f"rate {rate:g} Hz leaves under two samples a trial; choose a higher one.")
        check_size("samples in a trial", samples)
        return cls(sfreq, samples, filtering, window, rate, cuts_the_end)

    def apply(self, block: np.ndarray) -> np.ndarray:
        if self.filtering and self.sfreq:
            block = self.filtering.of_signals(block, self.sfreq)
        if self.window:
            block = block[..., self.window.start : self.window.stop]
        return resampled(block, self.sfreq, self.rate) if self.rate and self.sfreq else block

    def record(self) -> dict[str, Any]:
        """The steps as entries of `Trials.preprocessing`."""
        steps: dict[str, Any] = {"rate": self.rate or self.sfreq}
        if self.filtering:
            steps |= self.filtering.record()
        if self.window and self.sfreq:
            steps["window"] = [self.window[0] / self.sfreq, self.window[-1] / self.sfreq]
        if self.cuts_the_end and self.filtering.runs_backwards:
            steps[LOOKS_AHEAD] = True
        return steps

    def added_to(self, earlier: list[history.Step]) -> list[history.Step]:
        """The history of trials that had the `earlier` one."""
        record = self.record()
        steps = [*earlier, *history.filter_steps(record, whole_recordings=False)]
        if "window" in record:
            steps.append(history.window_within(steps, record["window"]))
        return steps + history.resampling_steps([self.sfreq], self.rate)

    def notes(self) -> list[str]:
        notes = []
        if self.filtering:
            notes.append(Filter.TRANSIENTS)
        if self.rate:
            notes.append(f"Resampled from {self.sfreq:g} to {self.rate:g} Hz.")
        return notes
