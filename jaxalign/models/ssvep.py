"""Two models for steady-state responses to flicker: one learns from covariances, and one correlates with sine waves."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxalign.linalg.arrays import einsum, magnitude, map_sequentially, matmul, mix
from jaxalign.linalg.covariances import centred, cross_covariance
from jaxalign.linalg.newton import minimise
from jaxalign.linalg.spectral import inv_sqrtm
from jaxalign.models.classical import ClassicalMethod, Examples, Task, Variables, riemannian_centre
from jaxalign.models.classifiers import Weights, cross_entropy, mean_and_variance, regression
from jaxalign.models.filter_bank import HIGHEST_SHARE, OnBands
from jaxalign.models.flicker import class_frequencies, frequency_note
from jaxalign.models.linear import Linear, tangent_vectors

_HALF_WIDTH = 0.5  # of the band around a frequency, in Hz
_HARMONICS = _SUB_BANDS = 5  # as Chen et al. (2015) chose them
_HIGHEST = 88.0
_STEEPNESS = (0.05, 20.0)  # the limits of a logit's rise over one standard deviation of the scores


class BandTangents(OnBands):
    """Its features are the tangent vectors of each band at that band's `reference`."""

    @nn.nowrap
    def features(self, params: Any, summaries: Array) -> Array:
        each = lax.map(lambda band: tangent_vectors(*band), (params["reference"], summaries.swapaxes(0, 1)))
        return each.swapaxes(0, 1).reshape(len(summaries), -1)


@dataclass(frozen=True)
class FilterBankRiemann(ClassicalMethod):
    """Logistic regression on the tangent vectors of a narrow band at each stimulus frequency and at its double."""

    network: BandTangents = BandTangents()
    notes: tuple[str, ...] = ()

    def for_task(self, task: Task) -> Self:
        rate, stimuli = task.known_rate(), [hertz for hertz in class_frequencies(task) if hertz]
        centres = sorted({harmonic * hertz for hertz in stimuli for harmonic in (1, 2)})
        bands = [(hertz - _HALF_WIDTH, hertz + _HALF_WIDTH) for hertz in centres]
        network = BandTangents(tuple(band for band in bands if band[1] < HIGHEST_SHARE * rate), rate)
        return replace(self, network=network, notes=(frequency_note(task),))

    def learn(self, examples: Examples) -> Variables:
        bands = examples.summaries.swapaxes(0, 1)
        return {"reference": lax.map(lambda band: riemannian_centre(band, examples.weights), bands)}

    def classifier(self, features: Array, members: Array, balanced: Array, present: tuple[int, ...]) -> Weights:
        # The features are many and noisy, so the penalty grows with their total variance.
        total = mean_and_variance(features, members.sum(1))[1].sum()
        return regression(features, members, balanced, penalty=jnp.where(total > 0, total, 1))


def _sine_bases(frequencies: tuple[float, ...], sfreq: float, times: int) -> np.ndarray:
    """For each frequency, orthonormal columns that span its harmonics. Those above the rate's limit are zero."""
    bases = np.zeros((len(frequencies), times, 2 * _HARMONICS), np.float32)
    for basis, hertz in zip(bases, frequencies, strict=True):
        harmonics = hertz * np.arange(1, _HARMONICS + 1)
        phases = 2 * np.pi * np.outer(np.arange(times) / sfreq, harmonics[harmonics < HIGHEST_SHARE * sfreq])
        waves = np.concatenate([np.sin(phases), np.cos(phases)], 1)
        columns = np.linalg.qr(waves - waves.mean(0))[0]
        basis[:, : columns.shape[1]] = columns
    return bases


def squared_correlations(x: Array, frequencies: tuple[float, ...], sfreq: float) -> Array:
    """Each trial's largest squared canonical correlation with each frequency's harmonics: `(trials, frequencies)`."""
    x, times = centred(x / magnitude(x, (-2, -1))), x.shape[-1]
    white = mix(map_sequentially(inv_sqrtm, cross_covariance(x, x)), x)
    overlap = einsum("nct,fth->nfch", white, _sine_bases(frequencies, sfreq, times))
    products = matmul(overlap.mT, overlap).reshape(-1, 2 * _HARMONICS, 2 * _HARMONICS) / times
    return map_sequentially(jnp.linalg.eigvalsh, products)[:, -1].reshape(len(x), -1)


class Correlations(Linear):
    """Its features are the scores of filter-bank CCA for the `frequencies`.

    Sub-band `n` starts just under `n` times the lowest frequency, and has the weight `n ** -1.25 + 0.25`.
    """

    frequencies: tuple[float, ...] = ()
    sfreq: float = 0.0
    degree: ClassVar[int] = 0

    @nn.nowrap
    def summarise(self, x: Array) -> Array:
        return _filter_bank_scores(x, self.frequencies, self.sfreq)

    @nn.nowrap
    def features(self, params: Any, summaries: Array) -> Array:
        return summaries


@jax.jit(static_argnums=(1, 2))
def _filter_bank_scores(x: Array, frequencies: tuple[float, ...], sfreq: float) -> Array:
    times, lowest, highest = x.shape[-1], min(frequencies), min(_HIGHEST, HIGHEST_SHARE * sfreq)
    numbers = np.array([number for number in range(1, _SUB_BANDS + 1) if number == 1 or number * lowest < highest])
    hertz, spectrum = np.fft.rfftfreq(2 * times, 1 / sfreq), jnp.fft.rfft(centred(x), 2 * times)
    # Each edge rises over the 2 Hz outside its sub-band.
    rises = np.clip((hertz - lowest * numbers[:, None]) / 2 + 1, 0, 1) * np.clip((_HIGHEST - hertz) / 2 + 1, 0, 1)

    def in_sub_band(gains: Array) -> Array:
        return squared_correlations(jnp.fft.irfft(spectrum * gains)[..., :times], frequencies, sfreq)

    weights = (numbers**-1.25 + 0.25).astype(x.dtype)
    return einsum("b,bnf->nf", weights, lax.map(in_sub_band, rises.astype(x.dtype)))


@dataclass(frozen=True)
class FilterBankCca(ClassicalMethod):
    """Filter-bank CCA (Chen et al., 2015). Among the stimuli, the highest score wins, and that needs no training.

    The training trials set only the steepness of the probabilities, and a threshold for each class without a stimulus.

    Attributes:
        flickers: For each class, whether it has a stimulus.
    """

    network: Correlations = Correlations()
    flickers: tuple[bool, ...] = ()
    notes: tuple[str, ...] = ()

    def for_task(self, task: Task) -> Self:
        frequencies = class_frequencies(task)
        network = Correlations(tuple(hertz for hertz in frequencies if hertz), task.known_rate())
        return replace(self, network=network, flickers=tuple(map(bool, frequencies)), notes=(frequency_note(task),))

    def learn(self, examples: Examples) -> Variables:
        return {}

    def classifier(self, features: Array, members: Array, balanced: Array, present: tuple[int, ...]) -> Weights:
        flickers = np.array(self.flickers)
        means, variances = mean_and_variance(features, members.sum(1))
        variance = variances.mean() + means.var()  # of all scores together
        own_stimulus = jnp.eye(len(flickers), dtype=features.dtype)[np.array(present)][:, flickers]
        own_score = own_stimulus / jnp.sqrt(jnp.where(variance > 0, variance, 1))

        def weights(steepness: Array, thresholds: Array) -> Weights:
            return steepness * own_score, jnp.where(flickers[list(present)], 0, thresholds)

        def loss(steepness: Array, thresholds: Array) -> Array:
            kernel, bias = weights(steepness, thresholds)
            return cross_entropy(matmul(features, kernel.T) + bias, members, balanced)

        # The loss is convex, so a steepness beyond its limits is best at the nearer one.
        free = minimise(lambda both: loss(both[0], both[1:]), jnp.zeros(1 + len(present), features.dtype))
        steepness = jnp.clip(free[0], *_STEEPNESS)
        return weights(steepness, minimise(lambda thresholds: loss(steepness, thresholds), 0 * free[1:]))


FB_RIEMANN = FilterBankRiemann()
FBCCA = FilterBankCca()
