"""The arguments of built-in methods, as dataclass fields that say which values they take.

A method declares each argument in one line, as in `taps: int = argument(64, TAPS)`, and calls `check_arguments` when
it is made. Checked values are plain numbers, text, None or tuples, so they can be hashed and stored as JSON.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxalign.errors import InputError

MOST_FEATURES = 4_096
MOST_TAPS = 8_192
WIDEST_POOL = 1_024


class Rule(NamedTuple):
    """The values that an argument takes: in words that follow "expected", and as a test."""

    expected: str
    accepts: Callable[[Any], bool]

    def __or__(self, other: "Rule") -> "Rule":
        return Rule(f"{self.expected}, or {other.expected}", lambda value: self.accepts(value) or other.accepts(value))


def whole(least: int, most: int) -> Rule:
    return Rule(f"a whole number from {least} to {most:,}", lambda value: type(value) is int and least <= value <= most)


def number(expected: str, is_in_range: Callable[[float], bool]) -> Rule:
    return Rule(expected, lambda value: type(value) in (int, float) and is_in_range(value))


def between(least: float, most: float) -> Rule:
    return number(f"a number from {least:g} to {most:g}", lambda value: least <= value <= most)


def above_zero(most: float) -> Rule:
    return number(f"a number above 0 and up to {most:g}", lambda value: 0 < value <= most)


def exactly(wanted: str | None) -> Rule:
    return Rule(repr(wanted), lambda value: type(value) is type(wanted) and value == wanted)


def list_of(item: Rule, fewest: int, most: int | None = None) -> Rule:
    """Without `most`, the list has exactly `fewest` items."""
    lengths = range(fewest, (most or fewest) + 1)
    how_many = f"{fewest} to {most:,}" if most else str(fewest)

    def accepts(value: Any) -> bool:
        return isinstance(value, tuple) and len(value) in lengths and all(map(item.accepts, value))

    return Rule(f"a list of {how_many} items, each {item.expected}", accepts)


NONE = exactly(None)
FEATURES = whole(1, MOST_FEATURES)
TAPS = whole(1, MOST_TAPS)
POOL = whole(1, WIDEST_POOL)
DROPOUT = number("a number from 0 up to, but not including, 1", lambda value: 0 <= value < 1)
MOMENTUM = above_zero(1)
MAX_NORM = above_zero(1e6)
SHRINKAGE = between(0, 1) | exactly("auto")
TRUTH = Rule("True or False", lambda value: type(value) is bool)


def argument(default: Any, rule: Rule) -> Any:
    """The field of an argument. It also takes None if that is its default."""
    if default is None:
        rule = rule | NONE
    return dataclasses.field(default=default, metadata={"rule": rule})


def no_argument(default: Any = dataclasses.MISSING) -> Any:
    """A field that users do not set, such as one that follows from the data."""
    return dataclasses.field(default=default, metadata={"argument": False})


def _plain(value: Any) -> Any:
    """With Python's numbers in place of NumPy's and JAX's, and tuples in place of lists and arrays."""
    if isinstance(value, np.generic) or hasattr(value, "__array_namespace__"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(_plain(item) for item in value)
    return value


def check_arguments(method: Any) -> None:
    """Raise unless each argument of this dataclass follows its rule, and store its value in the plain form."""
    for field in dataclasses.fields(method):
        rule = field.metadata.get("rule")
        if rule is None:
            continue
        value = _plain(getattr(method, field.name))
        if not rule.accepts(value):
            raise InputError(f"{type(method).__name__} got {field.name}={value!r:.80}, expected {rule.expected}.")
        object.__setattr__(method, field.name, value)
