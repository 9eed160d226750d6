"""The definition of every built-in alignment, for many groups, as compiled programs.

Accelerators, derivatives and machines without Numba run these. `on_cpu/groups.py` is their twin.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxalign.alignment.info import WhitenerInfo
from jaxalign.alignment.procedure import Procedure
from jaxalign.alignment.reference_groups import ReferenceGroup, group_numbers, padded_size
from jaxalign.linalg.arrays import as_float, in_chunks, over_batch


def _in_type_of(x: Array, learnt: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf.astype(x.dtype), learnt)


@functools.partial(jax.jit, static_argnums=0)
def transforms_by_mask(procedure: Procedure, x: Array, mask: Array, learnt: Any) -> tuple[Array, WhitenerInfo]:
    """A transform for each group along the leading axes."""
    x = as_float(x)
    return over_batch(functools.partial(procedure.fit, learnt=_in_type_of(x, learnt)), x.shape[:-3], x, mask)


@functools.partial(jax.jit, static_argnums=0)
def aligned_by_mask(procedure: Procedure, x: Array, mask: Array, learnt: Any) -> tuple[Array, WhitenerInfo]:
    """The trials of each group along the leading axes, under that group's transform."""
    x = as_float(x)
    learnt = _in_type_of(x, learnt)

    def one_group(trials: Array, marks: Array) -> tuple[Array, WhitenerInfo]:
        transform, info = procedure.fit(trials, marks, learnt)
        return in_chunks(functools.partial(procedure.apply, transform), trials), info

    return over_batch(one_group, x.shape[:-3], x, mask)


class Buckets(NamedTuple):
    """Groups of any sizes, sorted into a few stacks of equal size."""

    stacks: list[tuple[np.ndarray, np.ndarray]]  # the padded indices of the groups' reference trials, and their masks
    place_of_group: np.ndarray  # among the rows of all stacks
    group_of_trial: np.ndarray

    @classmethod
    def of(cls, groups: Sequence[ReferenceGroup], trials: int) -> "Buckets":
        references = [group.trials[group.reference] for group in groups]
        sizes = np.array([padded_size(len(reference)) for reference in references])
        stacks = []
        for size in np.unique(sizes):
            members = [references[number] for number in np.flatnonzero(sizes == size)]
            indices = np.array([np.resize(reference, size) for reference in members])
            masks = np.array([np.arange(size) < len(reference) for reference in members])
            stacks.append((indices, masks))
        places = np.argsort(np.argsort(sizes, kind="stable"))
        return cls(stacks, places, group_numbers([group.trials for group in groups], trials))


@functools.partial(jax.jit, static_argnums=0)
def aligned_by_buckets(procedure: Procedure, buckets: Buckets, x: Array, learnt: Any) -> tuple[Array, WhitenerInfo]:
    """Each trial under its group's transform. What becomes of a trial in no group is void."""
    x = as_float(x)
    found = [transforms_by_mask(procedure, x[indices], masks, learnt) for indices, masks in buckets.stacks]
    transforms, info = jax.tree.map(lambda *pieces: jnp.concatenate(pieces)[buckets.place_of_group], *found)
    return procedure.apply(transforms[buckets.group_of_trial], x), info
