"""The one way to align groups of trials by any method. Studies, decoders and estimators take it too."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxalign.alignment import paths
from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.alignment.arguments import as_trials, reference_groups_of, traced
from jaxalign.alignment.checks import refuse_non_finite
from jaxalign.alignment.reference_groups import ReferenceGroup
from jaxalign.errors import InputError
from jaxalign.linalg.arrays import as_float, float_dtype
from jaxalign.linalg.inputs import good_data_channels, is_recording, signals_of
from jaxalign.runtime.large_arrays import signals_empty
from jaxalign.runtime.threads import private_copy, to_device


def _static(default: Any = dataclasses.MISSING) -> Any:
    return dataclasses.field(default=default, metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class FittedAlignment:
    """An alignment method, with what it has learnt from the training people. `fit_alignment` makes it.

    It keeps nothing of single groups. `apply` aligns each group by the trials that it gets of that group.
    It is a tree of JAX, so it can be an argument or a result of `jit`.

    Attributes:
        learnt: What the method learnt, such as the cohort's mean covariance. It is `None` if it learns nothing.

    Examples:
        >>> import jaxalign, numpy as np
        >>> x = np.random.default_rng(0).normal(size=(40, 4, 100))
        >>> jaxalign.fit_alignment(x, np.repeat(["A", "B"], 20), "barycentre").learnt.shape
        (4, 4)
    """

    alignment: AlignmentAdapter = _static()
    learnt: Any = None
    channels: int | None = _static(None)
    ch_names: tuple[str, ...] | None = _static(None)
    sfreq: float | None = _static(None)
    block: int | None = _static(None)
    first: int | None = _static(None)

    def __repr__(self) -> str:
        return f"FittedAlignment({self.alignment.name!r})"

    def _fitted_channels_of(self, epochs: Any) -> np.ndarray:
        assert self.ch_names is not None
        good = {epochs.ch_names[index]: index for index in good_data_channels(epochs)}
        missing = [name for name in self.ch_names if name not in good]
        if missing:
            raise InputError(
                f"the channel {missing[0]!r} was fitted, and is missing or bad here; interpolate it, or fit without it."
            )
        if epochs.info["sfreq"] != self.sfreq:
            raise InputError(f"got {epochs.info['sfreq']:g} Hz, and {self.sfreq:g} Hz was fitted; resample the epochs.")
        return signals_of(epochs, [good[name] for name in self.ch_names])

    def apply(self, x: ArrayLike, groups: Any, *, block: int | None = None, first: int | None = None) -> Array:
        """Align the trials of any people, each group by its own trials. Nothing more is learnt.

        Args:
            x: Trials `(..., trials, channels, times)` of the channels that were fitted, or `mne.Epochs`. If epochs
                were fitted too, their channels are found by name, and are returned in the order of the fit.
            groups: One integer or string for each trial, as in `align`. They need not be those that were fitted.
            block: As in `align`. If neither this nor `first` is set, both are those of `fit_alignment`.
            first: As in `align`.

        Returns:
            The aligned trials `(..., trials, channels, times)`, in their original order.

        Raises:
            InputError: As for `align`, or if the trials lack the channels or the rate that were fitted.

        Examples:
            >>> import jaxalign, numpy as np
            >>> training, new = np.random.default_rng(0).normal(size=(2, 40, 4, 100))
            >>> fitted = jaxalign.fit_alignment(training, np.repeat(["A", "B"], 20), "barycentre")
            >>> aligned = fitted.apply(50 * new, ["C"] * 40)
            >>> np.allclose(jaxalign.mean_covariance(aligned), fitted.learnt, atol=1e-4)
            True
        """
        if self.ch_names is not None and is_recording(x):
            x = self._fitted_channels_of(x)
        x = as_trials(x, known_channels=self.channels)
        if self.channels not in (None, x.shape[-2]):
            raise InputError(
                f"got trials of the shape {x.shape[-2:]}, and the alignment was fitted to {self.channels} channels; "
                "give it the same channels, as (trials, channels, times)."
            )
        if block is None and first is None:
            block, first = self.block, self.first
        return aligned_copy(self, x, reference_groups_of(x, groups, block, first))


def learn_alignment(
    alignment: AlignmentAdapter, x: Any, groups: Sequence[ReferenceGroup], labels: np.ndarray | None = None
) -> FittedAlignment:
    """From each group's reference trials. No other trial reaches the method."""
    if alignment.learns and not alignment.is_built_in:
        _refuse_non_finite(x, groups, in_reference=True)
    try:
        learnt = alignment.learn(x, [group.trials[group.reference] for group in groups], labels)
    except InputError:
        _refuse_non_finite(x, groups, in_reference=True)  # the method's own error cannot name the group
        raise
    return FittedAlignment(alignment, learnt, channels=x.shape[-2])


def aligned_copy(fitted: FittedAlignment, x: Any, groups: Sequence[ReferenceGroup]) -> Array:
    """The trials under their groups' transforms. Each entry of the leading axes has these groups."""
    if x.ndim > 3:
        count = x.shape[-3]
        entries = range(math.prod(x.shape[:-3]))
        groups = [group._replace(trials=group.trials + entry * count) for entry in entries for group in groups]
        aligned = aligned_copy(fitted, x.reshape(-1, *x.shape[-2:]), groups)
        return aligned.reshape(*x.shape[:-2], *aligned.shape[1:])

    alignment = fitted.alignment
    _refuse_non_finite(x, groups, in_reference=False)
    if alignment.is_built_in and not alignment.is_identity:
        alignment.procedure.method.check_shape(x.shape, fitted.learnt)
        return paths.aligned_by_groups(alignment.procedure, x, groups, fitted.learnt)
    _refuse_non_finite(x, groups, in_reference=True)
    if alignment.is_identity:
        return alignment.prepared(as_float(private_copy(x)))
    if traced(x, *jax.tree.leaves(fitted.learnt)):
        return _traced_group_by_group(fitted, as_float(x), groups)
    with jax.core.eval_context():  # the caller's `jit` may close over the trials
        return to_device(_group_by_group(fitted, np.asarray(x), groups, overwrite=False), x)


def align_in_place(fitted: FittedAlignment, x: np.ndarray, groups: Sequence[ReferenceGroup]) -> np.ndarray:
    """Like `aligned_copy` for flat trials, as a NumPy array. It overwrites `x`, if the shape stays the same."""
    alignment = fitted.alignment
    if alignment.is_identity:
        return x
    if alignment.is_built_in and paths.align_in_place(alignment.procedure, x, groups, fitted.learnt):
        return x
    return _group_by_group(fitted, x, groups, overwrite=True)


def _group_by_group(
    fitted: FittedAlignment, x: np.ndarray, groups: Sequence[ReferenceGroup], overwrite: bool
) -> np.ndarray:
    alignment = fitted.alignment
    out = None
    for group in groups:
        trials = alignment.prepared(x[group.trials])
        transform = alignment.fit(trials[group.reference], fitted.learnt, group.name)
        aligned = alignment.apply(transform, trials)
        alignment.require_finite(aligned, group.name)
        if out is None and overwrite and aligned.shape[1:] == x.shape[1:]:
            out = x
        elif out is None:
            out = signals_empty((len(x), *aligned.shape[1:]), float_dtype(x.dtype))
            out[:] = 0
        alignment.require_shape(aligned, out.shape, group.name)
        out[group.trials] = aligned
    return x if out is None else out


def _traced_group_by_group(fitted: FittedAlignment, x: Array, groups: Sequence[ReferenceGroup]) -> Array:
    alignment = fitted.alignment
    alignment.require_jittable()
    pieces = []
    for group in groups:
        trials = alignment.prepared(x[group.trials])
        transform = alignment.fit_masked(trials, jnp.asarray(group.reference), fitted.learnt)
        pieces.append(alignment.apply(transform, trials))
    original_order = np.argsort(np.concatenate([group.trials for group in groups]))
    return jnp.concatenate(pieces)[original_order]


def _refuse_non_finite(x: Any, groups: Sequence[ReferenceGroup], in_reference: bool) -> None:
    """Among the trials that enter a reference, or among the others."""
    if not traced(x):
        for group in groups:
            refuse_non_finite(x, group, group.trials[group.reference == in_reference])
