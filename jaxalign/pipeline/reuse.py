"""Keeping what has been traced and compiled for the next study in this process."""

import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import jax

from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.runtime.kept import kept

Value = TypeVar("Value")


def first_alike(value: Value, *made_from: Any) -> Value:
    """An earlier value of this type that was made from equal code and settings, or else this one, which is then kept.

    For the user's code, `made_from` must hold the digest of its traced program, since its source does not tell all.
    """
    code = fingerprint(*made_from)

    def is_unchanged(earlier: tuple[Value, tuple[Any, ...]]) -> bool:
        """A kept value traces its own objects for each new shape, so they must not have been changed either."""
        return fingerprint(*earlier[1]) == code

    key: Any = type(value), code, repr(jax.config.values)
    return kept(key, lambda: (value, made_from), is_unchanged)[0]


class Borrowed(Generic[Value]):
    """Gives a value of the cache without keeping it alive, and fetches it again once the cache has let it go.

    A search has a model for each candidate. If each held its programs, they would outgrow the cache's bound.
    """

    def __init__(self, fetch: Callable[[], Value]) -> None:
        self._fetch = fetch
        self._last: Callable[[], Value | None] = lambda: None

    def __call__(self) -> Value:
        value = self._last()
        if value is None:
            value = self._fetch()
            self._last = weakref.ref(value)
        return value
