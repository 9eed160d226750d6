"""Two models for steady-state responses to flicker: one learns from covariances, and one correlates with sine waves."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxalign.arguments import argument, no_argument, whole
from jaxalign.errors import InputError
from jaxalign.linalg.arrays import einsum, magnitude, map_sequentially, matmul, mix
from jaxalign.linalg.covariances import centred, cross_covariance
from jaxalign.linalg.newton import minimise
from jaxalign.linalg.spectral import inv_sqrtm
from jaxalign.models.classical import INVERSE_PENALTY, ClassicalMethod, Examples, Task, Variables, riemannian_centre
from jaxalign.models.classifiers import Weights, cross_entropy, mean_and_variance, regression
from jaxalign.models.filter_bank import BAND_WIDTH, HIGHEST_SHARE, OnBands
from jaxalign.models.flicker import FREQUENCIES, as_texts, class_frequencies, frequency_note
from jaxalign.models.linear import Linear, tangent_vectors

_HARMONICS = 5  # as Chen et al. (2015) chose them
_SUB_BANDS = 5
_MULTIPLES = whole(1, 100)  # of a stimulus frequency
_HIGHEST = 88.0
_STEEPNESS = (0.05, 20.0)  # the limits of a logit's rise over one standard deviation of the scores


@dataclass(frozen=True)
class FlickerMethod(ClassicalMethod):
    """A method that knows at which frequency each class's stimulus flickers.

    Attributes:
        frequencies: A dict of class to Hz, or texts such as `"left=13"`, in which form it is kept. By default the
            names of the classes give the frequencies.
    """

    frequencies: tuple[str, ...] | None = argument(None, FREQUENCIES)
    notes: tuple[str, ...] = no_argument(())

    def __post_init__(self) -> None:
        object.__setattr__(self, "frequencies", as_texts(self.frequencies))
        super().__post_init__()

    def frequencies_in(self, task: Task) -> tuple[float | None, ...]:
        return class_frequencies(task, self.frequencies)


class BandTangents(OnBands):
    """Its features are the tangent vectors of each band at that band's `reference`."""

    @nn.nowrap
    def features(self, params: Any, summaries: Array) -> Array:
        each = lax.map(lambda band: tangent_vectors(*band), (params["reference"], summaries.swapaxes(0, 1)))
        return each.swapaxes(0, 1).reshape(len(summaries), -1)


@dataclass(frozen=True)
class FilterBankRiemann(FlickerMethod):
    """Logistic regression on the tangent vectors of a narrow band at each stimulus frequency and at its multiples.

    Attributes:
        harmonics: The number of bands for each stimulus. Those that the sampling rate cannot hold are left out.
        band_width: The width of each band, in Hz.
        c: The L2 penalty is the total variance of the features, divided by this.
    """

    harmonics: int = argument(2, _MULTIPLES)
    band_width: float = argument(1.0, BAND_WIDTH)
    c: float = argument(1.0, INVERSE_PENALTY)
    network: BandTangents = no_argument(BandTangents())

    def for_task(self, task: Task) -> Self:
        highest = HIGHEST_SHARE * task.known_rate()
        frequencies = self.frequencies_in(task)
        stimuli = [hertz for hertz in frequencies if hertz]
        reach = self.band_width / 2
        if min(stimuli) <= reach or max(stimuli) + reach >= highest:
            raise InputError(
                f"{task.model} got band_width={self.band_width:g}, and the band around each stimulus must lie between "
                f"0 and {highest:g} Hz; choose a narrower one."
            )
        centres = sorted({harmonic * hertz for hertz in stimuli for harmonic in range(1, self.harmonics + 1)})
        bands = tuple((hertz - reach, hertz + reach) for hertz in centres if hertz + reach < highest)
        network = BandTangents(bands, task.known_rate())
        return replace(self, network=network, notes=(frequency_note(task, frequencies),))

    def learn(self, examples: Examples) -> Variables:
        bands = examples.summaries.swapaxes(0, 1)
        return {"reference": lax.map(lambda band: riemannian_centre(band, examples.weights), bands)}

    def last_layer(self, features: Array, examples: Examples, balanced: Array, present: tuple[int, ...]) -> Weights:
        # The features are many and noisy, so the penalty grows with their total variance.
        total = mean_and_variance(features, examples.members.sum(1))[1].sum()
        return regression(features, examples.members, balanced, penalty=jnp.where(total > 0, total, 1) / self.c)


def _sine_bases(frequencies: tuple[float, ...], sfreq: float, times: int, harmonics: int) -> np.ndarray:
    """For each frequency, orthonormal columns that span its harmonics. Those above the rate's limit are zero."""
    bases = np.zeros((len(frequencies), times, 2 * harmonics), np.float32)
    for basis, hertz in zip(bases, frequencies, strict=True):
        multiples = hertz * np.arange(1, harmonics + 1)
        phases = 2 * np.pi * np.outer(np.arange(times) / sfreq, multiples[multiples < HIGHEST_SHARE * sfreq])
        waves = np.concatenate([np.sin(phases), np.cos(phases)], 1)
        columns = np.linalg.qr(waves - waves.mean(0))[0]
        basis[:, : columns.shape[1]] = columns
    return bases


def squared_correlations(x: Array, frequencies: tuple[float, ...], sfreq: float, harmonics: int = _HARMONICS) -> Array:
    """Each trial's largest squared canonical correlation with each frequency's harmonics: `(trials, frequencies)`."""
    x = centred(x / magnitude(x, (-2, -1)))
    times = x.shape[-1]
    white = mix(map_sequentially(inv_sqrtm, cross_covariance(x, x)), x)
    overlap = einsum("nct,fth->nfch", white, _sine_bases(frequencies, sfreq, times, harmonics))
    products = matmul(overlap.mT, overlap).reshape(-1, 2 * harmonics, 2 * harmonics) / times
    return map_sequentially(jnp.linalg.eigvalsh, products)[:, -1].reshape(len(x), -1)


class Correlations(Linear):
    """Its features are the scores of filter-bank CCA for the `frequencies`.

    Sub-band `n` starts just under `n` times the lowest frequency, and has the weight `n ** -1.25 + 0.25`.
    """

    frequencies: tuple[float, ...] = ()
    sfreq: float = 0.0
    harmonics: int = _HARMONICS
    sub_bands: int = _SUB_BANDS
    degree: ClassVar[int] = 0

    @nn.nowrap
    def summarise(self, x: Array) -> Array:
        if x.shape[-1] <= 2 * self.harmonics:
            raise InputError(
                f"the waves of harmonics={self.harmonics} would fit any trial of {x.shape[-1]} samples; "
                "use a longer window, or fewer harmonics."
            )
        return _filter_bank_scores(x, self.frequencies, self.sfreq, self.harmonics, self.sub_bands)

    @nn.nowrap
    def features(self, params: Any, summaries: Array) -> Array:
        return summaries


@jax.jit(static_argnums=(1, 2, 3, 4))
def _filter_bank_scores(
    x: Array, frequencies: tuple[float, ...], sfreq: float, harmonics: int, sub_bands: int
) -> Array:
    times = x.shape[-1]
    lowest = min(frequencies)
    highest = min(_HIGHEST, HIGHEST_SHARE * sfreq)
    numbers = np.array([number for number in range(1, sub_bands + 1) if number == 1 or number * lowest < highest])
    hertz = np.fft.rfftfreq(2 * times, 1 / sfreq)
    spectrum = jnp.fft.rfft(centred(x), 2 * times)
    # Each edge rises over the 2 Hz outside its sub-band.
    rises = np.clip((hertz - lowest * numbers[:, None]) / 2 + 1, 0, 1) * np.clip((_HIGHEST - hertz) / 2 + 1, 0, 1)

    def in_sub_band(gains: Array) -> Array:
        return squared_correlations(jnp.fft.irfft(spectrum * gains)[..., :times], frequencies, sfreq, harmonics)

    weights = (numbers**-1.25 + 0.25).astype(x.dtype)
    return einsum("b,bnf->nf", weights, lax.map(in_sub_band, rises.astype(x.dtype)))


@dataclass(frozen=True)
class FilterBankCca(FlickerMethod):
    """Filter-bank CCA (Chen et al., 2015). Among the stimuli, the highest score wins, and that needs no training.

    The training trials set only the steepness of the probabilities, and a threshold for each class without a stimulus.

    Attributes:
        harmonics: The number of multiples of each frequency among its sine waves.
        sub_bands: The number of sub-bands. Harmonics and sub-bands that the sampling rate cannot hold are left out.
        flickers: For each class, whether it has a stimulus.
    """

    harmonics: int = argument(_HARMONICS, _MULTIPLES)
    sub_bands: int = argument(_SUB_BANDS, _MULTIPLES)
    network: Correlations = no_argument(Correlations())
    flickers: tuple[bool, ...] = no_argument(())

    def for_task(self, task: Task) -> Self:
        frequencies = self.frequencies_in(task)
        stimuli = tuple(hertz for hertz in frequencies if hertz)
        return replace(
            self,
            network=Correlations(stimuli, task.known_rate(), self.harmonics, self.sub_bands),
            flickers=tuple(map(bool, frequencies)),
            notes=(frequency_note(task, frequencies),),
        )

    def learn(self, examples: Examples) -> Variables:
        return {}

    def last_layer(self, features: Array, examples: Examples, balanced: Array, present: tuple[int, ...]) -> Weights:
        flickers = np.array(self.flickers)
        means, variances = mean_and_variance(features, examples.members.sum(1))
        variance = variances.mean() + means.var()  # of all scores together
        own_stimulus = jnp.eye(len(flickers), dtype=features.dtype)[np.array(present)][:, flickers]
        own_score = own_stimulus / jnp.sqrt(jnp.where(variance > 0, variance, 1))

        def weights(steepness: Array, thresholds: Array) -> Weights:
            return steepness * own_score, jnp.where(flickers[list(present)], 0, thresholds)

        def loss(steepness: Array, thresholds: Array) -> Array:
            kernel, bias = weights(steepness, thresholds)
            return cross_entropy(matmul(features, kernel.T) + bias, examples.members, balanced)

        # The loss is convex, so a steepness beyond its limits is best at the nearer one.
        free = minimise(lambda both: loss(both[0], both[1:]), jnp.zeros(1 + len(present), features.dtype))
        steepness = jnp.clip(free[0], *_STEEPNESS)
        return weights(steepness, minimise(lambda thresholds: loss(steepness, thresholds), 0 * free[1:]))


FB_RIEMANN = FilterBankRiemann()
FBCCA = FilterBankCca()
