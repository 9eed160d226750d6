"""Trials in main memory, and the two products that the kernels take of them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxalign.kernels.launch import blocks_of_a_sum, launch, left_factor
from jaxalign.kernels.layout import PITCH, SPARE_ROWS
from jaxalign.kernels.team import team

_LEAST_BLOCK_VALUES = 1 << 14  # less work than this is not worth sharing
_VALUES_FOR_AN_ENTRY = 100  # of a block's total, so that the totals take at most 2% of the memory of the trials
_BLOCKS_FOR_A_CORE = 16
_COPIED_BYTES = 1 << 19


class Moments(NamedTuple):
    """What is measured of the covariances of trials, in float64."""

    total: np.ndarray  # `(channels, channels)`, the sum of the weighted covariances
    powers: np.ndarray  # `(trials, channels)`, their diagonals before any weighting
    squares: np.ndarray  # `(trials,)`, the sum of the squared entries of each weighted covariance


class Signals:
    """Trials `(trials, channels, samples)` of any real type and any strides.

    Attributes:
        dtype: Products are taken in this type, float32 or float64.
        centre: Remove each channel's mean over time from a trial before any product.
    """

    def __init__(self, x: np.ndarray, dtype: np.dtype, centre: bool = False) -> None:
        self.x = x
        self.dtype = np.dtype(dtype)
        self.centre = bool(centre)
        _, self.channels, self.samples = x.shape
        self._read_type = x.dtype if x.dtype == np.float64 else self.dtype
        self._is_readable = x.dtype == self._read_type and x.flags.c_contiguous and x.flags.aligned

    def _readable(self, trials: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Stretches of these trials, each with an array that a kernel can read, and their indices in it."""
        if self._is_readable:
            yield slice(None), self.x, trials
            return
        step = max(_COPIED_BYTES // (self.channels * self.samples * self._read_type.itemsize), 1)
        for start in range(0, len(trials), step):
            stretch = slice(start, start + step)
            copy = np.ascontiguousarray(self.x[trials[stretch]], self._read_type)
            yield stretch, copy, np.arange(len(copy), dtype=np.int64)

    def _checked(self, trials: np.ndarray) -> np.ndarray:
        """Kernels check no bounds."""
        trials = np.ascontiguousarray(trials, np.int64)
        listed = trials.tolist()
        assert not listed or 0 <= min(listed) <= max(listed) < len(self.x)
        return trials

    def _blocks_worth_sharing(self, count: int, least_values: int = 0) -> int:
        return min(count * self.channels * self.samples // max(_LEAST_BLOCK_VALUES, least_values), count)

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
            weights: A float64 factor for each covariance.
            matrix: Measure `matrix @ X` instead. It has at least one row, and at most as many as columns.
            at_unit_power: Divide each covariance by the mean of its diagonal first.
            each: An array `(trials, rows, rows)` of the type `dtype`, which gets the weighted covariances.
        """
        trials = self._checked(trials)
        channels = self.channels
        rows = channels if matrix is None else len(matrix)
        assert weights is None or weights.shape == trials.shape
        assert matrix is None or 0 < rows <= matrix.shape[1] == channels
        assert each is None or each.shape == (len(trials), rows, rows)
        nothing = np.empty(0, self.dtype)
        total: Any = None
        powers = np.empty((len(trials), rows))
        squares = np.empty(len(trials))
        for stretch, x, indices in self._readable(trials):
            blocks = blocks_of_a_sum(self._blocks_worth_sharing(len(indices), _VALUES_FOR_AN_ENTRY * rows**2))
            totals = np.zeros((blocks, rows, rows))
            launch(
                "products.covariances",
                *(x, channels, self.samples, self.centre, indices, len(indices)),
                *((squares, False) if weights is None else (weights[stretch], True)),
                at_unit_power,
                *((nothing, 0) if matrix is None else (left_factor(matrix, self.dtype), rows)),
                *(totals, powers[stretch], squares[stretch]),
                *((nothing, False) if each is None else (each[stretch], True)),
                blocks=blocks,
                dtype=self.dtype,
                narrow=(channels + SPARE_ROWS) * (2 * PITCH + channels + SPARE_ROWS),
                wide=channels + rows**2,
            )
            total = totals.sum(0) if total is None else total + totals.sum(0)
        return Moments(total, powers, squares)

    def mix(self, matrix: np.ndarray, trials: np.ndarray, out: np.ndarray) -> None:
        """Set `out[trials] = matrix @ x[trials]`. `out` is contiguous and of the type `dtype`, and may be `x`."""
        assert out.shape == (len(self.x), len(matrix), self.samples)
        assert out.dtype == self.dtype
        assert matrix.shape[1] == self.channels
        trials = self._checked(trials)
        for stretch, x, indices in self._readable(trials):
            launch(
                "products.mix",
                *(x, self.channels, self.samples, self.centre, indices, len(indices)),
                *(left_factor(matrix, self.dtype), len(matrix), out, trials[stretch]),
                blocks=min(max(self._blocks_worth_sharing(len(indices)), 1), _BLOCKS_FOR_A_CORE * team().seats),
                dtype=self.dtype,
                narrow=self.channels * PITCH,
                wide=self.channels,
            )
