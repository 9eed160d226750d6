"""Knowing code that cannot be traced by what it computes: a few numbers, which change with any part of its output."""

import functools

import jax
import numpy as np

from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.pipeline.aligned_data import AlignedData

_NUMBERS = 6


@functools.lru_cache(maxsize=4)
def _weights(*shape: int) -> np.ndarray:
    """NumPy promises the numbers of this generator for good."""
    return np.random.RandomState(0).standard_normal(shape)


def sketch(values: np.ndarray) -> list[float]:
    """Sums of all the values, under random weights that are always the same."""
    flat = np.nan_to_num(np.ravel(values).astype(float), posinf=0, neginf=0)
    return (_weights(_NUMBERS, len(flat)) @ flat).tolist()


def _one_number_a_trial(batch: np.ndarray) -> np.ndarray:
    return np.einsum("nct,ct->n", batch, _weights(*batch.shape[1:]))


def of_aligned(data: AlignedData, trials: np.ndarray) -> list[float]:
    """Of the very trials that a model gets from its alignment."""
    return sketch(data.summaries_of(trials, _one_number_a_trial, "response"))


def running_transform(alignment: AlignmentAdapter, learnt: object, trials: np.ndarray) -> object:
    """After these few trials. Decoders and studies store what it makes of a trial, so the factor must not change."""
    with jax.disable_jit():
        state = alignment.start((trials.shape[1], trials.shape[2]), learnt)
        for trial in trials:
            state = alignment.update(state, jax.numpy.asarray(trial), 0.95)
        return alignment.estimate(state, learnt, trials.shape[1])


def of_running_update(alignment: AlignmentAdapter, learnt: object, trials: np.ndarray) -> list[float]:
    """Of a trial under the running transform of these few."""
    return sketch(alignment.apply(running_transform(alignment, learnt, trials), trials[:1]))


def labelled_noise(shape: tuple[int, int], classes: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Simulated trials whose classes differ a little in each channel's power and in a waveform, and their classes."""
    random = np.random.RandomState(0)
    y = np.arange(count) % classes
    gains = random.uniform(0.95, 1.05, (classes, shape[0], 1))
    waves = 0.02 * random.standard_normal((classes, *shape))
    loudness = random.uniform(0.8, 1.2, (count, shape[0], 1))
    return random.standard_normal((count, *shape)) * gains[y] * loudness + waves[y], y
