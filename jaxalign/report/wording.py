"""Lists, numbers and values as a sentence has them."""

from collections.abc import Iterable
from typing import Any


def joined(phrases: Iterable[str], word: str = "and") -> str:
    """As in `a, b and c`, without repeats."""
    distinct = list(dict.fromkeys(phrases))
    if len(distinct) < 2:
        return "".join(distinct)
    return f"{', '.join(distinct[:-1])} {word} {distinct[-1]}"


def joined_clauses(phrases: Iterable[str]) -> str:
    """Like `joined`, with semicolons if a phrase holds a list or a value itself."""
    distinct = list(dict.fromkeys(phrases))
    if len(distinct) < 2 or not any(sign in phrase for phrase in distinct for sign in (" and ", ", ", " = ")):
        return joined(distinct)
    return f"{'; '.join(distinct[:-1])}; and {distinct[-1]}"


def counted(count: int, noun: str) -> str:
    ending = "es" if noun.endswith("ch") else "s"
    return f"{count} {noun}" if count == 1 else f"{count} {noun}{ending}"


def span(edges: Iterable[float]) -> str:
    return " to ".join(f"{round(edge, 9) + 0:.4g}" for edge in edges)


def value_text(value: Any) -> str:
    """A setting or an argument. A list stands in round brackets, so that it can be one of several values."""
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, dict):
        return f"({', '.join(f'{name}: {value_text(item)}' for name, item in value.items())})"
    if isinstance(value, list | tuple):
        items = ", ".join(map(value_text, value))
        return items if len(value) == 1 else f"({items})"
    return str(value)


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
