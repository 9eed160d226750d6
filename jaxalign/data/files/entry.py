"""One recording, and whose it is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Entry:
    name: str  # for messages
    open: Callable[[], Any]  # gives a new `mne.io.Raw` or `mne.Epochs`, in volts
    subject: str
    session: str = "0"
    run: str = "0"
    events: tuple[str, ...] | None = None  # in place of the selection's
    task: str = ""
