"""A memory-mapped file without a name, from which training reads its batches.

The system removes the file when its array is let go, or when the process ends in any way.
"""

import contextlib
import ctypes
import functools
import mmap
import os
import tempfile
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

_CAN_READ_PAST_THE_CACHE = hasattr(os, "O_DIRECT")

_READERS = 8  # an SSD reaches its speed only with several requests at a time
_BY_ADDRESS: "weakref.WeakValueDictionary[int, SignalsFile]" = weakref.WeakValueDictionary()


def _whole_pages(start: int, length: int) -> tuple[int, int]:
    """The start and the length of the pages that hold these bytes."""
    first = start - start % mmap.PAGESIZE
    end = start + length
    return first, end + -end % mmap.PAGESIZE - first


@functools.cache
def _mincore() -> Any:
    """Tells which pages are in memory. It is so quick that it keeps the interpreter's lock."""
    signature = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_char_p)
    return signature(("mincore", ctypes.CDLL(None)))


@functools.cache
def _readers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_READERS)


class SignalsFile(mmap.mmap):
    """The bytes of an array, in a file in `folder`."""

    _address: int
    _descriptor: int

    @classmethod
    def create(cls, size: int, folder: Path) -> "SignalsFile":
        with tempfile.TemporaryFile(dir=folder) as file:
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):
                # A write to a mapped page that the disk has no room for would kill the process.
                os.posix_fallocate(file.fileno(), 0, size)
            mapped = cls(file.fileno(), size)
            if _CAN_READ_PAST_THE_CACHE:
                mapped._prepare_reading(file.fileno())
        return mapped

    def _prepare_reading(self, descriptor: int) -> None:
        import fcntl

        self._descriptor = os.dup(descriptor)
        weakref.finalize(self, os.close, self._descriptor)
        with contextlib.suppress(OSError):  # some file systems can only be read through the cache
            fcntl.fcntl(self._descriptor, fcntl.F_SETFL, os.O_DIRECT)
        with contextlib.suppress(OSError):  # with large pages, a pass over all trials has fewer faults
            self.madvise(mmap.MADV_HUGEPAGE)
        self._address = np.frombuffer(self, np.uint8).ctypes.data
        _BY_ADDRESS[self._address] = self

    @classmethod
    def starting_with(cls, x: np.ndarray) -> "SignalsFile | None":
        """By the array's address, since that is all that a compiled program passes on."""
        return _BY_ADDRESS.get(x.ctypes.data) if x.flags.c_contiguous else None

    def _is_in_memory(self, start: int, length: int) -> bool:
        first, length = _whole_pages(start, length)
        pages = ctypes.create_string_buffer(length // mmap.PAGESIZE)
        _mincore()(self._address + first, length, pages)
        return 0 not in pages.raw

    def _read(self, rows: list[tuple[np.ndarray, int]]) -> None:
        """Fill each array with the bytes from its place on. The disk delivers only whole pages, into whole pages."""
        size = rows[0][0].nbytes
        room = np.empty(size + 3 * mmap.PAGESIZE, np.uint8)
        room = room[-room.ctypes.data % mmap.PAGESIZE :]
        for out, start in rows:
            first, length = _whole_pages(start, size)
            skipped = start - first
            if os.preadv(self._descriptor, [room[:length].data], first) < skipped + size:
                raise OSError("the temporary file of the trials could not be read in full; check its disk.")
            out[...] = np.ndarray(out.shape, out.dtype, room, skipped)

    def gather(self, out: np.ndarray, x: np.ndarray, trials: np.ndarray) -> None:
        """`out[:] = x[trials]`, for the array that this file starts with.

        Trials that are not in memory are read past the system's cache. In a random order, each would only push out
        another that is as likely to be needed, and that takes longer than training on it.
        """
        size = x[0].nbytes
        on_disk = []
        for row, trial in zip(out, trials.tolist(), strict=True):
            if self._is_in_memory(trial * size, size):
                row[...] = x[trial]
            else:
                on_disk.append((row, trial * size))
        shares = [on_disk[reader::_READERS] for reader in range(min(_READERS, len(on_disk)))]
        list(_readers().map(self._read, shares))
