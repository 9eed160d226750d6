"""Keeping what has been traced and compiled for the next study in this process."""

from typing import Any, TypeVar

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
