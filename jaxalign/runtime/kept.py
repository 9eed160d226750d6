"""The one cache of compiled programs in a process."""

import collections
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")

# A program for a CPU takes hundreds of memory maps, and Linux allows a process about 65,000. So the number is small,
# and callers name the shape of their trials, lest one kept value gather the programs of many shapes.
_MOST_KEPT = 24

_kept: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
_lock = threading.RLock()


def kept(key: Hashable, make: Callable[[], Value], is_valid: Callable[[Value], bool] = lambda _: True) -> Value:
    """The value that was last made for this key, if it is still kept and valid. Otherwise a new one."""
    with _lock:
        if key not in _kept or not is_valid(_kept[key]):
            _kept[key] = make()
        _kept.move_to_end(key)
        value: Value = _kept[key]
        if len(_kept) > _MOST_KEPT:
            _kept.popitem(last=False)
        return value
