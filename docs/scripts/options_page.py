"""The page of options, from the command line's parsers, the built-in methods, the recipes and the limits."""

import argparse
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

from docstrings import entries, escaped, sections

from jaxalign import arguments
from jaxalign.cli.main import parsers
from jaxalign.config import catalogue, limits
from jaxalign.config.method import Method, as_method
from jaxalign.config.recipes import RECIPES
from jaxalign.config.user_code import without_partial
from jaxalign.data.limits import LIMITS as LIMITS_OF_DATA

_OPENING = """\
# Options

A setting has one name everywhere. The flag `--align-by session` is `align_by = "session"` in a TOML file, and
`align_by="session"` in Python. A `LIST` is joined by commas without spaces, or is a list in TOML and Python.

After the commands come the [arguments](#arguments) of the built-in methods,
the [recipes](#recipes) and the [limits](#limits)."""


def _table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    header = list(header)
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def _written(action: argparse.Action) -> str:
    return " ".join([", ".join(action.option_strings), str(action.metavar or "")]).strip()


def _command(name: str, parser: argparse.ArgumentParser, first_seen: dict[tuple[str, str], str]) -> list[str]:
    """An option that an earlier command has with the same meaning is only named."""
    blocks = [f"## {name}", escaped(parser.description or "")]
    shared: dict[str, list[str]] = {}
    for group in parser._action_groups:
        rows = []
        for action in group._group_actions:
            if isinstance(action, argparse._HelpAction):
                continue
            written = _written(action)
            meaning = action.help or ""
            owner = first_seen.setdefault((written, meaning), name)
            if owner == name or not action.option_strings:
                rows.append([f"`{written}`", escaped(meaning)])
            else:
                shared.setdefault(owner, []).append(f"`{action.option_strings[0]}`")
        if rows:
            blocks.append(_table([group.title or "", "meaning"], rows))
    for owner, flags in shared.items():
        blocks.append(f"It also takes these options of [{owner}](#{owner}): {', '.join(flags)}.")
    return blocks


def _commands() -> list[str]:
    commands = parsers()[1]
    first_seen: dict[tuple[str, str], str] = {}
    return [block for name in dict.fromkeys(["run", *commands]) for block in _command(name, commands[name], first_seen)]


def _described(method: Method) -> str:
    """A network has its entry in the API. Any other method is described here, by its class and that class's bases."""
    code = without_partial(method.code())
    if inspect.isclass(code):
        return f"See [{code.__name__}](api.md#{code.__name__.lower()})."
    meanings: dict[str, str] = {}
    for base in reversed(type(code).__mro__):
        meanings |= entries(sections(base.__doc__).get("Attributes", ""))
    summary = " ".join(sections(type(code).__doc__)[""].split())
    return " ".join(
        [summary, *(f"`{name}`: {meanings[name]}" for name in method.resolved_arguments() if name in meanings)]
    )


def _arguments() -> list[str]:
    rows = []
    for kind in (catalogue.ALIGNMENT, catalogue.MODEL):
        for name in kind.built_in:
            method = as_method(kind, name)
            defaults = ", ".join(f"{argument}={value!r}" for argument, value in method.resolved_arguments().items())
            rows.append([f"`{name}({defaults})`", _described(method)])
    opening = "[Alignment methods](methods.md#on-the-input) has the formulas of the alignments."
    return ["## Arguments", opening, _table(["method, with its defaults", "meaning"], rows)]


def _flag(name: str, value: Any) -> str:
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{flag}" if value else f"--no-{flag}"
    return f"--{flag} {value}"


def _recipes() -> list[str]:
    rows = [
        [f"`{name}`", f"`{' '.join(_flag(*setting) for setting in settings.items())}`"]
        for name, settings in RECIPES.items()
    ]
    return ["## Recipes", _table(["recipe", "stands for"], rows)]


def _by_limit(of_each_name: Mapping[str, float]) -> list[list[str]]:
    return [
        [", ".join(f"`{name}`" for name, own in of_each_name.items() if own == most), f"{most:,}"]
        for most in sorted(set(of_each_name.values()))
    ]


def _limits() -> list[str]:
    others = {what: most for what, (most, _) in LIMITS_OF_DATA.items()} | {
        "filters in a layer": arguments.MOST_FEATURES,
        "taps in a filter": arguments.MOST_TAPS,
        "combinations in a sweep": limits.MOST_VARIANTS,
        "candidates in a search": limits.MOST_CANDIDATES,
        "pipelines in a study": limits.MOST_PIPELINES,
        "models to train for one pipeline, those of its search included": limits.MOST_JOBS,
        "processes": limits.MOST_PROCESSES,
        "bytes in the file of a start": limits.START_BYTES,
        "bytes in a TOML file": limits.TOML_BYTES,
        "dotted parts in a key of TOML": limits.TOML_KEY_PARTS,
    }
    return [
        "## Limits",
        "Data or a setting past its limit is refused before any work. So is whatever would not fit into the memory.",
        _table(["setting", "largest value"], _by_limit(limits.LARGEST)),
        _table(["setting", "most items"], _by_limit(limits.LONGEST)),
        _table(["what", "most"], ([what, f"{most:,}"] for what, most in others.items())),
    ]


def page() -> str:
    return "\n\n".join([_OPENING, *_commands(), *_arguments(), *_recipes(), *_limits()]) + "\n"
