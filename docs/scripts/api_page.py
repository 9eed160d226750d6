"""The page of the public names, from their signatures and docstrings."""

import importlib
import inspect
import textwrap
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from docstrings import markdown

import jaxalign

_OPENING = """\
# API

These are the public names, as Python's `help()` shows them.
`**settings` stands for [options](options.md), with `_` for `-`."""

_FILLED_BY_FLAX = ("parent", "name")
_FILLED_BY_US = {"Method": ("kind",)}
_WITHOUT_PUBLIC_MEMBERS = ("Method",)


def _written(parameter: inspect.Parameter) -> str:
    stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    return f"{stars}{parameter.name}{default}"


def _is_a_setting(parameter: inspect.Parameter) -> bool:
    """`takes_settings` adds the settings to a signature, and only they lack an annotation."""
    return parameter.kind is parameter.KEYWORD_ONLY and parameter.annotation is parameter.empty


def _signature(name: str, value: Any) -> str:
    parameters = inspect.signature(value).parameters
    is_a_network = "parent" in parameters
    hidden = ("self", *(_FILLED_BY_FLAX if is_a_network else _FILLED_BY_US.get(name, ())))
    words: list[str] = []
    for parameter in parameters.values():
        if parameter.name in hidden or _is_a_setting(parameter):
            continue
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        words.append(_written(parameter))
    if any(map(_is_a_setting, parameters.values())):
        words.append("**settings")
    call = textwrap.fill(f"{name}({', '.join(words)})", 100, subsequent_indent="    ", break_on_hyphens=False)
    return f"```text\n{call}\n```"


def _members(owner: type) -> Iterator[tuple[str, Any]]:
    """Those that we wrote and documented. scikit-learn and Flax add others."""
    for name in vars(owner):
        member = getattr(owner, name, None)
        function = member.fget if isinstance(member, property) else member
        is_ours = inspect.isroutine(function) and (function.__module__ or "").startswith("jaxalign")
        if is_ours and function.__doc__ and not name.startswith("_"):
            yield name, member


def _entry(name: str, value: Any) -> Iterator[str]:
    yield f"### {name}"
    if not (inspect.isclass(value) and issubclass(value, Exception)):
        yield _signature(name, value)
    yield markdown(value.__doc__)
    if not inspect.isclass(value) or name in _WITHOUT_PUBLIC_MEMBERS:
        return
    for member_name, member in _members(value):
        yield f"#### {name}.{member_name}"
        if not isinstance(member, property):
            yield _signature(member_name, member)
        yield markdown(member.__doc__)


def _contents(module: ModuleType) -> str:
    return f"| [`{module.__name__}`](#{module.__name__.replace('.', '')}) | {module.__doc__.splitlines()[0]} |"


def page() -> str:
    modules = [jaxalign, *(importlib.import_module(f"jaxalign.{part}") for part in jaxalign._PARTS)]
    blocks = [_OPENING, "\n".join(["| module | content |", "|---|---|", *map(_contents, modules)])]
    for module in modules:
        blocks += [f"## {module.__name__}", markdown(module.__doc__)]
        for name in module.__all__:
            blocks += _entry(name, getattr(module, name))
    return "\n\n".join(blocks) + "\n"
