"""The suite `kernels`: covariance and alignment, from NumPy arrays, through the public functions."""

import functools
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import threadpoolctl

import jaxalign
from jaxalign.bench import inputs
from jaxalign.bench.kernel_peers import PEERS, TOLERANCE, Peer, covariance, exactly_aligned
from jaxalign.bench.measure import Row, in_turns, lacking, seconds_of, steady_seconds, watching_memory
from jaxalign.data.trials import Trials
from jaxalign.runtime.resources import cores

_OURS_AGREE, _PEERS_AGREE = 2e-3, 2e-2


class Case(NamedTuple):
    """One size and kind of input that kernels are timed on."""

    groups: int
    trials: int
    channels: int
    times: int
    sweep: str = ""
    deficient: bool = False
    recorded: bool = False

    def __str__(self) -> str:
        return " x ".join(map(str, self[:4])) + ", rank-deficient" * self.deficient + ", recorded" * self.recorded


class Kernel(NamedTuple):
    """One of our functions as the benchmark calls and checks it."""

    ours: Callable[[np.ndarray], jax.Array]
    exact: Callable[[np.ndarray], np.ndarray]
    passes: int  # over the signals, at the least: each moves them through memory once, and is one matrix product
    takes: Callable[[np.ndarray], Any] = np.asarray  # makes its input before the clock starts


_jitted = jax.jit(jaxalign.euclidean_align)
_exactly_whitened = functools.partial(exactly_aligned, riemannian=False)

_KERNELS = {
    "covariance": Kernel(jaxalign.covariance, lambda group: covariance(group.astype(float)), 1),
    "Euclidean alignment": Kernel(jaxalign.euclidean_align, _exactly_whitened, 2),
    "Euclidean alignment under jit": Kernel(_jitted, _exactly_whitened, 2, takes=jax.device_put),
    "Euclidean alignment under jit, from NumPy": Kernel(_jitted, _exactly_whitened, 2),
    "Riemannian alignment": Kernel(
        functools.partial(jaxalign.riemannian_align, tol=TOLERANCE),
        functools.partial(exactly_aligned, riemannian=True),
        2,
    ),
}
_CASES = [
    Case(1, 45, 22, 481),
    Case(1, 288, 22, 1001),
    Case(16, 45, 64, 481),
    Case(108, 24, 22, 1001),
    Case(108, 24, 22, 1001, deficient=True),
    *(Case(4, 24, channels, 1001, "channels") for channels in (8, 22, 64, 128, 256)),
    *(Case(4, trials, 22, 1001, "trials") for trials in (8, 48, 240)),
    *(Case(groups, 24, 22, 1001, "groups") for groups in (1, 10, 40)),
]
_QUICK_CASES = [Case(2, 8, 8, 128, "channels"), Case(2, 8, 8, 128, deficient=True)]


def _checked(row: Row, call: Callable[[], Any], exact: np.ndarray) -> bool:
    """The first call: its time, its memory, and whether its first group is right."""
    results: list[Any] = []
    try:
        with watching_memory(row):
            row.warm_up_seconds = seconds_of(lambda: results.append(call()))
        found = results[0][0]
        found = np.asarray(found.cpu() if hasattr(found, "cpu") else found)
        row.error = float(np.linalg.norm(found - exact) / np.linalg.norm(exact))
    except (ValueError, RuntimeError, ImportError) as error:  # both libraries' LinAlgError are among these
        if row.contender == "jaxalign":
            raise
        row.note = f"not timed: it raises {type(error).__name__}"
    if not row.note and not (row.error or 0) < (_OURS_AGREE if row.contender == "jaxalign" else _PEERS_AGREE):
        row.note = "not timed: wrong result"
    if row.note:
        row.warm_up_seconds = row.peak_megabytes = None
    return not row.note


def _at_best_threads(row: Row, call: Callable[[], Any]) -> Callable[[], float]:
    """The timing of a peer on NumPy, whose BLAS may be faster on one thread than on all cores."""
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas")

    def seconds_on(threads: int) -> float:
        with blas.limit(limits=threads):
            return steady_seconds(call)

    row.details["blas_threads"] = min({1, cores()}, key=seconds_on)
    return functools.partial(seconds_on, row.details["blas_threads"])


def measure(work: str, case: Case, x: np.ndarray, machine: dict[str, Any], repeats: int) -> list[Row]:
    kernel = _KERNELS[work]
    exact, rows, timed = kernel.exact(x[0]), [], []
    our_input = jax.block_until_ready(kernel.takes(x))
    ours = Peer("jaxalign", lambda _: kernel.ours(our_input).block_until_ready())
    for peer in (ours, *PEERS[work]):
        rows.append(row := Row("kernels", work, str(case), peer.name, note=lacking(*peer.needs)))
        row.details = {"sweep": case.sweep, "size": getattr(case, case.sweep, None)}
        call = functools.partial(peer.function, x)
        if not row.note and _checked(row, call, exact):
            is_ours_or_torch = peer is ours or "torch" in peer.needs
            timing = functools.partial(steady_seconds, call) if is_ours_or_torch else _at_best_threads(row, call)
            timed.append((row, timing))
    in_turns(timed, repeats)
    rows[0].details |= {
        "memory_limit_seconds": kernel.passes * x.nbytes / machine["copy_bytes_a_second"],
        "matmul_limit_seconds": kernel.passes * 2 * x.size * case.channels / machine["matmul_flops"],
    }
    return rows


def at_new_sizes(method: str, repeats: int) -> list[Row]:
    """The first and the second call of `align`, at sizes that this process has not met."""
    work = f"{method} alignment at a new size"
    case = "about 1 x 45 x 22 x 481"
    first, second = Row("kernels", work, case, "jaxalign, first call"), Row("kernels", work, case, "the next call")
    for step in range(1, repeats + 1):
        (x,) = inputs.signals(1, 45 + step, 22 + step, 481 + step)

        def call(x: np.ndarray = x) -> None:
            jaxalign.align(x, np.zeros(len(x), int), method).block_until_ready()

        first.seconds.append(seconds_of(call))
        second.seconds.append(seconds_of(call))
    return [first, second]


def _recorded_cases(trials: Trials) -> Iterator[tuple[Case, np.ndarray]]:
    """One subject on at most 22 channels, and all subjects on all channels. Each gives as many trials as the least."""
    own = [np.flatnonzero(trials.subject == name) for name in trials.subjects]
    x = trials.X[np.array([indices[: min(map(len, own))] for indices in own])]
    few = np.unique(np.linspace(0, x.shape[2] - 1, 22).round().astype(int))
    for groups in (np.ascontiguousarray(x[:1, :, few]), x):
        yield Case(*groups.shape[:4], recorded=True), groups  # type: ignore[misc]


def run(machine: dict[str, Any], repeats: int, quick: bool, recorded: Trials | None = None) -> Iterator[list[Row]]:
    cases = _QUICK_CASES if quick else _CASES
    simulated = ((case, inputs.signals(*case[:4], deficient=case.deficient)) for case in cases)
    jaxalign.riemannian_align(inputs.signals(1, 45, 8, 481))  # the first call ever compiles the kernels for all sizes
    for method in ("euclidean", "riemannian", "barycentre"):
        yield at_new_sizes(method, repeats)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the peers' complaints about rank-deficient signals; the check reports those
        for case, x in itertools.chain(_recorded_cases(recorded) if recorded else (), simulated):
            for work in _KERNELS:
                if (work != "covariance" or not case.deficient) and not (case.sweep and "jit" in work):
                    yield measure(work, case, x, machine, repeats)
