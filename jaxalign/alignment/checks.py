"""Errors and warnings from what the kernels report. Inside `jit` there are no values to check: see `WhitenerInfo`."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxalign.alignment.group import WhitenerInfo
from jaxalign.alignment.reference_groups import ReferenceGroup
from jaxalign.alignment.riemannian import RIDGE
from jaxalign.errors import AlignmentWarning, InputError

_LOUD = 100.0


def refuse_empty(part: ReferenceGroup) -> None:
    if not part.reference.any():
        raise InputError(f"the mask leaves {part.name} no trial for its mean covariance; mark at least one.")


def refuse_non_finite(x: Any, part: ReferenceGroup, indices: np.ndarray, offset: int = 0) -> None:
    """Raise if one of these trials holds NaN or infinity. `offset` is the index of the trial that users call 0."""
    for index in indices:
        bad = np.argwhere(~np.isfinite(np.asarray(x[index])))
        if len(bad):
            raise InputError(
                f"{part.name}, trial {index - offset}, channel {bad[0, 0]} holds NaN or infinity at sample "
                f"{bad[0, 1]}; drop or repair that trial."
            )


def report(x: Any, parts: Sequence[ReferenceGroup], info: WhitenerInfo, *, flat: bool, method: str) -> None:
    """Raise for a reference that is not finite, and warn once for each kind of doubt.

    `info` has an entry per part. Trials are numbered through all of `x` if it is `flat`, else within their part.
    """
    for part in (parts[index] for index in np.flatnonzero(~np.asarray(info.finite)).tolist()):
        refuse_empty(part)
        refuse_non_finite(x, part, part.trials[part.reference], 0 if flat else part.trials[0])
        raise InputError(f"the signals of {part.name} are too large or too small for their type; rescale them.")

    doubts = {
        "is one trial, and whitening it by itself erases its class; give each trial its subject as its group": np.array(
            [flat and len(part.trials) == 1 for part in parts]
        ),
        "holds no signal, so it is aligned to zeros": np.asarray(info.rank) == 0,
        f"has a trial with over {_LOUD:g} times the power of the others, which takes over the mean covariance; "
        "drop that trial, or set robust": (np.asarray(info.loudest) > _LOUD) & (method == "euclidean"),
        "has trials with a singular covariance (too few samples for the channels, or a channel that is flat or "
        f"bridged in some trials?), which were regularised with {RIDGE:.0%} of their power": np.asarray(
            info.regularised
        )
        > 0,
        "has a Riemannian mean that did not converge, so it is aligned only roughly": ~np.asarray(info.converged),
    }
    for doubt, affected in doubts.items():
        names = list(dict.fromkeys(parts[index].name for index in np.flatnonzero(affected).tolist()))
        if names:
            more = f" The same holds for {len(names) - 1} more." if len(names) > 1 else ""
            warnings.warn(f"{names[0]} {doubt}.{more}", AlignmentWarning, stacklevel=5)
