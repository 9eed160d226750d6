"""Which files a subject's trials were read from, and whether one of them has been replaced since."""

import os
import site
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from jaxalign.data.auditing import observing

_NO_RECORDINGS = (".py", ".pyc", ".lock", "mne-python.json")


def _may_be_recording(path: str) -> bool:
    """Importing and configuring a library opens files too."""
    libraries = (os.path.dirname(os.__file__), *site.getsitepackages(), site.getusersitepackages())
    folders = tuple(os.path.join(folder, "") for folder in (*libraries, "/dev", "/etc", "/proc", "/sys"))
    return not (path.startswith(folders) or path.endswith(_NO_RECORDINGS))


@contextmanager
def files_read() -> Iterator[set[str]]:
    """A set that collects the paths which this thread opens for reading."""
    paths: set[str] = set()

    def note(path: Any, mode: str | None, flags: int) -> None:
        if not isinstance(path, int) and not flags & (os.O_WRONLY | os.O_RDWR):
            paths.add(os.path.abspath(os.fsdecode(path)))

    with observing("open", note):
        yield paths


def _stamp(path: str) -> list[int] | None:
    """A copy can be given the old size and time of modification, but not the old time of its last change."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns] if stat.S_ISREG(status.st_mode) else None


def stamps_of(paths: Iterable[str]) -> dict[str, list[int]]:
    """The size and the times of each file that may be a recording, in values that JSON can hold."""
    return {path: stamp for path in sorted(paths) if _may_be_recording(path) and (stamp := _stamp(path))}


def any_replaced(stamps: Mapping[str, list[int]]) -> bool:
    """A file that is gone does not count, so recordings may be deleted once their trials are in the cache."""
    return any(_stamp(path) not in (None, stamp) for path, stamp in stamps.items())


def any_changed_since(folders: Iterable[str], nanoseconds: int) -> bool:
    """Whether any file in these folders that may be a recording was written or moved there after that time."""
    paths = (os.path.join(root, name) for folder in folders for root, _, names in os.walk(folder) for name in names)
    return any(stamp[2] > nanoseconds for stamp in stamps_of(paths).values())
