"""How threads share a kernel's work without Python, whose lock would cost more than a short kernel takes.

A caller writes its kernel and the arguments on a board, and opens it. Helpers watch the board, and join in.
Each thread then claims blocks of the work until none is left.
"""

from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from jaxalign.kernels.board import (
    ARGUMENTS,
    CALLER_MEMORY,
    CLAIMED,
    CLAIMED_FROM_BACK,
    CLAIMED_FROM_FRONT,
    HELPER_MEMORY,
    HELPER_STRIDES,
    JOBS,
    KERNEL,
    MOST_ARGUMENTS,
    OPEN_JOB,
    PRESENT,
)
from jaxalign.kernels.primitives import at, part_of_kernel

_PATIENCE = 25_000  # pauses, which take about half a millisecond together


@intrinsic
def _add(_: Any, counter: Any, amount: Any) -> Any:
    """Gives the value before. All that this thread wrote is then visible to the next thread that reads the counter."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("add", arguments[0], arguments[1], "seq_cst")

    return types.int64(counter, types.int64), write


@intrinsic
def _read(_: Any, counter: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(arguments[0], "seq_cst", align=8)

    return types.int64(counter), write


@intrinsic
def _pause(_: Any) -> Any:
    """Idle for some tens of cycles, which leaves the core to its other hardware thread."""
    triple = llvm.get_process_triple()

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def instruction(name: str, *operands: Any) -> None:
            kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)

        if triple.startswith("x86_64"):
            instruction("llvm.x86.sse2.pause")
        elif triple.startswith(("aarch64", "arm64")):
            instruction("llvm.aarch64.isb", ir.IntType(32)(15))

    return types.void(), write


@intrinsic
def _run_kernel(_: Any, board: Any, seat: Any, narrow: Any, wide: Any) -> Any:
    """Call the kernel on the board. A C function ignores the arguments after its own."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        board, seat, narrow, wide = arguments

        def entry(place: int) -> Any:
            return builder.load(builder.gep(board, [seat.type(place)]))

        values = [board, seat, narrow, wide, *(entry(ARGUMENTS + number) for number in range(MOST_ARGUMENTS))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(entry(KERNEL), kind.as_pointer()), values)

    return types.void(board, types.int64, types.int64, types.int64), write


@part_of_kernel
def claim_block(board: Any, seat: int, blocks: int) -> int:
    """The number of a block that no other thread has, or `blocks` if none is left.

    The caller works from the first block on, and the helpers from the last one back.
    So a core mostly gets the same trials in every pass, and finds them in its cache.
    """
    if _add(at(board, CLAIMED), 1) >= blocks:
        return blocks
    if seat == 0:
        return _add(at(board, CLAIMED_FROM_FRONT), 1)
    return blocks - 1 - _add(at(board, CLAIMED_FROM_BACK), 1)


def lead(board: Any) -> None:
    """Open the job on the board, work on it, and give the helpers a moment to finish their last blocks."""
    board[JOBS] += 1
    job = board[JOBS]
    _add(at(board, OPEN_JOB), job)
    _run_kernel(board, 0, board[CALLER_MEMORY], board[CALLER_MEMORY + 1])
    _add(at(board, OPEN_JOB), -job)
    pauses = 0
    while _read(at(board, PRESENT)) and pauses < _PATIENCE:
        _pause()
        pauses += 1


def assist(board: Any, seat: int, called_away: Any) -> None:
    """Join each job on the board, until none has come for a while or the thread is wanted elsewhere."""
    last_job = 0
    pauses = 0
    while pauses < _PATIENCE and not _read(called_away):
        job = _read(at(board, OPEN_JOB))
        if job == 0 or job == last_job:
            _pause()
            pauses += 1
            continue
        _add(at(board, PRESENT), 1)
        if _read(at(board, OPEN_JOB)) == job:  # else the caller may have left, and taken its arrays
            narrow = board[HELPER_MEMORY] + (seat - 1) * board[HELPER_STRIDES]
            wide = board[HELPER_MEMORY + 1] + (seat - 1) * board[HELPER_STRIDES + 1]
            _run_kernel(board, seat, narrow, wide)
        _add(at(board, PRESENT), -1)
        last_job = job
        pauses = 0
