"""What every reader returns: the signals, and what the file says about them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from jaxalign.data.files.events import Event


@dataclass
class Recording:
    """An opened recording.

    Attributes:
        data: An `mne.io.Raw` or `mne.Epochs` in volts, whose signals may still be on disk.
        events: The events, if the reader found them itself. Otherwise they are in `data`.
        notes: What the user should know. The names of the recordings are added to each.
        left_out: Channels that are not EEG, and that `data` does not hold.
        options: Those of `FORMAT_OPTIONS` that this file's reader follows.
        unit_known: Whether the format or the user vouches for the unit, so that it must not be corrected.
        without_events: What to tell the user if the recording has no place for events.
        other_rates: For each channel with another rate than the EEG, and each trigger channel that MNE would misread,
            a function that opens it alone.
        factors: What turns a channel of `data` into volts, if its reader did not know the unit.
        event_columns: The names of the columns of its table of events.
        rejection_code: The code of the events that mark rejected trials.
    """

    data: Any
    events: list[Event] | None = None
    notes: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    options: tuple[str, ...] = ()
    unit_known: bool = False
    without_events: str | None = None
    other_rates: dict[str, Callable[[], Any]] = field(default_factory=dict)
    factors: dict[str, float] = field(default_factory=dict)
    rejection_code: str | None = None
    event_columns: tuple[str, ...] = ()

    def rename_channels(self, names: dict[str, str]) -> None:
        self.data.rename_channels(names)
        self.other_rates = {names.get(name, name): opened for name, opened in self.other_rates.items()}
        self.factors = {names.get(name, name): factor for name, factor in self.factors.items()}
