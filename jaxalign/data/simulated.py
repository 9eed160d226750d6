"""A simulated cohort that imagines moving the left or the right hand.

The head is MNE's sphere of four shells. Its radius, the skull's conductivity and the cap's position differ by subject.
The mu and beta rhythms of both hand areas weaken after the cue, most on the side opposite the hand. In some subjects
they hardly do. The background is visual alpha, 1/f noise from 120 dipoles, and sensor noise, without any artefact.
The cap is put on anew for each session, and the sources' strengths and the channels' gains drift within it.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from jaxalign.config.selection import Selection
from jaxalign.data.filtering import Filter
from jaxalign.data.head_model import CHANNELS, Head, unit
from jaxalign.data.limits import check_size
from jaxalign.data.processing import window_samples
from jaxalign.data.stream import Stream, collect
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError, unknown
from jaxalign.runtime.large_arrays import require_room

_SUBJECTS, _SESSIONS, _RUNS, _TRIALS_PER_RUN = 6, 2, 2, 24
_TRIALS = _RUNS * _TRIALS_PER_RUN
_CLASSES = np.array(["left_hand", "right_hand"])
_SFREQ, _BAND, _WINDOW = 128.0, (8.0, 32.0), (0.0, 3.5)
_TIMES = np.arange(768) / _SFREQ - 1.0  # Seconds from the cue.
_FREQUENCIES = np.fft.rfftfreq(len(_TIMES), 1 / _SFREQ)

# In head radii: the hand areas of the left and the right hemisphere, then the visual cortex of each.
_RHYTHM_PLACES = np.array([[-0.45, 0.0, 0.56], [0.45, 0.0, 0.56], [-0.2, -0.62, 0.25], [0.2, -0.62, 0.25]])
_BACKGROUND_DIPOLES = 120
_DEEPEST, _SHALLOWEST = 0.45, 0.82
_SEED = 2024

_LABELS = ("age", "group", "reaction_time")
_PLANTED = 0.5  # the logarithm of the visual rhythm's gain, for one standard deviation of a label
_LABEL_STREAM = 100  # sets the random numbers of the labels apart from those of the signals


def load_simulated(selection: Selection) -> Trials:
    if selection.paradigm not in (None, "imagery"):
        raise InputError(f"the simulated cohort has the paradigm imagery, not {selection.paradigm}; leave it out.")
    label = selection.label
    if label not in (None, *_LABELS):
        raise unknown("label", label, _LABELS)
    numbers = _subject_numbers(selection.subjects)
    check_size("subjects", len(numbers))
    filtering = Filter.of(selection, _BAND)
    response = filtering.response(_FREQUENCIES, _SFREQ)
    kept = window_samples(selection.window or _WINDOW, _SFREQ, len(_TIMES), first=_TIMES[0])
    require_room(4 * len(numbers) * _SESSIONS * _TRIALS * len(CHANNELS) * len(kept))
    sessions = [(number, session) for number in numbers for session in range(_SESSIONS)]
    stream = Stream(
        blocks=(
            X[..., kept.start : kept.stop] for number in numbers for X in _Person(number, label).sessions(response)
        ),
        shape=(len(sessions) * _TRIALS, len(CHANNELS), len(kept)),
        y=np.concatenate([_labels(label, *session)[0] for session in sessions]),
        subject=np.repeat([str(number) for number, _ in sessions], _TRIALS),
        session=np.repeat([str(session) for _, session in sessions], _TRIALS),
        run=np.tile(np.repeat([str(run) for run in range(_RUNS)], _TRIALS_PER_RUN), len(sessions)),
        sfreq=_SFREQ,
        ch_names=CHANNELS,
        name="simulated",
        preprocessing=filtering.record()
        | {
            "paradigm": None if label else "imagery",
            "window": _TIMES[[kept[0], kept[-1]]].tolist(),
            "continuous": True,
        },
    )
    return collect(
        stream, dataclasses.replace(selection, subjects=None, paradigm=None, band=None, notch=None, window=None)
    )


def _subject_numbers(names: tuple[str, ...] | None) -> list[int]:
    for name in names or ():
        if not name.isdecimal() or int(name) < 1:
            raise InputError(f"there is no simulated subject {name!r}; they are numbered from 1, as in 1-20.")
    return sorted({int(name) for name in names}) if names else list(range(1, _SUBJECTS + 1))


def _cues(number: int, session: int) -> np.ndarray:
    """0 for the left hand and 1 for the right, shuffled, equally often in every run."""
    rng = np.random.default_rng([_SEED, number, 1 + session])
    return rng.permuted(np.tile(np.arange(_TRIALS_PER_RUN) % 2, (_RUNS, 1)), axis=1).ravel()


def _labels(label: str | None, number: int, session: int) -> tuple[np.ndarray, np.ndarray]:
    """A session's labels, and their standard scores, by which they are planted in the visual rhythm."""
    if label == "age":
        age = np.full(_TRIALS, round(np.random.default_rng([_SEED, number, _LABEL_STREAM]).uniform(20, 80), 1))
        return age, (50 - age) / 17
    if label == "group":
        is_patient = np.full(_TRIALS, number % 2 == 0)
        return np.where(is_patient, "patient", "control"), np.where(is_patient, -1.0, 1.0)
    if label == "reaction_time":
        slowness = np.random.default_rng([_SEED, number, _LABEL_STREAM, session]).normal(size=_TRIALS)
        return (0.5 + 0.08 * slowness).round(3), slowness
    return _CLASSES[_cues(number, session)], np.zeros(_TRIALS)


class _Person:
    """The traits that a subject keeps from session to session. Source strengths are in nAm, root mean square."""

    def __init__(self, number: int, label: str | None = None) -> None:
        self.number = number
        self.label = label
        self.rng = rng = np.random.default_rng([_SEED, number, 0])
        self.head = Head(rng)

        rhythms = _RHYTHM_PLACES + rng.normal(0, 0.05, _RHYTHM_PLACES.shape)
        background = rng.normal(size=(_BACKGROUND_DIPOLES, 3))
        background[:, 2] = np.abs(background[:, 2]) - 0.2
        radii = np.r_[np.linalg.norm(rhythms, axis=1), rng.uniform(_DEEPEST, _SHALLOWEST, _BACKGROUND_DIPOLES)]
        self.places = unit(np.vstack([rhythms, background])) * np.minimum(radii, _SHALLOWEST)[:, None]
        self.directions = unit(
            np.vstack([unit(rhythms) + rng.normal(0, 0.3, rhythms.shape), rng.normal(size=background.shape)])
        )
        self.gains = rng.lognormal(0, 0.25) * rng.lognormal(0, 0.04, len(CHANNELS))

        mu, beta = rng.uniform(9, 12.5), rng.uniform(17, 26)
        hand_area = _peak(mu, 1.0) + rng.uniform(0.15, 0.6) * _peak(beta, 2.5)
        visual = _peak(mu - rng.uniform(0, 1.5), 0.8)
        self.rhythm_power = np.stack([hand_area, hand_area, visual, visual])
        self.rhythm_strength = np.repeat(rng.lognormal(np.log([28, 35]), 0.3), 2) * rng.lognormal(0, 0.1, 4)
        self.background_power = 1 / np.maximum(_FREQUENCIES, 1) ** rng.uniform(1.0, 1.5)
        self.background_strength = rng.lognormal(np.log(10), 0.15)

        self.weakening = 0.65 * rng.beta(2.2, 1.8)
        self.same_side_share = rng.uniform(0.1, 0.5)
        self.delay = rng.uniform(0.3, 0.7)

    def sessions(self, response: np.ndarray) -> Iterator[np.ndarray]:
        """Each session's trials in microvolts, (trials, channels, times)."""
        for session in range(_SESSIONS):
            _, scores = _labels(self.label, self.number, session)
            yield self._session(_cues(self.number, session), np.exp(_PLANTED * scores), response)

    def _session(self, cues: np.ndarray, visual_gain: np.ndarray, response: np.ndarray) -> np.ndarray:
        rng, count = self.rng, len(_RHYTHM_PLACES)
        field = self.head.lead_field(self.places, self.directions, rng)

        # The background dipoles are independent and Gaussian, so one signal per channel with their covariance
        # stands for them all. Sums use einsum, whose result does not depend on the number of threads.
        background = field[:, count:] * self.background_strength
        mixing = np.linalg.cholesky(np.einsum("cs,ds->cd", background, background))
        noise = _noise_spectra(rng, self.background_power, len(CHANNELS)) * _drift(rng, 1, 0.1)
        spectra = np.einsum("cs,nsf->ncf", mixing, noise.view(float)).view(complex)

        rhythms = np.fft.irfft(_noise_spectra(rng, self.rhythm_power, count))
        rhythms *= (
            self.rhythm_strength[:, None] * _drift(rng, count, 0.12) * rng.lognormal(0, 0.15, (_TRIALS, count, 1))
        )
        rhythms[:, :2] *= self._imagery(cues)
        rhythms[:, 2:] *= visual_gain[:, None, None]
        spectra += np.einsum("cs,nsf->ncf", field[:, :count], np.fft.rfft(rhythms).view(float)).view(complex)

        sensor_noise = rng.lognormal(np.log(1.2), 0.3, (len(CHANNELS), 1))
        spectra += sensor_noise * _noise_spectra(rng, np.ones_like(_FREQUENCIES), len(CHANNELS))
        spectra *= self.gains[:, None] * _drift(rng, len(CHANNELS), 0.02) * response
        return np.fft.irfft(spectra)

    def _imagery(self, cues: np.ndarray) -> np.ndarray:
        """The factor on each hand area's amplitude, (trials, hemispheres, times): lowest opposite the hand."""
        start = self.delay + self.rng.normal(0, 0.1, (_TRIALS, 1, 1))
        course = (np.tanh((_TIMES - start) / 0.25) - np.tanh((_TIMES - 3.9) / 0.4)) / 2
        effort = self.rng.uniform(0.5, 1.4, (_TRIALS, 1, 1))
        share = np.where(cues[:, None] == [1, 0], 1.0, self.same_side_share)[..., None]
        return 1 - self.weakening * effort * share * course


def _peak(centre: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((_FREQUENCIES - centre) / width) ** 2) / width


def _noise_spectra(rng: np.random.Generator, power: np.ndarray, count: int) -> np.ndarray:
    """Fourier coefficients of `count` Gaussian signals a trial, with unit variance and a spectrum shaped as `power`."""
    amplitude = np.sqrt(power / power.sum(axis=-1, keepdims=True)) * len(_TIMES) / 2
    return rng.standard_normal((_TRIALS, count, 2 * len(_FREQUENCIES))).view(complex) * amplitude


def _drift(rng: np.random.Generator, count: int, size: float) -> np.ndarray:
    """Factors near 1 that start apart and wander by about `size` over a session, (trials, count, 1)."""
    steps = rng.normal(0, size / np.sqrt(_TRIALS), (_TRIALS, count, 1))
    return np.exp(rng.normal(0, size, (count, 1)) + steps.cumsum(axis=0))
