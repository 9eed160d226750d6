"""The series of `linalg/squaring.py` for the logarithms of matrices, one matrix at a time in a core's cache.

Arguments are pointers and sizes. `logarithms.py` makes them from arrays, and says what they hold.
"""

from typing import Any

from jaxalign.kernels.layout import SPARE_ROWS
from jaxalign.kernels.primitives import at, lanes_of, like, part_of_kernel, sum_in_any_order
from jaxalign.kernels.products import multiply
from jaxalign.kernels.sharing import claim_block
from jaxalign.kernels.tiles import TILES

_PRODUCT_VECTORS = TILES.product_vectors


@sum_in_any_order
def _sum_of_squares(matrix: Any, entries: int) -> float:
    total = 0.0
    for entry in range(entries):
        value = float(matrix[entry])
        total += value * value
    return total


@part_of_kernel
def _distance_from_identity(matrix: Any, size: int, pitch: int) -> float:
    """By the diagonal alone."""
    distance = 0.0
    for row in range(size):
        distance += abs(1 - matrix[row * pitch + row])
    return distance


@part_of_kernel
def _symmetric_product(left: Any, right: Any, out: Any, size: int, pitch: int) -> None:
    """`out = left @ right` where that is symmetric. The tiles under the diagonal are copied from those above it."""
    width = _PRODUCT_VECTORS * lanes_of(out)
    for column in range(0, pitch, width):
        columns = width if column + width < pitch else pitch - column
        rows = column + width if column + width < size else size
        multiply(left, pitch, at(right, column), pitch, at(out, column), pitch, (rows, size, columns))
        for row in range(column, rows):
            for earlier in range(column):
                out[row * pitch + earlier] = out[earlier * pitch + row]


def logarithms(
    board: Any,
    seat: int,
    narrow: Any,
    wide: Any,
    blocks: int,
    matrices: Any,
    count: int,
    size: int,
    pitch: int,
    factor: Any,
    transposed_factor: Any,
    weights: Any,
    most_terms: int,
    limits: Any,
    totals: Any,
    units: Any,
    variances: Any,
    terms: Any,
) -> None:
    """The kernel under `mean_logarithm`. It sums the weighted complements, and leaves out multiples of the identity."""
    largest = limits[0]
    vanished = limits[1]
    entries = size * pitch
    complement = narrow
    square = at(complement, (size + SPARE_ROWS) * pitch)
    series = at(square, (size + SPARE_ROWS) * pitch)

    block = claim_block(board, seat, blocks)
    while block < blocks:
        for number in range(block * count // blocks, (block + 1) * count // blocks):
            for entry in range(entries):
                complement[entry] = 0
            for row in range(size):
                for column in range(size):
                    complement[row * pitch + column] = matrices[(number * size + row) * size + column]
            multiply(factor, size, complement, pitch, square, pitch, (size, size, pitch))
            _symmetric_product(square, transposed_factor, complement, size, pitch)

            unit = _sum_of_squares(complement, entries) ** 0.5 / largest
            gain = like(narrow, 1 / unit)
            weight = weights[0]
            for entry in range(entries):
                value = complement[entry] * gain
                complement[entry] = value
                series[entry] = weight * value

            taken = 1
            while not _distance_from_identity(complement, size, pitch) < vanished:
                if taken == most_terms:
                    taken += 1
                    break
                _symmetric_product(complement, complement, square, size, pitch)
                weight = weights[taken]
                for entry in range(entries):
                    value = complement[entry] + complement[entry] - square[entry]
                    complement[entry] = value
                    series[entry] += weight * value
                taken += 1

            trace = 0.0
            for row in range(size):
                trace += series[row * pitch + row]
            for entry in range(entries):
                totals[block * entries + entry] += series[entry]
            units[number] = unit
            variances[number] = _sum_of_squares(series, entries) / size - (trace / size) ** 2
            terms[number] = taken
        block = claim_block(board, seat, blocks)
