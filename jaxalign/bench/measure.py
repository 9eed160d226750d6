"""Clocks, memory, and the row that every suite fills."""

import contextlib
import ctypes
import dataclasses
import importlib.util
import math
import statistics
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import psutil

_SETTLING_SECONDS = 0.2


@dataclasses.dataclass
class Row:
    """One contender on one case. Without `seconds`, `note` says why it was not timed."""

    suite: str
    work: str
    case: str
    contender: str
    seconds: list[float] = dataclasses.field(default_factory=list)
    warm_up_seconds: float | None = None  # what the first call took beyond the others: compilation, for JAX
    peak_megabytes: float | None = None
    error: float | None = None
    note: str = ""
    details: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def median(self) -> float:
        return statistics.median(self.seconds) if self.seconds else math.nan

    @property
    def succeeded(self) -> bool:
        """It was timed, or is a check that passed."""
        return bool(self.seconds or self.details.get("passed"))


def lacking(*packages: str) -> str:
    """Why a peer is skipped, or nothing if it is installed."""
    missing = [name for name in packages if importlib.util.find_spec(name) is None]
    return f"skipped: {missing[0]} is not installed" if missing else ""


def seconds_of(function: Callable[[], Any]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def steady_seconds(function: Callable[[], Any]) -> float:
    """After a pause, since the last contender's threads go on spinning for a while. A short call is repeated."""
    time.sleep(_SETTLING_SECONDS)
    times = [seconds_of(function)]
    while sum(times) < _SETTLING_SECONDS / 2 and len(times) < 25:
        times.append(seconds_of(function))
    return statistics.median(times)


def in_turns(contenders: Sequence[tuple[Row, Callable[[], float]]], repeats: int) -> None:
    """Time each once a round, so that a slow spell of the machine falls on all alike."""
    for _ in range(repeats):
        for row, measure in contenders:
            row.seconds.append(measure())
    for row, _ in contenders:
        if row.warm_up_seconds is not None:
            row.warm_up_seconds = max(row.warm_up_seconds - row.median, 0)


@contextlib.contextmanager
def watching_memory(row: Row, pid: int | None = None) -> Iterator[None]:
    """Sets the peak of resident memory: of this process over what it held, or of another with its children."""
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)  # else memory that earlier cases freed is used again unseen
    process, done = psutil.Process(pid), threading.Event()

    def held() -> int:
        try:
            return sum(one.memory_info().rss for one in (process, *(process.children(True) if pid else ())))
        except psutil.Error:
            return 0

    samples = [0 if pid else held()]

    def watch() -> None:
        while not done.wait(0.1 if pid else 0.002):
            samples.append(held())

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
    row.peak_megabytes = (max(*samples, held()) - samples[0]) / 1e6
