"""The tables that common headsets and their programs export."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from jaxalign.data.files.delimited import plain


@dataclass(frozen=True)
class Layout:
    """What a program's columns mean. Each pattern matches the `plain` name of a column in full.

    Attributes:
        program: The program's name, for messages.
        signature: The header is this program's if each of these patterns matches a column.
        eeg: The columns of EEG.
        markers: The columns of events, beside those with a usual name such as `marker`.
        time: The column of time stamps, if it has no usual name such as `time`.
        counter: The column that counts the samples.
        stated_rate: Finds the rate in the header or in the lines above it.
        rates: The rates that the headsets have. Their time stamps are too rough to do more than choose among them.
        microvolts: Whether the program always writes microvolts.
        idle_codes: Codes that the program writes by itself, and that are no events unless the user names them.
        marker_index: The column that numbers the markers. It is negative where one ends, and that row is no event.
    """

    program: str
    signature: tuple[str, ...]
    eeg: str = r".*"
    markers: str | None = None
    time: str | None = None
    counter: str | None = None
    stated_rate: str | None = None
    rates: tuple[float, ...] = ()
    microvolts: bool = True
    idle_codes: str | None = None
    marker_index: str | None = None

    def fits(self, names: Sequence[str]) -> bool:
        return all(any(re.fullmatch(pattern, name) for name in names) for pattern in self.signature)


OPENVIBE = Layout(
    "OpenViBE",
    signature=(r"time:[0-9.]+hz", "epoch"),
    time=r"time:[0-9.]+hz",
    stated_rate=r"time:([0-9]+(?:\.[0-9]+)?)hz",
    microvolts=False,
)
LAYOUTS = (
    Layout(
        "OpenBCI GUI or BrainFlow",
        signature=("sample index", r"e[xe]g channel 0"),
        eeg=r"e[xe]g channel [0-9]+",
        counter="sample index",
        stated_rate=r"sample rate = ([0-9]+(?:\.[0-9]+)?)",
        rates=(125, 200, 250, 256, 500, 1000, 1600),
    ),
    Layout(
        "EmotivPRO",
        signature=(r"eeg\.[a-z]+[0-9z]+", r"eeg\.counter|markervalueint"),
        eeg=r"eeg\.[a-z]{1,3}([0-9]+h?|z)",
        markers=r"markervalueint|eeg\.markerhardware",
        stated_rate=r"sampling rate:\s*(?:eeg_)?([0-9]+)",
        rates=(128, 256),
        marker_index="markerindex",
    ),
    OPENVIBE,
    Layout(
        "Mind Monitor",
        signature=("timestamp", "raw tp9"),
        eeg=r"raw .*",
        markers="elements",
        rates=(220, 256),
        idle_codes=r"/muse/.*",
    ),
    Layout(
        "Unicorn Recorder",
        signature=("eeg 1", "eeg 8", r"cnt|valid|validation indicator|battery level|accelerometer x"),
        eeg=r"eeg [1-8]",
        markers=r"status|trig",
        counter=r"cnt|counter",
        rates=(250,),
    ),
    Layout("muse-lsl", signature=("timestamps", "tp9", "af7", "af8", "tp10"), rates=(220, 256), microvolts=False),
)
OTHER = Layout("", signature=(), microvolts=False)

# BrainFlow writes no header. By the number of columns: the counter's place, the first EEG column and the EEG's width.
_BRAINFLOW_BOARDS = {
    7: (0, 1, 4),  # Muse 2016
    8: (0, 1, 4),  # Muse 2 and S
    15: (0, 1, 4),  # Ganglion
    19: (15, 0, 8),  # Unicorn
    24: (0, 1, 8),  # Cyton
    32: (0, 1, 16),  # Cyton with Daisy
}


def find_layout(names: Sequence[str]) -> Layout:
    names = list(map(plain, names))
    return next((layout for layout in LAYOUTS if layout.fits(names)), OTHER)


def implied_header(first_row: Sequence[str], title: str) -> list[str] | None:
    """The names of the columns, for the exports that have no header: BrainFlow's, and the OpenBCI GUI's before 5.0."""
    first_row = first_row if first_row[-1] else first_row[:-1]
    names = [""] * len(first_row)
    if stated := re.search(r"(?s)%OpenBCI.*%Number of channels = ([0-9]{1,3})\b", title):
        counter, first, width = 0, 1, int(stated[1])
        if width >= len(names):
            return None
    elif len(names) in _BRAINFLOW_BOARDS and not title and re.fullmatch(r"[12][0-9]{9}\.[0-9]+", first_row[-2]):
        counter, first, width = _BRAINFLOW_BOARDS[len(names)]
        if not re.fullmatch(r"[0-9]+(\.0*)?", first_row[counter]):
            return None
        names[-2:] = "Timestamp", "Marker"
    else:
        return None
    names[counter] = "Sample Index"
    names[first : first + width] = [f"EXG Channel {number}" for number in range(width)]
    return names
