"""Where a built-in alignment runs.

| the trials are | they go to |
|---|---|
| in main memory | the CPU kernels |
| traced | the compiled definition, which calls back into the kernels where that is safe |
| on an accelerator, or the kernels cannot run | the compiled definition |

Where there are values to check, what the fit showed becomes an error or a warning.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxalign import kernels
from jaxalign.alignment import programs
from jaxalign.alignment.arguments import batch_groups, traced
from jaxalign.alignment.checks import report
from jaxalign.alignment.info import WhitenerInfo
from jaxalign.alignment.on_cpu.groups import fit_groups
from jaxalign.alignment.procedure import Procedure
from jaxalign.alignment.reference_groups import ReferenceGroup
from jaxalign.kernels.signals import Signals
from jaxalign.kernels.team import map_on_cores
from jaxalign.kernels.twins import with_twin
from jaxalign.linalg.arrays import as_float, float_dtype, mix
from jaxalign.runtime.resources import shareable_empty
from jaxalign.runtime.threads import cpu_of, device_memory, local_devices, private_copy, to_device

_COPIES_ON_DEVICE = 6  # of the trials, while they are aligned in one call

Results = tuple[Any, WhitenerInfo]


def _has_kernels(procedure: Procedure) -> bool:
    return procedure.method.has_cpu_twin and kernels.available()


def _runs_on_kernels(procedure: Procedure, x: Any, *others: Any) -> bool:
    return _has_kernels(procedure) and cpu_of(x) is not None and not traced(*others)


def _compiled(
    procedure: Procedure, program: Callable[..., Results], twin: Callable[..., None], *arrays: Any
) -> Results:
    arrays = tuple(map(private_copy, arrays))
    if traced(*arrays) and _has_kernels(procedure):
        return with_twin(program, twin, *arrays)
    return program(*arrays)


def _flat(x: Any) -> Any:
    return x.reshape(-1, *x.shape[-2:])


def _copy_info(source: WhitenerInfo, target: WhitenerInfo) -> None:
    for values, place in zip(source, target, strict=True):
        place[...] = values.reshape(place.shape)


def _fill_by_mask(
    procedure: Procedure, aligned: bool, out: np.ndarray, x: np.ndarray, groups: Sequence[ReferenceGroup], learnt: Any
) -> WhitenerInfo:
    matrices, info = fit_groups(procedure, _flat(x), groups, learnt, out.dtype, _flat(out) if aligned else None)
    if not aligned:
        _flat(out)[:] = matrices
    return info


def _by_mask(procedure: Procedure, x: Any, mask: Any, learnt: Any, aligned: bool, name: str = "the group") -> Results:
    batch = x.shape[:-3]
    channels = x.shape[-2]
    if _runs_on_kernels(procedure, x, mask, learnt):
        groups = batch_groups(mask, name)
        signals = np.asarray(x)
        out = shareable_empty(x.shape if aligned else (*batch, channels, channels), float_dtype(x.dtype))
        info = _fill_by_mask(procedure, aligned, out, signals, groups, learnt)
        report(procedure.method, signals, groups, info, flat=False)
        return to_device(out, x), WhitenerInfo._make(values.reshape(batch) for values in info)

    def twin(results: Results, x: np.ndarray, mask: np.ndarray, learnt: Any) -> None:
        _copy_info(_fill_by_mask(procedure, aligned, results[0], x, batch_groups(mask), learnt), results[1])

    program = programs.aligned_by_mask if aligned else programs.transforms_by_mask
    result, info = _compiled(procedure, functools.partial(program, procedure), twin, x, mask, learnt)
    if not traced(info.finite):
        report(procedure.method, x, batch_groups(mask, name), jax.tree.map(np.ravel, info), flat=False)
    return result, info


def transforms_by_mask(procedure: Procedure, x: Any, mask: Any, learnt: Any = None) -> Results:
    """A transform for each group along the leading axes of `x`, from the trials that the mask marks."""
    return _by_mask(procedure, x, mask, learnt, aligned=False)


def transform_of_group(procedure: Procedure, trials: Any, learnt: Any, name: str = "the group") -> Array:
    """From all these trials `(trials, channels, times)`."""
    return _by_mask(procedure, trials, np.ones(len(trials), bool), learnt, aligned=False, name=name)[0]


def aligned_by_mask(procedure: Procedure, x: Any, mask: Any, learnt: Any = None) -> Array:
    """All trials under the transforms of `transforms_by_mask`."""
    return _by_mask(procedure, x, mask, learnt, aligned=True)[0]


def _aligned_in_one_call(procedure: Procedure, x: Any, groups: Sequence[ReferenceGroup], learnt: Any) -> Array:
    def twin(results: Results, x: np.ndarray, learnt: Any) -> None:
        out, info = results
        _copy_info(fit_groups(procedure, x, groups, learnt, out.dtype, out)[1], info)

    program = functools.partial(programs.aligned_by_buckets, procedure, programs.Buckets.of(groups, len(x)))
    aligned, info = _compiled(procedure, program, twin, x, learnt)
    if not traced(info.finite):
        report(procedure.method, x, groups, info, flat=True)
    return aligned


def aligned_by_groups(procedure: Procedure, x: Any, groups: Sequence[ReferenceGroup], learnt: Any) -> Array:
    """The trials `(trials, channels, times)`, each under the transform of its group. Every trial has one."""
    if not _runs_on_kernels(procedure, x, learnt):
        return _aligned_in_one_call(procedure, x, groups, learnt)
    signals = np.asarray(x)
    out = shareable_empty(x.shape, float_dtype(x.dtype))
    _, info = fit_groups(procedure, signals, groups, learnt, out.dtype, out)
    report(procedure.method, signals, groups, info, flat=True)
    return to_device(out, x)


def align_in_place(procedure: Procedure, x: np.ndarray, groups: Sequence[ReferenceGroup], learnt: Any) -> bool:
    """Overwrite the groups' trials, and say whether there was a way. If not, the caller goes group by group."""
    if not procedure.method.has_cpu_twin:
        return False
    device = local_devices()[0]
    if device.platform != "cpu" and _COPIES_ON_DEVICE * x.nbytes <= device_memory(device):
        aligned = np.asarray(_aligned_in_one_call(procedure, x, groups, learnt))
        for group in groups:
            x[group.trials] = aligned[group.trials]
        return True
    if not (kernels.available() and x.flags.c_contiguous and x.dtype == np.float32):
        return False
    _, info = fit_groups(procedure, x, groups, learnt, x.dtype, x)
    report(procedure.method, x, groups, info, flat=True)
    return True


def mixed_in_memory(matrices: np.ndarray, x: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """`matrices[k] @ x[k]` for matrices `(groups, rows, channels)` and trials `(groups, trials, channels, times)`."""
    if not kernels.available():
        return (matrices[:, None] @ x).astype(dtype, copy=False)
    groups, trials, _, times = x.shape
    out = shareable_empty((groups, trials, matrices.shape[1], times), dtype)
    indices = np.arange(trials)
    map_on_cores(lambda group: Signals(x[group], dtype).mix(matrices[group], indices, out[group]), groups)
    return out


@jax.jit
def _mixed(matrices: Array, x: Array) -> Array:
    return mix(matrices[..., None, :, :] if matrices.ndim > 2 else matrices, as_float(x))


def mixed(matrices: Any, x: Any) -> Array:
    """Each group of trials along the leading axes of `x` times its matrix. One matrix also takes one trial."""
    if not kernels.available() or cpu_of(x) is None or cpu_of(matrices) is None or 0 in x.shape:
        return _mixed(private_copy(matrices), private_copy(x))
    each = np.broadcast_to(matrices, (*x.shape[:-3], *matrices.shape[-2:]))
    groups = np.asarray(x).reshape(-1, x.shape[-3] if x.ndim > 2 else 1, *x.shape[-2:])
    dtype = np.promote_types(float_dtype(matrices.dtype), float_dtype(x.dtype))
    return to_device(mixed_in_memory(_flat(each), groups, dtype).reshape(x.shape), x)
