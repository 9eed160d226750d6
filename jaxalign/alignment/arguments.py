"""The trials and the mask that public alignment functions take, checked."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxalign.alignment.reference_groups import ReferenceGroup, members, split
from jaxalign.config.axes import USUAL_CHANNELS, looks_transposed
from jaxalign.errors import InputError
from jaxalign.linalg.arrays import float_dtype
from jaxalign.linalg.inputs import borrow_array, from_tensor

_JUDGED_TRIALS = 64
_FEWEST_TO_JUDGE = 10  # trials and samples; with fewer, chance would refuse some real trials
_LEAST_CORRELATION = 0.3  # of neighbouring samples of filtered EEG
_CLEARLY_LESS = 0.4
_ASYMMETRY = 1e-4  # of the range of its entries; rounding leaves no more in a covariance matrix
_ANOTHER_UNIT = (1e-11, 1e-6)  # of the loudest channel's amplitude; under these lies the rounding of a dead channel
_GLIMPSE = 8  # samples


def traced(*values: Any) -> bool:
    return any(isinstance(value, jax.core.Tracer) for value in values)


def _holds_covariances(x: Any) -> bool:
    """Judged by the first and the last trial. Only flat signals are symmetric in channels and time."""
    if traced(x) or x.shape[-1] != x.shape[-2] or x.shape[-1] == 1:
        return False
    with jax.ensure_compile_time_eval():  # the caller's `jit` may close over the trials
        ends = np.array([x[(end,) * (x.ndim - 2)] for end in (0, -1)], np.float64)
    return bool(np.abs(ends - ends.mT).max() < _ASYMMETRY * np.ptp(ends))


def _spread_of_neighbours(sample: np.ndarray) -> tuple[float, float]:
    """The mean and the standard deviation of the correlations of neighbouring rows, over all trials and columns."""
    sizes = np.sqrt((sample**2).sum((0, 2)))
    correlations = (sample[:, 1:] * sample[:, :-1]).sum((0, 2)) / (sizes[1:] * sizes[:-1])
    return correlations.mean(), correlations.std()


def _time_runs_along_channels(x: Any) -> bool:
    """For a shape that leaves doubt. Neighbours in time all correlate alike, and neighbours on a cap do not."""
    trials, channels, times = x.shape[-3:]
    is_in_doubt = channels > max(times, USUAL_CHANNELS)
    if not is_in_doubt or min(trials, times) < _FEWEST_TO_JUDGE or traced(x):
        return False
    with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
        sample = np.asarray(x[(0,) * (x.ndim - 3)][:_JUDGED_TRIALS], np.float64)
        sample = sample - sample.mean(0)  # which removes offsets and the evoked response
        correlation, spread = _spread_of_neighbours(sample)
        _, spread_along_times = _spread_of_neighbours(sample.mT)
    return bool(correlation > _LEAST_CORRELATION and spread < _CLEARLY_LESS * spread_along_times)


def _are_faint(ranges: np.ndarray) -> np.ndarray:
    return (ranges > _ANOTHER_UNIT[0] * ranges.max()) & (ranges < _ANOTHER_UNIT[1] * ranges.max())


def _channels_in_another_unit(x: Any) -> list[int]:
    """Those that would count as flat though they vary, if they are too many to be dead electrodes."""
    fewest = max(2, x.shape[-2] // 10)
    if not isinstance(x, np.ndarray) or x.dtype.kind != "f":  # reading a device's array would wait for it
        return []
    trials = x[(0,) * (x.ndim - 3)]
    glimpse = np.abs(trials[0, :, :_GLIMPSE]).max(1)
    if not glimpse.min() < _ANOTHER_UNIT[1] * 10 * glimpse.max():
        return []
    with np.errstate(all="ignore"):
        faint = np.flatnonzero(_are_faint(np.median(np.ptp(trials[:_JUDGED_TRIALS], axis=-1), 0)))
    return faint.tolist() if len(faint) >= fewest else []


def refuse_other_layouts(x: Any, known_channels: int | None = None) -> None:
    """Raise for arrays that are often mistaken for trials, and that would be aligned to nonsense."""
    channels, times = x.shape[-2:]
    if channels != known_channels and (looks_transposed(channels, times) or _time_runs_along_channels(x)):
        raise InputError(
            f"got the shape {x.shape}, which looks like (trials, times, channels) with swapped axes; pass "
            f"x.swapaxes(-1, -2). If there really are {channels} channels, pass mne.Epochs, or give "
            f"channels={channels} to align, fit_alignment or Aligner."
        )
    faint = _channels_in_another_unit(x)
    if faint:
        raise InputError(
            f"{len(faint)} channels, from number {faint[0]} on, have under a millionth of the loudest one's amplitude, "
            "as MEG has beside EEG, and would be aligned to zeros; scale them alike, pass mne.Epochs with their "
            "types, or drop them."
        )
    if _holds_covariances(x):
        raise InputError(
            f"got symmetric matrices of the shape {x.shape}, which look like covariances; pass the trials "
            "(trials, channels, times) that they came from. To whiten covariances C themselves, take W @ C @ W "
            "for each group, with W = inv_sqrtm(riemannian_mean(C).mean) of that group."
        )


def as_trials(x: Any, known_channels: int | None = None) -> Any:
    """Trials `(..., trials, channels, times)`, which may share the caller's memory."""
    names_its_channels = hasattr(x, "ch_names")
    x = borrow_array(x)
    if x.ndim < 3 or 0 in x.shape:
        raise InputError(f"got shape {x.shape}, expected trials (..., trials, channels, times), with no empty axis.")
    float_dtype(x.dtype)
    refuse_other_layouts(x, x.shape[-2] if names_its_channels else known_channels)
    return x


def trials_and_mask(x: Any, mask: Any) -> tuple[Any, Any]:
    """Like `as_trials`, with a truth value for each trial. No mask marks them all."""
    x = as_trials(x)
    if mask is None:
        return x, np.ones(x.shape[:-2], bool)
    mask = borrow_array(mask)
    numpy = jnp if traced(mask) else np
    mask = numpy.asarray(mask)
    if mask.dtype != bool and (not traced(mask) and not np.isin(mask, (0, 1)).all()):
        raise InputError("the mask holds values other than 0 and 1; give True or False per trial.")
    try:
        return x, numpy.broadcast_to(mask.astype(bool), x.shape[:-2])
    except ValueError:
        raise InputError(f"got a mask of shape {mask.shape}, expected {x.shape[:-2]}: one value per trial.") from None


def batch_groups(mask: np.ndarray, name_if_alone: str = "the group") -> list[ReferenceGroup]:
    """The groups along the mask's leading axes, with their trials numbered through all of them."""
    *batch, count = mask.shape
    if not batch:
        return [ReferenceGroup(name_if_alone, np.arange(count), mask)]
    indices = itertools.product(*map(range, batch)) if len(batch) > 1 else range(batch[0])
    return [
        ReferenceGroup(f"group {index}", np.arange(number * count, (number + 1) * count), reference)
        for number, (index, reference) in enumerate(zip(indices, mask.reshape(-1, count), strict=True))
    ]


def reference_groups_of(x: Any, groups: Any, block: int | None, first: int | None) -> list[ReferenceGroup]:
    """The sets of trials that share a transform, from a label for each trial."""
    if traced(*jax.tree.leaves(groups)):
        raise InputError("the groups are traced, but they set shapes; use jax.jit(lambda x: align(x, groups)).")
    if isinstance(groups, str):
        raise InputError(f"got groups={groups!r}, expected one label per trial; the method is the third argument.")
    groups = from_tensor(groups)
    count = x.shape[-3]
    labels = len(groups) if isinstance(groups, list | tuple) else getattr(groups, "size", count)
    if labels != count and labels in x.shape[-2:]:
        raise InputError(
            f"got {labels} groups for trials of the shape {x.shape}, expected one label per trial; "
            "if the axes are swapped, bring them into the order (trials, channels, times)."
        )
    people = members(groups, count)
    return [part for label, trials in people.items() for part in split(f"group {label!r}", trials, block, first)]
