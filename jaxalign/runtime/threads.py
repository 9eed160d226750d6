"""Running independent JAX programs on a CPU, one a core. XLA gains little from a second core inside a small program."""

import collections
import contextlib
import functools
import queue
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import jax
import numpy as np
from jax._src.interpreters import pxla

from jaxalign.runtime.forks import refuse_forked_process
from jaxalign.runtime.resources import free_memory, shareable_empty

Item = TypeVar("Item")
Result = TypeVar("Result")

# Options of single programs, not of the process. XLA ignores the name of a pass that it no longer has.
ONE_CORE: dict[str, Any] = {
    "xla_cpu_multi_thread_eigen": False,
    # The first pass splits loops over cores. The second drops optimization barriers before loops are fused.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
}


def one_core_jit(function: Callable[..., Any], **options: Any) -> Any:
    return jax.jit(function, compiler_options=ONE_CORE, **options)


def local_devices() -> list[Any]:
    refuse_forked_process()
    default = jax.default_device.value
    return [default] if isinstance(default, jax.Device) else jax.local_devices(backend=default)


def device_memory(device: Any) -> int:
    """Free bytes."""
    stats = device.memory_stats() or {}
    return stats["bytes_limit"] - stats["bytes_in_use"] if "bytes_limit" in stats else free_memory()


def cpu_of(x: Any) -> Any:
    """The one CPU device that `x` is on or would go to, or None if it is traced, sharded or on an accelerator."""
    if isinstance(x, jax.core.Tracer):
        return None
    is_on_device = not isinstance(x, np.ndarray) and isinstance(x, jax.Array)
    devices = list(x.devices()) if is_on_device else local_devices()[:1]
    return devices[0] if len(devices) == 1 and devices[0].platform == "cpu" else None


@functools.lru_cache(maxsize=64)
def _placement(shape: tuple[int, ...], dtype: np.dtype, device: Any) -> tuple[Any, Any]:
    return jax.core.ShapedArray(shape, dtype), jax.sharding.make_single_device_sharding(device)


def to_device(array: np.ndarray, like: Any) -> jax.Array:
    """Without a copy, if the array came from `shareable_empty`. Its type is one that JAX keeps."""
    device = cpu_of(like)
    if device is None:
        return jax.device_put(array)
    committed = isinstance(like, jax.Array) and like.committed
    # This is the last step of `jax.device_put`, whose other steps take a tenth of a small alignment's time.
    return pxla.batched_device_put(*_placement(array.shape, array.dtype, device), [array], [device], committed)


def private_copy(x: Any) -> Any:
    """A copy of a NumPy array that JAX may read at any later time. It takes the place of the copy that JAX would make.

    A JAX array cannot change, so it stays as it is.
    """
    if not isinstance(x, np.ndarray):
        return x
    if cpu_of(x) is None:
        with jax.ensure_compile_time_eval():
            return jax.device_put(x).block_until_ready()
    copy = shareable_empty(x.shape, x.dtype)
    copy[...] = x
    return copy


def _as_the_caller(function: Callable[[Item], Result]) -> Callable[[Item], Result]:
    """For a new thread, which is outside any trace, and would not have this one's x64 mode and device."""
    refuse_forked_process()
    x64 = jax.enable_x64.value
    device = jax.default_device.value

    def call(item: Item) -> Result:
        with jax.enable_x64(x64), jax.default_device(device):
            return function(item)

    return call


def as_they_come(
    function: Callable[[Item], Iterable[Result]],
    items: Iterable[Item],
    threads: int,
    stop: threading.Event | None = None,
) -> Generator[Result, None, None]:
    """Whatever `function` yields for each item, as soon as one of these new threads has it.

    On an error or an interrupt, `stop` is set, and the calls that have begun are waited for.
    All that they still yield comes before the error, so that no finished work is lost.
    """
    arrivals: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def pass_on(item: Item) -> None:
        for result in function(item):
            arrivals.put(result)

    def end() -> None:
        if stop is not None:
            stop.set()
        pool.shutdown(cancel_futures=True)

    call = _as_the_caller(pass_on)
    pool = ThreadPoolExecutor(threads)
    try:
        running = {pool.submit(call, item) for item in items}
        for future in running:
            future.add_done_callback(arrivals.put)
        while running:
            try:  # in short waits, since Ctrl-C does not end a wait if another thread receives it
                arrival = arrivals.get(timeout=0.5)
            except queue.Empty:
                continue
            if isinstance(arrival, Future):
                running.remove(arrival)
                arrival.result()
            else:
                yield arrival
    except (Exception, KeyboardInterrupt):
        end()
        late = [arrivals.get() for _ in range(arrivals.qsize())]
        yield from (arrival for arrival in late if not isinstance(arrival, Future))
        raise
    finally:
        end()


def keep_each(results: Generator[Result, None, None], keep: Callable[[Result], None]) -> None:
    """Hand each result to `keep`, on a thread of its own.

    So an interrupt meets the work and not the writing, and all that was finished is kept before it is raised.
    """
    writes: collections.deque[Future[None]] = collections.deque()

    def write_all(some: Iterable[Result]) -> None:
        for result in some:
            writes.append(writer.submit(keep, result))
            while writes and writes[0].done():
                writes.popleft().result()

    with ThreadPoolExecutor(1) as writer, contextlib.closing(results):
        try:
            write_all(results)
        except KeyboardInterrupt as interrupt:
            # If it came between two results, the work must learn of it. That gives what it has, and raises it again.
            write_all([results.throw(interrupt)])
            write_all(results)
        for write in writes:
            write.result()


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int, stop: threading.Event | None = None
) -> list[Result]:
    """`function` of each item, on new threads, which are outside any trace and take the caller's x64 mode and device.

    On an error or an interrupt, `stop` is set, and the calls that have begun are waited for.
    """
    call = _as_the_caller(function)
    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(call, item) for item in items]
        pending = set(futures)
        while pending:  # in short waits, since Ctrl-C does not end a wait if another thread receives it
            done, pending = wait(pending, 0.5, FIRST_EXCEPTION)
            for future in done:
                future.result()
        return [future.result() for future in futures]
    finally:
        if stop is not None:
            stop.set()
        pool.shutdown(cancel_futures=True)


@functools.cache
def _loaded_blas(has_scipy: bool) -> Any:
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def _blas() -> Any:
    """The libraries that are loaded. SciPy brings one of its own, so they are looked for again once it is there."""
    return _loaded_blas("scipy.linalg" in sys.modules)


def _give_up_control() -> None:
    """Once a thread has set a limit, threadpoolctl ignores all other threads until that one has left a `with` block."""
    with _blas().limit(limits=None):
        pass


class _LapackLimit:
    """Counts the callers that want LAPACK on one thread. The first sets the limit, and the last one lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0
        self._limit: Any = None

    def enter(self) -> None:
        with self._lock:
            if self._callers == 0:
                self._limit = _blas().limit(limits=1)
                _give_up_control()
            self._callers += 1

    def leave(self) -> None:
        with self._lock:
            self._callers -= 1
            if self._callers == 0:
                self._limit.restore_original_limits()
                _give_up_control()


_lapack_limit = _LapackLimit()


@contextlib.contextmanager
def one_thread_blas() -> Iterator[None]:
    """Keep NumPy's BLAS from starting threads of its own on cores that are all busy. Its setting is restored on exit.

    Any thread may enter at any time: a user's estimator can call our functions from a worker of a study.
    """
    _lapack_limit.enter()
    try:
        yield
    finally:
        _lapack_limit.leave()


def one_thread_lapack() -> contextlib.AbstractContextManager[None]:
    """Like `one_thread_blas`, also for the LAPACK that JAX calls."""
    import scipy.linalg  # noqa: F401  (it must be loaded to be found)

    return one_thread_blas()
