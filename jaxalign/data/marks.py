"""Marks by which a recording is known again, however it is cut, filtered, resampled, scaled or referenced.

A mark is a short stretch of the phase between two channels, for several such pairs, in quarters of a turn. It holds no
amplitude. It is looked for at every moment of the other trials, so their windows need not be the same.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxalign.data.trials import Trials

# Stored decoders depend on these.
_BAND = (9.0, 25.0)  # in Hz, where the usual bands of all tasks overlap
_RATE = 16  # of a mark's samples in Hz, which is the width of that band
_ASSUMED_RATE = 128.0  # of trials that state none

_MOST_PAIRS = 16
_MARKS_A_PERSON = 32
_LONGEST_MARK = 2 * _RATE  # samples
_PLACES = 5  # at which marks lie in their pieces
_LONGEST_PIECE = 8.0  # seconds; longer trials are divided
_PIECES_FOR_A_SPECTRUM = 64
_STEPS = 2  # moments that are tried for each sample of a mark
_VALUES_COMPARED = 192  # of a mark; more would only take longer
_LIKENESSES_AT_ONCE = 4_000_000

_MOST_OF_ONE_MARK = 20.0  # so that no single match decides

FOUND = 30.0
"""The evidence from which a person counts as found. Other people reach about 15 at most."""

Pair = tuple[int, int]


def _pairs_among(channels: int) -> list[Pair]:
    """Neighbours in the list of channels. Their difference is the same under any reference."""
    neighbours = [(first, first + 1) for first in range(channels - 1)]
    return _spread(neighbours or [(0, 0)], _MOST_PAIRS)


class _Phases:
    """One person's trials in pieces of equal length, as phases in a band whose spectrum is made flat."""

    def __init__(self, trials: Trials, subject: str, pairs: Sequence[Pair]) -> None:
        sfreq = trials.sfreq or _ASSUMED_RATE
        samples = trials.X.shape[2]
        count = int(np.ceil(samples / sfreq / _LONGEST_PIECE))
        self._x = trials.X
        self._pairs = np.array(pairs)
        self._length = samples // count
        rows = np.flatnonzero(trials.subject == subject).tolist()
        self.pieces = [(row, number * self._length) for row in rows for number in range(count)]

        hertz = np.fft.rfftfreq(self._length, 1 / sfreq)
        self._in_band = (_BAND[0] <= hertz) & (hertz < _BAND[1])
        hertz = hertz[self._in_band]
        self.moments = np.arange(0, self._length / sfreq, 1 / _RATE / _STEPS)
        self._to_moments = np.exp(2j * np.pi * hertz[:, None] * self.moments)
        power = np.median(np.abs(self._spectra(_spread(self.pieces, _PIECES_FOR_A_SPECTRUM))) ** 2, axis=0)
        within_a_hertz = np.exp(-2 * (hertz[:, None] - hertz) ** 2)
        self._amplitude = np.sqrt(power @ (within_a_hertz / within_a_hertz.sum(0)))

    def _spectra(self, pieces: Sequence[tuple[int, int]]) -> np.ndarray:
        """Of the steps between samples, so that a drift does not leak into the band."""
        first, second = self._pairs.T
        signals = [self._x[row, :, start : start + self._length] for row, start in pieces]
        differences = np.array([x[first].astype(float) - (first != second)[:, None] * x[second] for x in signals])
        steps = np.diff(differences, prepend=differences[..., :1])
        return np.fft.rfft(steps)[..., self._in_band]

    def of(self, pieces: Sequence[tuple[int, int]]) -> np.ndarray:
        """`(pieces, pairs, moments)`, as complex numbers of the size 1, or 0 where a signal is flat."""
        analytic = self._spectra(pieces) / np.maximum(self._amplitude, 1e-300) @ self._to_moments
        return (analytic / np.maximum(np.abs(analytic), 1e-300)).astype(np.complex64)


def _spread(items: list[tuple[int, int]], most: int) -> list[tuple[int, int]]:
    """At most so many of the items, at even distances."""
    places = np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))
    return [items[place] for place in places]


def _staggered(marks: np.ndarray, length: int) -> np.ndarray:
    """Of `(..., marks, pairs, samples)`, a stretch at another place in each. No cutting can then divide them all."""
    spare = max(marks.shape[-1] - length, 0)
    starts = [spare * (number % _PLACES) // (_PLACES - 1) for number in range(marks.shape[-3])]
    return np.stack([marks[..., number, :, start : start + length] for number, start in enumerate(starts)], -3)


class Marks(NamedTuple):
    """The marks of some people.

    Attributes:
        pairs: `(pairs, 2)`, the places of the channels.
        quarters: `(people, marks, pairs, samples)`, from 1 to 4, or 0 for no signal.
    """

    pairs: np.ndarray
    quarters: np.ndarray

    @classmethod
    def of(cls, trials: Trials) -> Self:
        pairs = _pairs_among(trials.X.shape[1])
        people = []
        for subject in trials.subjects:
            phases = _Phases(trials, subject, pairs)
            marks = _staggered(phases.of(_spread(phases.pieces, _MARKS_A_PERSON))[..., ::_STEPS], _LONGEST_MARK)
            quarters = np.where(marks, np.round(np.angle(marks) / (np.pi / 2)) % 4 + 1, 0)
            people.append(np.pad(quarters, [(0, _MARKS_A_PERSON - len(marks)), (0, 0), (0, 0)]))
        return cls(np.array(pairs, np.int32), np.array(people, np.int8))

    def _likenesses(self, phases: _Phases, usable: list[int]) -> Iterator[np.ndarray]:
        """For some moments at a time, `(moments, people, marks)`."""
        half_a_piece = max(len(phases.moments) // _STEPS // 2, 1)
        length = min(_VALUES_COMPARED // len(usable), half_a_piece, self.quarters.shape[3])
        quarters = _staggered(self.quarters[:, :, usable], length)
        conjugates = np.array([0, 1, -1j, -1, 1j], np.complex64)[quarters].reshape(-1, len(usable) * length)
        step = max(_LIKENESSES_AT_ONCE // (len(phases.moments) * max(conjugates.shape)), 1)
        for start in range(0, len(phases.pieces), step):
            signals = phases.of(phases.pieces[start : start + step])
            stretches = sliding_window_view(signals, (length - 1) * _STEPS + 1, axis=2)[..., ::_STEPS]
            products = stretches.swapaxes(1, 2).reshape(-1, conjugates.shape[1]) @ conjugates.T
            yield (products.real**2 + products.imag**2).reshape(-1, *quarters.shape[:2])

    def evidence(self, trials: Trials, subject: str, places: dict[int, int]) -> float:
        """That this subject's trials hold marks of one person. Each mark adds how far it beats chance.

        `places` leads from each marked channel that the trials have to its place there.
        """
        usable = [number for number, pair in enumerate(self.pairs.tolist()) if set(pair) <= places.keys()]
        if not usable:
            return 0.0
        pairs = [(places[first], places[second]) for first, second in self.pairs[usable].tolist()]
        best = np.zeros(self.quarters.shape[:2])
        total = np.zeros_like(best)
        moments = 0
        for likenesses in self._likenesses(_Phases(trials, subject, pairs), usable):
            best = np.maximum(best, likenesses.max(0))
            total += likenesses.sum(0)
            moments += len(likenesses)
        over_chance = best / np.maximum(total / moments, 1e-30)
        # By chance, a squared correlation is exponential, so the best of n lies near log(n) times their mean.
        surplus = np.clip(over_chance - np.log(moments) - 2, 0, _MOST_OF_ONE_MARK)
        return float(surplus.sum(1).max())
