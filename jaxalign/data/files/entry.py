"""One recording, and whose it is."""

from collections.abc import Callable
from dataclasses import dataclass

from jaxalign.config.selection import Selection
from jaxalign.data.files.recording import Recording


@dataclass(frozen=True)
class Entry:
    """A recording that is not opened yet, with its subject, session and run."""

    name: str  # for messages
    open: Callable[[Selection], Recording]  # each call gives signals that the caller may change
    subject: str
    session: str = "0"
    run: str = "0"
    events: tuple[str, ...] | None = None  # in place of the selection's
    task: str = ""
    label: str | None = None  # of the whole recording
    lacks_label: bool = False  # whether its cell in the column of the labels is empty
    columns: tuple[str, ...] = ()  # of the table that lists it, for a message
