"""The host's loop: it keeps each worker's slots filled with running folds, between calls of the compiled program."""

import collections
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import jax
import numpy as np

from jaxalign.runtime.threads import as_they_come
from jaxalign.training.fold import MOST_EPOCHS_A_CALL, DeviceTrials, FoldArrays, TrainingState, running
from jaxalign.training.placement import Plan, Programs

Outcome = TypeVar("Outcome")

# Long enough to hide a call's cost, and short enough for Ctrl-C and progress bars. On a CPU each call gets fresh pages
# for all its activations, which takes about as long as a step. A batch of folds must soon replace those that stop.
_CALL_SECONDS = 3.0
_BATCHED_CALL_SECONDS = 1.0


@dataclass
class Slot:
    """A job in training."""

    key: str
    fold: FoldArrays
    state: TrainingState
    curve: np.ndarray
    saved: float = field(default_factory=time.monotonic)


def advance(programs: Programs, slots: list[Slot], width: int, data: DeviceTrials, epochs: int) -> float:
    """Train the slots for up to `epochs` more epochs. Returns the seconds taken."""
    first = slots[0]
    program = programs.get(width, first.state, first.fold, data)
    idle = [(first.state, first.fold._replace(epochs=np.int32(0)))] * (width * len(programs.devices) - len(slots))
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *((slot.state, slot.fold) for slot in slots), *idle)
    began = time.perf_counter()
    states, curves = jax.device_get(program(*stacked, data, np.int32(epochs)))
    seconds = time.perf_counter() - began
    for index, slot in enumerate(slots):
        state = jax.tree.map(lambda leaf, index=index: np.array(leaf[index]), states)
        slot.curve = np.concatenate([slot.curve, curves[index, : state.epoch - slot.state.epoch]])
        slot.state = state
    return seconds


def _narrowed(width: int, slots: list[Slot], programs: Programs, epoch_seconds: float) -> int:
    """A narrower batch for the last folds, where the time that idle slots cost outweighs compiling it."""
    needed = -(-len(slots) // len(programs.devices))
    left = max(min(slot.fold.epochs - slot.state.epoch, slot.fold.patience) for slot in slots) * epoch_seconds
    return needed if 2 * needed <= width and left * (1 - needed / width) > max(programs.compile_seconds) else width


def run_workers(
    programs: Programs,
    plan: Plan,
    data: DeviceTrials,
    waiting: Iterable[Callable[[], Slot]],
    checkpoint_seconds: float,
    after_epochs: Callable[[Slot, bool], Any],
    outcome: Callable[[Slot], Outcome],
) -> Generator[Outcome, None, None]:
    """Train every slot, and give the `outcome` of each once it has ended.

    Until then, `after_epochs` gets it between calls, and learns whether a checkpoint is due, as it is on an interrupt.
    """
    queue = collections.deque(waiting)
    lock = threading.Lock()
    stop = threading.Event()
    call_seconds = min(_BATCHED_CALL_SECONDS if programs.in_batches else _CALL_SECONDS, checkpoint_seconds)

    def worker(_: int) -> Iterator[Outcome]:
        slots: list[Slot] = []
        width = plan.width
        epochs = 1
        epoch_seconds = 0.0
        while not stop.is_set():
            with lock:
                starting = [queue.popleft() for _ in range(min(len(queue), width * plan.devices - len(slots)))]
            slots += [start() for start in starting]
            if not slots:
                return
            width = _narrowed(width, slots, programs, epoch_seconds)
            before = [len(slot.curve) for slot in slots]
            seconds = advance(programs, slots, width, data, epochs)
            epoch_seconds = seconds / max(1, *(len(slot.curve) - n for slot, n in zip(slots, before, strict=True)))
            epochs = int(np.clip(call_seconds / epoch_seconds, 1, MOST_EPOCHS_A_CALL))
            yield from (outcome(slot) for slot in slots if not running(slot.state, slot.fold))
            slots = [slot for slot in slots if running(slot.state, slot.fold)]
            for slot in slots:
                due = time.monotonic() - slot.saved >= checkpoint_seconds
                after_epochs(slot, due)
                slot.saved = time.monotonic() if due else slot.saved
        for slot in slots:
            after_epochs(slot, True)

    return as_they_come(worker, range(plan.workers), plan.workers, stop)
