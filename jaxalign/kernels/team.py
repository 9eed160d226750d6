"""Threads that wait for a share of a kernel's work.

An alignment can take under a millisecond, which is too short to start a thread for, or to wait for one to wake.
So the caller starts at once, and invites the threads that are idle. Each claims pieces of the work until none is left.
"""

import os
import queue
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from jaxalign.kernels import machine_code
from jaxalign.runtime.resources import cores

Result = TypeVar("Result")


class _Team:
    """A thread for each core but the caller's."""

    def __init__(self) -> None:
        self.size = cores()
        self._idle: list[queue.SimpleQueue[Callable[[], None]]] = [queue.SimpleQueue() for _ in range(self.size - 1)]
        for inbox in list(self._idle):
            threading.Thread(target=self._serve, args=(inbox,), name="jaxalign-kernels", daemon=True).start()

    def _serve(self, inbox: queue.SimpleQueue[Callable[[], None]]) -> None:
        while True:
            inbox.get()()
            self._idle.append(inbox)

    def invite(self, work: Callable[[], None]) -> bool:
        """Hand the work to an idle thread, if there is one. The work must not raise."""
        try:
            self._idle.pop().put(work)
        except IndexError:
            return False
        return True


_teams: dict[int, _Team] = {}


def team() -> _Team:
    """This process's team. A forked process inherits no threads, so it gets its own."""
    process = os.getpid()
    if process not in _teams:
        _teams[process] = _Team()
    return _teams[process]


def run_kernel(name: str, blocks: int, seats: int, *arguments: np.ndarray | int) -> None:
    """Run a kernel on up to `seats` threads, which divide its `blocks` among them.

    The kernel gets its thread's seat, the counters of progress and the number of blocks, and then the arguments.
    """
    arguments = (np.zeros(2, np.int64), blocks, *arguments)
    signature = ["size"]
    values = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            assert argument.flags.c_contiguous
            signature.append(_TYPE_NAMES[argument.dtype])
            values.append(argument.ctypes.data)
        else:
            signature.append("size")
            values.append(argument)
    kernel = machine_code.kernel(name, tuple(signature))

    def work(seat: int, kept_alive: Any = arguments) -> None:
        kernel(seat, *values)

    for seat in range(1, seats):
        if not team().invite(lambda seat=seat: work(seat)):  # type: ignore[misc]
            break
    work(0)


_TYPE_NAMES = {np.dtype(name): name for name in ("float32", "float64", "int64")}


def map_on_cores(function: Callable[[int], Result], count: int) -> list[Result]:
    """`function` of each number under `count`. After an error or an interrupt, the calls that have begun are awaited."""
    results: list[Any] = [None] * count
    unclaimed = list(reversed(range(count)))
    errors: list[BaseException] = []
    finished: queue.SimpleQueue[None] = queue.SimpleQueue()

    def work() -> None:
        try:
            while not errors:
                try:
                    number = unclaimed.pop()
                except IndexError:
                    break
                results[number] = function(number)
        except BaseException as error:
            errors.append(error)
        finally:
            finished.put(None)

    invited = sum(team().invite(work) for _ in range(min(count, team().size) - 1))
    work()
    for _ in range(invited + 1):
        finished.get()
    if errors:
        raise errors[0]
    return results
