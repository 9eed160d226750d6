"""What this machine offers: cores, memory that JAX can share, and a place for caches."""

import math
import os
from pathlib import Path

import numpy as np
import numpy.typing as npt

from jaxalign.errors import InputError

_JAX_ALIGNMENT = 64


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_memory() -> int:
    """Bytes of main memory that this process can still take, within its container's limit if it has one."""
    import psutil

    free = psutil.virtual_memory().available
    try:
        return min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()) - psutil.Process().memory_info().rss)
    except (OSError, ValueError):
        return free


def require_memory(
    size: float,
    what: str = "holding the trials",
    fix: str = "use fewer subjects or channels, a shorter window or a lower rate",
) -> None:
    """Refuse at once what the system would grant, and kill the process for later."""
    if size > 1e8 and size > (free := free_memory()):
        raise InputError(f"{what} takes {size / 1e9:,.1f} GB, and {free / 1e9:.1f} GB are free; {fix}.")


def shareable_empty(shape: tuple[int, ...], dtype: npt.DTypeLike = np.float32) -> np.ndarray:
    """Like `np.empty`, at an address that lets JAX's CPU back end use the array without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    require_memory(size)
    raw = np.empty(size + _JAX_ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _JAX_ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def cache_folder() -> Path:
    """Where preprocessed trials and compiled programs are kept: `$JAXALIGN_CACHE`, or the user's cache folder."""
    import platformdirs

    return Path(os.environ.get("JAXALIGN_CACHE") or platformdirs.user_cache_dir("jaxalign")).expanduser()
