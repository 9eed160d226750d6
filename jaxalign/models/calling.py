"""How a user's network wants to be called: which of its arguments set the mode, and whether its mask is ours.

The usual names settle most of this. What they leave open is found by tracing the network with each value.
"""

import contextvars
import functools
import inspect
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import primitives

from jaxalign.models.rewriting.programs import equations

tracing_scope = jax.make_user_context(None)
"""Under a new value, JAX traces the user's jitted helpers again, and forgets what they computed before an edit."""

PRIME_TRIALS = 101
"""No other axis is likely to have this length, so it shows where a layer has the trials."""

_TRAINING = re.compile(r"(is_?|in_?|do_?)?train(ing)?(_?(mode|flag|phase))?", re.IGNORECASE)
_EVALUATION = re.compile(
    r"(is_?)?(deterministic|eval(uation)?|inference|test(ing)?)(_?mode)?|use_running_average", re.IGNORECASE
)
_OFFERED = ("mask", "sample", "summary", "groups", "heads", "rngs")
_IN_KWARGS = ("train", "training", "is_training", "deterministic")
_MODE_WORDS = ("train", "eval", "test", "inference")

FreshCall = Callable[[Array, dict[str, Any]], int]
"""Builds the network, calls it on these trials with these keywords, and counts the variables that the call changed."""


class Flag(NamedTuple):
    """The values of an argument that sets the mode."""

    training: Any
    evaluation: Any


def usual_flag(name: str) -> Flag | None:
    """What an argument or an attribute of this name takes, if the name says that it sets the mode."""
    if _TRAINING.fullmatch(name):
        return Flag(True, False)
    if _EVALUATION.fullmatch(name):
        return Flag(False, True)
    return None


@dataclass(frozen=True)
class _Network:
    """Compares equal for the calls of one method, on trials of one shape, within one `tracing_scope`."""

    method: Callable[..., Any]
    shape: tuple[int, ...]
    scope: Any
    call: FreshCall = field(compare=False)

    def activity(self, given: dict[str, Any], masked: bool = False) -> int | None:
        """How many times a call draws random numbers or changes a variable. None if it raises."""
        changed = []

        def call(x: Array) -> None:
            mask = {"mask": jnp.ones(len(x), bool)} if masked else {}
            changed.append(self.call(x, given | mask))

        trials = jax.ShapeDtypeStruct((PRIME_TRIALS, *self.shape), np.float32)
        try:  # an empty context hides the statistics of the call that has led here
            traced = contextvars.Context().run(jax.make_jaxpr(call), trials)
        except Exception:  # a fault that does not come from these keywords is reported by the real call
            return None
        draws = [step for step in equations(traced.jaxpr) if step.primitive is primitives.random_bits_p]
        return len(draws) + changed[0]


def _candidates(parameters: list[inspect.Parameter], has_flag: bool) -> Iterator[tuple[str, Any, Any]]:
    """The arguments that may set the mode under a name of the user's own, each with two values to try."""
    for parameter in parameters:
        default = parameter.default
        is_required = default is parameter.empty
        if parameter.kind is parameter.VAR_POSITIONAL or (has_flag and not is_required):
            continue
        if parameter.kind is parameter.VAR_KEYWORD:
            yield from ((name, True, False) for name in _IN_KWARGS if not has_flag)
        elif isinstance(default, str) and default in _MODE_WORDS:
            yield parameter.name, "train", "eval" if default == "train" else default
        elif is_required or default is None or isinstance(default, bool):
            yield parameter.name, True, False


def _values(flags: dict[str, Flag], train: bool) -> dict[str, Any]:
    return {name: flag.training if train else flag.evaluation for name, flag in flags.items()}


def _flags(network: _Network, parameters: list[inspect.Parameter]) -> dict[str, Flag]:
    """An argument sets the mode if, under one of its values, the network draws or changes more than under the other."""
    flags = {}
    unknown = []
    for parameter in parameters:
        flag = None if isinstance(parameter.default, str) else usual_flag(parameter.name)
        if flag is not None:
            flags[parameter.name] = flag
        elif parameter.name not in _OFFERED:
            unknown.append(parameter)
    named = [one for one in unknown if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    others = _values(flags, False) | {one.name: False for one in named if one.default is one.empty}
    for name, first, second in _candidates(unknown, bool(flags)):
        under_first = network.activity(others | {name: first})
        under_second = None if under_first is None else network.activity(others | {name: second})
        if under_first is None or under_second is None or under_first == under_second:
            continue
        flags[name] = Flag(first, second) if under_first > under_second else Flag(second, first)
    return flags


@functools.lru_cache(maxsize=16)
def _convention(network: _Network) -> tuple[dict[str, Flag], set[str]]:
    """The flags, and the names of the other values that the network takes from us."""
    parameters = inspect.signature(network.method).parameters
    taken = set(parameters) & set(_OFFERED)
    if (network.method.__module__ or "").startswith("jaxalign."):
        return {name: Flag(True, False) for name in parameters if name == "train"}, taken
    flags = _flags(network, list(parameters.values())[2:])  # the first two are the module and the trials
    # An attention layer's mask, for one, has another shape than our mark for each trial.
    has_optional_mask = "mask" in taken and parameters["mask"].default is not inspect.Parameter.empty
    if has_optional_mask and network.activity(_values(flags, True), masked=True) is None:
        taken.remove("mask")
    return flags, taken


def mode_keywords(method: Callable[..., Any], call: FreshCall, x: Array, train: bool, **others: Any) -> dict[str, Any]:
    """The mode under the network's own names, and those of the other values that it takes and that are not None."""
    flags, taken = _convention(_Network(method, tuple(x.shape[1:]), tracing_scope.value, call))
    return _values(flags, train) | {
        name: value for name, value in others.items() if name in taken and value is not None
    }


def count_changed(before: Any, after: Any) -> int:
    """How many arrays of a tree a call has replaced or added."""
    old = {id(leaf) for leaf in jax.tree.leaves(before)}
    return sum(id(leaf) not in old for leaf in jax.tree.leaves(after))
