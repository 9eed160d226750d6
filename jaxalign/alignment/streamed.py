"""The fast path for arrays in main memory: a group a core, into one NumPy array.

Alignment on a CPU is bound by memory. A group stays in cache between its passes, and NumPy gets a large result from
the system several times faster than XLA does.
"""

import threading
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax import Array

from jaxalign.alignment.group import Method, WhitenerInfo, group_whitener, whitened
from jaxalign.alignment.reference_groups import ReferenceGroup, padded_size
from jaxalign.linalg.arrays import chunk_length
from jaxalign.runtime.resources import cores, shareable_empty
from jaxalign.runtime.threads import local_devices, on_cores, one_core_jit, one_thread_lapack

_whitened = one_core_jit(whitened, static_argnums=2)
_whitener = one_core_jit(group_whitener, static_argnums=2)


def _rows(trials: np.ndarray) -> slice | np.ndarray:
    return slice(trials[0], trials[-1] + 1) if trials[-1] - trials[0] == len(trials) - 1 else trials


def _stream(
    x: np.ndarray,
    parts: Sequence[ReferenceGroup],
    method: Method,
    dtype: np.dtype,
    keep: Callable[[int, np.ndarray, Array], None],
) -> WhitenerInfo:
    """Find each part's whitener. `keep` gets the part's number, a padded copy of its trials, and the whitener."""
    local, on_cpu = threading.local(), local_devices()[0].platform == "cpu"
    largest = padded_size(max(len(part.trials) for part in parts))

    def one(index: int) -> WhitenerInfo:
        part = parts[index]
        count, size = len(part.trials), padded_size(len(part.trials))
        if not hasattr(local, "buffer"):
            local.buffer = shareable_empty((largest, *x.shape[1:]), dtype)
        group, mask = local.buffer[:size], np.zeros(size, bool)
        with np.errstate(over="ignore"):
            group[:count], group[count:], mask[:count] = x[_rows(part.trials)], 0, part.reference
        # This thread's x64 mode lets the small matrices be factored in float64.
        with jax.enable_x64(dtype == np.float64 or (on_cpu and method.name == "euclidean")):
            matrix, info = _whitener(group, mask, method)
            keep(index, group, matrix)
        return info

    with one_thread_lapack():
        infos = on_cores(one, range(len(parts)), cores())
    return WhitenerInfo._make(np.array([np.asarray(value) for value in field]) for field in zip(*infos, strict=True))


def stream_aligned(x: np.ndarray, parts: Sequence[ReferenceGroup], method: Method, out: np.ndarray) -> WhitenerInfo:
    """Write the aligned trials `(trials, channels, times)` into `out`, which may be `x` itself."""

    def keep(index: int, group: np.ndarray, matrix: Array) -> None:
        trials, length = parts[index].trials, chunk_length(len(group), group[0].nbytes)

        def write_chunk(start: int) -> None:
            own = trials[start : start + length]
            out[_rows(own)] = np.asarray(_whitened(matrix, group[start : start + length], method.centre))[: len(own)]

        on_cores(write_chunk, range(0, len(trials), length), max(cores() // len(parts), 1))

    return _stream(x, parts, method, out.dtype, keep)


def stream_whiteners(x: np.ndarray, parts: Sequence[ReferenceGroup], method: Method, out: np.ndarray) -> WhitenerInfo:
    """Write each part's whitener into `out`."""

    def keep(index: int, group: np.ndarray, matrix: Array) -> None:
        out[index] = matrix

    return _stream(x, parts, method, out.dtype, keep)
