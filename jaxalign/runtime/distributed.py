"""Several processes under `jax.distributed`. They take disjoint jobs and share a folder, so they mostly just wait."""

import contextlib
import itertools
import json
import threading
from concurrent.futures import Future, wait
from typing import TypeVar

import jax
import orbax.checkpoint as ocp

Value = TypeVar("Value")
_LONGEST_WAIT_MS = 20 * 24 * 3600 * 1000  # a peer that dies ends the wait sooner, by its missing heartbeat
_LEAVING_WAIT_MS = 15_000  # by default, SLURM kills a job 30 seconds after it has asked it to end
_meetings = itertools.count()


def is_first() -> bool:
    """Whether this process owns the study folder's lock and tables."""
    return jax.process_index() == 0


def share(jobs: dict[str, Value]) -> dict[str, Value]:
    """This process's part of the jobs."""
    return dict(list(jobs.items())[jax.process_index() :: jax.process_count()])


def _wait_for_all(name: str, timeout_ms: int) -> None:
    """The barrier runs on a thread of its own, because Python handles no signal while the main thread is inside it."""
    if jax.process_count() == 1:
        return
    passed: Future[None] = Future()

    def barrier() -> None:
        try:
            passed.set_result(ocp.multihost.get_barrier_sync_fn()(key=f"jaxalign-{name}", timeout_ms=timeout_ms))
        except Exception as error:
            passed.set_exception(error)

    threading.Thread(target=barrier, daemon=True).start()
    while not passed.done():
        wait([passed], 0.5)
    passed.result()


def meet() -> None:
    """Wait until every process has come here."""
    _wait_for_all(str(next(_meetings)), _LONGEST_WAIT_MS)


def as_the_first_has_it(numbers: list[int]) -> list[int]:
    """For a choice on which all must agree, though their processors may round differently."""
    if jax.process_count() == 1:
        return numbers
    client = ocp.multihost.get_jax_distributed_client()
    key = f"jaxalign-choice-{next(_meetings)}"
    if is_first():
        client.key_value_set(key, json.dumps(numbers))
    meet()
    return list(json.loads(client.blocking_key_value_get(key, _LEAVING_WAIT_MS)))


def leave_together() -> None:
    """Give the other processes time to save their checkpoints. JAX aborts them all once the first one has gone."""
    with contextlib.suppress(RuntimeError, TimeoutError):  # the others were not asked to end, or have gone
        _wait_for_all("leaving", _LEAVING_WAIT_MS)
