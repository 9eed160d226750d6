"""What a decoder remembers of the people whom it learnt from, by which they are known again in other trials.

Four things give a person away: a number in a public dataset, a personal name, a trial that is the same bit for bit, and
the rise and fall of each channel's power from trial to trial. The last outlasts other filters, rates and channels.
"""

import hashlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from jaxalign.config.selection import REGRESSION
from jaxalign.data.moabb_datasets import PHYSIONET, dataset_classes
from jaxalign.data.naming import channel_key
from jaxalign.data.same_people import _OTHER_NUMBERS, _is_personal, _match, _public_name, number_people_alike
from jaxalign.data.trials import Trials

# Stored decoders depend on these.
_BANDS = ((4, 8), (8, 13), (13, 20), (20, 30))  # in Hz
_ASSUMED_RATE = 128.0
_NEIGHBOURS = 4  # on each side of a trial; their mean is the drift
_STEPS = 32  # of a stored power, in one standard deviation

_MOST_TRIALS = 300  # of a session
_LEAST_LIKENESS = 1.0  # in standard deviations of the likeness of any two trials
_SKIPPING = 2.0  # the cost of a trial that only one side has
_SAME_RECORDING = 20.0  # the summed likeness of a stretch of trials; different people reach about 7


def _band_powers(x: np.ndarray, sfreq: float | None) -> np.ndarray:
    """Logarithms, `(trials, channels, bands)`. A filter or a unit adds about the same to those of all trials."""
    hertz = np.fft.rfftfreq(x.shape[2], 1 / (sfreq or _ASSUMED_RATE))
    in_band = np.array([(low <= hertz) & (hertz < high) for low, high in _BANDS])
    taper = np.sqrt(np.hanning(x.shape[2]))
    spectra = (np.abs(np.fft.rfft((trial - trial.mean(1, keepdims=True)) * taper)) ** 2 for trial in x)
    powers = np.array([spectrum @ in_band.T for spectrum in spectra])
    return np.log(powers + 1e-9 * powers.mean(0) + 1e-300)


def _fluctuations(powers: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Without what different people share: the effect of the classes, which may come in one order, and slow drift."""
    powers = powers.copy()
    for label in np.unique(labels):
        powers[labels == label] -= powers[labels == label].mean(0)
    places = np.arange(len(powers))
    is_near = np.abs(places[:, None] - places) <= _NEIGHBOURS
    powers -= np.tensordot(is_near / is_near.sum(1, keepdims=True), powers, 1)
    scores = powers / np.maximum(powers.std(0), 1e-3)
    return np.clip(np.round(_STEPS * scores), -127, 127).astype(np.int8)


class Course(NamedTuple):
    """How the power fluctuates over some trials.

    Attributes:
        powers: `(trials, channels, bands)`, session after session.
        by_class: The same trials as indices, with those of each session sorted by class.
    """

    powers: np.ndarray
    by_class: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Course"]) -> "Course":
        firsts = np.cumsum([0, *(len(part.powers) for part in parts[:-1])])
        by_class = [first + part.by_class for first, part in zip(firsts, parts, strict=True)]
        return cls(np.concatenate([part.powers for part in parts]), np.concatenate(by_class).astype(np.int32))

    @classmethod
    def of(cls, trials: Trials, subject: str) -> "Course":
        parts = []
        is_theirs = trials.subject == subject
        for session in dict.fromkeys(trials.session[is_theirs].tolist()):
            rows = np.flatnonzero(is_theirs & (trials.session == session))[:_MOST_TRIALS]
            labels = np.zeros(len(rows)) if trials.task == REGRESSION else trials.y[rows]
            powers = _fluctuations(_band_powers(trials.X[rows], trials.sfreq), labels)
            parts.append(cls(powers, np.argsort(labels, kind="stable")))
        return cls.joined(parts)

    def directions(self, channels: Sequence[int]) -> np.ndarray:
        """A unit vector for each trial. What all channels share is so strong that it would drown the rest."""
        powers = self.powers[:, channels].astype(np.float32)
        if len(channels) > 2:
            powers -= powers.mean(1, keepdims=True)
        vectors = powers.reshape(len(powers), -1)
        return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1)


def _best_stretch(ours: np.ndarray, theirs: np.ndarray) -> float:
    """The most evidence that successive trials on both sides are the same, by Smith and Waterman's (1981) recursion."""
    deviation = np.sqrt(np.sum((ours.T @ ours) * (theirs.T @ theirs)) / len(ours) / len(theirs))
    if not deviation:
        return 0.0
    last = before_last = np.zeros(len(theirs) + 2, np.float32)
    best = 0.0
    for trial in ours:
        after_a_skip = np.maximum(last[:-2], before_last[1:-1]) - _SKIPPING
        evidence = np.maximum(last[1:-1], after_a_skip) + theirs @ trial / deviation - _LEAST_LIKENESS
        before_last = last
        last = np.concatenate([last[:2], np.maximum(evidence, 0)])
        best = max(best, float(last.max()))
    return best


def _trial_digests(trials: Trials, rows: Iterable[int]) -> np.ndarray:
    """A flat trial is nobody's."""
    signals = (trials.X[row] for row in rows)
    digests = [hashlib.sha256(trial.data).digest()[:8] for trial in signals if np.ptp(trial, axis=1).any()]
    return np.frombuffer(b"".join(digests), "<i8")


def _channel_keys(trials: Trials) -> list[str] | None:
    return None if trials.ch_names is None else [channel_key(name) for name in trials.ch_names]


def _name_digest(subject: str) -> str | None:
    name = subject.rpartition("/")[2].casefold()
    return hashlib.sha256(name.encode()).hexdigest()[:16] if _is_personal(name) else None


def _is_public(dataset: str) -> bool:
    """Importing MOABB takes seconds, and all its datasets begin with a capital."""
    return dataset in PHYSIONET or (dataset[:1].isupper() and dataset in dataset_classes())


def _public_numbers(trials: Trials, subject: str) -> list[list[str]]:
    """Pairs of a public dataset and the subject's number there. In a pool, the subject's name tells the dataset."""
    pooled, _, number = subject.rpartition("/")
    datasets = [_public_name(trials), *filter(_is_public, pooled.split("+"))]
    return [[dataset, number] for dataset in dict.fromkeys(datasets) if dataset]


@dataclass(frozen=True, eq=False)
class _Training:
    """The traces of the trials of one training."""

    channels: list[str] | None
    numbers: list[list[str]]
    names: list[str]
    course: Course
    digests: np.ndarray

    @classmethod
    def of(cls, trials: Trials) -> Self:
        return cls(
            channels=_channel_keys(trials),
            numbers=[pair for subject in trials.subjects for pair in _public_numbers(trials, subject)],
            names=sorted(filter(None, map(_name_digest, trials.subjects))),
            course=Course.joined([Course.of(trials, subject) for subject in trials.subjects]),
            digests=np.sort(_trial_digests(trials, range(len(trials)))),
        )

    def _shared_channels(self, trials: Trials) -> tuple[list[int], list[int]]:
        """Their places in the trials, and here. Without names, they go by their order."""
        keys = _channel_keys(trials)
        if keys is None or self.channels is None:
            count = trials.X.shape[1]
            places = list(range(count)) if count == self.course.powers.shape[1] else []
            return places, places
        shared = [key for key in keys if key in self.channels]
        return [keys.index(key) for key in shared], [self.channels.index(key) for key in shared]

    def evidence(self, trials: Trials, subject: str) -> float:
        """That this subject's trials are cut from a recording of the training, with all of its classes or some."""
        in_trials, here = self._shared_channels(trials)
        if not here:
            return 0.0
        course = Course.of(trials, subject)
        ours = course.directions(in_trials)
        theirs = self.course.directions(here)
        return max(_best_stretch(ours, theirs), _best_stretch(ours[course.by_class], theirs[self.course.by_class]))

    def sign_of(self, trials: Trials, subject: str) -> str | None:
        for dataset, number in _public_numbers(trials, subject):
            for seen_dataset, seen_number in self.numbers:
                if number == seen_number and number_people_alike(dataset, seen_dataset):
                    return f"as subject {number} of {seen_dataset}"
        digests = _trial_digests(trials, np.flatnonzero(trials.subject == subject))
        if np.isin(digests, self.digests).any():
            return "by the same trials"
        if self.evidence(trials, subject) > _SAME_RECORDING:
            return "by the course of the signals"
        return "by the name" if _name_digest(subject) in self.names else None


@dataclass(frozen=True, eq=False)
class Seen:
    """The people whom a decoder and all its starts have learnt from.

    Attributes:
        people: How many are known.
        is_complete: False if one of those decoders is from before they remembered anybody.
    """

    people: int = 0
    is_complete: bool = True
    trainings: tuple[_Training, ...] = ()

    def after_training_on(self, trials: Trials) -> "Seen":
        new = len(trials.subjects) - len(self.recognised(trials, trials.subjects))
        return Seen(self.people + new, self.is_complete, (*self.trainings, _Training.of(trials)))

    def together_with(self, other: "Seen") -> "Seen":
        """For a vote whose members have different starts. A person whom both have seen counts twice."""
        is_complete = self.is_complete and other.is_complete
        return Seen(self.people + other.people, is_complete, self.trainings + other.trainings)

    def recognised(self, trials: Trials, subjects: Iterable[str]) -> dict[str, str]:
        """Those of these subjects who were seen, each with a phrase that says how they are known."""
        found = {}
        for subject in subjects:
            signs = (training.sign_of(trials, subject) for training in self.trainings)
            sign = next(filter(None, signs), None)
            if sign:
                found[subject] = sign
        return found

    def overlapping_datasets(self, trials: Trials) -> Iterator[tuple[str, str]]:
        """Pairs of a dataset of these trials and a seen one that share people, without a record of who is who."""
        ours = {dataset for subject in trials.subjects for dataset, _ in _public_numbers(trials, subject)}
        seen = {dataset for training in self.trainings for dataset, _ in training.numbers}
        for dataset, other in itertools.product(sorted(ours), sorted(seen)):
            if dataset != other and _match(_OTHER_NUMBERS, dataset, other):
                yield dataset, other

    def as_stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Its entry in a decoder's header, and its arrays."""
        described = [{"channels": one.channels, "numbers": one.numbers, "names": one.names} for one in self.trainings]
        arrays = {str(n): one.course._asdict() | {"digests": one.digests} for n, one in enumerate(self.trainings)}
        return {"people": self.people, "complete": self.is_complete, "trainings": described}, arrays

    @classmethod
    def from_stored(cls, header: dict[str, Any], arrays: dict[str, Any]) -> Self:
        trainings = []
        for number, described in enumerate(header["trainings"]):
            stored = arrays[str(number)]
            course = Course(stored["powers"], stored["by_class"])
            trainings.append(_Training(**described, course=course, digests=stored["digests"]))
        return cls(header["people"], header["complete"], tuple(trainings))
