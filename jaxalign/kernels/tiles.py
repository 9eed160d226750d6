"""The innermost loops of the kernels, as vector instructions.

Numba vectorises a simple loop, but it cannot keep a tile of sums in registers.
So these two loops are written out for LLVM, which picks the processor's own instructions for them.
All other loops call them from ordinary Numba code.
"""

import itertools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from jaxalign.kernels.layout import DOT_COLUMNS, PITCH, tiles
from jaxalign.kernels.primitives import write_prefetch

TILES = tiles()

_INDEX = ir.IntType(64)
_LANE = ir.IntType(32)


class _Vectors:
    """Writes instructions on vectors of one type of float."""

    def __init__(self, context: Any, builder: Any, number_type: Any) -> None:
        self.builder = builder
        self.number_bytes = number_type.bitwidth // 8
        self.lanes = TILES.vector_bytes // self.number_bytes
        self.type = ir.VectorType(context.get_value_type(number_type), self.lanes)

    def at(self, pointer: Any, count: Any) -> Any:
        return self.builder.gep(pointer, [_INDEX(count) if isinstance(count, int) else count])

    def row(self, pointer: Any, number: int, pitch: Any) -> Any:
        return self.at(pointer, self.builder.mul(_INDEX(number), pitch))

    def load(self, pointer: Any) -> Any:
        return self.builder.load(self.builder.bitcast(pointer, self.type.as_pointer()), align=self.number_bytes)

    def store(self, vector: Any, pointer: Any) -> None:
        self.builder.store(vector, self.builder.bitcast(pointer, vector.type.as_pointer()), align=self.number_bytes)

    def store_first(self, vector: Any, pointer: Any, count: Any) -> None:
        """Store the first `count` lanes, or all if it has no more."""
        builder = self.builder
        with builder.if_else(builder.icmp_signed(">=", count, _INDEX(self.lanes))) as (whole, part):
            with whole:
                self.store(vector, pointer)
            with part:
                spilled = builder.bitcast(cgutils.alloca_once_value(builder, vector), pointer.type)
                for lane in range(self.lanes - 1):
                    # Lanes past the count write the last one again, which costs less than a branch for each.
                    is_wanted = builder.icmp_signed("<", _INDEX(lane), count)
                    place = builder.select(is_wanted, _INDEX(lane), builder.sub(count, _INDEX(1)))
                    builder.store(builder.load(self.at(spilled, place)), self.at(pointer, place))

    def picked(self, first: Any, second: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_LANE, len(lanes)), lanes))

    def broadcast(self, pointer: Any) -> Any:
        vector = self.builder.insert_element(self.type(None), self.builder.load(pointer), _LANE(0))
        return self.picked(vector, vector, [0] * self.lanes)

    def new_sums(self, rows: int, columns: int) -> list[list[Any]]:
        """A tile of variables that start at zero. LLVM turns them into registers."""
        zero = self.type(None)
        return [[cgutils.alloca_once_value(self.builder, zero) for _ in range(columns)] for _ in range(rows)]

    def add_product(self, total: Any, left: Any, right: Any) -> None:
        builder = self.builder
        product = builder.fmul(left, right, flags=["contract"])
        builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)

    def totals(self, vectors: list[Any]) -> Any:
        """One vector that holds the sum over the lanes of each of these."""
        count = len(vectors)
        while len(vectors) > 1:
            vectors = [self._pair_sums(*pair) for pair in zip(vectors[::2], vectors[1::2], strict=True)]
        (merged,) = vectors
        return merged if merged.type.count == count else self._folded(merged, count)

    def _pair_sums(self, first: Any, second: Any) -> Any:
        """The sums of neighbouring lanes. Within each set of four lanes, two are of `first` and two of `second`."""
        lanes = first.type.count
        evens = [start + lane for start in range(0, lanes, 4) for lane in (0, 2, lanes, lanes + 2)]
        if lanes == 2:
            evens = [0, 2]
        odds = [lane + 1 for lane in evens]
        return self.builder.fadd(self.picked(first, second, evens), self.picked(first, second, odds))

    def _folded(self, vector: Any, count: int) -> Any:
        while vector.type.count > count:
            lanes = list(range(vector.type.count))
            half = len(lanes) // 2
            vector = self.builder.fadd(*(self.picked(vector, vector, part) for part in (lanes[:half], lanes[half:])))
        return vector


@intrinsic
def dot_tile(_: Any, left: Any, right: Any, length: Any, out: Any, out_pitch: Any, upcoming: Any) -> Any:
    """`out[i, j] = left[i] · right[j]` for a tile of the rows of a chunk, which are padded with zeros to whole vectors.

    Meanwhile it fetches `length` numbers at `upcoming` into the cache.
    """
    signature = types.void(left, right, types.int64, out, types.int64, upcoming)
    number_type = left.dtype

    def write(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        left, right, length, out, out_pitch, upcoming = arguments
        vectors = _Vectors(context, builder, number_type)
        sums = vectors.new_sums(TILES.dot_rows, DOT_COLUMNS)
        with cgutils.for_range_slice(builder, _INDEX(0), length, _INDEX(vectors.lanes)) as (time, _):
            write_prefetch(builder, vectors.at(upcoming, time))
            left_now = vectors.at(left, time)
            right_now = vectors.at(right, time)
            factors = [vectors.load(vectors.at(left_now, row * PITCH)) for row in range(TILES.dot_rows)]
            for column in range(DOT_COLUMNS):
                other = vectors.load(vectors.at(right_now, column * PITCH))
                for row, factor in enumerate(factors):
                    vectors.add_product(sums[row][column], factor, other)
        together = min(vectors.lanes, DOT_COLUMNS)
        for row, column in itertools.product(range(TILES.dot_rows), range(0, DOT_COLUMNS, together)):
            totals = vectors.totals([builder.load(total) for total in sums[row][column : column + together]])
            vectors.store(totals, vectors.at(vectors.row(out, row, out_pitch), column))

    return signature, write


@intrinsic
def product_tile(
    _: Any, left: Any, left_pitch: Any, right: Any, right_pitch: Any, out: Any, out_pitch: Any, sizes: Any
) -> Any:
    """The first tile of `out = left @ right`. The `sizes` are the rows, the inner length and the columns.

    It reads whole tiles, and writes nothing outside the rows and columns.
    """
    size = types.int64
    signature = types.void(left, size, right, size, out, size, types.UniTuple(size, 3))
    number_type = left.dtype

    def write(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        left, left_pitch, right, right_pitch, out, out_pitch, sizes = arguments
        rows, inner, columns = cgutils.unpack_tuple(builder, sizes)
        vectors = _Vectors(context, builder, number_type)

        def write_tile(width: int) -> None:
            sums = vectors.new_sums(TILES.product_rows, width)
            with cgutils.for_range(builder, inner) as loop:
                right_row = vectors.at(right, builder.mul(loop.index, right_pitch))
                others = [vectors.load(vectors.at(right_row, number * vectors.lanes)) for number in range(width)]
                for row, row_sums in enumerate(sums):
                    factor = vectors.broadcast(vectors.at(vectors.row(left, row, left_pitch), loop.index))
                    for total, other in zip(row_sums, others, strict=True):
                        vectors.add_product(total, factor, other)
            last_start = (width - 1) * vectors.lanes
            for row, (*whole, last) in enumerate(sums):
                with builder.if_then(builder.icmp_signed("<", _INDEX(row), rows), likely=True):
                    out_row = vectors.row(out, row, out_pitch)
                    for number, total in enumerate(whole):
                        vectors.store(builder.load(total), vectors.at(out_row, number * vectors.lanes))
                    rest = builder.sub(columns, _INDEX(last_start))
                    vectors.store_first(builder.load(last), vectors.at(out_row, last_start), rest)

        def write_widest_needed(width: int) -> None:
            if width == 1:
                write_tile(width)
                return
            is_needed = builder.icmp_signed(">", columns, _INDEX((width - 1) * vectors.lanes))
            with builder.if_else(is_needed) as (wide, narrower):
                with wide:
                    write_tile(width)
                with narrower:
                    write_widest_needed(width - 1)

        write_widest_needed(TILES.product_vectors)

    return signature, write
