"""Fast Fourier transforms of eight complex signals at once, in radix 4.

A row holds the eight real parts and then the eight imaginary ones. The spectrum stays in the order that the
transform leaves it in, since it is only multiplied and transformed back.
"""

from collections.abc import Callable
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
        if distance == 1:
            return rows
        table = self._twiddles.at(step * (6 * self._size // (4 * distance)))
        turned = rows[:1]
        for place, row in enumerate(rows[1:]):
            twiddle = Complex(table.spread(2 * place), table.spread(2 * place + 1))
            turned.append(row.times_conjugate(twiddle) if inverse else row * twiddle)
        return turned

    def _pass(self, out: Memory, read: Callable[[Place], Complex], distance: int, inverse: bool) -> None:
        for group in self._code.range(0, self._size, 4 * distance):
            for step in self._code.range(0, distance):
                places = [group + step + quarter * distance for quarter in range(4)]
                rows = [read(place) for place in places]
                if inverse:
                    rows = _four_point_transform(self._turned(rows, step, distance, inverse), inverse)
                else:
                    rows = self._turned(_four_point_transform(rows, inverse), step, distance, inverse)
                for row, place in zip(rows, places, strict=True):
                    row.write(out, place)

    def transform(self, out: Memory, read: Callable[[Place], Complex], *, inverse: bool = False) -> None:
        """`read` gives each row of the input once. It may read that row of `out`."""
        first, *later = sorted(_distances(self._size), reverse=not inverse)
        self._pass(out, read, first, inverse)
        for distance in later:
            self._pass(out, lambda row: Complex.read(out, row), distance, inverse)
