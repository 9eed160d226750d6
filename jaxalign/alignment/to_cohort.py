"""The public functions that align a group of trials to a cohort, and those that describe the cohort."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxalign.alignment import monge, recolouring
from jaxalign.alignment.arguments import refuse_unusable, traced, trials_and_mask
from jaxalign.alignment.shrinkage import Shrinkage, scatter_of
from jaxalign.config.options import integer, named, share_or_auto
from jaxalign.errors import InputError
from jaxalign.linalg.arrays import as_float, as_matrices, mix, over_batch
from jaxalign.linalg.inputs import as_array
from jaxalign.linalg.spectral import sqrtm
from jaxalign.runtime.threads import private_copy


@functools.partial(jax.jit, static_argnums=(0, 1))
def _each_group(kernel: Callable[..., Array], options: tuple[Any, ...], x: Array, mask: Array, *shared: Array) -> Array:
    x = as_float(x)
    shared = tuple(one.astype(x.dtype) for one in shared)
    return over_batch(lambda trials, marks: kernel(trials, marks, *shared, *options), x.shape[:-3], x, mask)


def _apply(kernel: Callable[..., Array], options: tuple[Any, ...], x: Any, mask: Any, *shared: Array) -> Array:
    """`kernel(trials, mask, *shared, *options)` for each group along the leading axes."""
    refuse_unusable(x, mask)
    return _each_group(kernel, options, private_copy(x), private_copy(mask), *shared)


def _mean_covariance(x: Array, mask: Array) -> Array:
    return scatter_of(x, mask).mean


def mean_covariance(x: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """The arithmetic mean `R` of a group's covariances.

    Args:
        x: `(..., trials, channels, times)`. Each entry of the leading axes is a group of its own.
        mask: `(..., trials)`, True for the trials that count. The others may hold anything.

    Returns:
        `(..., channels, channels)`.
    """
    return _apply(_mean_covariance, (), *trials_and_mask(x, mask))


def _of_groups(values: ArrayLike, what: str) -> Array:
    array = as_float(as_array(values))
    if array.ndim < 3 or 0 in array.shape:
        raise InputError(f"got shape {array.shape}, expected (..., groups, {what}), with an entry for each group.")
    return array


def covariance_barycentre(covariances: ArrayLike, *, wasserstein: bool = False) -> Array:
    """The target `G` of a cohort: the mean of its groups' covariances, with each of them and the mean at unit power.

    Args:
        covariances: `(..., groups, channels, channels)`, as `mean_covariance` gives them. Use training subjects only.
        wasserstein: Take the Bures-Wasserstein mean, as `transport_align` calls for, and not the arithmetic one.
    """
    target = recolouring.wasserstein_target if wasserstein else recolouring.arithmetic_target
    return target(as_matrices(_of_groups(covariances, "channels, channels")))


def _recoloured(x: Array, mask: Array, target: Array, how: recolouring.Recolouring, shrinkage: Shrinkage) -> Array:
    return mix(recolouring.recolouring_matrix(how, scatter_of(x, mask), target, shrinkage), x)


def _has_a_root(matrix: Any) -> bool:
    with jax.ensure_compile_time_eval():  # the caller's `jit` may close over the matrix
        return bool(np.isfinite(sqrtm(matrix)).all())


def _recolour(how: recolouring.Recolouring, x: Any, target: Any, mask: Any, shrinkage: Shrinkage) -> Array:
    (x, mask), target = trials_and_mask(x, mask), as_array(target)
    if target.shape != (channels := x.shape[-2], channels):
        raise InputError(f"got a target of shape {target.shape}, expected one covariance ({channels}, {channels}).")
    shrinkage = None if shrinkage is None else named("shrinkage", share_or_auto, shrinkage)
    if not traced(target) and not _has_a_root(target):
        raise InputError("the target is no covariance matrix; make it by covariance_barycentre.")
    return _apply(_recoloured, (how, shrinkage), x, mask, target)


def barycentre_align(
    x: ArrayLike, target: ArrayLike, mask: ArrayLike | None = None, *, shrinkage: Shrinkage = None
) -> Array:
    """`G^1/2 R^-1/2 X`: whiten a group by its mean covariance `R`, and colour it by the cohort's, `G`.

    Directions that are weak in everybody stay weak, whereas plain whitening lifts their noise.

    Args:
        x: `(..., trials, channels, times)`, in any unit. Each entry of the leading axes is a group of its own.
        target: `G`, as `(channels, channels)`. `covariance_barycentre` gives it.
        mask: `(..., trials)`, True for the trials that enter `R`. All trials are aligned.
        shrinkage: As in `whitener`.

    Returns:
        Trials in the shape of `x`. If `R` has full rank, the mean covariance of the masked ones is `G`.

    Example:
        >>> import jaxalign, numpy as np
        >>> people = np.random.default_rng(0).normal(size=(5, 30, 4, 100))
        >>> target = jaxalign.covariance_barycentre(jaxalign.mean_covariance(people[:4]))
        >>> aligned = jaxalign.barycentre_align(1e-6 * people[4], target)
        >>> np.allclose(jaxalign.mean_covariance(aligned), target, atol=1e-5)
        True
    """
    return _recolour(recolouring.whiten_and_colour, x, target, mask, shrinkage)


def transport_align(
    x: ArrayLike, target: ArrayLike, mask: ArrayLike | None = None, *, shrinkage: Shrinkage = None
) -> Array:
    """Like `barycentre_align`, by the `transport_map` from `R` to `G`, which changes the signals least."""
    return _recolour(recolouring.transport, x, target, mask, shrinkage)


def partial_align(
    x: ArrayLike, target: ArrayLike, mask: ArrayLike | None = None, *, shrinkage: Shrinkage = None
) -> Array:
    """Like `barycentre_align`, with `(R + G) / 2` in place of `R`, both at unit power.

    It removes about half of a person's shift, and so only half of a class that most of their trials have.
    """
    return _recolour(recolouring.halfway, x, target, mask, shrinkage)


def scale_align(x: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """One gain for each group, which gives its masked trials unit mean power. It is the control for other methods."""
    x, mask = trials_and_mask(x, mask)
    return _apply(_recoloured, (recolouring.gain_alone, None), x, mask, jnp.eye(x.shape[-2]))


def power_spectrum(x: ArrayLike, mask: ArrayLike | None = None, *, taps: int = monge.TAPS) -> Array:
    """A group's mean power spectrum, by Welch's method. White noise of unit power gives ones.

    Args:
        x: `(..., trials, channels, times)`. Each entry of the leading axes is a group of its own.
        mask: `(..., trials)`, True for the trials that count.
        taps: The samples in a segment. It is lowered to an odd number that a trial holds.

    Returns:
        `(..., channels, taps // 2 + 1)`, at the frequencies `numpy.fft.rfftfreq(taps)`.
    """
    x, mask = trials_and_mask(x, mask)
    return _apply(monge.group_spectrum, (monge.taps_for(x.shape[-1], named("taps", integer(1), taps)),), x, mask)


def spectrum_barycentre(spectra: ArrayLike) -> Array:
    """The target of `monge_align`: the square of the mean root of the groups' spectra, all at unit power.

    Args:
        spectra: `(..., groups, channels, frequencies)`, as `power_spectrum` gives them. Use training subjects only.
    """
    return monge.spectral_target(_of_groups(spectra, "channels, frequencies"))


def _monge_aligned(x: Array, mask: Array, target: Array) -> Array:
    spectrum = monge.group_spectrum(x, mask, monge.taps_of(target))
    return monge.filtered(monge.monge_filters(spectrum, target), x)


def monge_align(x: ArrayLike, target: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """Filter each channel, without delay, so that the group's power spectrum becomes the target.

    Args:
        x: `(..., trials, channels, times)`, in any unit. Each entry of the leading axes is a group of its own.
        target: `(channels, frequencies)`. `spectrum_barycentre` gives it.
        mask: `(..., trials)`, True for the trials that enter the group's spectrum. All trials are aligned.

    References:
        Gnassounou, Flamary and Gramfort (2023), Convolutional Monge mapping normalization for learning on sleep data.
    """
    (x, mask), target = trials_and_mask(x, mask), as_array(target)
    channels, most = x.shape[-2], (x.shape[-1] + 1) // 2
    if target.ndim != 2 or len(target) != channels or not 0 < target.shape[1] <= most:
        raise InputError(
            f"got a target of shape {target.shape}, expected one spectrum of {channels} channels and at most {most} "
            "frequencies; make it by power_spectrum from trials like these."
        )
    if not traced(target) and not (np.asarray(target) >= 0).all():
        raise InputError("the target is no power spectrum, since it has negative values; use spectrum_barycentre.")
    return _apply(_monge_aligned, (), x, mask, target)
