"""EEGNet's layers as vector kernels, which a compiled training program calls directly on a CPU.

Activations are `(trials, groups, times, 16)`, so that a group of 16 features fills two vectors at each sample.
Only the trainer turns the kernels on. Elsewhere EEGNet is pure JAX, and can be exported and differentiated twice.
"""

import contextlib
import functools
from collections.abc import Iterator
from concurrent.futures import Future
from contextvars import ContextVar

from jaxalign import kernels

_compiling: ContextVar[list[Future[None]] | None] = ContextVar("eegnet_kernels", default=None)


@contextlib.contextmanager
def using_kernels() -> Iterator[None]:
    """Around the tracing of a program that only this process will run, on its CPU.

    Another thread compiles the kernels meanwhile, and they are ready when the block ends.
    Compile the program only after the block, since XLA looks each kernel up while it compiles.
    """
    compiling: list[Future[None]] = []
    token = _compiling.set(compiling)
    try:
        yield
    finally:
        _compiling.reset(token)
    for kernel in compiling:
        kernel.result()


def kernels_in_use() -> bool:
    return _compiling.get() is not None and kernels.turned_on() and _can_be_called()


def wait_before_compiling(kernel: Future[None]) -> None:
    compiling = _compiling.get()
    if compiling is None:
        kernel.result()
    else:
        compiling.append(kernel)


@functools.cache
def _can_be_called() -> bool:
    try:
        from jaxalign.models.eegnet_kernels import calling
    except (ImportError, OSError):  # LLVM is missing
        return False
    return calling.xla_accepts_kernels()
