"""The rate of a recording and the samples that it lost, from a time stamp or a counter at each sample."""

import numpy as np
import pandas as pd

from jaxalign.errors import InputError

RATES = (20.0, 20_000.0)
FEWEST_SAMPLES = 64
_STRETCH = 32  # samples; a headset stamps them as their packets arrive, so single steps say little
_HORIZON = 512  # samples within which late stamps catch up
_LONGEST_BURST_SECONDS = 1.5
_QUARTILES = (0.25, 0.5, 0.75)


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


def _is_steady(seconds: np.ndarray) -> bool:
    """Whether no stamp ever catches up, so that all long steps are gaps, however many there are."""
    return bool(np.diff(seconds).min() > typical_period(seconds) / 2)


def gaps_by_time(seconds: np.ndarray, rate: float | None) -> np.ndarray:
    """The samples before which some were lost. The stamps jump there, and unlike after a late packet, stay later."""
    steps = np.diff(seconds)
    period = 1 / rate if rate else typical_period(seconds, _STRETCH)
    lag = pd.Series(seconds - period * np.arange(len(seconds))).rolling(_STRETCH, min_periods=1).median()
    before, after = lag.to_numpy()[:-1], lag.shift(1 - _STRETCH).ffill().to_numpy()[1:]
    usual = 0 if (steps > 1.5 * period).mean() < 0.01 else np.quantile(steps, 0.99)
    jumps = np.flatnonzero((steps > max(1.7 * period, 1.5 * usual)) & (after - before > 0.7 * period)) + 1

    if _is_steady(seconds):
        return jumps
    period = exact_period(seconds)
    lags, gaps = seconds - period * np.arange(len(seconds)), []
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


def exact_period(seconds: np.ndarray) -> float:
    """The time from one sample to the next, whatever the pauses, the jitter and the rounding of the stamps."""
    steps, long = np.diff(seconds), typical_period(seconds)
    if np.mean(steps < long / 2) > 0.3:  # the stamps come in bursts, and only their mean says something
        waits = np.flatnonzero(steps > 2 * long)
        whole_bursts = steps[waits[0] : waits[-1]] if len(waits) > 1 else steps
        without_pauses = whole_bursts[whole_bursts < _LONGEST_BURST_SECONDS]
        return float(without_pauses.mean()) if without_pauses.sum() > 0 else long
    if _is_steady(seconds):
        return float(steps[steps < 1.5 * np.median(steps)].mean())
    return long


def measured_rate(seconds: np.ndarray, gaps: np.ndarray) -> float:
    stretches = [np.diff(stretch) for stretch in np.split(seconds, gaps)]
    if np.mean(np.diff(seconds) == 0) > 0.5:  # many samples share each stamp, so only whole packets can be timed
        stretches = [steps[rises[0] : rises[-1]] for steps in stretches if len(rises := np.flatnonzero(steps))]
    steps = np.concatenate([np.zeros(0), *stretches])
    rate = len(steps) / steps.sum() if steps.sum() > 0 else np.inf
    if not RATES[0] <= rate <= RATES[1]:
        raise InputError(
            f"the times give {rate:.4g} samples a second, expected 20 to 20,000; record every sample with its "
            "time in seconds, or set recorded_rate."
        )
    return round(rate) if abs(rate - round(rate)) < 1e-3 * rate else round(float(rate), 2)


def gaps_by_counter(counter: np.ndarray) -> np.ndarray | None:
    """The samples before which some were lost, unless the column is no counter that rises evenly and wraps around."""
    steps = np.diff(counter)
    step = np.median(steps)
    wraps = (counter[:-1] > counter.max() - step) & (counter[1:] < counter.min() + step)
    regular = (steps == step) | wraps
    if not (step > 0 and regular.mean() > 0.9):
        return None
    return np.flatnonzero(~regular) + 1
