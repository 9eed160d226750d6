"""Text that gives a method its arguments, as in `eegnet(f1=16, dropout=0.5)`. Nothing in it is ever run."""

import ast
import re
from typing import Any

from jaxalign.errors import InputError

_OPENING = "([{"
_CLOSING = ")]}"
_QUOTES = "'\""
_WORD = re.compile(r"[^\W\d][\w.:+-]*")
_CONSTANTS = {"true": True, "false": False, "none": None}


def split(text: str, separators: str) -> list[str]:
    """The parts between those of the separators that stand outside all brackets and quotes."""
    parts = [""]
    depth = 0
    quote = ""
    for character in text:
        if not quote and depth == 0 and character in separators:
            parts.append("")
            continue
        starts_a_value = parts[-1].rstrip()[-1:] in ("", "=")
        if quote:
            quote = "" if character == quote else quote
        elif character in _QUOTES and (depth > 0 or starts_a_value):  # elsewhere it is an apostrophe
            quote = character
        elif character in _OPENING:
            depth += 1
        elif character in _CLOSING:
            depth -= 1
        parts[-1] += character
    if depth != 0 or quote:
        raise InputError(f"got {text[:200]!r}, in which a bracket or a quote is left open; close it.")
    return [part.strip() for part in parts]


def items(text: str, separators: str) -> list[str]:
    """Like `split`, without empty parts."""
    return [part for part in split(text, separators) if part]


def literal(text: str) -> Any:
    """A number, a tuple or another literal of Python. A single word needs no quotes."""
    text = text.strip()
    if _WORD.fullmatch(text):
        return _CONSTANTS.get(text.lower(), text)
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        raise InputError(
            f"got the value {text[:200]!r}, expected a number, true, false, none, a word, quoted text, or a list of "
            "numbers such as (8, 4)."
        ) from None


def written(value: Any) -> str:
    """The value as one types it. For a literal, `literal` reads it back."""
    if isinstance(value, str) and _WORD.fullmatch(value) and value.lower() not in _CONSTANTS:
        return value
    if hasattr(value, "__name__"):
        return str(value.__name__)
    without_addresses = re.sub(r" at 0x[0-9a-f]+", "", repr(value))
    return " ".join(without_addresses.split())


def read_call(text: str) -> tuple[str, dict[str, Any]]:
    """The name before the brackets, and the arguments in them."""
    name, bracket, rest = text.strip().partition("(")
    if not bracket:
        return name, {}
    if not rest.endswith(")"):
        raise InputError(f"got {text[:200]!r}, expected a name and its arguments, as in eegnet(f1=16).")
    arguments = {}
    for item in items(rest.removesuffix(")"), ","):
        key, equals, value = item.partition("=")
        key = key.strip()
        if not equals or not all(part.isidentifier() for part in key.split(".")):
            raise InputError(f"got the argument {item[:200]!r}, expected its name and value, as in eegnet(f1=16).")
        if key in arguments:
            raise InputError(f"got {text[:200]!r}, which gives {key} twice; keep one.")
        arguments[key] = literal(value)
    return name.strip(), arguments


def written_call(name: str, arguments: Any) -> str:
    """The inverse of `read_call`."""
    inside = ", ".join(f"{key}={written(value)}" for key, value in arguments.items())
    return f"{name}({inside})" if inside else name
