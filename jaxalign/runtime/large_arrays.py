"""Room for a cohort's signals: in memory where they fit, and otherwise in a memory-mapped file."""

import math
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from jaxalign.errors import InputError
from jaxalign.runtime.resources import cache_folder, free_memory, shareable_empty
from jaxalign.runtime.signals_file import SignalsFile

_ALWAYS_IN_MEMORY = 1e8  # bytes
_SHARE_OF_FREE_MEMORY = 0.5  # the rest is for compiling and training
_FILES_OF_A_SHELF = 100  # each stays open, and a process may open few


def fits_in_memory(size: float) -> bool:
    return size <= _ALWAYS_IN_MEMORY or size <= _SHARE_OF_FREE_MEMORY * free_memory()


def _folder_with_room(size: float) -> Path:
    folder = cache_folder()
    problem = f"the trials take {size / 1e9:,.1f} GB, which is too much for the memory, and {folder}"
    fix = "set JAXALIGN_CACHE to a folder on another disk, or use fewer subjects or channels, or a lower rate"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        free = shutil.disk_usage(folder).free
    except OSError as error:
        raise InputError(f"{problem} cannot be used ({error.strerror}); {fix}.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{problem} is read-only; {fix}.")
    if size > free:
        raise InputError(f"{problem} has {free / 1e9:,.1f} GB free; {fix}.")
    return folder


def require_room(size: float) -> None:
    """Refuse at once signals that neither the memory nor the disk can hold."""
    if not fits_in_memory(size):
        _folder_with_room(size)


def _in_a_file(shape: tuple[int, ...], dtype: npt.DTypeLike) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return np.ndarray(shape, dtype, SignalsFile.create(size, _folder_with_room(size)))


def signals_empty(shape: tuple[int, ...], dtype: npt.DTypeLike = np.float32) -> np.ndarray:
    """Like `np.empty`, for all the trials of a cohort. JAX's CPU back end can use the array without a copy."""
    if fits_in_memory(math.prod(shape) * np.dtype(dtype).itemsize):
        return shareable_empty(shape, dtype)
    return _in_a_file(shape, dtype)


def is_in_a_file(array: Any) -> bool:
    """Whether `signals_empty` found no room in memory for this array, or for the one that it is a view of."""
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, SignalsFile)


class Shelf:
    """Holds the trials of many recordings until they are joined. Few files hold them all.

    Args:
        expected_bytes: About how much all of them will take.

    Attributes:
        is_needed: False if they fit in memory, and can stay where they are.
    """

    def __init__(self, expected_bytes: float) -> None:
        require_room(expected_bytes)
        self.is_needed = not fits_in_memory(expected_bytes)
        self._values_a_file = int(expected_bytes / 4 / _FILES_OF_A_SHELF)
        self._room = np.empty(0, np.float32)

    def put(self, x: np.ndarray) -> np.ndarray:
        """A copy of `x` in a file."""
        if x.size > self._room.size:
            self._room = _in_a_file((x.size + self._values_a_file,), np.float32)
        stored = self._room[: x.size].reshape(x.shape)
        stored[...] = x
        self._room = self._room[x.size :]
        return stored
