"""The errors and the warning that users see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Raised when data, a setting or your own code cannot be used.

    It is a `ValueError`. Its message is one line that gives the cause and the fix.

    Examples:
        >>> import jaxalign, numpy as np
        >>> try:
        ...     jaxalign.covariance(np.zeros(100))
        ... except jaxalign.InputError as error:
        ...     print(error)
        got shape (100,), expected signals (..., channels, times).
    """


class UnknownNameError(InputError):
    """A name that is not among the known ones. Callers that know why it was asked for can reword it."""

    kind: str
    value: str
    known: str


class SeveralTasksError(InputError):
    """Recordings of several tasks. A caller that knows which one it needs can ask again."""

    tasks: tuple[str, ...]


class Terminated(KeyboardInterrupt):
    """The process was asked to end, as by `scancel`. It is handled as Ctrl-C is, so training saves its checkpoints."""


class AlignmentWarning(UserWarning):
    """Warns that an alignment gave a result, but that the data makes the result doubtful.

    It is issued in these cases:

    - A group holds no signal, or is a single trial.
    - One trial has over 100 times the power of the others, and so dominates the Euclidean mean covariance.
    - Trials with a singular covariance were regularised for the Riemannian mean, or that mean did not converge.
    - An MNE object has channels of several types, whose units may differ.

    Examples:
        >>> import warnings
        >>> import jaxalign, numpy as np
        >>> x = np.random.default_rng(0).normal(size=(20, 4, 100))
        >>> x[3] *= 1000  # an artefact
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     aligned = jaxalign.euclidean_align(x)
        >>> caught[0].category is jaxalign.AlignmentWarning
        True
    """


def unknown(kind: str, value: object, known: Iterable[object], most: int = 24) -> UnknownNameError:
    """An error for a name that is not among the known ones, suggesting the nearest and listing `most` of them."""
    names = [str(name) for name in known]
    by_lowercase = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(value).lower(), by_lowercase, n=1)
    hint = f" Did you mean {by_lowercase[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(names[:most]) + (f", ... ({len(names)} in all)" if len(names) > most else "")
    error = UnknownNameError(f"unknown {kind} {str(value)!r}.{hint} Choose from: {listed}.")
    error.kind, error.value, error.known = kind, str(value), listed
    return error
