"""Showing the settings that a function takes through `**` to `help()` and to notebooks."""

import inspect
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from jaxalign.config.options import Options

Function = TypeVar("Function", bound=Callable[..., Any])


def takes_settings(
    *kinds: type[Options], without: Iterable[str] = (), **defaults: Any
) -> Callable[[Function], Function]:
    """A decorator that lists the fields of these classes in a function's signature and at the end of its docstring.

    Args:
        kinds: The classes whose fields the function takes as keywords.
        without: Fields that it does not take.
        **defaults: Defaults that it has in place of those of the fields.
    """
    fields = [field for kind in kinds for field in kind.options() if field.name not in without]

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *named, others = signature.parameters.values()
        settings = [
            inspect.Parameter(field.name, others.KEYWORD_ONLY, default=defaults.get(field.name, field.default))
            for field in fields
        ]
        function.__signature__ = signature.replace(parameters=[*named, *settings])  # type: ignore[attr-defined]
        lines = [
            textwrap.fill(
                f"{field.name}: {field.metadata['help']}", 116, initial_indent=" " * 4, subsequent_indent=" " * 8
            )
            for field in fields
        ]
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Keyword Args:", *lines])
        return function

    return decorate
