"""The public functions that take any alignment method, and flat trials with a group label each."""

import dataclasses
import functools
import numbers
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxalign.alignment.adapter import AlignmentAdapter, takes_shrinkage
from jaxalign.alignment.arguments import as_trials, reference_groups_of
from jaxalign.alignment.fitted import FittedAlignment, aligned_copy, learn_alignment
from jaxalign.alignment.shrinkage import Shrinkage, checked_shrinkage
from jaxalign.config.catalogue import ALIGNMENTS
from jaxalign.errors import InputError
from jaxalign.linalg.inputs import from_tensor, good_data_channels, is_recording

# Built-in alignments are kept, so that `jit` sees the same one again.
_built_in = functools.lru_cache(maxsize=64)(AlignmentAdapter.of)


def chosen_alignment(method: Any, robust: bool, shrinkage: Shrinkage, centre: bool = False) -> AlignmentAdapter:
    """One method with its options. Unlike a study of several methods, it has no use for an option that it ignores."""
    shrinkage = checked_shrinkage(shrinkage)
    is_built_in = isinstance(method, str) and method.partition("(")[0] in ALIGNMENTS
    alignment = (_built_in if is_built_in else AlignmentAdapter.of)(method, bool(robust), shrinkage, bool(centre))
    if shrinkage is not None and not takes_shrinkage(method):
        raise InputError(f"{alignment.name} has no mean covariance to shrink, or its own share; leave shrinkage out.")
    return alignment


def _checked_trials(x: ArrayLike, channels: int | None) -> Any:
    if not isinstance(channels, numbers.Integral | None):
        raise InputError(f"got channels={channels!r}, expected their number.")
    trials = as_trials(x, known_channels=channels)
    if channels not in (None, trials.shape[-2]):
        raise InputError(
            f"got channels={channels!r} and trials of the shape {trials.shape}; pass (trials, channels, times)."
        )
    return trials


def _class_numbers(labels: Any, count: int) -> np.ndarray | None:
    if labels is None:
        return None
    labels = np.asarray(from_tensor(labels))
    if labels.shape != (count,):
        raise InputError(f"got labels of shape {labels.shape} for {count} trials, expected one class per trial.")
    return np.unique(labels, return_inverse=True)[1]


def fit_alignment(
    x: ArrayLike,
    groups: Any,
    method: Any = "euclidean",
    labels: Any = None,
    *,
    block: int | None = None,
    first: int | None = None,
    centre: bool = False,
    robust: bool = False,
    shrinkage: Shrinkage = None,
    channels: int | None = None,
) -> FittedAlignment:
    """Learn what an alignment needs from the training people, to align them and new people alike.

    `barycentre`, `transport` and `partial` learn the cohort's mean covariance, and `monge` its spectrum.
    The other built-in methods learn nothing.

    Args:
        x: The training people's trials `(trials, channels, times)` in any unit, or `mne.Epochs`.
        groups: One integer or string for each trial, such as its subject.
        method: The name of a built-in alignment, or your own function or `AlignmentMethod`.
        labels: The class of each trial. Only your own method's `learn` gets them, as class numbers.
        block: As in `align`.
        first: As in `align`. The method then learns from those first trials alone.
        centre: As in `align`.
        robust: As in `align`.
        shrinkage: As in `align`.
        channels: As in `align`.

    Returns:
        The fitted alignment, whose `apply` aligns trials.

    Raises:
        InputError: As for `align`, or if the trials have leading axes and the method learns.

    Examples:
        >>> import jaxalign
        >>> training, new = jaxalign.load("simulated", subjects="1-2"), jaxalign.load("simulated", subjects="3")
        >>> fitted = jaxalign.fit_alignment(training.X, training.subject, "barycentre")
        >>> fitted.apply(new.X, new.subject).shape == new.X.shape
        True
    """
    alignment = chosen_alignment(method, robust, shrinkage, centre)
    trials = _checked_trials(x, channels)
    if alignment.learns and trials.ndim > 3:
        raise InputError(
            f"got the shape {trials.shape}, and {alignment.name} learns from one cohort (trials, channels, times); "
            "join the leading axes with that of the trials, or fit each entry by itself."
        )
    parts = reference_groups_of(trials, groups, block, first)
    fitted = learn_alignment(alignment, trials, parts, _class_numbers(labels, trials.shape[-3]))
    if is_recording(x):
        epochs: Any = x
        names = tuple(epochs.ch_names[index] for index in good_data_channels(epochs))
        fitted = dataclasses.replace(fitted, ch_names=names, sfreq=float(epochs.info["sfreq"]))
    return dataclasses.replace(fitted, block=block, first=first)


def align(
    x: ArrayLike,
    groups: Any,
    method: Any = "euclidean",
    *,
    block: int | None = None,
    first: int | None = None,
    centre: bool = False,
    robust: bool = False,
    shrinkage: Shrinkage = None,
    channels: int | None = None,
) -> Array:
    """Align the trials of several subjects or sessions, by any method.

    By default each trial `X` becomes `R^-1/2 X`, where `R` is the mean covariance of its group.
    The groups may differ in size, and their trials may be in any order.

    This is `fit_alignment` and then `apply` on the same trials, so a method that learns does so from every group.
    To keep test people out of that, fit on the training people, and give the others to `apply` alone.

    Args:
        x: Trials `(..., trials, channels, times)` in any unit. Each entry of the leading axes is aligned separately. Of
            `mne.Epochs`, the good data channels are used, and only those are returned.
        groups: One integer or string for each trial, such as its subject. Under `jit` they must be fixed values, and
            not traced arguments.
        method: `"euclidean"`, `"riemannian"`, `"shrunk"`, `"barycentre"`, `"transport"`, `"partial"`, `"monge"`,
            `"scale"` or `"none"`, or your own function or `AlignmentMethod`.
        block: Split each group into blocks of this many successive trials, each with its own `R`. Spare trials join the
            last block.
        first: Compute a group's `R` from only this many of its first trials, as in a calibration.
        centre: Remove each channel's mean over time from each trial first. The result is then centred too.
        robust: Clip each trial's power at three times the median before it enters `R`, so that an artefact cannot
            dominate `R`.
        shrinkage: A share from 0 to 1, or `"auto"`, by which `R` is shrunk first. See `whitener`.
        channels: The number of channels. Give it if there are so many more channels than samples that the axes look
            swapped.

    Returns:
        The aligned trials `(..., trials, channels, times)`, in their original order.

    Raises:
        InputError: If there is not one group for each trial, if `x` looks like covariance matrices or has swapped axes,
            if a trial holds NaN or infinity, if both `block` and `first` are set, or if a group has fewer than `first`
            trials.

    Warns:
        AlignmentWarning: If the data makes the result doubtful, for example if a group is a single trial.

    Notes:
        These rules hold for all functions that align.

        - NumPy arrays of any real type, byte order or strides are read by their values, and so are PyTorch tensors.
          Masked and complex values are refused.
        - You may refill a buffer after the call. Under your own `jax.jit`, JAX takes the buffer itself, so wait for the
          result first.
        - Of `mne.Epochs` with several channel types, magnetometers are first multiplied by 1e8, gradiometers by 1e6 and
          CSD channels by 1e-3. An array is refused if a tenth of its channels, and at least two, vary by under 1e-6 of
          the loudest one.
        - Axes count as swapped if over 64 channels outnumber the samples and correlate as samples do. In very short
          trials a swap can go unseen.
        - A large offset dominates the covariance, unless you set `centre`.
        - Riemannian alignment adds a ridge of 1% of its power to a trial whose covariance is nearly singular.
        - Under `jit` nothing can be raised. A bad group gives NaN for that group alone, and `whitener` can return the
          diagnostics.
        - In a worker that was forked after JAX started, an `InputError` asks for `spawn`, since JAX would hang.

    Examples:
        >>> import jaxalign, numpy as np
        >>> x = np.random.default_rng(0).normal(size=(40, 4, 100))
        >>> subjects = np.repeat(["A", "B"], 20)
        >>> x[subjects == "B"] *= 50  # another amplifier gain
        >>> aligned = np.asarray(jaxalign.align(x, subjects))
        >>> [round(float(aligned[subjects == name].std()), 2) for name in "AB"]
        [1.0, 1.0]

    References:
        He and Wu (2020), Transfer learning for brain-computer interfaces: a Euclidean space data alignment approach.

        Junqueira, Aristimunha, Chevallier and de Camargo (2024), A systematic evaluation of Euclidean alignment with
        deep learning for EEG decoding.
    """
    alignment = chosen_alignment(method, robust, shrinkage, centre)
    trials = _checked_trials(x, channels)
    parts = reference_groups_of(trials, groups, block, first)

    def aligned(cohort: Any) -> Array:
        if alignment.learns and cohort.ndim > 3:
            return jnp.stack([aligned(entry) for entry in cohort])
        return aligned_copy(learn_alignment(alignment, cohort, parts), cohort, parts)

    return aligned(trials)
