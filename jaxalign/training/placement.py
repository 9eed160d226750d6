"""Where folds run: the choice of placement, its compiled program, and how many folds fit in memory."""

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxalign.config.execution import Execution
from jaxalign.errors import InputError
from jaxalign.models.eegnet_kernels import using_kernels
from jaxalign.runtime.resources import cores
from jaxalign.runtime.signals_file import SignalsFile
from jaxalign.runtime.threads import ONE_CORE, device_memory, local_devices
from jaxalign.training import batched
from jaxalign.training.fold import DeviceTrials, FoldArrays, FoldTrainer, TrainingState

BATCHED_PLACEMENTS = ("vmap", "sharded")

_USABLE = 0.85  # of free memory; the rest is for fragmentation and library workspaces
_WIDEST = 128  # folds in one device's batch; more only delay the first results


@dataclass(frozen=True)
class Plan:
    """How many folds run at once, and where.

    `workers` threads each call one program on `devices` devices, which each take a batch of `width` folds.
    """

    placement: str
    workers: int
    devices: int
    width: int
    fold_bytes: int

    @property
    def in_flight(self) -> int:
        return self.workers * self.devices * self.width


def choose(placement: str, devices: Sequence[Any]) -> str:
    if placement != "auto":
        return placement
    if devices[0].platform == "cpu":
        return "threads"
    return "sharded" if len(devices) > 1 else "vmap"


def _one_fold(
    trainer: FoldTrainer, states: TrainingState, folds: FoldArrays, data: DeviceTrials, epochs: jax.Array
) -> tuple[TrainingState, jax.Array]:
    """`FoldTrainer.run_epochs` of a batch of one."""
    state, fold = jax.tree.map(lambda leaf: leaf[0], (states, folds))
    return jax.tree.map(lambda leaf: leaf[None], trainer.run_epochs(state, fold, data, epochs))


class Programs:
    """The compiled training programs of one network on one placement. Each shape is compiled once."""

    def __init__(self, fold_trainer: FoldTrainer, execution: Execution) -> None:
        devices = local_devices()
        self.placement = choose(execution.placement, devices)
        self._parallel = execution.parallel
        self.devices = devices[: execution.parallel] if self.placement == "sharded" else devices[:1]
        self.compile_seconds: list[float] = []
        self._compiled: dict[Any, Any] = {}
        self._lock = threading.Lock()
        mesh = Mesh(np.array(self.devices), "folds")
        split = PartitionSpec("folds")
        whole = PartitionSpec()
        self._everywhere = NamedSharding(mesh, whole)
        run_epochs: Callable[..., Any] = functools.partial(
            batched.run_epochs if self.in_batches else _one_fold, fold_trainer
        )
        if len(self.devices) > 1:
            run_epochs = jax.shard_map(
                run_epochs, mesh=mesh, in_specs=(split, split, whole, whole), out_specs=split, check_vma=False
            )
        self._run_epochs = jax.jit(
            run_epochs,
            in_shardings=tuple(NamedSharding(mesh, spec) for spec in (split, split, whole, whole)),
            compiler_options=ONE_CORE if self.devices[0].platform == "cpu" else None,
        )

    @property
    def in_batches(self) -> bool:
        return self.placement in BATCHED_PLACEMENTS

    @property
    def _calls_kernels(self) -> bool:
        return self.devices[0].platform == "cpu" and not self.in_batches

    def put(self, data: DeviceTrials) -> DeviceTrials:
        """The data on each device. On a CPU this copies nothing, if the signals came from `shareable_empty`."""
        size = data.x.nbytes
        free = device_memory(self.devices[0])
        if self.devices[0].platform != "cpu" and size > _USABLE * free:
            raise InputError(
                f"the trials take {size / 1e9:.1f} GB, and the device has {free / 1e9:.1f} GB free; use fewer "
                "subjects or channels, or a lower rate."
            )
        if self._calls_kernels and SignalsFile.starting_with(data.x) is not None:
            data = data._replace(in_a_file=np.True_)
        return jax.device_put(data, self._everywhere, may_alias=True)

    def get(self, width: int, state: TrainingState, fold: FoldArrays, data: DeviceTrials) -> Any:
        """The program for `width` folds a device that are shaped like this one."""
        count = width * len(self.devices)
        stacked = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((count, *leaf.shape), leaf.dtype), (state, fold))
        leaves, structure = jax.tree.flatten((state, fold, data))
        key = (width, structure, *((leaf.shape, leaf.dtype) for leaf in leaves))
        with self._lock:
            if key not in self._compiled:
                began = time.perf_counter()
                with using_kernels() if self._calls_kernels else contextlib.nullcontext():
                    lowered = self._run_epochs.lower(*stacked, data, np.int32(1))
                self._compiled[key] = lowered.compile()
                self.compile_seconds.append(time.perf_counter() - began)
            return self._compiled[key]

    def plan(self, jobs: int, state: TrainingState, fold: FoldArrays, data: DeviceTrials) -> Plan:
        """As many folds in flight as there are jobs, cores and memory for, by the compiled program's own estimate."""
        count = len(self.devices)
        budget = _USABLE * device_memory(self.devices[0]) / (count if self.devices[0].platform == "cpu" else 1)

        def needed(width: int) -> int:
            memory = self.get(width, state, fold, data).memory_analysis()
            return memory.temp_size_in_bytes + 2 * memory.output_size_in_bytes

        if not self.in_batches:
            workers = 1 if self.placement == "sequential" else min(jobs, self._parallel or cores())
            workers = min(workers, int(budget // needed(1)))
            width = 1
        else:
            workers = 1
            width = min(-(-jobs // count), self._parallel // count if self._parallel else _WIDEST)
            while width > 1 and needed(width) > budget:
                width = max(1, int(width * budget / needed(width)))
        if needed(width) > budget:
            raise InputError(
                f"one fold needs {needed(1) / 1e9:.2f} GB, and {budget / 1e9:.2f} GB are free; use a smaller "
                "batch_size, shorter trials or fewer channels."
            )
        return Plan(self.placement, workers, count, width, needed(width) // width)
