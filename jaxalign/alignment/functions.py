"""The public alignment functions: they check their arguments and choose a path."""

import functools
import math
from collections.abc import Sequence
from typing import Any, Literal, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxalign.alignment.arguments import as_trials, batch_parts, traced, trials_and_mask
from jaxalign.alignment.checks import refuse_non_finite, report
from jaxalign.alignment.group import Method, WhitenerInfo, group_aligned, group_whitener
from jaxalign.alignment.reference_groups import ReferenceGroup, members, padded_size, split
from jaxalign.alignment.shrinkage import Shrinkage
from jaxalign.alignment.streamed import stream_aligned, stream_whiteners
from jaxalign.errors import InputError
from jaxalign.linalg.arrays import as_float, as_matrices, float_dtype, mix, over_batch
from jaxalign.linalg.covariances import centred
from jaxalign.linalg.inputs import as_array, borrow_array, from_tensor
from jaxalign.runtime.chunked import over_matrices
from jaxalign.runtime.resources import shareable_empty
from jaxalign.runtime.threads import cpu_of, private_copy, to_device


@functools.partial(jax.jit, static_argnums=(0, 3))
def _compiled_batch(kernel: Any, x: Array, mask: Array, method: Method) -> tuple[Array, WhitenerInfo]:
    return over_batch(functools.partial(kernel, method=method), x.shape[:-3], as_float(x), mask)


def _by_batch(x: Any, mask: Any, method: Method, *, aligned: bool) -> tuple[Array, WhitenerInfo]:
    """Aligned trials or whiteners, for groups along leading axes."""
    x, mask = trials_and_mask(x, mask)
    batch, channels = x.shape[:-3], x.shape[-2]
    if traced(mask) or cpu_of(x) is None:
        result, info = _compiled_batch(group_aligned if aligned else group_whitener, private_copy(x), mask, method)
        if not traced(info.finite):
            flat_info = jax.tree.map(np.ravel, info)
            report(x.reshape(-1, *x.shape[-2:]), batch_parts(mask), flat_info, flat=False, method=method.name)
        return result, info

    trials, parts = np.asarray(x).reshape(-1, *x.shape[-2:]), batch_parts(mask)
    out = shareable_empty(trials.shape if aligned else (math.prod(batch), channels, channels), float_dtype(x.dtype))
    info = (stream_aligned if aligned else stream_whiteners)(trials, parts, method, out)
    report(trials, parts, info, flat=False, method=method.name)
    out = out.reshape(x.shape if aligned else (*batch, channels, channels))
    return to_device(out, x), WhitenerInfo(*(field.reshape(batch) for field in info))


@overload
def whitener(
    x: ArrayLike,
    method: str = ...,
    *,
    mask: ArrayLike | None = ...,
    centre: bool = ...,
    robust: bool = ...,
    shrinkage: Shrinkage = ...,
    tol: float | None = ...,
    return_info: Literal[False] = ...,
) -> Array: ...
@overload
def whitener(
    x: ArrayLike,
    method: str = ...,
    *,
    mask: ArrayLike | None = ...,
    centre: bool = ...,
    robust: bool = ...,
    shrinkage: Shrinkage = ...,
    tol: float | None = ...,
    return_info: Literal[True],
) -> tuple[Array, WhitenerInfo]: ...
def whitener(
    x: ArrayLike,
    method: str = "euclidean",
    *,
    mask: ArrayLike | None = None,
    centre: bool = False,
    robust: bool = False,
    shrinkage: Shrinkage = None,
    tol: float | None = None,
    return_info: bool = False,
) -> Array | tuple[Array, WhitenerInfo]:
    """Compute the matrix that turns a group's mean covariance into the identity.

    The whitener is the symmetric matrix `R^-1/2`, where `R` is the mean of the trials' covariances `X Xᵀ / times`.
    Directions that hold no signal, as after an average reference, map to zero.
    Use it with `apply_whitener` to align later trials by the mean covariance of calibration trials.

    Args:
        x: Trials `(..., trials, channels, times)` in any unit, or `mne.Epochs`, whose good data channels are used. Each
            entry of the leading axes is a group of its own, such as a subject.
        method: The kind of mean: `"euclidean"` for the arithmetic one, or `"riemannian"` for the affine-invariant one.
        mask: `(..., trials)`, True for the trials that enter `R`. By default all do. The others may hold anything.
        centre: Remove each channel's mean over time from each trial first.
        robust: Clip each trial's power at three times the median before it enters `R`, so that an artefact cannot
            dominate `R`.
        shrinkage: A share `s` from 0 to 1, which replaces `R` by `(1 - s) R + s (tr R / channels) I`. Weak, noisy
            directions are then amplified less. `"auto"` estimates `s` from how much the trials differ.
        tol: The tolerance of the Riemannian mean, as in `riemannian_mean`.
        return_info: Also return diagnostics. Use them under `jit`, where values cannot raise errors or warnings.

    Returns:
        Whiteners `(..., channels, channels)`. With `return_info`, a pair of these and a named tuple that holds for each
            group whether the whitener is `finite`, the `rank` of the signals, the power of the `loudest` trial over the
            mean power of the others, whether the mean `converged`, its `iterations`, and the number of `regularised`
            trials.

    Raises:
        InputError: If a shape or an option is wrong, if the mask leaves a group no trial, or if a trial that it marks
            holds NaN or infinity.

    Warns:
        AlignmentWarning: If the data makes the result doubtful, for example if a group holds no signal.

    Examples:
        >>> import jaxalign, numpy as np
        >>> x = np.random.default_rng(0).normal(size=(20, 4, 100))
        >>> x -= x.mean(1, keepdims=True)  # the average reference removes one direction
        >>> matrix, info = jaxalign.whitener(x, return_info=True)
        >>> matrix.shape, int(info.rank)
        ((4, 4), 3)

    References:
        He and Wu (2020), Transfer learning for brain-computer interfaces: a Euclidean space data alignment approach.

        Zanini, Congedo, Jutten, Said and Berthoumieu (2018), Transfer learning: a Riemannian geometry framework with
        applications to brain-computer interfaces.
    """
    matrix, info = _by_batch(x, mask, Method(method, centre, robust, tol, shrinkage), aligned=False)
    return (matrix, info) if return_info else matrix


def _mixed(x: Array, whitener: Array) -> Array:
    return mix(whitener, as_float(x))


def apply_whitener(whitener: ArrayLike, x: ArrayLike) -> Array:
    """Multiply each trial `X` by its group's whitener `W`, which gives `W X`.

    Args:
        whitener: One matrix for each group, `(..., channels, channels)`, as `whitener` gives them.
        x: Trials `(..., trials, channels, times)`, or `mne.Epochs`. A single whitener also applies to a single trial
            `(channels, times)`.

    Returns:
        The aligned trials, in the shape of `x`.

    Raises:
        InputError: If the whiteners do not match the channels or the groups of `x`.

    Examples:
        >>> import jaxalign, numpy as np
        >>> x = 1e-5 * np.random.default_rng(0).normal(size=(30, 4, 100))
        >>> calibration, later = x[:20], x[20:]
        >>> aligned = jaxalign.apply_whitener(jaxalign.whitener(calibration), later)
        >>> aligned.shape, round(float(np.std(aligned)), 1)
        ((10, 4, 100), 1.0)
    """
    return _apply_whitener(as_array(whitener), borrow_array(x))


def _apply_whitener(whitener: Array, x: Any) -> Array:
    whitener = as_matrices(whitener)
    if x.ndim < 2 or x.shape[-2] != whitener.shape[-1]:
        raise InputError(f"got trials of shape {x.shape}, expected (..., {whitener.shape[-1]}, times).")
    if groups := whitener.shape[:-2]:
        pairs = zip(groups[::-1], x.shape[-4::-1], strict=False)
        if len(groups) > x.ndim - 3 or any(own not in (1, wanted) for own, wanted in pairs):
            raise InputError(
                f"got whiteners of shape {whitener.shape} for trials of shape {x.shape}, expected one whitener per "
                "group of trials. For a whitener per trial, pass x[..., None, :, :]."
            )
        whitener = whitener[..., None, :, :]
    return over_matrices(_mixed, x, whitener)


def euclidean_align(
    x: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    centre: bool = False,
    robust: bool = False,
    shrinkage: Shrinkage = None,
) -> Array:
    """Whiten a group of trials by the arithmetic mean of their covariances.

    Each trial `X` becomes `R^-1/2 X`, where `R` is the mean of `X Xᵀ / times` over the group's trials.
    Afterwards every group has the identity as its mean covariance, so the trials of different subjects look more alike.
    Directions that hold no signal, as after an average reference, stay empty.
    No label is needed.

    Args:
        x: Trials `(..., trials, channels, times)` in any unit, or `mne.Epochs`, whose good data channels are used. Each
            entry of the leading axes is a group of its own, such as a subject.
        mask: `(..., trials)`, True for the trials that enter `R`. By default all do. The other trials are aligned too.
        centre: Remove each channel's mean over time from each trial first. The result is then centred too.
        robust: Clip each trial's power at three times the median before it enters `R`, so that an artefact cannot
            dominate `R`.
        shrinkage: A share from 0 to 1, or `"auto"`, by which `R` is shrunk first. See `whitener`.

    Returns:
        The aligned trials `(..., trials, channels, times)`.

    Raises:
        InputError: If a shape or an option is wrong, if the mask leaves a group no trial, or if a trial that it marks
            holds NaN or infinity.

    Warns:
        AlignmentWarning: If a group holds no signal, or if one trial has over 100 times the power of the others.

    Examples:
        >>> import jaxalign, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=(4, 4)) @ rng.normal(size=(20, 4, 100))  # correlated channels
        >>> aligned = jaxalign.euclidean_align(x)
        >>> np.allclose(jaxalign.mean_covariance(aligned), np.eye(4), atol=1e-3)
        True

    References:
        He and Wu (2020), Transfer learning for brain-computer interfaces: a Euclidean space data alignment approach.
    """
    return _by_batch(x, mask, Method("euclidean", centre, robust, shrinkage=shrinkage), aligned=True)[0]


def riemannian_align(
    x: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    centre: bool = False,
    robust: bool = False,
    shrinkage: Shrinkage = None,
    tol: float | None = None,
) -> Array:
    """Whiten a group of trials by the Riemannian mean of their covariances.

    Each trial `X` becomes `R^-1/2 X`, where `R` is the `riemannian_mean` of the covariances `X Xᵀ / times`.
    A trial of high power moves this mean less than it moves the arithmetic mean of `euclidean_align`.
    A silent trial stays out of the mean.
    No label is needed.

    Args:
        x: Trials `(..., trials, channels, times)` in any unit, or `mne.Epochs`, whose good data channels are used. Each
            entry of the leading axes is a group of its own, such as a subject.
        mask: `(..., trials)`, True for the trials that enter `R`. By default all do. The other trials are aligned too.
        centre: Remove each channel's mean over time from each trial first. The result is then centred too.
        robust: Clip each trial's power at three times the median before it enters `R`, so that an artefact cannot
            dominate `R`.
        shrinkage: A share from 0 to 1, or `"auto"`, by which `R` is shrunk first. See `whitener`.
        tol: The tolerance of the mean, as in `riemannian_mean`.

    Returns:
        The aligned trials `(..., trials, channels, times)`.

    Raises:
        InputError: If a shape or an option is wrong, if the mask leaves a group no trial, or if a trial that it marks
            holds NaN or infinity.

    Warns:
        AlignmentWarning: If a group holds no signal, if the mean did not converge, or if trials with a singular
            covariance were regularised.

    Examples:
        >>> import jaxalign, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=(4, 4)) @ rng.normal(size=(20, 4, 100))  # correlated channels
        >>> covariances = jaxalign.covariance(jaxalign.riemannian_align(x))
        >>> np.allclose(jaxalign.riemannian_mean(covariances).mean, np.eye(4), atol=1e-2)
        True

    References:
        Zanini, Congedo, Jutten, Said and Berthoumieu (2018), Transfer learning: a Riemannian geometry framework with
        applications to brain-computer interfaces.

        Junqueira, Aristimunha, Chevallier and de Camargo (2024), A systematic evaluation of Euclidean alignment with
        deep learning for EEG decoding.
    """
    return _by_batch(x, mask, Method("riemannian", centre, robust, tol, shrinkage), aligned=True)[0]


@functools.partial(jax.jit, static_argnums=3)
def _compiled_parts(
    x: Array, buckets: list[tuple[Array, Array]], owner: Array, method: Method
) -> tuple[Array, WhitenerInfo]:
    x = as_float(x)
    found = [_compiled_batch(group_whitener, x[indices], mask, method) for indices, mask in buckets]
    matrices, info = jax.tree.map(lambda *pieces: jnp.concatenate(pieces), *found)
    return mix(matrices[owner], centred(x) if method.centre else x), info


def _by_parts(x: Any, parts: Sequence[ReferenceGroup], method: Method) -> Array:
    """Aligned trials, for groups given by indices."""
    for part in parts if not traced(x) else ():
        refuse_non_finite(x, part, part.trials[~part.reference])
    if cpu_of(x) is not None:
        out = shareable_empty(x.shape, float_dtype(x.dtype))
        report(x, parts, stream_aligned(np.asarray(x), parts, method, out), flat=True, method=method.name)
        return to_device(out, x)
    return aligned_in_one_call(x, parts, method)


def aligned_in_one_call(x: Any, parts: Sequence[ReferenceGroup], method: Method) -> Array:
    """The path of accelerators and traced arrays: all groups at once. What it makes of a trial in no part is void."""
    parts = sorted(parts, key=lambda part: part.reference.sum())
    owner, by_size = np.zeros(len(x), np.int32), dict[int, list[tuple[np.ndarray, np.ndarray]]]()
    for number, part in enumerate(parts):
        owner[part.trials] = number
        reference = part.trials[part.reference]
        size = padded_size(len(reference))
        by_size.setdefault(size, []).append((np.resize(reference, size), np.arange(size) < len(reference)))
    buckets = [tuple(map(np.stack, zip(*bucket, strict=True))) for bucket in by_size.values()]
    aligned, info = _compiled_parts(private_copy(x), buckets, owner, method)
    if not traced(info.finite):
        report(x, parts, info, flat=True, method=method.name)
    return aligned


def align(
    x: ArrayLike,
    groups: Any,
    method: str = "euclidean",
    *,
    block: int | None = None,
    first: int | None = None,
    centre: bool = False,
    robust: bool = False,
    shrinkage: Shrinkage = None,
) -> Array:
    """Align the trials of several subjects or sessions, each by its own mean covariance.

    Each trial `X` becomes `R^-1/2 X`, where `R` is the mean covariance of its group.
    The groups may differ in size, and their trials may be in any order.

    Args:
        x: Trials `(..., trials, channels, times)` in any unit. Each entry of the leading axes is aligned separately. Of
            `mne.Epochs`, the good data channels are used, and only those are returned.
        groups: One integer or string for each trial, such as its subject. Under `jit` they must be fixed values, and
            not traced arguments.
        method: `"euclidean"` as in `euclidean_align`, or `"riemannian"` as in `riemannian_align`.
        block: Split each group into blocks of this many successive trials, each with its own `R`. Spare trials join the
            last block.
        first: Compute a group's `R` from only this many of its first trials, as in a calibration.
        centre: Remove each channel's mean over time from each trial first. The result is then centred too.
        robust: Clip each trial's power at three times the median before it enters `R`, so that an artefact cannot
            dominate `R`.
        shrinkage: A share from 0 to 1, or `"auto"`, by which `R` is shrunk first. See `whitener`.

    Returns:
        The aligned trials `(..., trials, channels, times)`, in their original order.

    Raises:
        InputError: If there is not one group for each trial, if a trial holds NaN or infinity, if both `block` and
            `first` are set, or if a group has fewer than `first` trials.

    Warns:
        AlignmentWarning: If the data makes the result doubtful, for example if a group is a single trial.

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
    x, how = as_trials(x), Method(method, centre, robust, shrinkage=shrinkage)
    if traced(*jax.tree.leaves(groups)):
        raise InputError("the groups are traced, but they set shapes; use jax.jit(lambda x: align(x, groups)).")
    count = x.shape[-3]
    parts = [
        part._replace(trials=part.trials + entry * count)
        for label, trials in members(from_tensor(groups), count).items()
        for part in split(f"group {label!r}", trials, block, first)
        for entry in range(math.prod(x.shape[:-3]))
    ]
    aligned = _by_parts(x.reshape(-1, *x.shape[-2:]), parts, how)
    return aligned if x.ndim == 3 else aligned.reshape(x.shape)
