"""The hardware, and the limits that no kernel can pass on it."""

import multiprocessing
import platform
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
import psutil

from jaxalign.bench.measure import seconds_of
from jaxalign.linalg.arrays import matmul
from jaxalign.results.config import versions
from jaxalign.runtime.resources import cores
from jaxalign.runtime.threads import in_threads

_LIBRARIES = ("jaxalign", "jax", "flax", "numpy", "torch", "braindecode", "moabb", "pyriemann")


def _copy_rate(megabytes: int) -> float:
    """Bytes read plus bytes written, a second."""
    if jax.default_backend() == "cpu":
        halves = np.ones((cores(), 2, megabytes * 10**6 // cores()), np.uint8)
        seconds = min(seconds_of(lambda: in_threads(lambda h: np.copyto(*h), halves, cores())) for _ in range(5))
    else:
        x = jax.device_put(np.ones(megabytes * 10**6 // 4, np.float32))
        seconds = min(seconds_of(lambda: (x + 1).block_until_ready()) for _ in range(5))
    return 2e6 * megabytes / seconds


def _matmul_rate(size: int) -> float:
    x = jax.device_put(np.ones((size, size), np.float32))
    return 2 * size**3 / min(seconds_of(lambda: matmul(x, x).block_until_ready()) for _ in range(5))


def describe_from_a_child(quick: bool) -> dict[str, Any]:
    """This leaves the device free: a TPU, or a GPU in exclusive mode, serves one process until that ends."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child:
        return child.submit(describe, quick).result()


def describe(quick: bool) -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    model = re.search(r"^model name\s*: (.*)", info.read_text() if info.exists() else "", re.MULTILINE)
    return {
        "processor": model[1] if model else platform.processor() or platform.machine(),
        "cores": cores(),
        "memory_gigabytes": round(psutil.virtual_memory().total / 1e9),
        "devices": [device.device_kind for device in jax.local_devices()],
        "copy_bytes_a_second": _copy_rate(32 if quick else 256),
        "matmul_flops": _matmul_rate(512 if quick else 2048 if jax.default_backend() == "cpu" else 8192),
        "versions": {"python": platform.python_version(), **versions(_LIBRARIES)},
    }
