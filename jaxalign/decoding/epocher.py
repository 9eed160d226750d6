"""From chunks of live samples to trials like those of the training: a causal filter, a window, and resampling."""

import bisect
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxalign.data.filtering import Filter, Forwards
from jaxalign.data.joining import unit_factor
from jaxalign.data.mapping import ChannelMap
from jaxalign.data.processing import resampled
from jaxalign.decoding.input_spec import InputSpec
from jaxalign.errors import InputError

_GAP_SECONDS = 0.25  # a longer step between two time stamps is a break
_LATE_SECONDS = 10.0  # how late a marker may arrive
_EARLY_SECONDS = 600.0  # a marker that is further ahead of the EEG has another clock
_MOST_WAITING = 10_000
_CLOCK_SECONDS = (1.0, 30.0)  # the rate is checked from the first of these times after the start to the second
_CLOCK_ERROR = 0.05
_TRIALS_FOR_THE_UNIT = 9
_VOLT = 1e6  # microvolts


class Cut(NamedTuple):
    """An event of a live stream, and its trial."""

    time: float  # of the event
    code: str
    trial: np.ndarray | None  # None if the stream broke within it
    loss: str = "the EEG has a gap there"  # why there is no trial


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

    Args:
        input_spec: The decoder's.
        sfreq: Of the signal.
        every: It marks an event itself after so many seconds.
        channel_map: From the signal's channels to the decoder's, unless they are the same.
        gains: What makes microvolts of each channel, if the units are known.
        checks_rate: Whether the time stamps must bear `sfreq` out.
    """

    def __init__(
        self,
        input_spec: InputSpec,
        sfreq: float,
        every: float | None = None,
        *,
        channel_map: ChannelMap | None = None,
        gains: np.ndarray | None = None,
        checks_rate: bool = True,
    ) -> None:
        steps = input_spec.steps
        self._input = input_spec
        self._sfreq = sfreq
        self._every = every
        self._channel_map = channel_map
        self._channels = len(channel_map.source.names) if channel_map else input_spec.shape[0]
        self._gains = gains
        self._checks_rate = checks_rate
        self._sections = Filter(tuple(steps["band"]), steps["filter_order"], steps.get("notch")).sections(sfreq)
        self._first, self._last = (round(time * sfreq) for time in steps["window"])
        self._events: list[tuple[float, str]] = []  # in the order of their times, which need not be that of arrival
        self._early_trials: list[np.ndarray] = []
        self._factor = 1.0
        self._is_clocked = not checks_rate
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._filter, self._x, self._times = Forwards(self._sections), np.zeros((self._channels, 0)), np.zeros(0)
        self._next: float | None = None
        self._start = math.nan
        self._count = 0

    def mark(self, time: float, code: str) -> None:
        bisect.insort(self._events, (time if math.isfinite(time) else math.inf, code), key=lambda event: event[0])
        del self._events[_MOST_WAITING:]

    def broken(self) -> list[Cut]:
        """The events that still wait for samples, which will not come."""
        cuts = [Cut(time, code, None) for time, code in self._events]
        self._events.clear()
        return cuts

    def _in_microvolts(self, x: np.ndarray) -> np.ndarray:
        """By the first few trials, so that an artefact in one does not decide the unit."""
        if len(self._early_trials) < _TRIALS_FOR_THE_UNIT and x.any():
            self._early_trials.append(x)
            guess = unit_factor(np.array(self._early_trials))
            is_mislabelled = not 1 / _VOLT < guess < _VOLT  # senders confuse volts and microvolts
            self._factor = guess if self._gains is None or is_mislabelled else 1.0
        return x * self._factor

    def _trial(self, x: np.ndarray) -> np.ndarray:
        x = resampled(x, self._sfreq, self._input.sfreq or self._sfreq)
        x = self._in_microvolts(x)
        if self._channel_map is not None:
            x = self._channel_map(x)
        return self._input.referenced(self._input.fitted(x))

    def _contradicts_the_rate(self, steps: int, seconds: float) -> bool:
        """Whether so many steps cannot take so long, even with the jitter that stamps have."""
        return abs(steps / self._sfreq - seconds) > _CLOCK_ERROR * seconds + _GAP_SECONDS

    def _cut(self, time: float, code: str) -> Cut | None:
        """None while its samples are still to come."""
        times = self._times
        half = 0.5 / self._sfreq
        if time > times[-1] + half:
            return None
        place = int(np.abs(times - time).argmin())
        first = place + self._first
        last = place + self._last
        if time < times[-1] - _LATE_SECONDS and time < times[0] - half:
            return Cut(time, code, None, "its marker came too late, or is stamped by another clock")
        if time < times[0] - half or first < 0:
            return Cut(time, code, None)
        if last >= len(times):
            return None
        if self._checks_rate and self._contradicts_the_rate(last - first, times[last] - times[first]):
            return Cut(time, code, None, "its samples did not come at the stated rate")
        return Cut(time, code, self._trial(self._x[:, first : last + 1]))

    def _ready(self) -> Iterator[Cut]:
        if not len(self._times):
            return
        while self._events and self._events[-1][0] > self._times[-1] + _EARLY_SECONDS:
            yield Cut(*self._events.pop(), None, "its marker is stamped by another clock than the EEG")
        while self._events:
            cut = self._cut(*self._events[0])
            if cut is None:
                return
            del self._events[0]
            yield cut

    def _check_rate(self, times: np.ndarray) -> None:
        if not self._count:
            self._start = times[0]
        self._count += len(times)
        seconds = times[-1] - self._start
        if seconds > _CLOCK_SECONDS[0] and self._contradicts_the_rate(self._count - 1, seconds):
            raise InputError(
                f"the stream states {self._sfreq:g} Hz and brings about {(self._count - 1) / seconds:.0f} samples a "
                "second; set recorded_rate to the device's true rate, or mend the loss of samples."
            )
        self._is_clocked = seconds > _CLOCK_SECONDS[1]

    def _add(self, x: np.ndarray, times: np.ndarray) -> None:
        if not self._is_clocked:
            self._check_rate(times)
        x = x.astype(float) if self._gains is None else x * self._gains[:, None]
        kept = max(self._last, 0) - min(self._first, 0) + round(_LATE_SECONDS * self._sfreq)
        self._x = np.concatenate([self._x[:, -kept:], self._filter(x)], 1)
        self._times = np.concatenate([self._times[-kept:], times])
        if self._every:
            self._next = times[0] - min(self._first, 0) / self._sfreq if self._next is None else self._next
            while self._next <= times[-1]:
                self.mark(self._next, "")
                self._next += self._every

    def push(self, x: np.ndarray, times: np.ndarray) -> list[Cut]:
        """Take in `(channels, samples)`, and give the trials that are complete. A sample with NaN is a break."""
        sound = np.isfinite(x).all(0) & np.isfinite(times)
        found = list(self._ready())
        steps = np.diff(times, prepend=self._times[-1:] if len(self._times) else times[:1])
        breaks = ~sound | (np.abs(steps) > _GAP_SECONDS)
        for part in np.split(np.arange(len(times)), np.flatnonzero(breaks)):
            if len(part) and breaks[part[0]]:
                self._start_afresh()
            if len(part := part[sound[part]]):
                self._add(x[:, part], times[part])
                found += self._ready()
        return found
