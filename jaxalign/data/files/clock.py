"""The rate of a recording and the samples that it lost, from a time stamp or a counter at each sample."""

import numpy as np
import pandas as pd

from jaxalign.errors import InputError

RATES = (20.0, 20_000.0)
FEWEST_SAMPLES = 64
_STRETCH = 32  # samples; a headset stamps them as their packets arrive, so single steps say little
_HORIZON = 512  # samples within which late stamps catch up


def typical_period(seconds: np.ndarray, reach: int = _HORIZON) -> float:
    """The time from one sample to the next, measured over stretches of `reach` samples."""
    reach = max(1, min(reach, len(seconds) // 2))
    return float(np.median(seconds[reach:] - seconds[:-reach])) / reach


def step_back(seconds: np.ndarray) -> int | None:
    """The sample at which the time falls by more than jitter explains, or any sample if it never rises."""
    steps, period = np.diff(seconds), typical_period(seconds, _STRETCH)
    if typical_period(seconds) <= 0 or steps.min() < -max(1.0, _STRETCH * period):
        return int(steps.argmin()) + 1
    return None


def gaps_by_time(seconds: np.ndarray, rate: float | None) -> np.ndarray:
    """The samples before which some were lost. The stamps jump there, and unlike after a late packet, stay later."""
    steps = np.diff(seconds)
    period = 1 / rate if rate else typical_period(seconds, _STRETCH)
    lag = pd.Series(seconds - period * np.arange(len(seconds))).rolling(_STRETCH, min_periods=1).median()
    before, after = lag.to_numpy()[:-1], lag.shift(1 - _STRETCH).ffill().to_numpy()[1:]
    usual = 0 if (steps > 1.5 * period).mean() < 0.01 else np.quantile(steps, 0.99)
    jumps = np.flatnonzero((steps > max(1.7 * period, 1.5 * usual)) & (after - before > 0.7 * period)) + 1

    period = _exact_period(seconds, period)
    lags = seconds - period * np.arange(len(seconds))

    def lasts(sample: int) -> bool:
        jump = steps[sample - 1] - period
        horizon = max(_HORIZON, round(4 * min(jump / period, len(seconds))))
        delay = np.median(lags[sample : sample + horizon]) - np.median(lags[max(0, sample - horizon) : sample])
        return bool(delay > max(0.7 * period, jump / 4))

    return np.array([sample for sample in jumps.tolist() if lasts(sample)], int)


def _exact_period(seconds: np.ndarray, rough: float) -> float:
    """The mean over the stretches that hold no jump, in which the rounding of the stamps cancels.

    Stamps that come in bursts leave few such stretches, and then longer ones have to do.
    """
    stretches = (seconds[_STRETCH:] - seconds[:-_STRETCH]) / _STRETCH
    regular = np.abs(stretches - rough) < 0.7 * rough / _STRETCH
    has_bursts = np.mean(np.diff(seconds) < rough / 2) > 0.3
    if has_bursts or regular.mean() < 0.25:
        return typical_period(seconds, 4 * _HORIZON)
    return float(stretches[regular].mean())


def measured_rate(seconds: np.ndarray, gaps: np.ndarray) -> float:
    steps = np.delete(np.diff(seconds), gaps - 1)
    rate = len(steps) / steps.sum() if steps.sum() > 0 else np.inf
    if not RATES[0] <= rate <= RATES[1]:
        raise InputError(
            f"the times give {rate:.4g} samples a second, expected 20 to 20,000; record every sample with its "
            "time in seconds, or set recorded_rate."
        )
    return round(rate) if abs(rate - round(rate)) < 1e-3 * rate else round(rate, 2)


def gaps_by_counter(counter: np.ndarray) -> np.ndarray | None:
    """The samples before which some were lost, unless the column is no counter that rises evenly and wraps around."""
    steps = np.diff(counter)
    step = np.median(steps)
    wraps = (counter[:-1] > counter.max() - step) & (counter[1:] < counter.min() + step)
    regular = (steps == step) | wraps
    if not (step > 0 and regular.mean() > 0.9):
        return None
    return np.flatnonzero(~regular) + 1
