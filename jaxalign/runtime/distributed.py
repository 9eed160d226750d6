"""Several processes under `jax.distributed`. They take disjoint jobs and share a folder, so they only ever wait."""

import itertools
from typing import TypeVar

import jax
import orbax.checkpoint as ocp

Value = TypeVar("Value")
_LONGEST_WAIT_MS = 20 * 24 * 3600 * 1000  # a peer that dies ends the wait sooner, by its missing heartbeat
_meetings = itertools.count()


def is_first() -> bool:
    """Whether this process owns the run folder's lock and tables."""
    return jax.process_index() == 0


def share(jobs: dict[str, Value]) -> dict[str, Value]:
    """This process's part of the jobs."""
    return dict(list(jobs.items())[jax.process_index() :: jax.process_count()])


def meet() -> None:
    """Wait until every process has come here."""
    if jax.process_count() > 1:
        ocp.multihost.get_barrier_sync_fn()(key=f"jaxalign-{next(_meetings)}", timeout_ms=_LONGEST_WAIT_MS)
