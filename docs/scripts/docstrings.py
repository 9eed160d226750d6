"""Google-style docstrings as Markdown."""

import html
import inspect
import re
import textwrap

_LISTS = ("Args", "Attributes", "Raises", "Warns")
_TITLES = {"Args": "Arguments", "Examples": "Example"}
_SETTINGS = "Keyword Args"  # the page of options has them


def escaped(text: str) -> str:
    """Plain text, in which brackets, stars and bars are not Markdown."""
    return re.sub(r"([][*_|\\])", r"\\\1", html.escape(text, quote=False))


def sections(docstring: str | None) -> dict[str, str]:
    """The text under each heading. That before the first heading has the key `""`."""
    opening, *parts = re.split(r"(?m)^([A-Z]\w+(?: Args)?):\n(?=    )", inspect.cleandoc(docstring or ""))
    found = {"": opening.strip()}
    for title, text in zip(parts[::2], parts[1::2], strict=True):
        found[title] = textwrap.dedent(text).strip()
    return found


def entries(section: str) -> dict[str, str]:
    """The description of each name in a section such as `Args`, on one line."""
    lines = re.split(r"\n(?! )", section) if section else []
    return {name: " ".join(text.split()) for name, _, text in (line.partition(": ") for line in lines)}


def _section(title: str, text: str) -> str:
    heading = f"**{_TITLES.get(title, title)}**"
    if title in _LISTS:
        items = [f"- `{name}`: {meaning}" for name, meaning in entries(text).items()]
        return "\n".join([heading, "", *items])
    if title.startswith("Example"):
        return f"{heading}\n\n```pycon\n{text}\n```"
    if title == "Returns":
        text = re.sub(r"(?m)^ +", "", text)
    return f"{heading}\n\n{text}"


def markdown(docstring: str | None) -> str:
    found = sections(docstring)
    opening = found.pop("")
    return "\n\n".join([opening, *(_section(title, text) for title, text in found.items() if title != _SETTINGS)])
