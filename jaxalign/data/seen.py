"""What a decoder remembers of the people whom it learnt from, by which they are known again in other trials.

Four things give a person away: a number in a public dataset, a personal name, a trial that is the same bit for bit,
and the `Marks` of a recording. The last outlast another cutting, filter, rate or reference.
"""

import hashlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jaxalign.data.marks import FOUND, Marks
from jaxalign.data.moabb_datasets import PHYSIONET, dataset_classes
from jaxalign.data.naming import channel_key
from jaxalign.data.same_people import OTHER_NUMBERS, in_one_family, is_personal, number_people_alike, public_name
from jaxalign.data.trials import Trials


def _trial_digests(trials: Trials, rows: Iterable[int]) -> np.ndarray:
    """A flat trial is nobody's."""
    signals = (trials.X[row] for row in rows)
    digests = [hashlib.sha256(trial.data).digest()[:8] for trial in signals if np.ptp(trial, axis=1).any()]
    return np.frombuffer(b"".join(digests), "<i8")


def _channel_keys(trials: Trials) -> list[str] | None:
    return None if trials.ch_names is None else [channel_key(name) for name in trials.ch_names]


def _name_digest(subject: str) -> str | None:
    name = subject.rpartition("/")[2].casefold()
    return hashlib.sha256(name.encode()).hexdigest()[:16] if is_personal(name) else None


def _is_public(dataset: str) -> bool:
    """Importing MOABB takes seconds, and all its datasets begin with a capital."""
    return dataset in PHYSIONET or (dataset[:1].isupper() and dataset in dataset_classes())


def _public_numbers(trials: Trials, subject: str) -> list[list[str]]:
    """Pairs of a public dataset and the subject's number there. In a pool, the subject's name tells the dataset."""
    pooled, _, number = subject.rpartition("/")
    datasets = [public_name(trials), *filter(_is_public, pooled.split("+"))]
    return [[dataset, number] for dataset in dict.fromkeys(datasets) if dataset]


@dataclass(frozen=True, eq=False)
class _Training:
    """The traces of the trials of one training."""

    channels: list[str] | None
    numbers: list[list[str]]
    names: list[str]
    marks: Marks
    digests: np.ndarray

    @classmethod
    def of(cls, trials: Trials) -> Self:
        return cls(
            channels=_channel_keys(trials),
            numbers=[pair for subject in trials.subjects for pair in _public_numbers(trials, subject)],
            names=sorted(filter(None, map(_name_digest, trials.subjects))),
            marks=Marks.of(trials),
            digests=np.sort(_trial_digests(trials, range(len(trials)))),
        )

    def _places_in(self, trials: Trials) -> dict[int, int]:
        """From the place of each channel here to that in the trials. Without names, they go by their order."""
        keys = _channel_keys(trials)
        if keys is None or self.channels is None:
            return {place: place for place in range(trials.X.shape[1])}
        return {place: keys.index(key) for place, key in enumerate(self.channels) if key in keys}

    def evidence(self, trials: Trials, subject: str) -> float:
        """That this subject's trials are cut from a recording of the training."""
        return self.marks.evidence(trials, subject, self._places_in(trials))

    def sign_of(self, trials: Trials, subject: str) -> str | None:
        for dataset, number in _public_numbers(trials, subject):
            for seen_dataset, seen_number in self.numbers:
                if number == seen_number and number_people_alike(dataset, seen_dataset):
                    return f"as subject {number} of {seen_dataset}"
        digests = _trial_digests(trials, np.flatnonzero(trials.subject == subject))
        if np.isin(digests, self.digests).any():
            return "by the same trials"
        if self.evidence(trials, subject) > FOUND:
            return "by the signals"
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
            if dataset != other and in_one_family(OTHER_NUMBERS, dataset, other):
                yield dataset, other

    def as_stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Its entry in a decoder's header, and its arrays."""
        described = [{"channels": one.channels, "numbers": one.numbers, "names": one.names} for one in self.trainings]
        arrays = {str(n): one.marks._asdict() | {"digests": one.digests} for n, one in enumerate(self.trainings)}
        return {"people": self.people, "complete": self.is_complete, "trainings": described}, arrays

    @classmethod
    def from_stored(cls, header: dict[str, Any], arrays: dict[str, Any]) -> Self:
        trainings = []
        for number, described in enumerate(header["trainings"]):
            stored = arrays[str(number)]
            marks = Marks(stored["pairs"], stored["quarters"])
            trainings.append(_Training(**described, marks=marks, digests=stored["digests"]))
        return cls(header["people"], header["complete"], tuple(trainings))
