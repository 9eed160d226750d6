"""A MkDocs hook that makes the reference pages from the command line's parsers and the public names."""

import argparse
import html
import importlib
import re
from typing import Any

import jaxalign
from jaxalign.cli.main import parsers


def _text(words: str) -> str:
    """Help is plain text, in which brackets, stars and bars are not Markdown."""
    return re.sub(r"([][*_|\\])", r"\\\1", html.escape(words, quote=False))


def _written(action: argparse.Action) -> str:
    return " ".join([", ".join(action.option_strings), str(action.metavar or "")]).strip()


def _command(name: str, parser: argparse.ArgumentParser, first_seen: dict[tuple[str, str], str]) -> list[str]:
    """An option that an earlier command has with the same meaning is only named."""
    lines, shared = [f"## {name}", "", _text(parser.description or ""), ""], dict[str, list[str]]()
    for group in parser._action_groups:
        rows = []
        for action in group._group_actions:
            if isinstance(action, argparse._HelpAction):
                continue
            written, meaning = _written(action), action.help or ""
            owner = first_seen.setdefault((written, meaning), name)
            if owner == name or not action.option_strings:
                rows.append(f"| `{written}` | {_text(meaning)} |")
            else:
                shared.setdefault(owner, []).append(f"`{action.option_strings[0]}`")
        if rows:
            lines += [f"| {group.title} | |", "|---|---|", *rows, ""]
    for owner, flags in shared.items():
        lines += [f"It also takes these options of [{owner}](#{owner}): {', '.join(flags)}.", ""]
    return lines


def options() -> str:
    commands, first_seen = parsers()[1], dict[tuple[str, str], str]()
    names = dict.fromkeys(["run", *commands])
    return "\n".join(line for name in names for line in _command(name, commands[name], first_seen))


def api() -> str:
    blocks = []
    for module in (jaxalign, *(importlib.import_module(f"jaxalign.{part}") for part in jaxalign._PARTS)):
        blocks += [f"## {module.__name__}", (module.__doc__ or "").partition("\n\n")[0]]
        blocks += [f"::: {module.__name__}.{name}" for name in module.__all__]
    return "\n\n".join(blocks)


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    generated = {"options.md": options, "api.md": api}.get(page.file.src_uri)
    markdown = re.sub(r"(?m)^(```\w+) notest$", r"\1", markdown)  # that word is for the tests of the manual
    return markdown.replace("<!-- generated -->", generated()) if generated else markdown
