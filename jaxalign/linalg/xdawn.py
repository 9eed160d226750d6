"""xDAWN: spatial filters for evoked responses, and covariances that hold the shape of a response."""

import functools
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxalign.errors import InputError
from jaxalign.linalg.arrays import as_float, congruence, einsum, identity_like, magnitude, matmul, mix
from jaxalign.linalg.covariances import covariance
from jaxalign.linalg.decomposed import Decomposed, factorise
from jaxalign.linalg.frechet import variation
from jaxalign.linalg.inputs import as_array, from_tensor
from jaxalign.linalg.pairs import common_batch
from jaxalign.linalg.temporal_covariances import Shrinkage, as_signals


class Xdawn(NamedTuple):
    """What `xdawn_filters` learns. The rows of both arrays run class by class, each class's best filter first."""

    filters: Array  # (..., classes * filters, channels)
    evoked: Array  # (..., classes * filters, times): each class's mean trial, through its own filters


def _leading_eigenvectors(matrices: Array, count: int) -> Array:
    """The first eigenvectors as columns, not normalised. Those whose eigenvalue cannot be told from zero are zero.

    The derivative of `eigh` is NaN if any two eigenvalues are equal, even two whose vectors are not wanted.
    """
    values, vectors = (factor[..., ::-1] for factor in factorise(jnp.linalg.eigh, matrices))
    resolution = 10 * jnp.finfo(values.dtype).eps * values[..., :1, None]
    gaps = values[..., None, :count] - values[..., None]
    distinct = jnp.abs(gaps) > resolution
    inverse_gaps = jnp.where(distinct, 1 / jnp.where(distinct, gaps, 1), 0)
    diagonal = values[..., None] * identity_like(matrices) + variation(congruence(vectors.mT, matrices))
    leading = identity_like(matrices)[:, :count]
    # These Newton steps start at the solution, so they leave the value alone. Each makes one more derivative right.
    for _ in range(2):
        image = mix(diagonal, leading)
        leading += (image - leading * jnp.diagonal(image, axis1=-2, axis2=-1)[..., None, :]) * inverse_gaps
    return matmul(vectors, leading) * (values[..., None, :count] > resolution)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _xdawn_filters(x: Array, members: Array, count: int, shrinkage: Shrinkage) -> Xdawn:
    x, (*batch, _, channels, times) = as_float(x), x.shape
    unit = magnitude(x, (-3, -2, -1))
    x, members = x / unit, members.astype(x.dtype)
    total = covariance(x.swapaxes(-3, -2).reshape(*batch, 1, channels, -1), centre=True, shrinkage=shrinkage)
    whitener = Decomposed(total).inverse_root()
    evoked = einsum("...nk,...nct->...kct", members / jnp.maximum(members.sum(-2, keepdims=True), 1), x)
    ratios = congruence(whitener, covariance(evoked, centre=True, shrinkage=shrinkage))
    filters = mix(_leading_eigenvectors(ratios, count).mT, whitener)
    squares = (filters**2).sum(-1, keepdims=True)
    largest = jnp.take_along_axis(filters, jnp.abs(filters).argmax(-1, keepdims=True), -1)
    filters *= jnp.sign(largest) * lax.rsqrt(jnp.where(squares > 0, squares, 1))
    return Xdawn(filters.reshape(*batch, -1, channels), (matmul(filters, evoked) * unit).reshape(*batch, -1, times))


def _class_members(y: Any, classes: Sequence[Any] | None, trials: tuple[int, ...]) -> Any:
    """Whether each trial is of each class, as `(..., trials, classes)`."""
    traced = isinstance(y, jax.core.Tracer)
    y = y if traced else np.asarray(from_tensor(y))
    if y.shape not in (trials, trials[-1:]):
        raise InputError(f"got labels of shape {y.shape}, expected {trials}: one label for each trial.")
    if classes is None and traced:
        raise InputError("the classes cannot be read from traced labels; list them, as in classes=(0, 1).")
    wanted = np.unique(y) if classes is None else np.asarray(classes)
    if wanted.ndim != 1 or not len(wanted):
        raise InputError(f"got classes={classes!r}, expected a list of labels, such as [1].")
    members = y[..., None] == wanted
    if not traced and (absent := ~members.any(-2).reshape(-1, len(wanted)).all(0)).any():
        raise InputError(
            f"a set of trials has none of the class {wanted[absent].tolist()[0]!r}; leave it out of classes."
        )
    return members


def xdawn_filters(
    x: ArrayLike, y: Any, filters: int = 4, *, classes: Sequence[Any] | None = None, shrinkage: Shrinkage = None
) -> Xdawn:
    """Learn xDAWN spatial filters, which raise each class's evoked response above the ongoing EEG.

    A class's filters `w` have the largest ratios `wᵀ E w / wᵀ C w`, where `E` is the covariance of its mean trial and
    `C` that of all trials, both centred. Each has unit norm, and its largest weight is positive. Filters beyond the
    rank of the signals are zero.

    Args:
        x: Training trials `(..., trials, channels, times)`, or `mne.Epochs`. Each entry of the leading axes is fitted
            by itself.
        y: Their labels `(..., trials)`, as numbers or text.
        filters: The number of filters for each class.
        classes: The labels that get filters, in this order. The default is all, sorted. Traced labels need it, and a
            class that they lack gets filters of zero.
        shrinkage: `"ledoit-wolf"` or `"oas"`, for both `E` and `C`, as in `covariance`.

    Returns:
        A named tuple of `filters` `(..., classes * filters, channels)`, and `evoked` `(..., classes * filters, times)`,
            which holds each class's mean trial through its own filters. `xdawn_covariance` takes it.

    Raises:
        InputError: If there is not one label for each trial, if a class has no trial, or if `filters` is not between 1
            and the number of channels.

    Examples:
        >>> import jaxalign, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(20, 8, 100)), np.arange(20) % 2
        >>> jaxalign.xdawn_filters(x, y, 3).filters.shape
        (6, 8)

    References:
        Rivet, Souloumiac, Attina and Gibert (2009), xDAWN algorithm to enhance evoked potentials: application to
        brain-computer interface.
    """
    trials = as_array(x)
    if trials.ndim < 3 or 0 in trials.shape:
        raise InputError(
            f"got shape {trials.shape}, expected trials (..., trials, channels, times), with no empty axis."
        )
    if not isinstance(filters, numbers.Integral) or not 1 <= filters <= trials.shape[-2]:
        raise InputError(f"got filters={filters!r}, expected a whole number from 1 to the {trials.shape[-2]} channels.")
    return _xdawn_filters(trials, _class_members(y, classes, trials.shape[:-2]), int(filters), shrinkage)


@functools.partial(jax.jit, static_argnums=3)
def _xdawn_covariance(x: Array, filters: Array, evoked: Array, shrinkage: Shrinkage) -> Array:
    x, filters, evoked = as_float(x), as_float(filters), as_float(evoked)
    if filters.ndim < 2 or filters.shape[:-1] != evoked.shape[:-1]:
        raise InputError(
            f"filters {filters.shape} and responses {evoked.shape} do not match; use xdawn_filters' result."
        )
    if x.shape[-2:] != (wanted := (filters.shape[-1], evoked.shape[-1])):
        raise InputError(f"got trials of {x.shape[-2:]} channels and samples, expected {wanted}, as in xdawn_filters.")
    if filters.ndim > 2:  # each set of filters serves all the trials of its set
        filters, evoked = filters[..., None, :, :], evoked[..., None, :, :]
    common_batch(x.shape[:-2], filters.shape[:-2])
    stacked = jnp.concatenate(jnp.broadcast_arrays(evoked, mix(filters, x)), -2)
    return covariance(stacked, centre=True, shrinkage=shrinkage)


def xdawn_covariance(x: ArrayLike, xdawn: tuple[ArrayLike, ArrayLike], *, shrinkage: Shrinkage = None) -> Array:
    """Compute the centred covariance of the evoked responses stacked on each xDAWN-filtered trial.

    Its blocks off the diagonal say how much the trial resembles each class's response, which a plain covariance cannot.

    Args:
        x: Trials `(..., trials, channels, times)`, or `mne.Epochs`.
        xdawn: The result of `xdawn_filters`, from training trials of the same channels, length and unit.
        shrinkage: `"ledoit-wolf"` or `"oas"`, as in `covariance`.

    Returns:
        Matrices `(..., trials, rows, rows)`, where `rows` is twice the number of all filters.

    Raises:
        InputError: If `xdawn` is not the whole result of `xdawn_filters`, or if the trials have other channels or
            another length than it was fitted to.

    Examples:
        >>> import jaxalign, numpy as np
        >>> x, y = np.random.default_rng(0).normal(size=(30, 8, 100)), np.arange(30) % 2
        >>> xdawn = jaxalign.xdawn_filters(x[:20], y[:20], 3)
        >>> jaxalign.xdawn_covariance(x[20:], xdawn, shrinkage="oas").shape
        (10, 12, 12)

    References:
        Barachant and Congedo (2014), A plug and play P300 BCI using information geometry.
    """
    if not isinstance(xdawn, tuple | list) or len(xdawn) != 2:
        raise InputError("xdawn must hold both the filters and the evoked responses; give xdawn_filters' whole result.")
    return _xdawn_covariance(as_signals(x), as_array(xdawn[0]), as_array(xdawn[1]), shrinkage)
