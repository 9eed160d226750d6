"""Many groups of trials, a group a core. A group stays in cache between its passes, and idle cores join in its work."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxalign.alignment.info import WhitenerInfo
from jaxalign.alignment.on_cpu.scatter import Group, NotFinite
from jaxalign.alignment.procedure import Procedure
from jaxalign.alignment.reference_groups import ReferenceGroup
from jaxalign.kernels.signals import Signals
from jaxalign.kernels.team import map_on_cores
from jaxalign.runtime.threads import one_thread_blas

_SMALL_MATRIX = 32  # up to this size, BLAS starts no threads of its own


def _fit_one(procedure: Procedure, group: Group, learnt: Any) -> tuple[np.ndarray, WhitenerInfo]:
    """Like the definition, it gives NaN for a reference that is not finite or leaves the range of its type."""
    signals = group.signals
    try:
        with np.errstate(all="ignore", over="raise"):
            matrix, info = procedure.method.fit_on_cpu(group, learnt)
            matrix = matrix.astype(signals.dtype)
        if np.isfinite(matrix).all():
            return matrix, info
    except (NotFinite, FloatingPointError, np.linalg.LinAlgError):
        pass
    return np.full((signals.channels, signals.channels), np.nan, signals.dtype), WhitenerInfo(finite=False, rank=0)


def fit_groups(
    procedure: Procedure,
    x: np.ndarray,
    groups: Sequence[ReferenceGroup],
    learnt: Any,
    dtype: np.dtype,
    out: np.ndarray | None = None,
) -> tuple[list[np.ndarray], WhitenerInfo]:
    """Each group's matrix. With `out`, which may be `x` itself, the aligned trials are written there."""
    signals = Signals(x, dtype, procedure.centre)
    learnt = None if learnt is None else np.asarray(learnt, np.float64)

    def one_group(number: int) -> tuple[np.ndarray, WhitenerInfo]:
        group = groups[number]
        matrix, info = _fit_one(procedure, Group(signals, group.trials[group.reference], procedure.robust), learnt)
        # A faulty group keeps its trials if they would be overwritten, so that the error can name the faulty one.
        if out is not None and (info.finite or out is not x):
            signals.mix(matrix, group.trials, out)
        return matrix, info

    with one_thread_blas() if signals.channels > _SMALL_MATRIX else contextlib.nullcontext():
        matrices, infos = zip(*map_on_cores(one_group, len(groups)), strict=True)
    return list(matrices), WhitenerInfo._make(map(np.array, zip(*infos, strict=True)))
