"""Refusing to compute in a process that was forked while JAX ran.

A fork copies JAX's queues and not the threads that serve them, so the child would wait for ever.
"""

import os
from pathlib import Path

from jax._src import xla_bridge

from jaxalign.errors import InputError

_FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC, among the flags of a Linux process


def _forked_before_import() -> bool:
    """Whether this process inherited a running JAX before this module was imported. Only Linux can tell."""
    if not xla_bridge.backends_are_initialized():
        return False
    try:
        flags = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6])
        threads = [path.read_text() for path in Path("/proc/self/task").glob("*/comm")]
    except (OSError, IndexError, ValueError):
        return False
    return bool(flags & _FORKED_WITHOUT_EXEC) and not any("XLA" in name for name in threads)


class _ForkWatch:
    """Knows whether JAX was running when this process, or an ancestor, was forked."""

    def __init__(self) -> None:
        self.threads_are_lost = _forked_before_import()
        self._jax_was_running = False

    def before_fork(self) -> None:
        self._jax_was_running = xla_bridge.backends_are_initialized()

    def in_child(self) -> None:
        self.threads_are_lost = self._jax_was_running


_watch = _ForkWatch()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_watch.before_fork, after_in_child=_watch.in_child)


def refuse_forked_process() -> None:
    """Raise where JAX could hang. A process that was forked before JAX started is sound."""
    if _watch.threads_are_lost:
        raise InputError(
            "this process was forked after JAX had started, and JAX cannot run in it; start workers with 'spawn', as "
            "in multiprocessing.get_context('spawn') or DataLoader(multiprocessing_context='spawn')."
        )
