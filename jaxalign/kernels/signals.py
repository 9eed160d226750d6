"""Trials in main memory, and the two products that the kernels take of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxalign.kernels.layout import PITCH, SPARE_ROWS
from jaxalign.kernels.team import run_kernel, team
from jaxalign.runtime.resources import shareable_empty

_MOST_BLOCKS = 16  # of a sum over trials; it does not depend on the cores, so neither does the result
_LEAST_BLOCK_SAMPLES = 1 << 15  # less work than this is not worth sharing
_LEAST_SAMPLES_FOR_AN_ENTRY = 128  # so that the blocks' totals take under 2% of the memory of the trials
_COPIED_BYTES = 1 << 20


class Moments(NamedTuple):
    """Sums over the weighted covariances of trials, in float64."""

    total: np.ndarray  # `(channels, channels)`
    powers: np.ndarray  # `(trials, channels)`, the diagonals of the covariances before any weighting
    squares: np.ndarray  # `(trials,)`, the sum of the squares of each weighted covariance's upper triangle


def padded(matrix: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A matrix as the left factor of a kernel's product."""
    result = np.zeros((len(matrix) + SPARE_ROWS, matrix.shape[1]), dtype)
    result[: len(matrix)] = matrix
    return result


def working_memory(seats: int, size: int, dtype: np.dtype) -> tuple[np.ndarray, int]:
    """Zeros for each thread, and how far apart they start. Each start is that of a cache line."""
    size += -size % 16
    memory = shareable_empty((seats, size), dtype)
    memory.fill(0)
    return memory, size


class Signals:
    """Trials `(trials, channels, samples)` of any real type and any strides.

    Attributes:
        dtype: Products are taken in this type, float32 or float64.
        centre: Remove each channel's mean over time from a trial before any product.
    """

    def __init__(self, x: np.ndarray, dtype: np.dtype, centre: bool = False) -> None:
        self.x = x
        self.dtype = np.dtype(dtype)
        self.centre = centre
        _, self.channels, self.samples = x.shape

    def _readable(self, trials: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Stretches of these trials, each with an array that a kernel can read and their indices in it."""
        x = self.x
        if x.dtype in (self.dtype, np.float64) and x.flags.c_contiguous and x.flags.aligned:
            yield slice(None), x, np.ascontiguousarray(trials, np.int64)
            return
        dtype = np.float64 if x.dtype == np.float64 else self.dtype
        step = max(_COPIED_BYTES // (x[0].size * np.dtype(dtype).itemsize), 1)
        for start in range(0, len(trials), step):
            stretch = slice(start, start + step)
            copy = np.ascontiguousarray(x[trials[stretch]], dtype)
            yield stretch, copy, np.arange(len(copy), dtype=np.int64)

    def _blocks(self, count: int, least_samples: int = 0) -> int:
        samples = count * self.channels * self.samples
        return max(min(samples // max(_LEAST_BLOCK_SAMPLES, least_samples), count), 1)

    def moments(
        self,
        trials: np.ndarray,
        weights: np.ndarray | None = None,
        *,
        matrix: np.ndarray | None = None,
        at_unit_power: bool = False,
        each: np.ndarray | None = None,
    ) -> Moments:
        """Measure the covariances `X Xᵀ / samples` of these trials.

        Sums in float32 run only along the lanes of one chunk of one trial. All others are in float64.

        Args:
            trials: Their indices.
            weights: A factor for each covariance.
            matrix: Measure `matrix @ X` instead. It has at most as many rows as columns.
            at_unit_power: Divide each covariance by the mean of its diagonal first.
            each: An array `(trials, rows, rows)` of the type `dtype`, which gets the weighted covariances.
        """
        channels = self.channels
        rows = channels if matrix is None else len(matrix)
        weights = np.ones(len(trials)) if weights is None else np.ascontiguousarray(weights, np.float64)
        nothing = np.empty(0, self.dtype)
        total = np.zeros((rows, rows))
        powers = np.empty((len(trials), rows))
        squares = np.empty(len(trials))
        for stretch, x, indices in self._readable(trials):
            blocks = min(self._blocks(len(indices), _LEAST_SAMPLES_FOR_AN_ENTRY * rows**2), _MOST_BLOCKS)
            seats = min(blocks, team().size)
            totals = np.zeros((blocks, rows, rows))
            spacious = channels + SPARE_ROWS
            run_kernel(
                "products.covariances",
                blocks,
                seats,
                *(x, channels, self.samples, self.centre, indices, len(indices)),
                *(weights[stretch], at_unit_power),
                *((nothing, 0) if matrix is None else (padded(matrix, self.dtype), rows)),
                *(totals, powers[stretch], squares[stretch]),
                *((nothing, False) if each is None else (each[stretch], True)),
                *working_memory(seats, 2 * spacious * PITCH + spacious**2, self.dtype),
                *working_memory(seats, channels + rows**2, np.dtype(np.float64)),
            )
            total += totals.sum(0)
        mirrored = total + total.T
        mirrored.flat[:: rows + 1] /= 2
        return Moments(mirrored, powers, squares)

    def mix(self, matrix: np.ndarray, trials: np.ndarray, out: np.ndarray) -> None:
        """Set `out[trials] = matrix @ x[trials]`. `out` is contiguous and of the type `dtype`, and may be `x` itself."""
        assert out.shape == (len(self.x), len(matrix), self.samples)
        assert out.dtype == self.dtype
        assert matrix.shape[1] == self.channels
        places = np.ascontiguousarray(trials, np.int64)
        for stretch, x, indices in self._readable(trials):
            blocks = min(self._blocks(len(indices)), 8 * team().size)
            seats = min(blocks, team().size)
            run_kernel(
                "products.mix",
                blocks,
                seats,
                *(x, self.channels, self.samples, self.centre, indices, len(indices)),
                *(padded(matrix, self.dtype), len(matrix), out, places[stretch]),
                *working_memory(seats, self.channels * PITCH, self.dtype),
                *working_memory(seats, self.channels, np.dtype(np.float64)),
            )
