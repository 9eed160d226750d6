"""Calling a kernel on NumPy arrays, from all idle cores at once.

Every kernel begins with the same arguments:

- `waits` is set for the caller's thread, which returns only when all the work is done;
- `narrow` and `wide` are the thread's working memory, in the type of the products and in float64;
- `progress` counts the blocks of work that are claimed, and those that are done;
- `blocks` is their number.
"""

import threading

import numpy as np

from jaxalign.kernels.layout import SPARE_ROWS
from jaxalign.kernels.team import team
from jaxalign.runtime.resources import shareable_empty

_TYPE_NAMES = {np.dtype(name): name for name in ("float32", "float64", "int64")}
_MOST_TOTALS = 16


class _WorkingMemory(threading.local):
    """Each thread keeps its own between calls, so that it stays in that core's cache."""

    def __init__(self) -> None:
        self._held: dict[str, tuple[np.ndarray, int]] = {}

    def address(self, purpose: str, size: int, dtype: str) -> int:
        held = self._held.get(purpose)
        if held is None or len(held[0]) < size:
            memory = shareable_empty((size,), dtype)
            memory.fill(0)
            held = self._held[purpose] = memory, memory.ctypes.data
        return held[1]


_working_memory = _WorkingMemory()


def blocks_of_a_sum(worth_sharing: int) -> int:
    """How many blocks a sum is cut into. That does not depend on the cores, so neither does its rounding."""
    return min(max(worth_sharing, 1), _MOST_TOTALS)


def left_factor(matrix: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A matrix in the form that the kernels multiply from the left."""
    padded = np.zeros((len(matrix) + SPARE_ROWS, matrix.shape[1]), dtype)
    padded[: len(matrix)] = matrix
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
    from jaxalign.kernels import machine_code  # it needs LLVM, which a machine without Numba lacks

    type_name = _TYPE_NAMES[dtype]
    shared = (np.zeros(2, np.int64), blocks, *arguments)
    signature = ["size", type_name, "float64"]
    values = []
    for argument in shared:
        if isinstance(argument, np.ndarray):
            assert argument.flags.c_contiguous
            signature.append(_TYPE_NAMES[argument.dtype])
            values.append(argument.ctypes.data)
        else:
            signature.append("size")
            values.append(argument)
    kernel = machine_code.kernel(name, tuple(signature))

    def work(waits: bool = False, arrays_kept_alive: object = shared) -> None:
        own_narrow = _working_memory.address(type_name, narrow, type_name)
        own_wide = _working_memory.address("wide", wide, "float64")
        kernel(waits, own_narrow, own_wide, *values)

    team().invite(work, blocks - 1)
    work(waits=True)
