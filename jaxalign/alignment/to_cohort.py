"""The public functions that align a group of trials to a cohort, and those that describe the cohort."""

import dataclasses
from typing import Any

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxalign.alignment import built_in, monge, paths, recolouring
from jaxalign.alignment.arguments import traced, trials_and_mask
from jaxalign.alignment.procedure import Procedure
from jaxalign.alignment.shrinkage import Shrinkage, checked_shrinkage
from jaxalign.config.options import integer, named
from jaxalign.errors import InputError
from jaxalign.linalg.arrays import as_float, as_matrices
from jaxalign.linalg.inputs import as_array
from jaxalign.linalg.spectral import INDEFINITE


def mean_covariance(x: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """Compute a group's mean covariance `R`, the arithmetic mean of `X Xᵀ / times` over its trials `X`.

    The trials are not centred.

    Args:
        x: Trials `(..., trials, channels, times)` in any unit, or `mne.Epochs`, whose good data channels are used. Each
            entry of the leading axes is a group of its own, such as a subject.
        mask: `(..., trials)`, True for the trials that count. By default all do. The others may hold anything.

    Returns:
        Matrices `(..., channels, channels)`.

    Raises:
        InputError: If a shape or an option is wrong, if the mask leaves a group no trial, or if a trial that it marks
            holds NaN or infinity.

    Examples:
        >>> import jaxalign, numpy as np
        >>> subjects = np.random.default_rng(0).normal(size=(5, 20, 4, 100))
        >>> jaxalign.mean_covariance(subjects).shape
        (5, 4, 4)
    """
    return paths.transforms_by_mask(Procedure(built_in.MEAN_COVARIANCE), *trials_and_mask(x, mask))[0]


def _of_groups(values: ArrayLike, what: str) -> Array:
    array = as_float(as_array(values))
    if array.ndim < 3 or 0 in array.shape:
        raise InputError(f"got shape {array.shape}, expected (..., groups, {what}), with an entry for each group.")
    return array


def covariance_barycentre(covariances: ArrayLike, *, wasserstein: bool = False) -> Array:
    """Average the mean covariances of a cohort's groups into a target `G` to align to.

    Each matrix is first scaled to unit power, which means that its diagonal has a mean of 1.
    So a subject with a strong signal counts no more than the others.

    Args:
        covariances: `(..., groups, channels, channels)`, as `mean_covariance` gives them. Use training subjects only.
        wasserstein: Take the `wasserstein_mean` instead of the arithmetic mean. Set it for `transport_align`.

    Returns:
        The target `(..., channels, channels)`, at unit power.

    Raises:
        InputError: If the matrices are not square, or have no axis of groups.

    Examples:
        >>> import jaxalign, numpy as np
        >>> weak, strong = np.diag([1.0, 3.0]), np.diag([300.0, 100.0])
        >>> np.allclose(jaxalign.covariance_barycentre([weak, strong]), np.eye(2), atol=1e-5)
        True
    """
    target = recolouring.wasserstein_target if wasserstein else recolouring.arithmetic_target
    return target(as_matrices(_of_groups(covariances, "channels, channels")))


def _is_covariance(matrix: np.ndarray) -> bool:
    if not np.isfinite(matrix).all():
        return False
    values = np.linalg.eigvalsh((matrix + matrix.T) / 2)
    return bool(values[0] >= -INDEFINITE * values[-1])


def _recolour(method: built_in.Recolour, x: Any, target: Any, mask: Any, shrinkage: Shrinkage) -> Array:
    x, mask = trials_and_mask(x, mask)
    target = as_array(target)
    channels = x.shape[-2]
    if target.shape != (channels, channels):
        raise InputError(f"got a target of shape {target.shape}, expected one covariance ({channels}, {channels}).")
    if not traced(target) and not _is_covariance(np.asarray(target, np.float64)):
        raise InputError("the target is no covariance matrix; make it by covariance_barycentre.")
    method = dataclasses.replace(method, shrinkage=checked_shrinkage(shrinkage))
    return paths.aligned_by_mask(Procedure(method), x, mask, target)


def barycentre_align(
    x: ArrayLike, target: ArrayLike, mask: ArrayLike | None = None, *, shrinkage: Shrinkage = None
) -> Array:
    """Give a group of trials the mean covariance of a cohort, by whitening and recolouring.

    Each trial `X` becomes `G^1/2 R^-1/2 X`, where `R` is the group's mean covariance and `G` is the cohort's.
    Directions that are weak in every subject stay weak, whereas plain whitening amplifies their noise.

    Args:
        x: Trials `(..., trials, channels, times)` in any unit, or `mne.Epochs`, whose good data channels are used. Each
            entry of the leading axes is a group of its own, such as a subject.
        target: The cohort's mean covariance `G`, as `(channels, channels)`. `covariance_barycentre` gives it.
        mask: `(..., trials)`, True for the trials that enter `R`. By default all do. The other trials are aligned too.
        shrinkage: A share from 0 to 1, or `"auto"`, by which `R` is shrunk first. See `whitener`.

    Returns:
        The aligned trials, in the shape of `x`. If `R` has full rank and is not shrunk, the marked trials have the mean
            covariance `G`.

    Raises:
        InputError: If the target is not one covariance matrix of these channels, if the mask leaves a group no trial,
            or if a trial that it marks holds NaN or infinity.

    Examples:
        >>> import jaxalign, numpy as np
        >>> subjects = np.random.default_rng(0).normal(size=(6, 20, 4, 100))
        >>> target = jaxalign.covariance_barycentre(jaxalign.mean_covariance(subjects[:5]))
        >>> aligned = jaxalign.barycentre_align(1e-6 * subjects[5], target)
        >>> np.allclose(jaxalign.mean_covariance(aligned), target, atol=1e-4)
        True
    """
    return _recolour(built_in.BARYCENTRE, x, target, mask, shrinkage)


def transport_align(
    x: ArrayLike, target: ArrayLike, mask: ArrayLike | None = None, *, shrinkage: Shrinkage = None
) -> Array:
    """Give a group of trials the mean covariance of a cohort, with the least change to the signals.

    Each trial `X` becomes `R^-1/2 (R^1/2 G R^1/2)^1/2 R^-1/2 X`.
    That matrix is the `transport_map` from the group's mean covariance `R` to the cohort's `G`.

    Args:
        x: Trials `(..., trials, channels, times)` in any unit, or `mne.Epochs`, whose good data channels are used. Each
            entry of the leading axes is a group of its own, such as a subject.
        target: The cohort's mean covariance `G`, as `(channels, channels)`. `covariance_barycentre` gives it, with
            `wasserstein=True`.
        mask: `(..., trials)`, True for the trials that enter `R`. By default all do. The other trials are aligned too.
        shrinkage: A share from 0 to 1, or `"auto"`, by which `R` is shrunk first. See `whitener`.

    Returns:
        The aligned trials, in the shape of `x`. If `R` has full rank and is not shrunk, the marked trials have the mean
            covariance `G`.

    Raises:
        InputError: If the target is not one covariance matrix of these channels, if the mask leaves a group no trial,
            or if a trial that it marks holds NaN or infinity.

    Examples:
        >>> import jaxalign, numpy as np
        >>> x = np.random.default_rng(0).normal(size=(20, 2, 100))
        >>> target = np.array([[1.0, 0.5], [0.5, 1.0]])
        >>> aligned = jaxalign.transport_align(x, target)
        >>> np.allclose(jaxalign.mean_covariance(aligned), target, atol=1e-4)
        True

    References:
        Bhatia, Jain and Lim (2019), On the Bures-Wasserstein distance between positive definite matrices.
    """
    return _recolour(built_in.TRANSPORT, x, target, mask, shrinkage)


def partial_align(
    x: ArrayLike, target: ArrayLike, mask: ArrayLike | None = None, *, shrinkage: Shrinkage = None
) -> Array:
    """Move a group's mean covariance about half of the way to that of a cohort.

    Each trial `X` becomes `G^1/2 ((R + G) / 2)^-1/2 X`.
    Here `R` is the group's mean covariance, and `G` is the cohort's.
    The group is scaled to unit power first, and so is `G` inside the sum.

    It is meant for sessions in which most trials are of one class.
    A full alignment removes that class's pattern along with the subject's shift, and this removes only half of both.

    Args:
        x: Trials `(..., trials, channels, times)` in any unit, or `mne.Epochs`, whose good data channels are used. Each
            entry of the leading axes is a group of its own, such as a subject.
        target: The cohort's mean covariance `G`, as `(channels, channels)`. `covariance_barycentre` gives it.
        mask: `(..., trials)`, True for the trials that enter `R`. By default all do. The other trials are aligned too.
        shrinkage: A share from 0 to 1, or `"auto"`, by which `R` is shrunk first. See `whitener`.

    Returns:
        The aligned trials, in the shape of `x`.

    Raises:
        InputError: If the target is not one covariance matrix of these channels, if the mask leaves a group no trial,
            or if a trial that it marks holds NaN or infinity.

    Examples:
        >>> import jaxalign, numpy as np
        >>> x = np.diag([2.0, 1.0]) @ np.random.default_rng(0).normal(size=(20, 2, 100))  # powers of 4 to 1
        >>> first, second = np.diag(jaxalign.mean_covariance(jaxalign.partial_align(x, np.eye(2))))
        >>> round(float(first / second))
        2
    """
    return _recolour(built_in.PARTIAL, x, target, mask, shrinkage)


def scale_align(x: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """Scale each group of trials to unit power, by one gain for all its channels.

    Each trial `X` becomes `X / sqrt(tr R / channels)`, where `R` is the group's mean covariance.
    It is the control for the other alignments, since it shows how much of their effect comes from the gain alone.

    Args:
        x: Trials `(..., trials, channels, times)` in any unit, or `mne.Epochs`, whose good data channels are used. Each
            entry of the leading axes is a group of its own, such as a subject.
        mask: `(..., trials)`, True for the trials that enter `R`. By default all do. The other trials are aligned too.

    Returns:
        The scaled trials, in the shape of `x`. A silent group stays zero.

    Raises:
        InputError: If a shape or an option is wrong, if the mask leaves a group no trial, or if a trial that it marks
            holds NaN or infinity.

    Examples:
        >>> import jaxalign, numpy as np
        >>> x = 1e-5 * np.random.default_rng(0).normal(size=(20, 4, 100))
        >>> round(float(np.square(jaxalign.scale_align(x)).mean()), 3)
        1.0
    """
    return paths.aligned_by_mask(Procedure(built_in.SCALE), *trials_and_mask(x, mask))


def power_spectrum(x: ArrayLike, mask: ArrayLike | None = None, *, taps: int = monge.TAPS) -> Array:
    """Compute each channel's mean power spectrum over a group's trials, by Welch's method.

    The segments have a Hann window and overlap by half.
    The spectrum is scaled so that white noise of unit power gives ones.

    Args:
        x: Trials `(..., trials, channels, times)` in any unit, or `mne.Epochs`, whose good data channels are used. Each
            entry of the leading axes is a group of its own, such as a subject.
        mask: `(..., trials)`, True for the trials that count. By default all do.
        taps: The number of samples in a segment. If it is even or exceeds a trial's length, it is lowered to the
            nearest odd number that fits.

    Returns:
        Spectra `(..., channels, taps // 2 + 1)` at the frequencies `numpy.fft.rfftfreq(taps, 1 / sfreq)`, where `taps`
            is the number after any lowering.

    Raises:
        InputError: If a shape or an option is wrong, if the mask leaves a group no trial, or if a trial that it marks
            holds NaN or infinity.

    Examples:
        >>> import jaxalign, numpy as np
        >>> sfreq = 130
        >>> alpha = np.sin(2 * np.pi * 10 * np.arange(260) / sfreq)
        >>> spectrum = np.asarray(jaxalign.power_spectrum(alpha.reshape(1, 1, -1), taps=65))
        >>> round(float(np.fft.rfftfreq(65, 1 / sfreq)[spectrum.argmax()]))
        10

    References:
        Welch (1967), The use of the fast Fourier transform for the estimation of power spectra: a method based on time
        averaging over short, modified periodograms.
    """
    spectrum = built_in.PowerSpectrum(named("taps", integer(1), taps))
    return paths.transforms_by_mask(Procedure(spectrum), *trials_and_mask(x, mask))[0]


def spectrum_barycentre(spectra: ArrayLike) -> Array:
    """Average the power spectra of a cohort's groups into a target for `monge_align`.

    The target is `mean(sqrt(P))²` over the groups' spectra `P`, which is their Wasserstein barycentre.
    Each group is first scaled to unit power, so a subject with a strong signal counts no more than the others.

    Args:
        spectra: `(..., groups, channels, frequencies)`, as `power_spectrum` gives them. Use training subjects only.

    Returns:
        The target `(..., channels, frequencies)`, at unit power.

    Raises:
        InputError: If the spectra have no axis of groups, or an empty axis.

    Examples:
        >>> import jaxalign, numpy as np
        >>> weak, strong = np.full((4, 33), 0.1), np.full((4, 33), 50.0)  # white noise at two gains
        >>> np.allclose(jaxalign.spectrum_barycentre([weak, strong]), np.ones((4, 33)))
        True

    References:
        Gnassounou, Flamary and Gramfort (2023), Convolutional Monge mapping normalization for learning on sleep data.
    """
    return monge.spectral_target(_of_groups(spectra, "channels, frequencies"))


def monge_align(x: ArrayLike, target: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """Filter each channel so that a group's power spectrum becomes that of a cohort.

    The filter has the gain `sqrt(B / P)`, where `P` is the channel's spectrum in this group and `B` is its target.
    It has zero phase, so it delays nothing. The channels are not mixed.
    Both spectra get a floor of 1e-4 of their peak, so that noise outside the pass band is not amplified.

    Args:
        x: Trials `(..., trials, channels, times)` in any unit, or `mne.Epochs`, whose good data channels are used. Each
            entry of the leading axes is a group of its own, such as a subject.
        target: The spectra `B`, as `(channels, frequencies)`. `spectrum_barycentre` gives them.
        mask: `(..., trials)`, True for the trials that enter `P`. By default all do. The other trials are aligned too.

    Returns:
        The filtered trials, in the shape of `x`.

    Raises:
        InputError: If the target is negative or does not fit the trials, if the mask leaves a group no trial, or if a
            trial that it marks holds NaN or infinity.

    Examples:
        >>> import jaxalign, numpy as np
        >>> noise = np.random.default_rng(0).normal(size=(20, 2, 256))
        >>> coloured = 5 * noise + 3 * np.roll(noise, 1, axis=-1)
        >>> flat = np.ones((2, 33))
        >>> aligned = jaxalign.monge_align(coloured, flat)
        >>> np.allclose(jaxalign.power_spectrum(aligned), flat, atol=0.2)
        True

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
    return paths.aligned_by_mask(Procedure(built_in.MONGE), x, mask, target)
