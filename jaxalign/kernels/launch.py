"""Calling a kernel on NumPy arrays, from all idle cores at once.

Every kernel begins with the same arguments:

- `board` and `seat`, by which its thread claims blocks of the work;
- `narrow` and `wide`, its thread's working memory in the type of the products and in float64;
- `blocks`, their number.
"""

import threading
import time

import numpy as np

from jaxalign.kernels import machine_code
from jaxalign.kernels.board import PRESENT, Board
from jaxalign.kernels.layout import SPARE_ROWS
from jaxalign.kernels.team import MOST_SEATS, team
from jaxalign.runtime.resources import address_of, shareable_empty

_TYPE_NAMES = {np.dtype(name): name for name in ("float32", "float64", "int64")}
_NUMBERS_IN_A_LINE = 16


class _WorkingMemory:
    """It is kept between calls, so that it stays in the cache of the core that uses it."""

    def __init__(self) -> None:
        self._held: dict[str, tuple[np.ndarray, int]] = {}

    def addresses(self, narrow: int, wide: int, dtype: np.dtype) -> tuple[int, int]:
        return self._address(_TYPE_NAMES[dtype], narrow, dtype), self._address("wide", wide, np.float64)

    def _address(self, purpose: str, size: int, dtype: np.dtype | type) -> int:
        held = self._held.get(purpose)
        if held is None or len(held[0]) < size:
            memory = shareable_empty((size,), dtype)
            memory.fill(0)
            held = self._held[purpose] = memory, address_of(memory)
        return held[1]


class _Own(threading.local):
    """What each calling thread has to itself."""

    def __init__(self) -> None:
        self.memory = _WorkingMemory()
        self.board = Board()  # which no helper watches


_own = _Own()
_helper_memory = _WorkingMemory()  # whoever holds the team's board may use it


def blocks_of_a_sum(worth_sharing: int) -> int:
    """How many blocks a sum is cut into: a power of two, which most numbers of cores divide evenly.

    It does not depend on this machine's cores, so neither does the rounding of the sum.
    """
    return min(1 << max(worth_sharing.bit_length() - 1, 0), MOST_SEATS)


def left_factor(matrix: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A matrix in the form that the kernels multiply from the left."""
    rows, columns = matrix.shape
    padded = np.zeros((rows + SPARE_ROWS, columns), dtype)
    padded[:rows] = matrix
    return padded


def launch(name: str, *arguments: np.ndarray | int, blocks: int, dtype: np.dtype, narrow: int, wide: int) -> None:
    """Run the kernel `"module.function"`.

    Args:
        name: Of the kernel.
        arguments: Its own ones. Arrays are passed as pointers.
        blocks: The number of pieces that the threads divide among them.
        dtype: The type of its products.
        narrow: How many numbers of that type a thread needs to work in.
        wide: How many in float64.
    """
    signature = ["int64", "size", _TYPE_NAMES[dtype], "float64", "size"]
    values = [blocks]
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            assert argument.flags.c_contiguous
            signature.append(_TYPE_NAMES[argument.dtype])
            values.append(address_of(argument))
        else:
            signature.append("size")
            values.append(argument)
    kernel = machine_code.kernel(name, tuple(signature)).address
    lead = machine_code.kernel("sharing.lead", ("int64",)).call
    own_memory = _own.memory.addresses(narrow, wide, dtype)

    helpers = team()
    if blocks == 1 or not helpers.wake() or not helpers.board_lock.acquire(blocking=False):
        _own.board.write(kernel, (*own_memory, 0, 0, 0, 0), values)
        lead(_own.board.address)
        return
    try:
        narrow += -narrow % _NUMBERS_IN_A_LINE
        wide += -wide % _NUMBERS_IN_A_LINE
        memory = _helper_memory.addresses((helpers.seats - 1) * narrow, (helpers.seats - 1) * wide, dtype)
        helpers.board.write(kernel, (*own_memory, *memory, narrow * dtype.itemsize, wide * 8), values)
        lead(helpers.board.address)
    finally:
        while helpers.board.entries[PRESENT]:  # a helper has a long block, or has lost its core
            time.sleep(1e-5)
        helpers.board_lock.release()
