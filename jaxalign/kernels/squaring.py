"""The series of `linalg/squaring.py` for the logarithms of matrices, one matrix at a time in a core's cache.

Arguments are pointers and sizes. `logarithms.py` makes them from arrays, and says what they hold.
"""

from typing import Any

from jaxalign.kernels.layout import SPARE_ROWS
from jaxalign.kernels.primitives import at, claim_block, finish_block, leave, like, part_of_kernel, sum_in_any_order
from jaxalign.kernels.products import multiply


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


def logarithms(
    waits: int,
    narrow: Any,
    wide: Any,
    progress: Any,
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
    sizes = (size, size, pitch)

    block = claim_block(progress)
    while block < blocks:
        for number in range(block * count // blocks, (block + 1) * count // blocks):
            for entry in range(entries):
                complement[entry] = 0
            for row in range(size):
                for column in range(size):
                    complement[row * pitch + column] = matrices[(number * size + row) * size + column]
            multiply(factor, size, complement, pitch, square, pitch, sizes)
            multiply(square, pitch, transposed_factor, pitch, complement, pitch, sizes)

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
                multiply(complement, pitch, complement, pitch, square, pitch, sizes)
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
        finish_block(progress)
        block = claim_block(progress)
    leave(waits, progress, blocks)
