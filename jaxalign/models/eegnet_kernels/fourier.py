"""Fast Fourier transforms of eight complex signals at once, in radix 4.

A row holds the eight real parts and then the eight imaginary ones. The spectrum stays in the order that the
transform leaves it in, since it is only multiplied and transformed back.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxalign.models.eegnet_kernels.code import LANES, Code, Index, Memory, Place, Vector
from jaxalign.models.eegnet_kernels.rows import FEATURES


@dataclass(frozen=True)
class Complex:
    """One row."""

    real: Vector
    imaginary: Vector

    @classmethod
    def read(cls, memory: Memory, row: Place) -> "Complex":
        return cls(memory[row * FEATURES], memory[row * FEATURES + LANES])

    def write(self, memory: Memory, row: Place) -> None:
        memory[row * FEATURES] = self.real
        memory[row * FEATURES + LANES] = self.imaginary

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imaginary + other.imaginary)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imaginary - other.imaginary)

    def __mul__(self, other: "Complex") -> "Complex":
        real = self.real * other.real - self.imaginary * other.imaginary
        return Complex(real, self.imaginary * other.real + self.real * other.imaginary)

    def times_conjugate(self, other: "Complex") -> "Complex":
        real = self.real * other.real + self.imaginary * other.imaginary
        return Complex(real, self.imaginary * other.real - self.real * other.imaginary)

    def plus_i_times(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.imaginary, self.imaginary + other.real)

    def minus_i_times(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.imaginary, self.imaginary - other.real)


def frequencies(size: int) -> np.ndarray:
    """The frequency of each row of a spectrum, which is its number with the digits in base 4 reversed."""
    return np.arange(size).reshape([4] * len(_distances(size))).T.ravel()


def _distances(size: int) -> list[int]:
    """Between the four rows that are combined, for each pass of the forward transform."""
    return [size >> shift for shift in range(2, size.bit_length(), 2)]


def _four_point_transform(rows: list[Complex], inverse: bool) -> list[Complex]:
    even_sum, even_difference = rows[0] + rows[2], rows[0] - rows[2]
    odd_sum, odd_difference = rows[1] + rows[3], rows[1] - rows[3]
    second, fourth = even_difference.minus_i_times(odd_difference), even_difference.plus_i_times(odd_difference)
    if inverse:
        second, fourth = fourth, second
    return [even_sum + odd_sum, second, even_sum - odd_sum, fourth]


class Fourier:
    """Transforms of one size, a power of 4. Neither direction divides by it."""

    def __init__(self, code: Code, size: int) -> None:
        self._code, self._size = code, size
        angles = -2 * np.pi * np.outer(np.arange(size // 4), [1, 2, 3]) / size
        self._twiddles = code.table(np.stack([np.cos(angles), np.sin(angles)], -1))

    def _turned(self, rows: list[Complex], step: Index, distance: int, inverse: bool) -> list[Complex]:
        table = self._twiddles.at(step * (6 * self._size // (4 * distance)))
        turned = rows[:1]
        for place, row in enumerate(rows[1:]):
            twiddle = Complex(table.spread(2 * place), table.spread(2 * place + 1))
            turned.append(row.times_conjugate(twiddle) if inverse else row * twiddle)
        return turned

    def _pass(self, out: Memory, signal: Memory, distance: int, inverse: bool, coming: Memory | None) -> None:
        for group in self._code.range(0, self._size, 4 * distance):
            for step in self._code.range(0, distance):
                places = [group + step + quarter * distance for quarter in range(4)]
                rows = [Complex.read(signal, place) for place in places]
                if inverse:
                    rows = _four_point_transform(self._turned(rows, step, distance, inverse), inverse)
                else:
                    rows = self._turned(_four_point_transform(rows, inverse), step, distance, inverse)
                for quarter, (row, place) in enumerate(zip(rows, places, strict=True)):
                    row.write(out, place)
                    if coming is not None:
                        coming.prefetch((group + 4 * step + quarter) * FEATURES)

    def filter(
        self, out: Memory, signal: Memory, change: Callable[[Place, Complex], Complex], coming: Sequence[Memory]
    ) -> None:
        """Transform the signal, `change` each row of its spectrum, and transform that back.

        `out` may be the signal. Meanwhile a block of rows is fetched into the cache from each of the `coming`.
        """
        distances, fetched = _distances(self._size)[:-1], iter(coming)
        for distance in distances:
            self._pass(out, signal if distance == distances[0] else out, distance, False, next(fetched, None))
        for first in self._code.range(0, self._size, 4):  # the two innermost passes have no twiddles, and are one
            places = [first + quarter for quarter in range(4)]
            spectrum = _four_point_transform([Complex.read(out, place) for place in places], inverse=False)
            changed = [change(place, row) for place, row in zip(places, spectrum, strict=True)]
            for row, place in zip(_four_point_transform(changed, inverse=True), places, strict=True):
                row.write(out, place)
        for distance in reversed(distances):
            self._pass(out, out, distance, True, next(fetched, None))
