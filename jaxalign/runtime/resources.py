"""What this machine offers: cores, memory that JAX can share, and a place for caches."""

import contextlib
import ctypes
import gc
import math
import mmap
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import numpy.typing as npt

from jaxalign.errors import InputError

_JAX_ALIGNMENT = 64
_LARGE_ARRAY_BYTES = 4 << 20
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _memory_cgroups() -> Iterator[tuple[Path, str, str]]:
    """This process's memory cgroups and all above them, each with the file of its limit and the name of its use.

    SLURM limits a job, and runs each task several levels below it.
    """
    for line in _OWN_CGROUPS.read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents):
            if not controllers:
                yield _CGROUP_ROOT / group, "memory.max", "anon"
            elif "memory" in controllers.split(","):  # version 1
                yield _CGROUP_ROOT / controllers / group, "memory.limit_in_bytes", "total_rss"


def _room_in(cgroup: Path, limit_file: str, use: str, own_bytes: int) -> int:
    """The limit, less what the cgroup's processes hold. Cached files do not count, since the system gives them up."""
    limit, held = int((cgroup / limit_file).read_text()), own_bytes
    with contextlib.suppress(OSError, KeyError):
        held = int(dict(line.split() for line in (cgroup / "memory.stat").read_text().splitlines())[use])
    return max(limit - held, 0)


def free_memory() -> int:
    """Bytes of main memory that this process can still take, within the limits of its container or cluster job."""
    import psutil

    free, own_bytes = psutil.virtual_memory().available, psutil.Process().memory_info().rss
    for cgroup in _memory_cgroups() if _OWN_CGROUPS.exists() else ():
        with contextlib.suppress(OSError, ValueError):  # this level has no limit
            free = min(free, _room_in(*cgroup, own_bytes))
    return free


def require_memory(
    size: float,
    what: str = "holding the trials",
    fix: str = "use fewer subjects or channels, a shorter window or a lower rate",
) -> None:
    """Refuse at once what the system would grant, and kill the process for later."""
    if size > 1e8 and size > (free := free_memory()):
        raise InputError(f"{what} takes {size / 1e9:,.1f} GB, and {free / 1e9:.1f} GB are free; {fix}.")


def address_of(array: np.ndarray) -> int:
    """`array.ctypes.data` at a fifth of the cost. In NumPy's C interface it is the field after the object's header."""
    return ctypes.c_size_t.from_address(id(array) + object.__basicsize__).value


def shareable_empty(shape: tuple[int, ...], dtype: npt.DTypeLike = np.float32) -> np.ndarray:
    """Like `np.empty`, at an address that lets JAX's CPU back end use the array without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size >= _LARGE_ARRAY_BYTES:
        gc.collect(0)  # JAX keeps the memory of an array that it shared until its next call, or until a collection
    require_memory(size)
    raw = np.empty(size + _JAX_ALIGNMENT, np.uint8)
    return np.ndarray(shape, dtype, raw, -address_of(raw) % _JAX_ALIGNMENT)


def prefer_large_pages(array: np.ndarray) -> None:
    """Ask Linux to back a large new array with large pages, as NumPy does for its own and XLA does not.

    The first write to each small page costs more than computing what is written.
    """
    if array.nbytes >= _LARGE_ARRAY_BYTES and hasattr(mmap, "MADV_HUGEPAGE"):
        skipped = -array.ctypes.data % mmap.PAGESIZE
        start = ctypes.c_void_p(array.ctypes.data + skipped)
        ctypes.CDLL(None).madvise(start, ctypes.c_size_t(array.nbytes - skipped), mmap.MADV_HUGEPAGE)


def cache_folder() -> Path:
    """Where preprocessed trials and compiled programs are kept: `$JAXALIGN_CACHE`, or the user's cache folder."""
    if named := os.environ.get("JAXALIGN_CACHE"):
        return Path(named).expanduser()
    try:
        import platformdirs
    except ImportError:  # many machines with a GPU lack it, and they run Linux
        return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "jaxalign"
    return Path(platformdirs.user_cache_dir("jaxalign"))
