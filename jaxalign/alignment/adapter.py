"""Calling any alignment method in one way. Studies, decoders, estimators and streams see methods only through this."""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxalign.alignment import robust
from jaxalign.alignment.built_in import BuiltIn, NoAlignment, WhitenByMean
from jaxalign.alignment.checks import report
from jaxalign.alignment.functions import aligned_in_one_call
from jaxalign.alignment.group import Method
from jaxalign.alignment.method import AlignmentMethod, MatrixFunction
from jaxalign.alignment.reference_groups import ReferenceGroup
from jaxalign.alignment.shrinkage import Shrinkage
from jaxalign.alignment.streamed import stream_aligned
from jaxalign.config.catalogue import ALIGNMENTS, SHRINKABLE
from jaxalign.config.options import named, share_or_auto
from jaxalign.config.plugins import Plugin, as_plugin, running_user_code
from jaxalign.errors import InputError
from jaxalign.linalg.arrays import mix
from jaxalign.runtime.resources import shareable_empty
from jaxalign.runtime.threads import device_memory, local_devices

_COPIES_ON_DEVICE = 6  # of the trials, while they are aligned in one call

_clipped = jax.jit(robust.clipped)


def _own_copy(value: Any) -> Any:
    """An argument for the user's code: changing it, or following it to its base, reaches none of our arrays."""
    if isinstance(value, jax.core.Tracer) or not isinstance(value, np.ndarray | Array):
        return value
    return np.array(value, np.float64 if jnp.issubdtype(value.dtype, jnp.floating) else value.dtype)


def _as_method(name: str, value: Any) -> AlignmentMethod:
    if inspect.isclass(value) and issubclass(value, AlignmentMethod):
        with running_user_code(f"making the alignment {name!r}", "pass an instance, or give its arguments defaults"):
            value = value()
    if isinstance(value, AlignmentMethod):
        return value
    if callable(value) and not inspect.isclass(value):
        return MatrixFunction(value)
    raise InputError(
        f"the alignment {name!r} is of the type {type(value).__name__}, expected a function from a group's trials to "
        "a matrix, or a subclass of jaxalign.AlignmentMethod."
    )


def _whiten_in_place(x: np.ndarray, groups: Sequence[ReferenceGroup], method: Method) -> np.ndarray:
    """The fast paths. A CPU takes a group a core, and an accelerator takes all groups in one call if they fit."""
    device = local_devices()[0]
    if device.platform == "cpu" or _COPIES_ON_DEVICE * x.nbytes > device_memory(device):
        report(x, groups, stream_aligned(x, groups, method, x), flat=True, method=method.name)
        return x
    aligned = np.asarray(aligned_in_one_call(x, groups, method))
    for group in groups:
        x[group.trials] = aligned[group.trials]
    return x


@dataclass(frozen=True, eq=False)
class AlignmentAdapter:
    """An alignment method under its name. It hands the method copies, and checks what comes back.

    Attributes:
        robust: Clip the power of loud trials before the method sees them.
    """

    name: str
    method: AlignmentMethod
    robust: bool = False

    @classmethod
    def of(cls, value: Any, robust: bool = False, shrinkage: Shrinkage = None) -> Self:
        """From a plugin, a name, a function or an `AlignmentMethod`. Only the `SHRINKABLE` ones take the shrinkage."""
        plugin: Plugin = as_plugin("alignment method", ALIGNMENTS, value)
        method: Any = _as_method(plugin.name, plugin.load())
        if shrinkage is not None and plugin.built_in in SHRINKABLE:
            method = dataclasses.replace(method, shrinkage=named("shrinkage", share_or_auto, shrinkage))
        adapter = cls(plugin.name, method, robust and not isinstance(method, NoAlignment))
        if not adapter._defines("fit"):
            raise InputError(f"the alignment {plugin.name!r} has no method fit(trials, learnt); define it.")
        if len({adapter._defines(step) for step in ("start", "update", "estimate")}) > 1:
            raise InputError(
                f"the running update of {plugin.name!r} needs start, update and estimate; define all three."
            )
        return adapter

    def _defines(self, step: str) -> bool:
        return getattr(type(self.method), step) is not getattr(AlignmentMethod, step)

    @property
    def is_identity(self) -> bool:
        return isinstance(self.method, NoAlignment)

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.method, BuiltIn)

    @property
    def learns(self) -> bool:
        return self._defines("learn")

    @property
    def has_running_update(self) -> bool:
        return self._defines("update")

    @property
    def jittable(self) -> bool:
        return self._defines("fit_masked")

    def _call(self, step: str, *arguments: Any) -> Any:
        if self.is_built_in:
            return getattr(self.method, step)(*arguments)
        fix = "mend it and run again"
        if not isinstance(self.method, MatrixFunction):
            fix += f"; note that {step} gets what the other steps return, and nothing that they store on self"
        with running_user_code(f"the alignment {self.name!r}", fix), jax.disable_jit(False):
            return getattr(copy.deepcopy(self.method), step)(*jax.tree.map(_own_copy, arguments))

    def _as_arrays(self, value: Any) -> Any:
        """What the method returned, in the types that compiled programs take."""

        def converted(leaf: Any) -> Any:
            array = leaf if isinstance(leaf, jax.core.Tracer) else np.array(leaf)
            if array.dtype.kind not in "biuf":
                raise InputError(
                    f"the alignment {self.name!r} gave values of the type {array.dtype}; return real ones."
                )
            return array.astype(np.float32) if array.dtype.kind == "f" else array

        return jax.tree.map(converted, value)

    def _as_transform(self, transform: Any, channels: int) -> Any:
        if self._defines("apply"):
            return self._as_arrays(transform)
        shape: tuple[int, ...] = getattr(transform, "shape", ())
        if len(shape) != 2 or shape[1] != channels or not shape[0]:
            fix = "the matrix, and not the aligned trials" if len(shape) == 3 else "one with a column for each channel"
            raise InputError(
                f"the alignment {self.name!r} gave {shape or type(transform).__name__}, expected one matrix "
                f"({channels}, {channels}) for the group; return {fix}."
            )
        return self._as_arrays(transform)

    def learn(self, x: np.ndarray, groups: Sequence[np.ndarray], labels: np.ndarray | None) -> Any:
        """What the method learns from these groups of trials, given by their indices."""
        if not self.learns:
            return None
        each_labels = None if labels is None else [labels[trials] for trials in groups]
        each_group = (x[trials] for trials in groups)  # a built-in method reads one at a time, which saves a copy
        learnt = self._call("learn", each_group if self.is_built_in else list(each_group), each_labels)
        if learnt is None:
            raise InputError(f"learn of the alignment {self.name!r} gave None; return what it learns, for fit to get.")
        return learnt

    def fit(self, trials: np.ndarray, learnt: Any, group_name: str = "the group") -> Any:
        """The transform of one group."""
        if self.robust:
            trials = np.asarray(_clipped(trials, np.ones(len(trials), bool)))
        transform = self._as_transform(self._call("fit", trials, learnt), trials.shape[1])
        self._require_finite(transform, group_name)
        return transform

    def _require_finite(self, arrays: Any, group_name: str) -> None:
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(arrays)):
            raise InputError(
                f"the alignment {self.name!r} gave NaN or infinity for {group_name}; make it safe on covariances that "
                "lack full rank, for example by shrinkage."
            )

    def fit_masked(self, trials: Array, mask: Array, learnt: Any) -> Any:
        """The transform from the masked trials. Unless the method is `jittable`, the mask must not be traced."""
        if self.robust:
            trials = robust.clipped(trials, mask)
        if self.jittable:
            return self._as_transform(self._call("fit_masked", trials, mask, learnt), trials.shape[1])
        if isinstance(mask, jax.core.Tracer):
            raise InputError(f"the alignment {self.name!r} has no fit_masked, so it cannot run under jit; define that.")
        return self._as_transform(self._call("fit", np.asarray(trials)[np.asarray(mask)], learnt), trials.shape[1])

    def apply(self, transform: Any, trials: Any) -> Any:
        """Trials `(trials, channels, times)` under one transform. The method gets them one by one."""
        if self.is_identity:
            return trials
        on_host = isinstance(trials, np.ndarray)
        if not self._defines("apply"):
            return transform @ trials if on_host else mix(transform, trials)
        if isinstance(trials, jax.core.Tracer):
            return jax.vmap(functools.partial(self.apply_to_one, transform))(trials)
        aligned = np.stack([self.apply_to_one(transform, trial) for trial in np.asarray(trials)])
        return aligned if on_host else jnp.asarray(aligned)

    def apply_to_one(self, transform: Any, trial: Any) -> Any:
        if not self._defines("apply"):
            return mix(transform, trial)
        aligned = self._call("apply", transform, trial)
        if getattr(aligned, "ndim", None) != 2:
            raise InputError(f"apply of the alignment {self.name!r} must return one trial (channels, times); mend it.")
        return self._as_arrays(aligned).astype(np.float32)

    def can_apply_under_jit(self, transform: Any, shape: tuple[int, ...]) -> bool:
        try:
            jax.eval_shape(self.apply_to_one, transform, jax.ShapeDtypeStruct(shape[-2:], np.float32))
        except InputError:
            return False
        return True

    def align(self, x: np.ndarray, groups: Sequence[ReferenceGroup], learnt: Any = None) -> np.ndarray:
        """The trials of each group under that group's transform. This overwrites `x`, if the shape stays the same."""
        if self.is_identity:
            return x
        if isinstance(self.method, WhitenByMean):
            return _whiten_in_place(
                x, groups, Method(self.method.mean, robust=self.robust, shrinkage=self.method.shrinkage)
            )
        out = None
        for group in groups:
            transform = self.fit(x[group.trials[group.reference]], learnt, group.name)
            aligned = self.apply(transform, x[group.trials])
            self._require_finite(aligned, group.name)
            if out is None and aligned.shape[1:] == x.shape[1:]:
                out = x
            elif out is None:
                out = shareable_empty((len(x), *aligned.shape[1:]))
                out[:] = 0
            self.require_shape(aligned, out.shape, group.name)
            out[group.trials] = aligned
        return x if out is None else out

    def require_shape(self, aligned: np.ndarray, shape: tuple[int, ...], group_name: str) -> None:
        if aligned.shape[1:] != tuple(shape[1:]):
            raise InputError(
                f"the alignment {self.name!r} gives trials of the shape {aligned.shape[1:]} for {group_name}, and "
                f"{tuple(shape[1:])} for others; give all groups one shape."
            )

    def start(self, shape: tuple[int, int], learnt: Any) -> Any:
        state = self._as_arrays(self._call("start", shape, learnt))
        return robust.start_clipping(state, shape) if self.robust else state

    def update(self, state: Any, trial: Array, decay: float = 1.0) -> Any:
        def update(state: Any, trial: Array) -> Any:
            return self._as_arrays(self._call("update", state, trial, decay))

        return robust.update_clipping(state, trial, update) if self.robust else update(state, trial)

    def estimate(self, state: Any, learnt: Any, channels: int) -> Any:
        return self._as_transform(self._call("estimate", state.inner if self.robust else state, learnt), channels)
