"""Values by name that may be any of the user's objects, and can still be compared, hashed and recorded."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from jaxalign.config.brackets import written


def plain(value: Any) -> Any:
    """The value with Python's numbers in place of NumPy's."""
    if type(value) in (list, tuple):
        return type(value)(plain(item) for item in value)
    is_numpy_scalar = type(value).__module__ == "numpy" and getattr(value, "ndim", None) == 0
    return value.item() if is_numpy_scalar else value


def is_literal(value: Any) -> bool:
    """Whether brackets could hold it."""
    if type(value) in (list, tuple):
        return all(is_literal(item) for item in value)
    return isinstance(plain(value), bool | int | float | str | None)


def identity(value: Any) -> Any:
    """What tells the value from others. An object that cannot be hashed equals only itself."""
    if type(value) in (list, tuple):
        return tuple(identity(item) for item in value)
    if type(value) is dict:
        return tuple((key, identity(item)) for key, item in value.items())
    try:
        hash(value)
    except TypeError:
        return "object", id(value)
    return type(value), value


def as_json(value: Any) -> Any:
    """What JSON cannot hold stands as its text."""
    value = plain(value)
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    is_a_setting = type(value).__module__.startswith("jaxalign.config")
    return str(value) if is_a_setting else written(value)


class Arguments(Mapping[str, Any]):
    """A mapping that cannot change. Its order plays no part in comparisons."""

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        self._values = {name: plain(value) for name, value in (values or {}).items()}
        self._identity = frozenset((name, identity(value)) for name, value in self._values.items())

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mapping) and self._identity == Arguments(other)._identity

    def __repr__(self) -> str:
        return repr(self._values)

    def __reduce__(self) -> tuple[Any, ...]:
        return Arguments, (self._values,)  # a copy holds other objects, and so has another identity
