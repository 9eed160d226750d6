"""Settings as dataclass fields that read the same from a flag, a TOML value or a Python argument."""

import dataclasses
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self, TypeVar

from jaxalign.config import brackets, limits
from jaxalign.config.arguments import as_json
from jaxalign.errors import InputError, unknown

Parser = Callable[[Any], Any]
Section = TypeVar("Section", bound="Options")


def option(default: Any, parse: Parser, metavar: str, help: str, earlier: Any = dataclasses.MISSING) -> Any:
    """A field with its parser and its line of help. `None` is a valid value only where it is the default.

    `earlier` is the value that gives the behaviour from before the setting existed. Older study folders get it.
    Every setting that is newer than those in `results/migrations.py` needs one.
    """
    metadata = {"parse": parse, "metavar": metavar, "help": help, "earlier": earlier}
    return dataclasses.field(default=default, metadata=metadata)


def named(name: str, parse: Parser, value: Any) -> Any:
    """The parsed value, or an error that starts with its name. The name also gives its limits."""
    try:
        parsed = parse(value)
        limits.check(name, parsed)
        return parsed
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """Base of the settings classes: every value is parsed and checked when the object is made."""

    def __post_init__(self) -> None:
        for field in self.options():
            value = self.parsed(field.name, getattr(self, field.name))
            object.__setattr__(self, field.name, value)

    @classmethod
    def options(cls) -> list[dataclasses.Field[Any]]:
        """The fields that `option` made."""
        return [field for field in dataclasses.fields(cls) if "parse" in field.metadata]

    @classmethod
    def option(cls, name: str) -> Any:
        """The same field, for another class."""
        field = cls.__dataclass_fields__[name]
        return dataclasses.field(default=field.default, metadata=field.metadata)

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in cls.options()]

    @classmethod
    def earlier_values(cls) -> dict[str, Any]:
        """Of the settings that declare one."""
        values = {field.name: field.metadata["earlier"] for field in cls.options()}
        return {name: value for name, value in values.items() if value is not dataclasses.MISSING}

    @classmethod
    def parsed(cls, name: str, value: Any) -> Any:
        """The value of one setting, whatever the others are."""
        field = cls.__dataclass_fields__[name]
        if value is None and field.default is None:
            return None
        return named(name, field.metadata["parse"], value)

    @classmethod
    def from_keywords(cls, values: Mapping[str, Any]) -> Self:
        """Like the constructor, but a mistyped name suggests the nearest."""
        return divide(values, cls)[0]

    def values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.names()}

    def section(self, kind: type[Section]) -> Section:
        """The part of these settings that the class `kind` declares."""
        return kind(**{name: getattr(self, name) for name in kind.names()})

    def as_json(self) -> dict[str, Any]:
        """The values as a study folder stores them, with each method as its name."""
        return dict(as_json(self.values()))


def divide(values: Mapping[str, Any], *kinds: type[Options]) -> list[Any]:
    """A value of each kind of settings, from keywords for all of them."""
    known = [name for kind in kinds for name in kind.names()]
    for name in values:
        if name not in known:
            raise unknown("setting", name, known)
    return [kind(**{name: values[name] for name in kind.names() if name in values}) for kind in kinds]


def shown(value: Any) -> str:
    """A setting as a user would type it."""
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    if isinstance(value, Mapping):
        each = {path: values if isinstance(values, list | tuple) else [values] for path, values in value.items()}
        return " ".join(f"{path}={'/'.join(map(shown, values))}" for path, values in each.items())
    return "the default" if value is None else str(value)


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        value = (part.strip() for part in value.split(",") if part.strip())
    is_list = isinstance(value, Iterable) and not isinstance(value, Mapping)
    return limits.at_most(value, limits.MOST_ITEMS) if is_list else [value]


def _distinct(items: list[Any]) -> tuple[Any, ...]:
    if not items:
        raise InputError("the list is empty; name at least one.")
    return tuple(dict.fromkeys(items))


def integer(least: int) -> Parser:
    def parse(value: Any) -> int:
        if not re.fullmatch(r"\s*\+?[0-9]{1,18}\s*", str(value)) or int(value) < least:
            raise InputError(f"got {value!r}, expected a whole number from {least} up to its limit.")
        return int(value)

    return parse


def real(wanted: str = "a number", valid: Callable[[float], bool] = math.isfinite) -> Parser:
    def parse(value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not (math.isfinite(number) and valid(number)):
            raise InputError(f"got {value!r}, expected {wanted}.")
        return number

    return parse


positive = real("a number above 0", lambda number: number > 0)
non_negative = real("a number that is 0 or more", lambda number: number >= 0)
fraction = real("a fraction from 0 up to, but not including, 1", lambda number: 0 <= number < 1)


def share_or_auto(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    return real("auto, or a share from 0 to 1", lambda number: 0 <= number <= 1)(value)


def boolean(value: Any) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise InputError(f"got {value!r}, expected true or false.")
    return str(value).lower() == "true"


def choice(*allowed: str) -> Parser:
    def parse(value: Any) -> str:
        name = str(value).strip().lower()
        if name not in allowed:
            raise unknown("value", value, allowed)
        return name

    return parse


def several(parse: Parser) -> Parser:
    """`a,b` or a list, with repeats dropped."""

    def parse_each(value: Any) -> tuple[Any, ...]:
        items = brackets.items(value, ",") if isinstance(value, str) else value
        return _distinct([parse(item) for item in _items(items)])

    return parse_each


def names(value: Any) -> tuple[str, ...]:
    """`a,b` or a list. Numbers become their text."""
    items = _items(value)
    for item in items:
        if not isinstance(item, str | numbers.Real):
            raise InputError(f"got {item!r}, expected names or numbers.")
    return _distinct([str(item) for item in items])


def names_and_ranges(value: Any) -> tuple[str, ...]:
    """Like `names`, and in text `1-3` stands for 1, 2 and 3. Items of a list are taken as they are."""
    expanded: list[str] = []
    for name in names(value):
        match = re.fullmatch(r"([0-9]{1,18})\s*-\s*([0-9]{1,18})", name)
        if isinstance(value, str) and match:
            first = int(match[1])
            last = int(match[2])
            if last < first:
                raise InputError(f"got the range {name!r}, expected one such as 1-16, lowest first.")
            if len(expanded) + last - first >= limits.MOST_ITEMS:
                raise InputError(f"the range {name!r} makes over {limits.MOST_ITEMS:,} items, the limit; name fewer.")
            expanded += map(str, range(first, last + 1))
        else:
            expanded.append(name)
    return _distinct(expanded)


def interval(end: Parser) -> Parser:
    """Two rising numbers, as `8,32`, `8-32` or a list."""

    def parse(value: Any) -> tuple[float, float]:
        items = _items(re.sub(r"(?<=[0-9.])\s*-", ",", value, count=1) if isinstance(value, str) else value)
        if len(items) != 2 or end(items[0]) >= end(items[1]):
            raise InputError(f"got {value!r}, expected two numbers, the lower first, such as 1,4.")
        return end(items[0]), end(items[1])

    return parse
