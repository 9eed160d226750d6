"""Progress on standard error: bars in a terminal, one changing line in a notebook, and now and then a line in a log."""

import contextlib
import datetime
import sys
import threading
import time
from collections.abc import Iterable, Iterator

from rich import progress
from rich.console import Console

_LOG_SECONDS = 30
_NOTEBOOK_SECONDS = 0.5


class Progress:
    """A display that counts the epochs of a stage's jobs. A job that stops early counts in full."""

    def __init__(self, shown: bool) -> None:
        # In a notebook, rich's own bars would need ipywidgets, and would show nothing without it.
        self._in_notebook = shown and Console().is_jupyter
        plainly = {"markup": False, "highlight": False, "emoji": False, "soft_wrap": True, "force_jupyter": False}
        terminal = False if self._in_notebook else None
        self._console = Console(stderr=True, quiet=not shown, force_terminal=terminal, **plainly)  # type: ignore[arg-type]
        self._lock = threading.Lock()

    def say(self, line: str) -> None:
        self._console.print(line)

    @contextlib.contextmanager
    def stage(self, title: str, keys: Iterable[str], epochs: int) -> Iterator[None]:
        self._title, self._epochs, self._done, self._logged = title, epochs, dict.fromkeys(keys, 0), time.monotonic()
        self._live = self._console.is_terminal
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
        self._rewrite(f"{title}: starting")
        with self._bars if self._live else contextlib.nullcontext():
            yield
        self._rewrite("")
        self.say(f"{title}: {len(self._done)} trained in {time.monotonic() - began:.0f} s")

    def _rewrite(self, line: str) -> None:
        if self._in_notebook:
            print(f"\r{line:{len(self._title) + 24}}", end="" if line else "\r", file=sys.stderr, flush=True)

    def reached(self, key: str, epoch: int | None) -> None:
        """`None` stands for the end."""
        with self._lock:
            before, self._done[key] = self._done[key], self._epochs if epoch is None else epoch
            self._bars.advance(self._task, self._done[key] - before)
            task = self._bars.tasks[0]
            pause = _NOTEBOOK_SECONDS if self._in_notebook else _LOG_SECONDS
            if not self._live and time.monotonic() - self._logged > pause and task.time_remaining:
                self._logged, left = time.monotonic(), datetime.timedelta(seconds=task.time_remaining)
                show = self._rewrite if self._in_notebook else self.say
                show(f"{self._title}: {task.percentage:.0f}%, {left} left")
