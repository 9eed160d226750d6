"""The trials and the mask that public alignment functions take, checked."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxalign.alignment.checks import refuse_empty, refuse_non_finite
from jaxalign.alignment.reference_groups import ReferenceGroup
from jaxalign.errors import InputError
from jaxalign.linalg.arrays import float_dtype
from jaxalign.linalg.inputs import borrow_array


def traced(*values: Any) -> bool:
    return any(isinstance(value, jax.core.Tracer) for value in values)


def as_trials(x: Any) -> Any:
    """Trials `(..., trials, channels, times)`, which may share the caller's memory."""
    x = borrow_array(x)
    if x.ndim < 3 or 0 in x.shape:
        raise InputError(f"got shape {x.shape}, expected trials (..., trials, channels, times), with no empty axis.")
    float_dtype(x.dtype)
    return x


def trials_and_mask(x: Any, mask: Any) -> tuple[Any, Any]:
    """Like `as_trials`, with a truth value for each trial. No mask marks them all."""
    x, mask = as_trials(x), borrow_array(True if mask is None else mask)
    numpy = jnp if traced(mask) else np
    mask = numpy.asarray(mask)
    if mask.dtype != bool and (not traced(mask) and not np.isin(mask, (0, 1)).all()):
        raise InputError("the mask holds values other than 0 and 1; give True or False per trial.")
    try:
        return x, numpy.broadcast_to(mask.astype(bool), x.shape[:-2])
    except ValueError:
        raise InputError(f"got a mask of shape {mask.shape}, expected {x.shape[:-2]}: one value per trial.") from None


def batch_parts(mask: np.ndarray) -> list[ReferenceGroup]:
    """The groups along the mask's leading axes, with their trials numbered through all of them."""
    batch, count = mask.shape[:-1], mask.shape[-1]
    names = [f"group {index[0] if len(index) == 1 else index}" if batch else "the group" for index in np.ndindex(batch)]
    return [
        ReferenceGroup(name, np.arange(number * count, (number + 1) * count), reference)
        for number, (name, reference) in enumerate(zip(names, mask.reshape(-1, count), strict=True))
    ]


def refuse_unusable(x: Any, mask: Any) -> None:
    """Raise for a group whose masked trials are none, or are not finite. Traced values cannot be checked."""
    if traced(x, mask):
        return
    with jax.ensure_compile_time_eval():  # the caller's `jit` may close over the trials
        finite = np.asarray((np if isinstance(x, np.ndarray) else jnp).isfinite(x).all((-2, -1))).ravel()
    for part in batch_parts(mask):
        refuse_empty(part)
        if len(bad := part.trials[part.reference & ~finite[part.trials]]):
            refuse_non_finite(np.asarray(x).reshape(-1, *x.shape[-2:]), part, bad, part.trials[0])
