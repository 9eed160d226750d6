"""The rate of a recording and the samples that it lost, from a time stamp or a counter at each sample.

A rate that is stated wins, and the stamps only check it. Without one, the stamps choose among the rates that devices
have. If they leave a doubt, the user is asked.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxalign.errors import InputError

RATES = (20.0, 20_000.0)
FEWEST_SAMPLES = 64
DEVICE_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 1200, 2000, 2048, 4000)

_STRETCH = 32  # samples; a headset stamps them as their packets arrive, so single steps say little
_HORIZON = 512  # samples within which late stamps catch up
_QUARTILES = (0.25, 0.5, 0.75)
_IN_PACKETS = 0.55  # the largest share of samples that start a packet, if stamps come in packets
_PARTS = 8  # of a recording; one gap spoils only one of them

# As shares of the rate.
_CLOCK_ERROR = 0.005  # between a device and the computer that stamps its samples
_PRECISE = 0.001
_WORTH_A_NOTE = 0.02
_CONTRADICTION = 0.1
_HIDDEN_LOSS = 0.15
_LARGEST_DOUBT = 0.05


class Measured(NamedTuple):
    """What the stamps say of the rate."""

    rate: float
    doubt: float  # the share by which the true rate may differ
    is_steady: bool
    wanders: bool  # as stamps do where samples are lost too often to be seen one by one


def _median_period(seconds: np.ndarray, samples: np.ndarray, reach: int) -> float:
    """Over stretches of `reach` stamps, which belong to these samples."""
    reach = max(1, min(reach, len(seconds) // 2))
    return float(np.median((seconds[reach:] - seconds[:-reach]) / (samples[reach:] - samples[:-reach])))


def _rough_period(seconds: np.ndarray) -> float:
    return _median_period(seconds, np.arange(len(seconds)), _HORIZON)


def _arrivals(seconds: np.ndarray) -> np.ndarray:
    """The samples whose stamps tell the time. Of a packet that is stamped all at once, that is the first."""
    found = np.flatnonzero(np.diff(seconds) > _rough_period(seconds) / 2) + 1
    return found if 1 < len(found) < _IN_PACKETS * len(seconds) else np.arange(len(seconds))


def _periods(seconds: np.ndarray) -> np.ndarray:
    """The time for each sample, from one arrival to the next."""
    arrivals = _arrivals(seconds)
    return np.diff(seconds[arrivals]) / np.diff(arrivals)


def _is_steady(periods: np.ndarray) -> bool:
    """Whether no stamp ever catches up, so that all long steps are gaps, however many there are."""
    return bool(periods.min() > np.median(periods) / 2)


def usual_period(seconds: np.ndarray) -> float:
    """The time from one sample to the next, whatever the pauses, the jitter and the rounding of the stamps."""
    periods = _periods(seconds)
    if _is_steady(periods):
        return float(periods[periods <= 1.5 * np.median(periods)].mean())
    arrivals = _arrivals(seconds)
    reach = min(_HORIZON * len(arrivals) // len(seconds), len(arrivals) // _PARTS)
    return _median_period(seconds[arrivals], arrivals, reach)


def step_back(seconds: np.ndarray) -> int | None:
    """The sample at which the time falls by more than jitter explains, or any sample if it never rises."""
    steps = np.diff(seconds)
    period = _rough_period(seconds)
    if period <= 0 or steps.min() < -max(1.0, _STRETCH * period):
        return int(steps.argmin()) + 1
    return None


def gaps_by_time(seconds: np.ndarray) -> np.ndarray:
    """The samples before which some were lost. The stamps jump there, and unlike after a late packet, stay later."""
    steps = np.diff(seconds)
    period = usual_period(seconds)
    lags = seconds - period * np.arange(len(seconds))
    smoothed = pd.Series(lags).rolling(_STRETCH, min_periods=1).median()
    rises = smoothed.shift(1 - _STRETCH).ffill().to_numpy()[1:] - smoothed.to_numpy()[:-1]
    usual_wait = 0 if (steps > 1.5 * period).mean() < 0.01 else np.quantile(steps, 0.99)
    stays_later = rises > 0.7 * period
    gaps = []
    if _is_steady(periods := _periods(seconds)):
        gaps = [sample for sample in _arrivals(seconds)[1:][periods > 1.7 * period] if stays_later[sample - 1]]
        lost = np.zeros(len(seconds))
        lost[gaps] = np.r_[0, steps - period][gaps]
        lags -= lost.cumsum()

    jumps = np.flatnonzero((steps > max(1.7 * period, 1.5 * usual_wait)) & stays_later) + 1
    jumps = np.setdiff1d(jumps, gaps).astype(int)
    for sample in jumps[np.argsort(-steps[jumps - 1])].tolist():  # the largest first
        jump = steps[sample - 1] - period
        horizon = max(_HORIZON, round(4 * min(jump / period, len(seconds))))
        earlier = np.quantile(lags[max(0, sample - horizon) : sample], _QUARTILES)
        later = np.quantile(lags[sample : sample + horizon], _QUARTILES)
        jitter = min(earlier[2] - earlier[0], later[2] - later[0])
        if later[1] - earlier[1] > max(0.7 * period, jump / 4, 1.5 * jitter):
            gaps.append(sample)
            lags[sample:] -= min(jump, later[1] - earlier[1])  # so that it does not count for its neighbours too
    return np.array(sorted(gaps), int)


def _measured(seconds: np.ndarray, gaps: np.ndarray) -> Measured:
    """The slope that all stretches between gaps share, and how far their scatter could tilt it."""
    arrivals = np.setdiff1d(_arrivals(seconds), gaps)  # the first sample after a gap may be any of its packet
    stretch = np.searchsorted(gaps, arrivals, side="right")
    points = pd.DataFrame({"sample": arrivals.astype(float), "time": seconds[arrivals]})
    samples, times = (points - points.groupby(stretch).transform("mean")).to_numpy().T
    if samples @ times <= 0:
        return Measured(np.inf, np.inf, False, False)
    period = (samples @ times) / (samples @ samples)
    lateness = times - period * samples
    scatter = np.ptp(np.quantile(lateness, [0.05, 0.95]))
    earliest = [part.min() for part in np.array_split(lateness, min(_PARTS, len(lateness)))]
    return Measured(
        rate=float(1 / period),
        doubt=float(scatter / (period * np.ptp(samples))),
        is_steady=_is_steady(_periods(seconds)),
        wanders=bool(np.ptp(earliest) > period + scatter / 3),
    )


def checked_rate(stated: float, seconds: np.ndarray, gaps: np.ndarray, is_users: bool) -> list[str]:
    """Notes on a rate that the file or the user states. A file whose own stamps contradict it is refused."""
    measured = _measured(seconds, gaps)
    difference = abs(measured.rate / stated - 1) - measured.doubt
    if difference > _CONTRADICTION and not is_users:
        raise InputError(
            f"it states {stated:g} Hz, but its times give about {measured.rate:.4g} Hz; set recorded_rate to the "
            "device's true rate."
        )
    if difference > _WORTH_A_NOTE:
        return [f"Read at the stated {stated:g} Hz, though the times give about {measured.rate:.3g} Hz"]
    return []


def rate_by_times(seconds: np.ndarray, gaps: np.ndarray, known: Sequence[float] = ()) -> float:
    """For a file that states none. `known` has the rates of its kind of headset."""
    rate, doubt, is_steady, wanders = _measured(seconds, gaps)
    if not RATES[0] <= rate <= RATES[1]:
        raise InputError(
            f"the times give {rate:.4g} samples a second, expected 20 to 20,000; record every sample with its "
            "time in seconds, or set recorded_rate."
        )
    for candidates, leeway in ((known, _WORTH_A_NOTE), (DEVICE_RATES, _CLOCK_ERROR)):
        fitting = [candidate for candidate in candidates if abs(rate / candidate - 1) <= doubt + leeway]
        faster = [candidate for candidate in candidates if rate < candidate < (1 + _HIDDEN_LOSS) * rate]
        if len(fitting) == 1 and doubt < _LARGEST_DOUBT and not (wanders and set(faster) - set(fitting)):
            return fitting[0]
    if is_steady and not wanders and doubt < _PRECISE:
        return round(rate) if abs(rate - round(rate)) < _PRECISE * rate else round(rate, 2)
    raise InputError(
        f"its times are too uneven to give the sampling rate, which may be about {rate:.3g} Hz; set recorded_rate "
        "to the device's rate."
    )


def gaps_by_counter(counter: np.ndarray) -> np.ndarray | None:
    """The samples before which some were lost, unless the column is no counter that rises evenly and wraps around."""
    steps = np.diff(counter)
    step = np.median(steps)
    wraps = (counter[:-1] > counter.max() - step) & (counter[1:] < counter.min() + step)
    regular = (steps == step) | wraps
    if not (step > 0 and regular.mean() > 0.9):
        return None
    return np.flatnonzero(~regular) + 1
