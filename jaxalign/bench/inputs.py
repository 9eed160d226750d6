"""Simulated signals that are as hard to whiten as band-passed EEG."""

import numpy as np

from jaxalign.data.trials import Trials


def signals(groups: int, trials: int, channels: int, times: int, *, deficient: bool = False) -> np.ndarray:
    """Centred float32 `(groups, trials, channels, times)`, in microvolts.

    Each group mixes sources whose power spans four orders of magnitude, and varies from trial to trial. `deficient`
    takes the average reference, which empties one direction.
    """
    random = np.random.default_rng(0)
    x = np.empty((groups, trials, channels, times), np.float32)
    for group in x:
        mixing = np.linalg.qr(random.standard_normal((channels, channels)))[0] * np.geomspace(50, 0.5, channels)
        mixing = mixing - mixing.mean(0) * deficient
        gains = np.exp(0.25 * random.standard_normal((trials, 1, channels)))
        group[:] = (mixing * gains).astype(np.float32) @ random.standard_normal(group.shape, np.float32)
        group -= group.mean(-1, keepdims=True)
    return x


def cohort(subjects: int, trials: int, channels: int, times: int) -> Trials:
    """Such signals in two classes, of which the second is louder on the first channel."""
    x = signals(subjects, trials, channels, times).reshape(-1, channels, times)
    numbers = np.arange(len(x))
    x[1::2, 0] *= 1.1
    return Trials(x, numbers % 2, 1 + numbers // trials, sfreq=128, name="simulated")
