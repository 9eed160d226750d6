"""Describing signatures and commands in values that JSON can hold."""

import contextlib
import inspect
import io
import os
import re
from unittest import mock

from jaxalign.cli.main import main


def parameters_of(function):
    """Each named parameter with its kind, its position if it has one, and its default if it has one."""
    described = {}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        entry = {"kind": parameter.kind.description}
        if parameter.kind is not parameter.KEYWORD_ONLY:
            entry["position"] = position
        if parameter.default is not parameter.empty:
            entry["default"] = repr(parameter.default)
        described[parameter.name] = entry
    return described


def help_of(*command):
    """The text of `--help`, in lines too wide to be wrapped."""
    printed = io.StringIO()
    wide_and_plain = mock.patch.dict(os.environ, COLUMNS="1000", NO_COLOR="1")
    with wide_and_plain, contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return printed.getvalue()


def flags_of(*command):
    """Each flag, with whether it takes a value, and the default that its help states, if any."""
    described = {}
    # The help of a long flag starts on the next line, further to the right than any flag.
    text = re.sub(r"\n {4,}", "  ", help_of(*command))
    for invocation, explanation in re.findall(r"^  (-\S+(?: \S+)*)(.*)$", text, re.MULTILINE):
        entry = {"takes_value": not invocation.split()[-1].startswith(("-", "["))}  # brackets make it optional
        if default := re.search(r"\(default: ([^)]*)\)", explanation):
            entry["default"] = default[1]
        for flag in re.findall(r"(?<!\S)-[\w-]+", invocation):
            described[flag] = dict(entry)
    return described


def positional_arguments_of(command):
    section = help_of(command).partition("positional arguments:\n")[2].partition("\n\n")[0]
    return re.findall(r"^  (\S+)", section, re.MULTILINE)
