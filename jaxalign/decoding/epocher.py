"""From chunks of live samples to trials like those of the training: a causal filter, a window, and resampling."""

import warnings
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxalign.data.filtering import Filter, Forwards
from jaxalign.data.joining import unit_factor
from jaxalign.data.processing import resampled
from jaxalign.decoding.input_spec import InputSpec
from jaxalign.errors import InputError

_GAP_SECONDS = 0.25  # a longer step between two time stamps is a break
_LATE_SECONDS = 10.0  # how late a marker may arrive
_MOST_WAITING = 10_000
_CLOCK_SECONDS, _CLOCK_ERROR = 5.0, 0.05  # the rate is checked once, over so long


class Cut(NamedTuple):
    """An event of a live stream, and its trial."""

    time: float  # of the event
    code: str
    trial: np.ndarray | None  # None if the stream broke within it


def check_live(input_spec: InputSpec) -> None:
    if not (input_spec.continuous and input_spec.ch_names and input_spec.steps.get("causal")):
        cause = (
            "its filter runs backwards too"
            if input_spec.continuous
            else "it was trained on trials that were already cut"
        )
        raise InputError(
            f"this decoder cannot run live, since {cause}; train one on continuous recordings, with causal."
        )


class OnlineEpocher:
    """Cuts trials out of a live signal, using a buffer of fixed size.

    With `every`, it marks an event itself after so many seconds.
    """

    def __init__(self, input_spec: InputSpec, sfreq: float, every: float | None = None) -> None:
        steps = input_spec.steps
        self._input, self._sfreq, self._every = input_spec, sfreq, every
        self._sections = Filter(tuple(steps["band"]), steps["filter_order"], steps.get("notch")).sections(sfreq)
        self._first, self._last = (round(time * sfreq) for time in steps["window"])
        self._events: deque[tuple[float, str]] = deque(maxlen=_MOST_WAITING)
        self._factor: float | None = None
        self._clocked = False
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._filter, self._x, self._times = Forwards(self._sections), np.zeros((self._input.shape[0], 0)), np.zeros(0)
        self._next: float | None = None

    def mark(self, time: float, code: str) -> None:
        self._events.append((time, code))

    def broken(self) -> list[Cut]:
        """The events that still wait for samples, which will not come."""
        return [Cut(*self._events.popleft(), None) for _ in range(len(self._events))]

    def _trial(self, x: np.ndarray) -> np.ndarray:
        x = resampled(x, self._sfreq, self._input.sfreq or self._sfreq)
        if self._factor is None and x.any():
            self._factor = unit_factor(x[None])
        x = self._input.fitted(x) * (self._factor or 1)
        return x - x.mean(0) if self._input.steps.get("average_reference") else x

    def _ready(self) -> Iterator[Cut]:
        half, times = 0.5 / self._sfreq, self._times
        while len(times) and self._events:
            time, code = self._events[0]
            place = int(np.abs(times - time).argmin())
            lost = time < times[0] - half or (time <= times[-1] and place + self._first < 0)
            if not lost and (time > times[-1] + half or place + self._last >= len(times)):
                return
            self._events.popleft()
            yield Cut(
                time, code, None if lost else self._trial(self._x[:, place + self._first : place + self._last + 1])
            )

    def _add(self, x: np.ndarray, times: np.ndarray) -> None:
        kept = max(self._last, 0) - min(self._first, 0) + round(_LATE_SECONDS * self._sfreq)
        self._x = np.concatenate([self._x[:, -kept:], self._filter(x.astype(float))], 1)
        self._times = np.concatenate([self._times[-kept:], times])
        if not self._clocked and (seconds := self._times[-1] - self._times[0]) > _CLOCK_SECONDS:
            self._clocked, rate = True, (len(self._times) - 1) / seconds
            if abs(rate / self._sfreq - 1) > _CLOCK_ERROR:
                warnings.warn(
                    f"the stream states {self._sfreq:g} Hz and brings {rate:.0f} samples a second, so the band and the "
                    "window are wrong; mend its rate, or the loss of samples.",
                    stacklevel=1,
                )
        if self._every:
            self._next = times[0] - min(self._first, 0) / self._sfreq if self._next is None else self._next
            while self._next <= times[-1]:
                self.mark(self._next, "")
                self._next += self._every

    def push(self, x: np.ndarray, times: np.ndarray) -> list[Cut]:
        """Take in `(channels, samples)`, and give the trials that are complete. A sample with NaN is a break."""
        sound, found = np.isfinite(x).all(0), list(self._ready())
        steps = np.diff(times, prepend=self._times[-1:] if len(self._times) else times[:1])
        breaks = ~sound | (np.abs(steps) > _GAP_SECONDS)
        for part in np.split(np.arange(len(times)), np.flatnonzero(breaks)):
            if len(part) and breaks[part[0]]:
                self._start_afresh()
            if len(part := part[sound[part]]):
                self._add(x[:, part], times[part])
                found += self._ready()
        return found
