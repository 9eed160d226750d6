"""Progress on standard error: bars in a terminal, and a line now and then in a log."""

import contextlib
import datetime
import threading
import time
from collections.abc import Iterable, Iterator

from rich import progress
from rich.console import Console

_LOG_SECONDS = 30


class Progress:
    """A display that counts the epochs of a stage's jobs. A job that stops early counts in full."""

    def __init__(self, shown: bool) -> None:
        self._console = Console(
            stderr=True, quiet=not shown, markup=False, highlight=False, emoji=False, soft_wrap=True
        )
        self._lock = threading.Lock()

    def say(self, line: str) -> None:
        self._console.print(line)

    @contextlib.contextmanager
    def stage(self, title: str, keys: Iterable[str], epochs: int) -> Iterator[None]:
        self._title, self._epochs, self._done, self._logged = title, epochs, dict.fromkeys(keys, 0), time.monotonic()
        self._live = self._console.is_terminal or self._console.is_jupyter
        self._bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
            console=self._console,
            transient=True,
            refresh_per_second=2,
            speed_estimate_period=120,
        )
        self._task = self._bars.add_task(title, total=len(self._done) * epochs)
        began = time.monotonic()
        with self._bars if self._live else contextlib.nullcontext():
            yield
        self.say(f"{title}: {len(self._done)} trained in {time.monotonic() - began:.0f} s")

    def reached(self, key: str, epoch: int | None) -> None:
        """`None` stands for the end."""
        with self._lock:
            before, self._done[key] = self._done[key], self._epochs if epoch is None else epoch
            self._bars.advance(self._task, self._done[key] - before)
            task = self._bars.tasks[0]
            if not self._live and time.monotonic() - self._logged > _LOG_SECONDS and task.time_remaining:
                self._logged = time.monotonic()
                self.say(
                    f"{self._title}: {task.percentage:.0f}%, {datetime.timedelta(seconds=task.time_remaining)} left"
                )
