"""Joining other processes through JAX's distributed runtime, and ending when the scheduler asks."""

import contextlib
import os
import re
import signal
import threading
from collections.abc import Iterator
from typing import Any

import jax

from jaxalign.config import limits
from jaxalign.errors import InputError, Terminated
from jaxalign.runtime.distributed import leave_together

_HEARTBEAT_SECONDS = 60
_NO_CLUSTER = (
    "start --distributed with srun, with mpirun or on a TPU pod, or give all of --coordinator, --processes and "
    "--process-id."
)


def _detected_coordinator(processes: int | None, process_id: int | None) -> str | None:
    """The address that the scheduler gives. JAX has no public way to ask for it before it starts to listen."""
    from jax._src.clusters import ClusterEnv

    return ClusterEnv.auto_detect_unset_distributed_params(None, processes, process_id, None, None, None)[0]


def join(
    distributed: bool = False,
    coordinator: str | None = None,
    processes: int | None = None,
    process_id: int | None = None,
) -> int:
    """Join the cluster that JAX detects, with the flags in place of what they name. Returns this process's number."""
    if not distributed and None in (coordinator, processes, process_id):
        raise InputError(_NO_CLUSTER)
    if coordinator is not None and not re.fullmatch(r"\S+:[0-9]{1,5}", coordinator):
        raise InputError(f"got --coordinator {coordinator!r}, expected HOST:PORT, such as node1:29500.")
    if processes is not None and not 1 <= processes <= limits.MOST_PROCESSES:
        raise InputError(f"got --processes {processes}, expected a number from 1 to {limits.MOST_PROCESSES:,}.")
    if processes is not None and process_id is not None and not 0 <= process_id < processes:
        raise InputError(f"got --process-id {process_id}, expected a number from 0 to {processes - 1}.")
    jax.config.update("jax_cpu_collectives_implementation", None)  # no collective runs, so none needs a port
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    try:
        coordinator = coordinator or os.environ.get("JAX_COORDINATOR_ADDRESS")
        coordinator = coordinator or _detected_coordinator(processes, process_id)
        jax.distributed.initialize(
            coordinator,
            processes,
            process_id,
            cluster_detection_method=None if distributed else "deactivate",
            # It has no authentication, and JAX would let it listen on every address.
            coordinator_bind_address=os.environ.get("JAX_COORDINATOR_BIND_ADDRESS", coordinator),
            heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
        )
    except ValueError as error:
        raise InputError(f"JAX found no cluster to join ({str(error).rstrip('.')}); {_NO_CLUSTER}") from None
    return jax.process_index()


def _raise_terminated(*_: Any) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second signal must not cut the checkpoints short
    raise Terminated


@contextlib.contextmanager
def ending_on_sigterm() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C: training saves its checkpoints, and then all processes end together."""
    if threading.current_thread() is not threading.main_thread():  # only that one may handle signals
        yield
        return
    before = signal.signal(signal.SIGTERM, _raise_terminated)
    try:
        yield
    except KeyboardInterrupt:
        leave_together()
        raise
    finally:
        signal.signal(signal.SIGTERM, before or signal.SIG_DFL)
