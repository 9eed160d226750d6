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
    """The symmetric matrix that turns the trials' mean covariance into the identity, where they hold signal.

    Args:
        x: `(..., trials, channels, times)`, in any unit. Each entry of the leading axes is a group of its own.
            Of `mne.Epochs`, the good data channels are used.
        method: The mean to use: `"euclidean"` or `"riemannian"`.
        mask: `(..., trials)`, True for the trials that enter the reference. The others may hold anything.
        centre: Remove each channel's mean over time from each trial first.
        robust: Turn trials down to three times the median power, so that an artefact cannot take over.
        shrinkage: First move the mean this share of the way to the multiple of the identity that has its trace, so
            that weak, noisy directions are lifted less. `"auto"` estimates the share from how much the trials differ.
        tol: Tolerance of the Riemannian mean, as in `riemannian_mean`.
        return_info: Also return a named tuple `(finite, rank, loudest, converged, iterations, regularised)` with an
            entry per group. Under `jit` it stands in for the errors and warnings.

    Returns:
        `(..., channels, channels)`.
    """
    matrix, info = _by_batch(x, mask, Method(method, centre, robust, tol, shrinkage), aligned=False)
    return (matrix, info) if return_info else matrix


def _mixed(x: Array, whitener: Array) -> Array:
    return mix(whitener, as_float(x))


def apply_whitener(whitener: ArrayLike, x: ArrayLike) -> Array:
    """Trials `(..., trials, channels, times)` times their group's whitener `(..., channels, channels)`.

    One whitener also applies to a single trial `(channels, times)`.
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
    """Euclidean alignment (He & Wu, 2020): `R^-1/2 X`, with `R` the arithmetic mean of the trials' covariances.

    `x` is `(..., trials, channels, times)`, and so is the result. Trials outside the mask are aligned too, but do not
    enter `R`. With `centre`, the result is centred as well. See `whitener` for the arguments.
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
    """Riemannian alignment (Zanini et al., 2018): like `euclidean_align`, with the affine-invariant mean as `R`.

    A silent trial stays out of the mean. A trial with a singular covariance is regularised, with a warning.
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
    """Align each group of trials by its own reference. The trials come back in their order.

    Args:
        x: `(..., trials, channels, times)`. Each entry of the leading axes is aligned on its own.
            Of `mne.Epochs`, the good data channels are used, and only those come back.
        groups: One integer or string per trial, such as its subject, in any order. Under `jit` they must be fixed
            values, not traced arguments.
        method: `"euclidean"` or `"riemannian"`.
        block: Give every `block` successive trials of a group their own reference. Spare trials join the last block.
        first: Take a group's reference from its `first` trials only.
        centre: As in `euclidean_align`.
        robust: As in `whitener`.
        shrinkage: As in `whitener`.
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
