"""A side process that reads a MOABB dataset into the cache, while the main one imports JAX.

It reads only recordings that are on disk, so downloads stay with the process that can show their progress.
Its arguments are the dataset's name and the selection as JSON.
"""

import dataclasses
import gc
import json
import multiprocessing
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

from jaxalign.config.selection import Selection
from jaxalign.data.moabb_cohort import subjects_to_cache
from jaxalign.data.moabb_datasets import PHYSIONET
from jaxalign.runtime.resources import cores
from jaxalign.runtime.side_process import tidy_up_when_ended

_MOST_READERS = 4


class _WithoutTorch:
    """MOABB imports PyTorch if it is installed, which takes a third of its import and serves no reader."""

    @staticmethod
    def find_spec(name: str, *_: Any) -> None:
        if name == "torch":
            raise ModuleNotFoundError(name, name=name)


def _stay_offline(event: str, _: tuple[Any, ...]) -> None:
    if event in ("socket.getaddrinfo", "socket.connect"):
        sys.exit(1)


def _read(subjects: Sequence[Callable[[], Any]], parent: int) -> None:
    for cache_subject in subjects:
        if os.getppid() != parent:  # it was killed, and could not end this process
            sys.exit(1)
        cache_subject()


def _read_on_all_cores(subjects: Sequence[Callable[[], Any]], parent: int) -> None:
    readers = min(cores(), _MOST_READERS)
    forking = multiprocessing.get_context("fork")
    shares = [subjects[reader::readers] for reader in range(readers)]
    others = [forking.Process(target=_read, args=(share, os.getpid()), daemon=True) for share in shares[1:]]
    for other in others:
        other.start()
    _read(shares[0], parent)
    for other in others:
        other.join()


def main(name: str, settings: str) -> None:
    parent = os.getppid()
    tidy_up_when_ended()
    sys.addaudithook(_stay_offline)
    gc.disable()  # imports make many objects and little garbage
    without_torch: Any = _WithoutTorch
    sys.meta_path.insert(0, without_torch)
    subjects = subjects_to_cache(name, dataclasses.replace(Selection().for_loading(), **json.loads(settings)))
    _read(subjects[:1], parent)  # which imports all that the others need
    gc.freeze()
    gc.enable()
    # Other datasets may unpack an archive that their subjects share.
    if name in PHYSIONET and sys.platform == "linux":
        _read_on_all_cores(subjects[1:], parent)
    else:
        _read(subjects[1:], parent)


if __name__ == "__main__":
    main(*sys.argv[1:])
    os._exit(0)  # the main process is waiting, and need not wait for the modules to be torn down
