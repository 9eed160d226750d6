"""The entry point. It imports nothing heavy until a command runs."""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from jaxalign import __version__
from jaxalign.cli import align, bench, inspect, predict, report, run, stream, train
from jaxalign.cli.arguments import MAY_REPEAT
from jaxalign.config.study import BY_ALIGNMENT
from jaxalign.errors import InputError, Terminated, unknown


class _Parser(argparse.ArgumentParser):
    """An argument parser that raises its errors, so that each is printed as one line."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help.")


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr, flush=True)


def _unraisable(event: Any) -> None:
    """After one write has failed, orbax's other writes report to an event loop that it has closed."""
    if str(event.exc_value) != "Event loop is closed":
        sys.__unraisablehook__(event)


def _words(argv: Sequence[str]) -> list[str]:
    """argparse would take the value in `--window -0.5,2` for a flag, and drop the first of two equal flags."""
    words: list[str] = []
    for word in argv:
        if re.match(r"-[0-9.]", word) and words and re.fullmatch(r"--[^=]+", words[-1]):
            word = f"{words.pop()}={word}"
        if words[-1:] == ["--combine"] and word != BY_ALIGNMENT:  # else it would take the data for its value
            words[-1] = "--combine=true"
        flag = word.partition("=")[0]
        if flag.startswith("--") and flag not in MAY_REPEAT and any(one.partition("=")[0] == flag for one in words):
            raise InputError(f"{flag} is given twice; give it once, and join the items of a list with commas.")
        words.append(word)
    return words


def parsers() -> tuple[argparse.ArgumentParser, Mapping[str, argparse.ArgumentParser]]:
    """That of the program, and by name those of its commands."""
    parser = _Parser(prog="jaxalign", description="Fast EEG alignment and cross-subject decoding studies.")
    parser.add_argument("--version", action="version", version=f"jaxalign {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for module in (inspect, run, report, align, train, predict, stream, bench):
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=module.__doc__,
            description=module.__doc__,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
        )
        command.set_defaults(execute=module.execute)
        module.add_arguments(command)
    return parser, commands.choices


def _parse(argv: Sequence[str] | None) -> dict[str, Any]:
    parser, commands = parsers()
    words = _words(sys.argv[1:] if argv is None else argv)
    if words and not words[0].startswith("-") and words[0] not in commands:
        raise unknown("command", words[0], commands)
    arguments, spare = parser.parse_known_args(words)
    name = vars(arguments).pop("command")
    if spare and spare[0].startswith("-"):
        flags = [flag for action in commands[name]._actions for flag in action.option_strings]
        raise unknown("option", spare[0].partition("=")[0], flags)
    if spare:
        raise InputError(f"did not expect {spare[0]!r}; join the items of a list with commas and no spaces.")
    return vars(arguments)


def _status(argv: Sequence[str] | None) -> int:
    try:
        arguments = _parse(argv)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            return arguments.pop("execute")(arguments)
    except InputError as error:
        _say("error", error)
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # else the exit would try to flush it again
        return 141
    except MemoryError:
        _say("error", "the memory ran out. Finished work is kept: free some, or use fewer subjects or channels.")
        return 1
    except OSError as error:
        _say("error", f"{error}. Finished work is kept: mend the cause and run the command again.")
        return 1
    except KeyboardInterrupt as interrupt:
        _say("interrupted", "finished work is kept, and the same command goes on from there.")
        return 143 if isinstance(interrupt, Terminated) else 130


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal cannot show
    sys.unraisablehook = _unraisable
    status = _status(argv)
    if status and "jax" in sys.modules and sys.modules["jax"].distributed.is_initialized():
        sys.stdout.flush()
        os._exit(status)  # JAX's own exit would wait minutes for the other processes
    return status
