"""EEGNet's layers as vector kernels, which a compiled training program calls directly on a CPU.

Activations are `(trials, times, 16)`, so that the 16 features of a sample fill two vectors.
Only the trainer turns the kernels on. Elsewhere EEGNet is pure JAX, and can be exported and differentiated twice.
"""

import contextlib
import functools
import os
from collections.abc import Iterator
from contextvars import ContextVar

_allowed: ContextVar[bool] = ContextVar("eegnet_kernels", default=False)


@contextlib.contextmanager
def using_kernels() -> Iterator[None]:
    """Around the tracing of a program that only this process will run, on its CPU."""
    token = _allowed.set(True)
    try:
        yield
    finally:
        _allowed.reset(token)


def kernels_in_use() -> bool:
    return _allowed.get() and os.environ.get("JAXALIGN_CPU_KERNELS") != "0" and _can_be_called()


@functools.cache
def _can_be_called() -> bool:
    try:
        from jaxalign.models.eegnet_kernels import calling
    except (ImportError, OSError):  # LLVM is missing
        return False
    return calling.xla_accepts_kernels()
