"""Writing LLVM code in Python's notation.

Nothing here computes. Each operator appends an instruction, and the body of a loop runs once, to write that loop.
So `code.range` gives a loop of the kernel, whereas a loop over Python's own `range` is unrolled.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir

LANES = 8

INTEGER = ir.IntType(64)
NUMBER = ir.FloatType()
_VECTOR = ir.VectorType(NUMBER, LANES)
_WORD = ir.IntType(32)
_WORDS = ir.VectorType(_WORD, LANES)
_MAY_FUSE = ("contract",)  # a product and a sum, into one instruction


@dataclass(frozen=True)
class Index:
    """An integer that is known only when the kernel runs."""

    builder: Any
    value: Any

    def __add__(self, other: "Place") -> "Index":
        return Index(self.builder, self.builder.add(self.value, _integer(other)))

    def __mul__(self, other: "Place") -> "Index":
        return Index(self.builder, self.builder.mul(self.value, _integer(other)))

    __radd__ = __add__
    __rmul__ = __mul__

    def at_most(self, limit: int) -> "Index":
        below = self.builder.icmp_signed("<", self.value, INTEGER(limit))
        return Index(self.builder, self.builder.select(below, self.value, INTEGER(limit)))


Place = Index | int


def _integer(place: Place) -> Any:
    return place.value if isinstance(place, Index) else INTEGER(place)


@dataclass(frozen=True)
class Vector:
    """Eight float32 numbers. LLVM splits them where the processor's vectors are shorter."""

    builder: Any
    value: Any

    def __add__(self, other: "Operand") -> "Vector":
        return Vector(self.builder, self.builder.fadd(self.value, _vector(other), flags=_MAY_FUSE))

    def __sub__(self, other: "Operand") -> "Vector":
        return Vector(self.builder, self.builder.fsub(self.value, _vector(other), flags=_MAY_FUSE))

    def __mul__(self, other: "Operand") -> "Vector":
        return Vector(self.builder, self.builder.fmul(self.value, _vector(other), flags=_MAY_FUSE))

    def where(self, comparison: str, limit: float, then: "Operand", otherwise: "Operand") -> "Vector":
        """A NaN fails every comparison."""
        holds = self.builder.fcmp_ordered(comparison, self.value, _vector(limit))
        return Vector(self.builder, self.builder.select(holds, _vector(then), _vector(otherwise)))

    def shifted_left(self, bits: int) -> "Vector":
        words = self.builder.shl(self.builder.bitcast(self.value, _WORDS), _WORDS([bits] * LANES))
        return Vector(self.builder, self.builder.bitcast(words, _VECTOR))

    def shuffled(self, other: "Vector", lanes: Sequence[int]) -> "Vector":
        """These lanes of the two vectors laid end to end."""
        return Vector(self.builder, self.builder.shuffle_vector(self.value, other.value, _WORDS(list(lanes))))


Operand = Vector | float


def _vector(operand: Operand) -> Any:
    return operand.value if isinstance(operand, Vector) else _VECTOR([float(operand)] * LANES)


@dataclass(frozen=True)
class Memory:
    """Float32 numbers from an address on. Indexing reads or writes the vector that begins at a number."""

    builder: Any
    pointer: Any

    def at(self, place: Place) -> "Memory":
        return Memory(self.builder, self.builder.gep(self.pointer, [_integer(place)]))

    def _vector_at(self, place: Place) -> Any:
        return self.builder.bitcast(self.at(place).pointer, _VECTOR.as_pointer())

    def __getitem__(self, place: Place) -> Vector:
        return Vector(self.builder, self.builder.load(self._vector_at(place), align=4))

    def __setitem__(self, place: Place, operand: Operand) -> None:
        self.builder.store(_vector(operand), self._vector_at(place), align=4)

    def spread(self, place: Place) -> Vector:
        """One number in all lanes."""
        number = self.builder.load(self.at(place).pointer)
        first = Vector(self.builder, self.builder.insert_element(_VECTOR(ir.Undefined), number, _WORD(0)))
        return first.shuffled(first, [0] * LANES)

    def prefetch(self, place: Place) -> None:
        """Ask for this number in the second cache, without waiting for it. Any address is safe."""
        kind = ir.FunctionType(ir.VoidType(), [NUMBER.as_pointer(), _WORD, _WORD, _WORD])
        function = self.builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        for_reading, second_cache, as_data = _WORD(0), _WORD(2), _WORD(1)
        self.builder.call(function, [self.at(place).pointer, for_reading, second_cache, as_data])


class Total:
    """A sum of vectors that starts at zero and stays in a register."""

    def __init__(self, builder: Any) -> None:
        self._builder = builder
        with builder.goto_entry_block():
            self._slot = builder.alloca(_VECTOR)
        builder.store(_vector(0), self._slot)

    @property
    def value(self) -> Vector:
        return Vector(self._builder, self._builder.load(self._slot))

    def add(self, term: Vector) -> None:
        self._builder.store((self.value + term).value, self._slot)


class Code:
    """The body of one kernel, while it is written."""

    def __init__(self, builder: Any) -> None:
        self._builder = builder

    def range(self, start: Place, stop: Place, step: int = 1) -> Iterator[Index]:
        builder, before = self._builder, self._builder.block
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        counter = builder.phi(INTEGER)
        counter.add_incoming(_integer(start), before)
        builder.cbranch(builder.icmp_signed("<", counter, _integer(stop)), body, after)
        builder.position_at_end(body)
        yield Index(builder, counter)
        counter.add_incoming(builder.add(counter, INTEGER(step)), builder.block)
        builder.branch(test)
        builder.position_at_end(after)

    def tiles(self, count: int, size: int) -> Iterator[tuple[Place, int]]:
        """The start and size of each tile: a loop over the whole ones, and then what is left."""
        whole = count - count % size
        if whole:
            for start in self.range(0, whole, size):
                yield start, size
        if whole < count:
            yield whole, count - whole

    def totals(self, count: int) -> list[Total]:
        return [Total(self._builder) for _ in range(count)]

    def table(self, numbers: np.ndarray) -> Memory:
        module, kind = self._builder.module, ir.ArrayType(NUMBER, numbers.size)
        table = ir.GlobalVariable(module, kind, module.get_unique_name("table"))
        table.initializer = kind(numbers.ravel().tolist())
        table.global_constant = True
        table.linkage = "private"
        return Memory(self._builder, self._builder.bitcast(table, NUMBER.as_pointer()))
