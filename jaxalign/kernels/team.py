"""Threads that wait for a share of a kernel's work.

An alignment can take under a millisecond, which is too short to start a thread for, or to wait for one to wake.
So the caller starts at once, and invites the threads that are idle. Each claims pieces of the work until none is left.
"""

import os
import queue
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from jaxalign.runtime.resources import cores

Result = TypeVar("Result")
Work = Callable[[], None]


class Team:
    """A thread for each core but the caller's."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._idle: list[queue.SimpleQueue[Work]] = []
        for _ in range(size - 1):
            inbox: queue.SimpleQueue[Work] = queue.SimpleQueue()
            self._idle.append(inbox)
            threading.Thread(target=self._serve, args=(inbox,), name="jaxalign-kernels", daemon=True).start()

    def _serve(self, inbox: queue.SimpleQueue[Work]) -> None:
        while True:
            inbox.get()()
            self._idle.append(inbox)

    def invite(self, work: Work, most: int) -> int:
        """Hand the work to at most so many idle threads, and return their number."""
        for invited in range(most):
            try:
                inbox = self._idle.pop()
            except IndexError:
                return invited
            inbox.put(work)
        return max(most, 0)


_teams: dict[int, Team] = {}


def team() -> Team:
    """This process's team. A forked process inherits no threads, so it gets its own."""
    process = os.getpid()
    if process not in _teams:
        _teams[process] = Team(cores())
    return _teams[process]


def map_on_cores(function: Callable[[int], Result], count: int) -> list[Result]:
    """`function` of each number under `count`. After an error or an interrupt, the calls in progress are awaited."""
    if count == 1:
        return [function(0)]
    results: list[Any] = [None] * count
    numbers = iter(range(count))
    errors: list[BaseException] = []
    finished: queue.SimpleQueue[None] = queue.SimpleQueue()

    def work() -> None:
        try:
            for number in numbers:
                if errors:
                    break
                results[number] = function(number)
        except BaseException as error:
            errors.append(error)
        finally:
            finished.put(None)

    invited = team().invite(work, count - 1)
    work()
    for _ in range(invited + 1):
        finished.get()
    if errors:
        raise errors[0]
    return results
