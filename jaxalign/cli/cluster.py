"""Joining other processes, through JAX's distributed runtime."""

import os
import re

import jax

from jaxalign.errors import InputError

_HEARTBEAT_SECONDS = 60


def join(
    distributed: bool = False,
    coordinator: str | None = None,
    processes: int | None = None,
    process_id: int | None = None,
) -> int:
    """From SLURM's environment, with the flags in place of what they name. Returns this process's number."""
    slurm = distributed and "SLURM_JOB_ID" in os.environ and "SLURM_STEP_NODELIST" in os.environ
    if not slurm and None in (coordinator, processes, process_id):
        raise InputError("start --distributed with srun, or give all of --coordinator, --processes and --process-id.")
    if coordinator is not None and not re.fullmatch(r"\S+:[0-9]{1,5}", coordinator):
        raise InputError(f"got --coordinator {coordinator!r}, expected HOST:PORT, such as node1:29500.")
    if processes is not None and process_id is not None and not 0 <= process_id < processes:
        raise InputError(f"got --process-id {process_id}, expected a number from 0 to {processes - 1}.")
    jax.config.update("jax_cpu_collectives_implementation", None)  # no collective runs, so none needs a port
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        cluster_detection_method="slurm" if slurm else "deactivate",
        coordinator_bind_address=coordinator
        if coordinator and coordinator.startswith(("127.", "localhost:"))
        else None,
        heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
    )
    return jax.process_index()
