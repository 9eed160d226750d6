"""The events in the samples of a live marker stream, by the rules for those of an XDF file."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from jaxalign.data.files.clock import RATES
from jaxalign.data.files.events import class_names, code_text

_CODE_CHANNEL = re.compile(r"(?i)(marker|event|trigger|stim|stimulus|label|annotation)s?[ _]?(value|id|code)?|code")
_ONE_TICK = 1.5  # periods


def _code(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    return f"{value:.12g}" if math.isfinite(value) else ""


class MarkerReader:
    """Reads one connection's samples, in their order.

    Attributes:
        is_sparse_text: Whether the stream sends a text now and then.
    """

    def __init__(self, description: Any, events: Sequence[str] | None) -> None:
        is_text = description.dtype == "string"
        self._rate = description.sfreq
        self.is_sparse_text = is_text and self._rate < RATES[0]
        self._labels = [label or "" for label in description.get_channel_names() or ()]
        names_codes = str(description.stype).lower() == "annotations" or bool(
            events and description.n_channels > 1 and class_names(events, self._labels)
        )
        # So mne-lsl sends annotations: the channel's name is the code, and its value the duration.
        self._has_a_channel_for_each_code = names_codes and not is_text and len(self._labels) == description.n_channels
        named = [place for place, label in enumerate(self._labels) if _CODE_CHANNEL.fullmatch(label)]
        self._channel = named[0] if named else 0
        imitates_a_trigger = self._rate > 0 or description.n_channels > 1
        self._rests_at_zero = imitates_a_trigger and not (events and class_names(events, ["0"]))
        self._sends_every_tick = False  # many senders state a rate, and still send one sample for each event
        self._last: tuple[float, list[str]] | None = None

    def _codes(self, row: Sequence[Any]) -> list[str]:
        if self._has_a_channel_for_each_code:
            return [label for label, value in zip(self._labels, row, strict=True) if abs(value) > 0]
        code = _code(row[self._channel])
        is_idle = not code or (self._rests_at_zero and code_text(code) == "0")
        return [] if is_idle else [code]

    def _repeats_within_a_tick(self, samples: list[tuple[float, list[str]]]) -> bool:
        samples = samples if self._last is None else [self._last, *samples]
        return any(
            codes == earlier_codes and (time - earlier_time) * self._rate < _ONE_TICK
            for (earlier_time, earlier_codes), (time, codes) in itertools.pairwise(samples)
        )

    def events(self, rows: Sequence[Sequence[Any]], times: Sequence[float]) -> Iterator[tuple[float, str]]:
        """The time and the code of each. A code that is held over several ticks is one event."""
        samples = [(time, self._codes(row)) for row, time in zip(rows, times, strict=True)]
        if self._rate > 0 and not self._sends_every_tick:
            self._sends_every_tick = self._repeats_within_a_tick(samples)
        for time, codes in samples:
            held = codes if self._last is None else self._last[1]  # the first code began at an unknown time
            self._last = time, codes
            yield from ((time, code) for code in codes if not (self._sends_every_tick and code in held))
