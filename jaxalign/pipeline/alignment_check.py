"""Trying the user's alignment on one group of training trials, so that its faults are named before any training."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.errors import InputError


def _agree(first: Any, second: Any) -> bool:
    if jax.tree.map(np.shape, first) != jax.tree.map(np.shape, second):
        return False
    pairs = zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True)
    return all(
        np.abs(np.subtract(a, b, dtype=float)).max(initial=0) <= 1e-4 * np.abs(a).max(initial=0) for a, b in pairs
    )


def _check_running_update(alignment: AlignmentAdapter, trials: np.ndarray, learnt: Any, transform: Any) -> None:
    with jax.disable_jit():
        first = alignment.start(trials.shape[1:], learnt)
        second = alignment.update(first, jax.numpy.asarray(trials[0]))
        estimate = alignment.estimate(second, learnt, trials.shape[1])
    if jax.tree.map(np.shape, first) != jax.tree.map(np.shape, second):
        raise InputError(f"update of the alignment {alignment.name!r} changes the shapes that start gave; keep them.")
    if jax.tree.map(np.shape, estimate) != jax.tree.map(np.shape, transform):
        raise InputError(f"estimate and fit of the alignment {alignment.name!r} give other shapes; make them agree.")


def check_alignment(
    alignment: AlignmentAdapter, trials: np.ndarray, learn: Callable[[], Any]
) -> tuple[tuple[int, int], bool]:
    """The shape of an aligned trial, and whether `apply` can run inside the compiled epoch."""
    if alignment.is_built_in:
        return trials.shape[1:], True
    learnt = learn()
    transform = alignment.fit(trials, learnt, "the first training group")
    # A study folder keeps no transform, so a run that resumes or grows must find the same ones again.
    if not _agree(transform, alignment.fit(trials, learn(), "the first training group")):
        raise InputError(
            f"the alignment {alignment.name!r} gives another result when it is called again; seed its random numbers, "
            "and let it keep nothing between calls."
        )
    if alignment.has_running_update:
        _check_running_update(alignment, trials, learnt, transform)
    aligned = alignment.apply(transform, trials[:1])
    if trials[0].any() and not aligned.any():
        raise InputError(f"the alignment {alignment.name!r} turns a trial into zeros; mend it.")
    return aligned.shape[1:], alignment.can_apply_under_jit(transform, trials.shape)
