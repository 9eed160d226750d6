"""The errors and the warning that users see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user gave cannot be used. The message is one line with the cause and the fix."""


class UnknownNameError(InputError):
    """A name that is not among the known ones. Callers that know why it was asked for can reword it."""

    kind: str
    value: str
    known: str


class Terminated(KeyboardInterrupt):
    """The process was asked to end, as by `scancel`. It is handled as Ctrl-C is, so training saves its checkpoints."""


class AlignmentWarning(UserWarning):
    """Alignment gave a result, but the data made it less trustworthy."""


def unknown(kind: str, value: object, known: Iterable[object]) -> UnknownNameError:
    """An error for a name that is not among the known ones, suggesting the nearest."""
    names = [str(name) for name in known]
    by_lowercase = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(value).lower(), by_lowercase, n=1)
    hint = f" Did you mean {by_lowercase[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(names[:24]) + (f", ... ({len(names)} in all)" if len(names) > 24 else "")
    error = UnknownNameError(f"unknown {kind} {str(value)!r}.{hint} Choose from: {listed}.")
    error.kind, error.value, error.known = kind, str(value), listed
    return error
