"""Pieces of kernels, on rows of 16 features. The tiles are sized for 16 vector registers."""

from typing import NamedTuple

from jaxalign.models.eegnet_kernels.code import LANES, Code, Memory, Place, Vector

FEATURES = 16
HALVES = (0, LANES)
"""Where the two vectors of a row begin."""
AHEAD = 64 * FEATURES
"""How many numbers ahead of a pass through main memory its lines are asked for."""

_PRODUCT_ROWS = 6
_SLIDING_ROWS = 8
_SLIDING_TERMS = 4


class Matrix(NamedTuple):
    """Numbers in memory, with the distances between their rows and between their columns."""

    memory: Memory
    rows: int
    columns: int
    row_stride: int
    column_stride: int

    @classmethod
    def of(cls, memory: Memory, rows: int, columns: int) -> "Matrix":
        return cls(memory, rows, columns, columns, 1)

    @property
    def transposed(self) -> "Matrix":
        return Matrix(self.memory, self.columns, self.rows, self.column_stride, self.row_stride)


def clear(code: Code, memory: Memory, start: Place, stop: Place) -> None:
    """Set these rows to zero."""
    for place in code.range(start * FEATURES, stop * FEATURES, LANES):
        memory[place] = 0


def multiply(
    code: Code,
    out: Memory,
    left: Matrix,
    right: Memory,
    *,
    add: bool = False,
    coming: Memory | None = None,
    out_stride: int = FEATURES,
    right_stride: int = FEATURES,
) -> None:
    """Write the rows of `left @ right`, or add them. Meanwhile the next left factor is fetched from `coming`."""
    for first, rows in code.tiles(left.rows, _PRODUCT_ROWS):
        totals = [code.totals(len(HALVES)) for _ in range(rows)]
        for column in code.range(0, left.columns):
            factors = left.memory.at(first * left.row_stride + column * left.column_stride)
            halves = [right.at(column * right_stride)[half] for half in HALVES]
            if coming is not None:
                coming.prefetch(first * left.columns + column * rows)
            for row in range(rows):
                factor = factors.spread(row * left.row_stride)
                for total, vector in zip(totals[row], halves, strict=True):
                    total.add(factor * vector)
        for row in range(rows):
            target = out.at((first + row) * out_stride)
            for total, half in zip(totals[row], HALVES, strict=True):
                target[half] = target[half] + total.value if add else total.value


def correlate(code: Code, out: Memory, rows: int, fixed: Memory, terms: int, sliding: Memory, *, add: bool) -> None:
    """For each feature, row `i` is the sum of `fixed[k] * sliding[i + k]` over the terms `k`."""
    for half in code.range(0, FEATURES, LANES):
        for first_row, tile_rows in code.tiles(rows, _SLIDING_ROWS):
            totals = code.totals(tile_rows)
            for first_term, tile_terms in code.tiles(terms, _SLIDING_TERMS):
                factors = [fixed[(first_term + term) * FEATURES + half] for term in range(tile_terms)]
                window = sliding.at((first_row + first_term) * FEATURES + half)
                for shift in range(tile_rows + tile_terms - 1):
                    vector = window[shift * FEATURES]
                    for term, factor in enumerate(factors):
                        if 0 <= shift - term < tile_rows:
                            totals[shift - term].add(factor * vector)
            for row, total in enumerate(totals):
                place = (first_row + row) * FEATURES + half
                out[place] = out[place] + total.value if add else total.value


class Sums:
    """The sums of rows and of their squares, which a batch norm needs. They are stored as two rows."""

    def __init__(self, code: Code) -> None:
        self._values, self._squares = code.totals(len(HALVES)), code.totals(len(HALVES))

    def add(self, row: list[Vector]) -> None:
        for values, squares, vector in zip(self._values, self._squares, row, strict=True):
            values.add(vector)
            squares.add(vector * vector)

    def store(self, out: Memory) -> None:
        for place, total in enumerate([*self._values, *self._squares]):
            out[place * LANES] = total.value


def whole_gradient(y: Memory, d_y: Memory, d_sums: Memory, row: Place) -> list[Vector]:
    """Of one row of `y`, with the part that comes through its `Sums`."""
    y, d_y = y.at(row * FEATURES), d_y.at(row * FEATURES)
    y.prefetch(AHEAD)
    d_y.prefetch(AHEAD)
    return [d_y[half] + d_sums[half] + d_sums[FEATURES + half] * (y[half] + y[half]) for half in HALVES]
