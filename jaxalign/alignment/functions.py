"""The public functions that whiten groups of trials along leading axes."""

from typing import Any, Literal, overload

from jax import Array
from jax.typing import ArrayLike

from jaxalign.alignment import paths
from jaxalign.alignment.arguments import trials_and_mask
from jaxalign.alignment.built_in import Euclidean, Riemannian
from jaxalign.alignment.info import WhitenerInfo
from jaxalign.alignment.procedure import Procedure
from jaxalign.alignment.shrinkage import Shrinkage, checked_shrinkage
from jaxalign.config.catalogue import ALIGNMENTS
from jaxalign.errors import InputError, unknown
from jaxalign.linalg.arrays import require_matrices
from jaxalign.linalg.inputs import borrow_array

_MEANS = ("euclidean", "riemannian")


def _whitening_method(mean: Any, shrinkage: Shrinkage, tol: float | None) -> Euclidean | Riemannian:
    if mean == "euclidean":
        return Euclidean(checked_shrinkage(shrinkage))
    if mean == "riemannian":
        return Riemannian(checked_shrinkage(shrinkage), None if tol is None else float(tol))
    if not isinstance(mean, str) or mean in ALIGNMENTS:
        raise InputError(f"{mean!r} is no mean to whiten by; give it to jaxalign.align, which takes every method.")
    raise unknown("alignment method", mean, _MEANS)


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

    Notes:
        In a float32 covariance, rounding gives an empty direction more power than a weak real one may have. So a group
        whose correlation matrix has a condition number over 20,000 is whitened roughly, and measured again. The CPU
        kernels sum in float64, and need that only above 20,000 to 100,000, depending on the trials.
        Directions under 1e-8 of the strongest then count as empty, and so do channels under 1e-6 of the loudest one's
        amplitude.
        `barycentre`, `transport` and `partial` work from one covariance, so in float32 their limit is 5e-7.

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
    procedure = Procedure(_whitening_method(method, shrinkage, tol), centre, robust)
    matrix, info = paths.transforms_by_mask(procedure, *trials_and_mask(x, mask))
    return (matrix, info) if return_info else matrix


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
    return _apply_whitener(borrow_array(whitener), borrow_array(x))


def _apply_whitener(whitener: Any, x: Any) -> Array:
    require_matrices(whitener)
    if x.ndim < 2 or x.shape[-2] != whitener.shape[-1]:
        raise InputError(f"got trials of shape {x.shape}, expected (..., {whitener.shape[-1]}, times).")
    if groups := whitener.shape[:-2]:
        pairs = zip(groups[::-1], x.shape[-4::-1], strict=False)
        if len(groups) > x.ndim - 3 or any(own not in (1, wanted) for own, wanted in pairs):
            raise InputError(
                f"got whiteners of shape {whitener.shape} for trials of shape {x.shape}, expected one whitener per "
                "group of trials. For a whitener per trial, pass x[..., None, :, :]."
            )
    return paths.mixed(whitener, x)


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
    procedure = Procedure(_whitening_method("euclidean", shrinkage, None), centre, robust)
    return paths.aligned_by_mask(procedure, *trials_and_mask(x, mask))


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
    procedure = Procedure(_whitening_method("riemannian", shrinkage, tol), centre, robust)
    return paths.aligned_by_mask(procedure, *trials_and_mask(x, mask))
