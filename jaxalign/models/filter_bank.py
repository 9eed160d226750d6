"""Filter-bank common spatial patterns (Ang et al., 2008), and the base of the models on a bank of filters."""

import itertools
from dataclasses import dataclass, replace
from typing import Any, Self

import flax.linen as nn
import jax
import numpy as np
from jax import Array, lax

from jaxalign.errors import InputError
from jaxalign.linalg.csp import csp_filters
from jaxalign.linalg.temporal_covariances import filter_bank_covariance
from jaxalign.models.classical import ClassicalMethod, Examples, Task, Variables
from jaxalign.models.classifiers import Weights, discriminant
from jaxalign.models.linear import Linear, log_power

HIGHEST_SHARE = 0.47
"""Of the sampling rate: no band reaches higher."""

_MOTOR_BAND = (8.0, 32.0)
_BAND_WIDTH = 4.0
_FILTERS_A_BAND = 4


class OnBands(Linear):
    """A linear model on each trial's covariance in each of the `bands`, which are pairs of edges in Hz."""

    bands: tuple[tuple[float, float], ...] = ()
    sfreq: float = 0.0

    @nn.nowrap
    def summarise(self, x: Array) -> Array:
        return filter_bank_covariance(x, self.bands, self.sfreq, shrinkage="oas")


class BandPower(OnBands):
    """Its features are the log power under each band's own spatial `filters`."""

    @nn.nowrap
    def features(self, params: Any, summaries: Array) -> Array:
        return jax.vmap(log_power, (0, 1), 1)(params["filters"], summaries).reshape(len(summaries), -1)


@dataclass(frozen=True)
class FilterBankCsp(ClassicalMethod):
    """Four spatial filters in each band of about 4 Hz. The discriminant is shrunk, in place of selecting features."""

    network: BandPower = BandPower()

    def for_task(self, task: Task) -> Self:
        low, high = task.band if task.band and len(task.band) == 2 else _MOTOR_BAND
        high = min(high, HIGHEST_SHARE * task.known_rate())
        if high <= low:
            raise InputError(f"{task.model} starts at {low:g} Hz, which {task.sfreq:g} Hz cannot hold; set band.")
        edges = np.linspace(low, high, max(round((high - low) / _BAND_WIDTH), 1) + 1).tolist()
        return replace(self, network=BandPower(tuple(itertools.pairwise(edges)), task.known_rate()))

    def learn(self, examples: Examples) -> Variables:
        bands = examples.summaries.swapaxes(0, 1)
        return {"filters": lax.map(lambda band: csp_filters(band, examples.members, _FILTERS_A_BAND), bands)}

    def classifier(self, features: Array, members: Array, balanced: Array, present: tuple[int, ...]) -> Weights:
        return discriminant(features, members, balanced, shrunk=True)


FBCSP_LDA = FilterBankCsp()
