"""Reading the arrays of an `.npz` file without pickle, the signals a block at a time."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from jaxalign.data.checks import BLOCK_VALUES, trials_per_block
from jaxalign.runtime.resources import require_memory

DAMAGE = (
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    ValueError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)
"""What `zipfile` and NumPy raise for a file that is cut short or altered."""

_FORTRAN_PASSES = 8
_INDEX_ENTRY = b"PK\x01\x02"


class Header(NamedTuple):
    """What an `.npy` file says of its array before the values."""

    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype


def keys(archive: zipfile.ZipFile) -> list[str]:
    """The arrays' names. A zip file's index has no checksum, and damage there can hide arrays without an error."""
    for member in archive.infolist():
        if not member.filename.endswith(".npy"):
            raise ValueError(f"{member.filename!r} in it is not an array")
        if _INDEX_ENTRY in member.extra + member.comment:
            raise ValueError("the entries of its index overlap")
    return [name.removesuffix(".npy") for name in archive.namelist()]


def header(archive: zipfile.ZipFile, key: str) -> Header:
    """An array's shape and type, checked against the size that the file gives it."""
    with archive.open(f"{key}.npy") as member:
        found = _read_header(member)
        size = archive.getinfo(f"{key}.npy").file_size - member.tell()
    if not found.dtype.hasobject and size != math.prod(found.shape) * found.dtype.itemsize:
        raise ValueError(f"{key} does not have the size of its shape {found.shape}")
    return found


def array(archive: zipfile.ZipFile, key: str) -> np.ndarray:
    shape, _, dtype = header(archive, key)
    require_memory(math.prod(shape) * dtype.itemsize, f"reading {key}", "save fewer trials in one file")
    with archive.open(f"{key}.npy") as member:
        return np.lib.format.read_array(member, allow_pickle=False)


def blocks(archive: zipfile.ZipFile, key: str) -> Iterator[np.ndarray]:
    """Consecutive trials of a (trials, channels, times) array. Its checksum is verified with the last block."""
    shape, fortran_order, dtype = header(archive, key)
    step = trials_per_block(shape)
    if not fortran_order:
        yield from _leading_blocks(archive, key, shape, step)
        return

    # In Fortran order every trial is spread over the whole file, so each pass gathers a share of the trials.
    trials, channels, times = shape
    share = max(step, math.ceil(trials / _FORTRAN_PASSES))
    require_memory(times * channels * share * dtype.itemsize, f"reading {key}", "save it in C order")
    gathered = np.empty((times * channels, share), dtype)
    for first in range(0, trials, share):
        count, done = min(share, trials - first), 0
        for lines in _leading_blocks(archive, key, (times * channels, trials), max(1, BLOCK_VALUES // trials)):
            gathered[done : done + len(lines), :count] = lines[:, first : first + count]
            done += len(lines)
        signals = gathered.reshape(times, channels, share).T[:count]
        yield from (signals[start : start + step].copy() for start in range(0, count, step))


def _leading_blocks(archive: zipfile.ZipFile, key: str, shape: tuple[int, ...], step: int) -> Iterator[np.ndarray]:
    with archive.open(f"{key}.npy") as member:
        dtype = _read_header(member).dtype
        for start in range(0, shape[0], step):
            part = (min(step, shape[0] - start), *shape[1:])
            yield np.frombuffer(member.read(math.prod(part) * dtype.itemsize), dtype).reshape(part)


def _read_header(member: IO[bytes]) -> Header:
    if np.lib.format.read_magic(member) == (1, 0):
        return Header(*np.lib.format.read_array_header_1_0(member))
    return Header(*np.lib.format.read_array_header_2_0(member))
