"""Keeping what has been traced and compiled for the next study in this process."""

import collections
import threading
from typing import Any, TypeVar

import jax

from jaxalign.pipeline.fingerprint import fingerprint

Value = TypeVar("Value")
# A program for a CPU takes hundreds of memory maps, and Linux allows a process about 65,000. So the number is small,
# and callers name the shape of their trials, lest one kept value gather the programs of many shapes.
_MOST_KEPT = 16

_kept: collections.OrderedDict[Any, tuple[Any, tuple[Any, ...]]] = collections.OrderedDict()
_lock = threading.Lock()


def first_alike(value: Value, *made_from: Any) -> Value:
    """An earlier value of this type that was made from equal code and settings, or else this one, which is then kept.

    For the user's code, `made_from` must hold the digest of its traced program, since its source does not tell all.
    """
    code = fingerprint(*made_from)
    key = type(value), code, repr(jax.config.values)
    with _lock:
        # A kept value traces its own objects for each new shape, so they must not have been changed either.
        if key not in _kept or fingerprint(*_kept[key][1]) != code:
            _kept[key] = value, made_from
        _kept.move_to_end(key)
        if len(_kept) > _MOST_KEPT:
            _kept.popitem(last=False)
        return _kept[key][0]
