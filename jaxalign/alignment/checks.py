"""Errors and warnings from what the kernels report. Inside `jit` there are no values to check: see `WhitenerInfo`."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxalign.alignment.info import WhitenerInfo
from jaxalign.alignment.reference_groups import ReferenceGroup
from jaxalign.alignment.riemannian import RIDGE
from jaxalign.errors import AlignmentWarning, InputError

if TYPE_CHECKING:
    from jaxalign.alignment.built_in import BuiltIn

_LOUD = 100.0


def refuse_empty(part: ReferenceGroup) -> None:
    if not part.reference.any():
        raise InputError(f"the mask leaves {part.name} no trial for its mean covariance; mark at least one.")


def refuse_non_finite(x: Any, part: ReferenceGroup, indices: np.ndarray, offset: int = 0) -> None:
    """Raise if one of these trials holds NaN or infinity. `offset` is the index of the trial that users call 0."""
    values = np.asarray(x) if len(indices) else x
    for index in indices:
        finite = np.isfinite(values[index])
        if not finite.all():
            bad = np.argwhere(~finite)
            raise InputError(
                f"{part.name}, trial {index - offset}, channel {bad[0, 0]} holds NaN or infinity at sample "
                f"{bad[0, 1]}; drop or repair that trial."
            )


def _warn_at_the_users_call(message: str) -> None:
    level = 1
    frame: Any = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("jaxalign."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, AlignmentWarning, stacklevel=level)


def _refuse_reference(x: Any, part: ReferenceGroup, flat: bool) -> None:
    refuse_empty(part)
    trials = np.asarray(x).reshape(-1, *x.shape[-2:])
    refuse_non_finite(trials, part, part.trials[part.reference], 0 if flat else part.trials[0])
    raise InputError(f"the signals of {part.name} are too large or too small for their type; rescale them.")


def report(method: "BuiltIn", x: Any, parts: Sequence[ReferenceGroup], info: WhitenerInfo, *, flat: bool) -> None:
    """Raise for a reference that is not finite, and warn once for each kind of doubt.

    `info` has an entry per part. Trials are numbered through all of `x` if it is `flat`, else within their part.
    """
    doubts: dict[str, list[str]] = {}
    rows = zip(*(np.asarray(values).tolist() for values in info), strict=True)
    for part, found in zip(parts, map(WhitenerInfo._make, rows), strict=True):
        if not found.finite:
            _refuse_reference(x, part, flat)
        for doubt in _doubts(method, found, is_lone_trial=flat and len(part.trials) == 1):
            doubts.setdefault(doubt, []).append(part.name)
    for doubt, names in doubts.items():
        others = len(set(names)) - 1
        more = f" The same holds for {others} more." if others else ""
        _warn_at_the_users_call(f"{names[0]} {doubt}.{more}")


def _doubts(method: "BuiltIn", info: WhitenerInfo, is_lone_trial: bool) -> Iterator[str]:
    if method.only_measures:
        return
    if is_lone_trial and method.erases_a_lone_trial:
        yield "is one trial, and whitening it by itself erases its class; give each trial its subject as its group"
    if info.rank == 0:
        yield "holds no signal, so it is aligned to zeros"
    if info.loudest > _LOUD and not method.resists_loud_trials:
        yield (
            f"has a trial with over {_LOUD:g} times the power of the others, which takes over the mean covariance; "
            "drop that trial, or set robust"
        )
    if info.regularised:
        yield (
            "has trials with a singular covariance (too few samples for the channels, or a channel that is flat or "
            f"bridged in some trials?), which were regularised with {RIDGE:.0%} of their power"
        )
    if not info.converged:
        yield "has a Riemannian mean that did not converge, so it is aligned only roughly"
