"""Filter-bank common spatial patterns (Ang et al., 2008), and the base of the models on a bank of filters."""

import itertools
from dataclasses import dataclass, replace
from typing import Any, Self

import flax.linen as nn
import jax
import numpy as np
from jax import Array, lax

from jaxalign.arguments import FEATURES, NONE, SHRINKAGE, Rule, above_zero, argument, between, list_of, no_argument
from jaxalign.errors import InputError
from jaxalign.linalg.csp import csp_filters
from jaxalign.linalg.temporal_covariances import filter_bank_covariance
from jaxalign.models.classical import ClassicalMethod, Examples, Task, Variables
from jaxalign.models.classifiers import Shrinkage, Weights, discriminant
from jaxalign.models.linear import Linear, log_power

HIGHEST_SHARE = 0.47
"""Of the sampling rate: no band reaches higher."""

BAND_WIDTH = between(0.1, 1_000)
"""The widths that a band can have, in Hz."""

Bands = tuple[tuple[float, float], ...]

_MOTOR_BAND = (8.0, 32.0)
_USUAL_WIDTH = 4.0
_EDGES = list_of(above_zero(1e5), 2)
_BAND = Rule("two rising edges above 0 Hz, such as (8, 12)", lambda band: _EDGES.accepts(band) and band[0] < band[1])

BANDS = list_of(_BAND, 1, 1_000)
"""The values of an argument that gives the edges of each band."""


class OnBands(Linear):
    """A linear model on each trial's covariance in each of the `bands`, which are pairs of edges in Hz."""

    bands: Bands = ()
    sfreq: float = 0.0

    @nn.nowrap
    def summarise(self, x: Array) -> Array:
        return filter_bank_covariance(x, self.bands, self.sfreq, shrinkage="oas")


class BandPower(OnBands):
    """Its features are the log power under each band's own spatial `filters`."""

    @nn.nowrap
    def features(self, params: Any, summaries: Array) -> Array:
        return jax.vmap(log_power, (0, 1), 1)(params["filters"], summaries).reshape(len(summaries), -1)


def check_band(band: tuple[float, float], task: Task) -> None:
    low, high = band
    if high >= task.known_rate() / 2:
        raise InputError(
            f"{task.model} got {band} among its bands, which a rate of {task.sfreq:g} Hz cannot hold; "
            f"keep bands under {task.known_rate() / 2:g} Hz, or raise rate."
        )
    if task.pass_band and (high <= task.pass_band[0] or low >= task.pass_band[1]):
        raise InputError(
            f"{task.model} got {band} among its bands, and the trials are filtered to {task.pass_band} Hz; "
            "leave it out, or widen band."
        )


@dataclass(frozen=True)
class FilterBankCsp(ClassicalMethod):
    """Common spatial patterns in each of several bands. The discriminant is shrunk, in place of selecting features.

    Attributes:
        filters: The number of spatial filters in each band. There are never more than channels.
        bands: The edges of each band, in Hz. By default the pass band of the trials is divided equally.
        band_width: About how wide those equal bands are, in Hz.
        shrinkage: Of the discriminant's covariance, as in scikit-learn.
    """

    filters: int = argument(4, FEATURES)
    bands: Bands | None = argument(None, BANDS)
    band_width: float = argument(_USUAL_WIDTH, BAND_WIDTH)
    shrinkage: Shrinkage = argument("auto", SHRINKAGE | NONE)
    network: BandPower = no_argument(BandPower())

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bands is not None and self.band_width != _USUAL_WIDTH:
            raise InputError(f"{type(self).__name__} got bands, which leave nothing to band_width; leave one out.")

    def _equal_bands(self, task: Task) -> Bands:
        low, high = task.pass_band or _MOTOR_BAND
        high = min(high, HIGHEST_SHARE * task.known_rate())
        if high <= low:
            raise InputError(f"{task.model} starts at {low:g} Hz, which {task.sfreq:g} Hz cannot hold; set band.")
        count = max(round((high - low) / self.band_width), 1)
        return tuple(itertools.pairwise(np.linspace(low, high, count + 1).tolist()))

    def for_task(self, task: Task) -> Self:
        for band in self.bands or ():
            check_band(band, task)
        bands = self.bands or self._equal_bands(task)
        return replace(self, network=BandPower(bands, task.known_rate()))

    def learn(self, examples: Examples) -> Variables:
        bands = examples.summaries.swapaxes(0, 1)
        return {"filters": lax.map(lambda band: csp_filters(band, examples.members, self.filters), bands)}

    def last_layer(self, features: Array, examples: Examples, balanced: Array, present: tuple[int, ...]) -> Weights:
        return discriminant(features, examples.members, balanced, self.shrinkage)


FBCSP_LDA = FilterBankCsp()
