"""The fast path for arrays in main memory: a group a call, a call a core, into one NumPy array.

Alignment on a CPU is bound by memory. A group stays in cache between its passes, and NumPy gets a large result from
the system several times faster than XLA does.
"""

import threading
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax import Array

from jaxalign.alignment.group import Method, WhitenerInfo, group_aligned, group_whitener
from jaxalign.alignment.reference_groups import ReferenceGroup, padded_size
from jaxalign.runtime.resources import cores, shareable_empty
from jaxalign.runtime.threads import in_threads, local_devices, one_core_jit, one_thread_lapack

_aligned = one_core_jit(group_aligned, static_argnums=2)
_whitener = one_core_jit(group_whitener, static_argnums=2)


def _rows(trials: np.ndarray) -> slice | np.ndarray:
    return slice(trials[0], trials[-1] + 1) if trials[-1] - trials[0] == len(trials) - 1 else trials


def _stream(
    kernel: Callable[[np.ndarray, np.ndarray, Method], tuple[Array, WhitenerInfo]],
    x: np.ndarray,
    parts: Sequence[ReferenceGroup],
    method: Method,
    dtype: np.dtype,
    keep: Callable[[int, np.ndarray], None],
) -> WhitenerInfo:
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
        # This thread's x64 mode lets the small matrices be factored in float64, which saves most groups a second pass.
        with jax.enable_x64(dtype == np.float64 or (on_cpu and method.name == "euclidean")):
            result, info = kernel(group, mask, method)
        keep(index, np.asarray(result))
        return info

    with one_thread_lapack():
        infos = in_threads(one, range(len(parts)), cores())
    return jax.tree.map(lambda *values: np.array([np.asarray(value) for value in values]), *infos)


def stream_aligned(x: np.ndarray, parts: Sequence[ReferenceGroup], method: Method, out: np.ndarray) -> WhitenerInfo:
    """Write the aligned trials `(trials, channels, times)` into `out`, which may be `x` itself."""

    def keep(index: int, aligned: np.ndarray) -> None:
        trials = parts[index].trials
        out[_rows(trials)] = aligned[: len(trials)]

    return _stream(_aligned, x, parts, method, out.dtype, keep)


def stream_whiteners(x: np.ndarray, parts: Sequence[ReferenceGroup], method: Method, out: np.ndarray) -> WhitenerInfo:
    """Write each part's whitener into `out`."""
    return _stream(_whitener, x, parts, method, out.dtype, out.__setitem__)
