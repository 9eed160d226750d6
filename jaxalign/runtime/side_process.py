"""Filling a cache from another process, on a core that would be idle.

Such a process is silent and may fail. Whatever it leaves undone, the main process does and reports as usual.
"""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Iterator

from jaxalign.runtime.resources import cache_folder, cores


def _can_help() -> bool:
    with contextlib.suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
    return cores() > 1 and bool(sys.executable) and os.access(cache_folder(), os.W_OK)


@contextlib.contextmanager
def side_process(module: str, *arguments: str) -> Iterator[subprocess.Popen[bytes] | None]:
    """Run a module with this process's import path, until the block ends at the latest. None if it is not started."""
    process = None
    if _can_help():
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        silent = subprocess.DEVNULL
        with contextlib.suppress(OSError):
            command = [sys.executable, "-P", "-m", module, *arguments]
            process = subprocess.Popen(command, env=environment, stdin=silent, stdout=silent, stderr=silent)
    try:
        yield process
    finally:
        if process is not None:
            process.terminate()
            process.wait()


def tidy_up_when_ended() -> None:
    """In a side process: let `finally` blocks remove half-written files when the main process ends it."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
