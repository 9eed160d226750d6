"""The two large products of an alignment: the covariances of trials, and a matrix times trials.

Both copy a chunk of a trial into working memory first.
That one step converts its type, centres it and pads it, and it lets a result overwrite its trial.
Arguments are pointers and sizes. `signals.py` makes them from arrays, and says what they hold.
"""

from typing import Any

from jaxalign.kernels.layout import CHUNK, DOT_COLUMNS, PITCH, SPARE_ROWS
from jaxalign.kernels.primitives import (
    at,
    lanes_of,
    part_of_kernel,
    prefetch,
    sum_in_any_order,
)
from jaxalign.kernels.sharing import claim_block
from jaxalign.kernels.tiles import TILES, dot_tile, product_tile

_DOT_ROWS = TILES.dot_rows
_PRODUCT_ROWS = TILES.product_rows
_PRODUCT_VECTORS = TILES.product_vectors
_LEAST_SAFE_POWER = 1e-18  # between these two, no product that matters leaves the range of float32
_MOST_SAFE_POWER = 1e24


@part_of_kernel
def multiply(left: Any, left_pitch: int, right: Any, right_pitch: int, out: Any, out_pitch: int, sizes: Any) -> None:
    """`out = left @ right`. The `sizes` are the rows, the inner length and the columns."""
    rows, inner, columns = sizes
    for column in range(0, columns, _PRODUCT_VECTORS * lanes_of(out)):
        for row in range(0, rows, _PRODUCT_ROWS):
            left_rows = at(left, row * left_pitch)
            tile = at(out, row * out_pitch + column)
            remaining = (rows - row, inner, columns - column)
            product_tile(left_rows, left_pitch, at(right, column), right_pitch, tile, out_pitch, remaining)


@sum_in_any_order
def _find_means(trial: Any, channels: int, samples: int, means: Any) -> None:
    for channel in range(channels):
        total = 0.0
        for sample in range(samples):
            total += trial[channel * samples + sample]
        means[channel] = total / samples


@part_of_kernel
def _copy_chunk(source: Any, channels: int, samples: int, length: int, centre: int, means: Any, chunk: Any) -> None:
    for channel in range(channels):
        signal = at(source, channel * samples)
        row = at(chunk, channel * PITCH)
        if centre:
            mean = means[channel]
            for sample in range(length):
                row[sample] = signal[sample] - mean
        else:
            for sample in range(length):
                row[sample] = signal[sample]


@part_of_kernel
def _scale_to_unit(chunk: Any, rows: int, length: int) -> float:
    """Divide the chunk by its largest value, and return that."""
    largest = 0.0
    for row in range(rows):
        for sample in range(length):
            size = abs(chunk[row * PITCH + sample])
            largest = size if size > largest else largest
    if largest > 0:
        for row in range(rows):
            for sample in range(length):
                chunk[row * PITCH + sample] /= largest
    return largest


@part_of_kernel
def _dot_products(chunk: Any, rows: int, length: int, dots: Any, pitch: int, upcoming: Any, extent: int) -> float:
    """Fill the upper triangle of `chunk @ chunk.T`, and return its trace. Fetch `extent` numbers at `upcoming`."""
    fetched = 0
    for row in range(0, rows, _DOT_ROWS):
        for column in range(row, rows, DOT_COLUMNS):
            tile = at(dots, row * pitch + column)
            dot_tile(at(chunk, row * PITCH), at(chunk, column * PITCH), length, tile, pitch, at(upcoming, fetched))
            if fetched + length < extent:
                fetched += length
    trace = 0.0
    for row in range(rows):
        trace += dots[row * pitch + row]
    return trace


@part_of_kernel
def _add_chunk(chunk: Any, rows: int, length: int, dots: Any, covariance: Any, upcoming: Any, extent: int) -> None:
    """Add `chunk @ chunk.T` to the upper triangle of a float64 matrix, whatever the unit of the signals."""
    for row in range(rows):
        for lane in range(lanes_of(chunk)):
            chunk[row * PITCH + length + lane] = 0
    pitch = rows + SPARE_ROWS
    unit = 1.0
    for attempt in range(2):
        trace = _dot_products(chunk, rows, length, dots, pitch, upcoming, extent)
        if attempt == 1 or _LEAST_SAFE_POWER < trace < _MOST_SAFE_POWER:
            break
        unit = _scale_to_unit(chunk, rows, length)
    for row in range(rows):
        for column in range(row, rows):
            covariance[row * rows + column] += dots[row * pitch + column] * (unit * unit)


@sum_in_any_order
def _add_trial(covariance: Any, rows: int, factor: float, total: Any) -> float:
    """Add a multiple of an upper triangle to the total, and return the sum of the whole matrix's squares."""
    squares = 0.0
    for entry in range(rows * rows):
        value = covariance[entry] * factor
        total[entry] += value
        squares += 2 * value * value
    for row in range(rows):
        squares -= (covariance[row * rows + row] * factor) ** 2
    return squares


@part_of_kernel
def _mirror(matrix: Any, rows: int) -> None:
    """Copy the upper triangle into the lower one."""
    for row in range(rows):
        for column in range(row):
            matrix[row * rows + column] = matrix[column * rows + row]


def covariances(
    board: Any,
    seat: int,
    narrow: Any,
    wide: Any,
    blocks: int,
    x: Any,
    channels: int,
    samples: int,
    centre: int,
    trials: Any,
    count: int,
    weights: Any,
    is_weighted: int,
    at_unit_power: int,
    matrix: Any,
    matrix_rows: int,
    totals: Any,
    powers: Any,
    squares: Any,
    each: Any,
    wants_each: int,
) -> None:
    """The kernel under `Signals.moments`. Each block of trials has its own total, so the order of sums is fixed."""
    rows = matrix_rows if matrix_rows else channels
    chunk = narrow
    mixed = at(chunk, (channels + SPARE_ROWS) * PITCH)
    dots = at(mixed, (channels + SPARE_ROWS) * PITCH)
    means = wide
    covariance = at(means, channels)

    block = claim_block(board, seat, blocks)
    while block < blocks:
        for number in range(block * count // blocks, (block + 1) * count // blocks):
            trial = at(x, trials[number] * channels * samples)
            following = at(x, trials[number + 1 if number + 1 < count else number] * channels * samples)
            if centre:
                _find_means(trial, channels, samples, means)
            for entry in range(rows * rows):
                covariance[entry] = 0
            for start in range(0, samples, CHUNK):
                length = CHUNK if start + CHUNK < samples else samples - start
                _copy_chunk(at(trial, start), channels, samples, length, centre, means, chunk)
                if matrix_rows:
                    multiply(matrix, channels, chunk, PITCH, mixed, PITCH, (rows, channels, length))
                measured = mixed if matrix_rows else chunk
                _add_chunk(measured, rows, length, dots, covariance, at(following, start * channels), length * channels)

            power = 0.0
            for row in range(rows):
                powers[number * rows + row] = covariance[row * rows + row] / samples
                power += powers[number * rows + row] / rows
            factor = (weights[number] if is_weighted else 1.0) / samples
            if at_unit_power and power > 0:
                factor /= power
            squares[number] = _add_trial(covariance, rows, factor, at(totals, block * rows * rows))
            if wants_each:
                own = at(each, number * rows * rows)
                for entry in range(rows * rows):
                    own[entry] = covariance[entry] * factor
                _mirror(own, rows)
        _mirror(at(totals, block * rows * rows), rows)
        block = claim_block(board, seat, blocks)


@part_of_kernel
def _mix_chunk(matrix: Any, chunk: Any, out: Any, samples: int, sizes: Any, next_trial: Any, next_out: Any) -> None:
    """Like `multiply`. With each tile it fetches as much of the next trial and of its result into the cache."""
    rows, channels, length = sizes
    width = _PRODUCT_VECTORS * lanes_of(out)
    fetched = 0
    for column in range(0, length, width):
        for row in range(0, rows, _PRODUCT_ROWS):
            if fetched < rows * length:
                prefetch(at(next_trial, fetched), _PRODUCT_ROWS * width)
                prefetch(at(next_out, fetched), _PRODUCT_ROWS * width)
                fetched += _PRODUCT_ROWS * width
            tile = at(out, row * samples + column)
            remaining = (rows - row, channels, length - column)
            product_tile(at(matrix, row * channels), channels, at(chunk, column), PITCH, tile, samples, remaining)


def mix(
    board: Any,
    seat: int,
    narrow: Any,
    wide: Any,
    blocks: int,
    x: Any,
    channels: int,
    samples: int,
    centre: int,
    trials: Any,
    count: int,
    matrix: Any,
    rows: int,
    out: Any,
    places: Any,
) -> None:
    """The kernel under `Signals.mix`."""
    chunk = narrow
    means = wide

    block = claim_block(board, seat, blocks)
    while block < blocks:
        for number in range(block * count // blocks, (block + 1) * count // blocks):
            trial = at(x, trials[number] * channels * samples)
            result = at(out, places[number] * rows * samples)
            following = number + 1 if number + 1 < count else number
            if centre:
                _find_means(trial, channels, samples, means)
            for start in range(0, samples, CHUNK):
                length = CHUNK if start + CHUNK < samples else samples - start
                _copy_chunk(at(trial, start), channels, samples, length, centre, means, chunk)
                next_trial = at(x, (trials[following] * samples + start) * channels)
                next_out = at(out, (places[following] * samples + start) * rows)
                _mix_chunk(matrix, chunk, at(result, start), samples, (rows, channels, length), next_trial, next_out)
        block = claim_block(board, seat, blocks)
