"""Calling any alignment method in one way. Studies, decoders, estimators and streams see methods only through this."""

import copy
import functools
import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxalign.alignment import paths, robust
from jaxalign.alignment.built_in import BuiltIn, NoAlignment, ToCohort
from jaxalign.alignment.method import AlignmentMethod, MatrixFunction
from jaxalign.alignment.procedure import Procedure
from jaxalign.alignment.reference_groups import as_slice
from jaxalign.alignment.shrinkage import Shrinkage, checked_shrinkage
from jaxalign.config.catalogue import ALIGNMENT
from jaxalign.config.method import Method, as_method
from jaxalign.config.user_code import running_user_code, without_partial
from jaxalign.errors import InputError
from jaxalign.linalg.arrays import mix
from jaxalign.linalg.covariances import centred

_GIVE_LABELS = "its labels were None, so if it needs them, give them to fit_alignment or to Aligner.fit"

_clipped = jax.jit(robust.clipped)


def _own_copy(value: Any) -> Any:
    """An argument for the user's code: changing it, or following it to its base, reaches none of our arrays."""
    if isinstance(value, jax.core.Tracer) or not isinstance(value, np.ndarray | Array):
        return value
    return np.array(value, np.float64 if jnp.issubdtype(value.dtype, jnp.floating) else value.dtype)


def _loaded(named: Method) -> AlignmentMethod:
    code = without_partial(named.code())
    if inspect.isclass(code) and issubclass(code, AlignmentMethod):
        return named.instance()
    if isinstance(code, AlignmentMethod):
        return named.load()
    if callable(code) and not inspect.isclass(code):
        return MatrixFunction(named.load())
    raise InputError(
        f"the alignment {named.name!r} is of the type {type(code).__name__}, expected a function from a group's trials "
        "to a matrix, or a subclass of jaxalign.AlignmentMethod."
    )


def takes_shrinkage(value: Any) -> bool:
    """Whether the keyword `shrinkage` reaches this alignment: it is built in, and has no shrinkage in brackets."""
    named = as_method(ALIGNMENT, value)
    return not named.is_own and named.takes("shrinkage") and "shrinkage" not in named.arguments


@dataclass(frozen=True, eq=False)
class AlignmentAdapter:
    """An alignment method under its name. It hands the method copies, and checks what comes back.

    Attributes:
        robust: Clip the power of loud trials before the method sees them.
        centre: Trials are `prepared` by removing each channel's mean over time.
    """

    name: str
    method: AlignmentMethod
    robust: bool = False
    centre: bool = False

    @classmethod
    def of(cls, value: Any, robust: bool = False, shrinkage: Shrinkage = None, centre: bool = False) -> Self:
        """From a `Method`, a name, a function or an `AlignmentMethod`. Only built-in ones take the shrinkage."""
        named = as_method(ALIGNMENT, value)
        if shrinkage is not None and takes_shrinkage(named):
            named = named.with_arguments({"shrinkage": checked_shrinkage(shrinkage)})
        method = _loaded(named)
        adapter = cls(named.name, method, robust and not isinstance(method, NoAlignment), centre)
        if not adapter._defines("fit"):
            raise InputError(f"the alignment {named.name!r} has no method fit(trials, learnt); define it.")
        if len({adapter._defines(step) for step in ("start", "update", "estimate")}) > 1:
            raise InputError(
                f"the running update of {named.name!r} needs start, update and estimate; define all three."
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
    def gives_unit_power(self) -> bool:
        """Whether it is known to, so that its trials need no scale."""
        return isinstance(self.method, BuiltIn) and self.method.gives_unit_power

    @property
    def may_whiten(self) -> bool:
        """Only a built-in method is known not to."""
        return not isinstance(self.method, BuiltIn) or self.method.whitens

    @property
    def procedure(self) -> Procedure:
        """Of a built-in method."""
        assert isinstance(self.method, BuiltIn)
        return Procedure(self.method, self.centre, self.robust)

    @property
    def learns(self) -> bool:
        return self._defines("learn")

    @property
    def has_running_update(self) -> bool:
        return self._defines("update")

    @property
    def jittable(self) -> bool:
        return self._defines("fit_masked")

    def require_jittable(self) -> None:
        if not self.jittable:
            raise InputError(
                f"the alignment {self.name!r} has no fit_masked, so it cannot run under jit or grad; "
                "define that in a subclass of jaxalign.AlignmentMethod."
            )

    def prepared(self, trials: Any) -> Any:
        """The trials as the method sees them."""
        if trials.dtype not in (np.float32, np.float64):
            trials = trials.astype(np.float32)
        return centred(trials) if self.centre else trials

    def _call(self, step: str, *arguments: Any, advice: str | None = None) -> Any:
        """`advice` replaces the usual one in the error, if the user's code raises."""
        if self.is_built_in:
            return getattr(self.method, step)(*arguments)
        fix = "mend it and run again"
        if not isinstance(self.method, MatrixFunction):
            fix += f"; note that {step} gets what the other steps return, and nothing that they store on self"
        with running_user_code(f"the alignment {self.name!r}", advice or fix), jax.disable_jit(False):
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
        if isinstance(x, jax.core.Tracer):
            self.require_jittable()
        if isinstance(self.method, ToCohort):  # it reads one group at a time, so no copy of all the trials is made
            return self.method.learn((x[as_slice(trials)] for trials in groups), None, self.centre)
        each_labels = None if labels is None else [labels[trials] for trials in groups]
        advice = _GIVE_LABELS if labels is None else None
        learnt = self._call("learn", [self.prepared(x[trials]) for trials in groups], each_labels, advice=advice)
        if learnt is None:
            raise InputError(f"learn of the alignment {self.name!r} gave None; return what it learns, for fit to get.")
        return learnt

    def fit(self, trials: np.ndarray, learnt: Any, group_name: str = "the group") -> Any:
        """The transform of one group."""
        if self.is_built_in and not self.is_identity:
            return self._as_arrays(paths.transform_of_group(self.procedure, trials, learnt, group_name))
        if self.robust:
            trials = np.asarray(_clipped(trials, np.ones(len(trials), bool)))
        transform = self._as_transform(self._call("fit", trials, learnt), trials.shape[1])
        self.require_finite(transform, group_name)
        return transform

    def require_finite(self, arrays: Any, group_name: str) -> None:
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
            self.require_jittable()
        return self._as_transform(self._call("fit", np.asarray(trials)[np.asarray(mask)], learnt), trials.shape[1])

    def apply(self, transform: Any, trials: Any) -> Any:
        """Trials `(trials, channels, times)` under one transform. The method gets them one by one."""
        if self.is_identity:
            return trials
        on_host = isinstance(trials, np.ndarray)
        if not self._defines("apply"):
            if not on_host:
                return mix(transform, trials)
            dtype = np.promote_types(trials.dtype, np.float32)
            return paths.mixed_in_memory(np.asarray(transform)[None], trials[None], dtype)[0]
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
