"""From what the user names as data to `Trials`."""

import os
import re
from pathlib import Path
from typing import Any

from jaxalign.data.moabb_cohort import load_moabb
from jaxalign.data.npz import load_npz
from jaxalign.data.simulated import load_simulated
from jaxalign.data.stream import Stream, collect
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.settings import Selection


def load(data: str | os.PathLike[str] | Trials = "simulated", **selection: Any) -> Trials:
    """Load trials from a MOABB dataset's class name, an `.npz` file, "simulated", or other `Trials`.

    The keywords are `subjects`, `paradigm`, `classes`, `channels`, `band`, `window` and `rate`.

    Example:
        >>> load("simulated", subjects="1-2", channels="C3,Cz,C4").X.shape
        (192, 3, 449)
    """
    return load_selection(data, Selection.from_keywords(selection))


def load_selection(data: str | os.PathLike[str] | Trials, selection: Selection) -> Trials:
    """Like `load`, with the settings as one value.

    Every call gives a new, writable `X` with the same bits, which the caller may overwrite.
    """
    selection = Selection(**{name: getattr(selection, name) for name in Selection.names()})
    if isinstance(data, Trials):
        return collect(Stream.of(data), selection)
    if not isinstance(data, str | os.PathLike):
        raise InputError(
            f"data is of the type {type(data).__name__}, expected a MOABB dataset's name, the path of an .npz file, "
            "'simulated', or arrays wrapped as Trials(X, y, subject)."
        )
    if data == "simulated":
        return load_simulated(selection)
    if isinstance(data, str) and re.fullmatch(r"[\w-]+", data):
        return load_moabb(data, selection)
    return load_npz(Path(os.path.expanduser(data)), selection)
