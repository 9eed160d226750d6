"""Finding and calling the user's own code."""

import contextlib
import functools
import inspect
import os
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from jaxalign.errors import InputError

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
    path = os.path.abspath(folder)
    if path not in sys.path:
        sys.path.append(path)


def without_partial(function: Any) -> Any:
    return without_partial(function.func) if isinstance(function, functools.partial) else function


def parameters_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Of a function or a class. What a `functools.partial` has bound shows as a default."""
    inner = without_partial(function)
    if inspect.isclass(inner):
        if inner.__init__ is object.__init__:
            return {}
        # An NNX class hides the parameters of its constructor behind its metaclass.
        positional = getattr(function, "args", ()) if inner is not function else ()
        keywords = getattr(function, "keywords", {}) if inner is not function else {}
        function = functools.partial(inner.__init__, None, *positional, **keywords)
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):  # compiled functions may have no signature
        return {}


def call_with_wanted(function: Callable[..., Any], *arguments: Any, **offered: Any) -> Any:
    """Call the function with those of the offered keywords that it has a parameter for, and that are not None."""
    wanted = parameters_of(function)
    keywords = {name: value for name, value in offered.items() if name in wanted and value is not None}
    return function(*arguments, **keywords)
