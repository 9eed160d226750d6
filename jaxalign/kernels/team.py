"""Threads that take a share of the work: whole groups of trials, or blocks of one kernel's work.

An alignment can take under a millisecond, which is too short to start a thread for, or to wait for one to wake.
So the caller starts at once, and the helpers join in as they can. After a kernel they watch a moment for the next.
"""

import os
import queue
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from jaxalign.kernels import machine_code
from jaxalign.kernels.board import Board
from jaxalign.runtime.resources import cores

Result = TypeVar("Result")
Work = Callable[[], None]

MOST_SEATS = 16
"""At most so many threads share one kernel. The caller has seat 0."""


class _Helper:
    """A thread that sleeps until it is given work, or is asked to watch the board."""

    def __init__(self, team: "Team", seat: int) -> None:
        self.seat = seat
        self._team = team
        self._is_watching = False
        self._called_away = np.zeros(1, np.int64)
        self._inbox: queue.SimpleQueue[Work] = queue.SimpleQueue()
        threading.Thread(target=self._serve, name="jaxalign-kernels", daemon=True).start()

    def _serve(self) -> None:
        while True:
            self._inbox.get()()

    def watch(self, assist: Callable[..., None]) -> None:
        if self._is_watching:
            return
        arguments = self._team.board.address, self.seat, self._called_away.ctypes.data

        def watch_board() -> None:
            assist(*arguments)
            self._is_watching = False

        self._is_watching = True
        self._inbox.put(watch_board)

    def give(self, work: Work) -> None:
        def work_and_return() -> None:
            self._called_away[0] = False
            work()
            self._team.idle.append(self)

        self._called_away[0] = True
        self._inbox.put(work_and_return)


class Team:
    """A thread for each core but the caller's."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.seats = min(size, MOST_SEATS)
        self.board = Board()
        self.board_lock = threading.Lock()
        self.idle = [_Helper(self, seat) for seat in range(1, size)]

    def wake(self) -> bool:
        """Have the idle helpers watch the board, and say whether there are any."""
        # It is loaded even if no helper is idle, so that what a process compiles does not depend on its timing.
        assist = machine_code.kernel("sharing.assist", ("int64", "size", "int64")).call
        seated = [helper for helper in self.idle if helper.seat < self.seats]
        for helper in seated:
            helper.watch(assist)
        return bool(seated)

    def invite(self, work: Work, most: int) -> int:
        """Hand work that cannot raise to at most so many idle helpers, and return their number."""
        invited = 0
        while invited < most:
            try:
                helper = self.idle.pop()
            except IndexError:
                break
            helper.give(work)
            invited += 1
        return invited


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
