"""Methods as settings: a built-in name, the user's object, or the `package.module:name` of the user's code."""

import contextlib
import dataclasses
import functools
import inspect
import os
import pkgutil
import re
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from jaxalign.config import limits
from jaxalign.errors import InputError, unknown

IMPORT_PATH = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")
_INSTALLED = (os.path.dirname(os.path.dirname(__file__)), sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))


@contextlib.contextmanager
def running_user_code(what: str, fix: str = "mend it and run again") -> Iterator[None]:
    """Turn an exception into one line that says whose code raised it, and where. The traceback stays its cause."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not frame.filename.startswith((*_INSTALLED, "<frozen"))]
        place = f" at {os.path.basename(own[-1].filename)}:{own[-1].lineno}" if own else ""
        message = " ".join(str(error).split())[:300].rstrip(".")
        raise InputError(f"{what} raised {type(error).__name__}{place} ({message}); {fix}.") from error


def search_for_code_in(folder: str | os.PathLike[str]) -> None:
    """Let `package.module:name` find the modules in this folder, after the installed ones."""
    if (path := os.path.abspath(folder)) not in sys.path:
        sys.path.append(path)


def parameters_of(function: Callable[..., Any]) -> set[str]:
    try:  # an NNX class hides the parameters of its constructor behind its metaclass
        return set(inspect.signature(function.__init__ if inspect.isclass(function) else function).parameters)
    except (TypeError, ValueError):  # compiled functions may have no signature
        return set()


def call_with_wanted(function: Callable[..., Any], *arguments: Any, **offered: Any) -> Any:
    """Call the function with those of the offered keywords that it has a parameter for, and that are not None."""
    wanted = parameters_of(function)
    return function(*arguments, **{name: one for name, one in offered.items() if name in wanted and one is not None})


@dataclass(frozen=True)
class Plugin:
    """A model, alignment, protocol or part of training, under the name that results give it.

    Attributes:
        name: What tables and reports call it.
        source: Its `package.module:name`, unless it was given as an object.
        built_in: Its name in the catalogue, or None for the user's own.
        value: The object, if it was given as one.
    """

    name: str
    source: str | None = None
    built_in: str | None = None
    value: Any = field(default=None, compare=False, repr=False)
    _address: int = field(init=False, repr=False)  # two plugins are equal only if they hold the very same object

    def __post_init__(self) -> None:
        object.__setattr__(self, "_address", id(self.value))

    def __str__(self) -> str:
        return self.name

    @property
    def is_own(self) -> bool:
        return self.built_in is None

    @property
    def described(self) -> str:
        """A line for the report. It is never parsed or imported."""
        value = self.value
        if self.source is not None:
            return self.source
        if hasattr(value, "get_params") or dataclasses.is_dataclass(value) or hasattr(value, "get_n_splits"):
            return re.sub(r" at 0x[0-9a-f]+", "", " ".join(repr(value).split()))[:500]
        return default_name(value)

    def load(self) -> Any:
        if self.source is None:
            return self.value
        if not self.is_own:
            return pkgutil.resolve_name(self.source)
        search_for_code_in(os.getcwd())
        with running_user_code(f"importing {self.source}", "check the name, and run from the folder of that module"):
            return pkgutil.resolve_name(self.source)


def default_name(value: Any) -> str:
    """What a method is called if the user gives it no name."""
    if isinstance(value, str):
        return re.split(r"[:.]", value)[-1]
    if isinstance(value, tuple):  # an optax transformation does not know what made it
        return "own"
    if isinstance(value, functools.partial):
        return default_name(value.func)
    return getattr(value, "__name__", type(value).__name__).strip("<>")


def as_plugin(kind: str, catalogue: Mapping[str, str], value: Any, name: str | None = None) -> Plugin:
    """The plugin that a value of a setting stands for. `name` replaces the name that it would have."""
    if isinstance(value, Plugin):
        return value
    if isinstance(value, str) and re.search(r"\.py:|[/\\].*:", value):
        raise InputError(f"got {value!r}, expected a module and a name without folder or .py, as in mine:whiten.")
    if isinstance(value, str) and IMPORT_PATH.fullmatch(value := value.strip()):
        return Plugin(name or default_name(value), source=value)
    if isinstance(value, str | int | float | dict | list | None):
        if (built_in := str(value).lower()) not in catalogue:
            raise unknown(kind, value, [*catalogue, "package.module:name"])
        return Plugin(name or built_in, catalogue[built_in], built_in)
    return Plugin(name or default_name(value), value=value)


def one_plugin(kind: str, catalogue: Mapping[str, str]) -> Callable[[Any], Plugin]:
    """The parser of a setting that takes one method."""

    def parse(value: Any) -> Plugin:
        plugin = as_plugin(kind, catalogue, value)
        if plugin.is_own and plugin.name in catalogue:
            return as_plugin(kind, catalogue, value, f"own {plugin.name}")
        return plugin

    return parse


def named_items(value: Any) -> list[tuple[str | None, Any]]:
    """The methods in a value, each with the name that the user gave it, if any.

    The value is one method, text such as `a,name=b`, a dict by name, or a list of any of these.
    """
    if isinstance(value, str):
        pairs = [part.rpartition("=") for part in value.split(",") if part.strip()]
        return [(name.strip() or None, item.strip()) for name, _, item in pairs]
    if isinstance(value, Mapping):
        if not all(str(name).strip() for name in value):
            raise InputError("a name is empty; give each method a name.")
        return [(str(name).strip(), item) for name, item in value.items()]
    if isinstance(value, Iterable) and not callable(value) and not hasattr(value, "fit"):
        return [pair for item in limits.at_most(value, limits.MOST_ITEMS) for pair in named_items(item)]
    return [(None, value)]


def distinctly_named(kind: str, items: Iterable[Any]) -> tuple[Any, ...]:
    """The items without repeats. Raises if there is none, or if two different ones print alike."""
    by_name: dict[str, Any] = {}
    for item in items:
        if by_name.setdefault(str(item), item) != item:
            raise InputError(f"two {kind}s are named {str(item)!r}; pass them as {{'one': ..., 'other': ...}}.")
    if not by_name:
        raise InputError("the list is empty; name at least one.")
    return tuple(by_name.values())
