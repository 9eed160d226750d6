"""The streams of an XDF file."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxalign.errors import InputError


@dataclass(frozen=True)
class XdfStream:
    """One stream of a file. `labels`, `types` and `units` have an entry for each channel, which may be empty."""

    number: int  # its place in the file, from 1
    name: str
    device: str
    kind: str
    rate: float  # 0 for a stream that sends only when something happens
    is_text: bool
    labels: list[str]
    types: list[str]
    units: list[str]
    values: np.ndarray  # (samples, channels)
    seconds: np.ndarray

    @classmethod
    def of(cls, stream: dict[str, Any], number: int) -> Self:
        info = stream["info"]
        is_text = _text(info, "channel_format") == "string"
        values = np.asarray(stream["time_series"], object if is_text else None)
        described = _child(_child(info, "desc"), "channels")
        channels = described.get("channel", []) if isinstance(described, dict) else []
        if len(channels) != values.shape[1]:
            channels = [None] * values.shape[1]
        return cls(
            number=number,
            name=_text(info, "name"),
            device=_text(info, "source_id"),
            kind=_text(info, "type").lower(),
            rate=float(_text(info, "nominal_srate") or 0),
            is_text=is_text,
            labels=[_text(channel, "label") for channel in channels],
            types=[_text(channel, "type") for channel in channels],
            units=[_text(channel, "unit") for channel in channels],
            values=values,
            seconds=stream["time_stamps"],
        )


def _child(element: Any, tag: str) -> Any:
    """pyxdf gives an XML element as a dict of lists."""
    return (element.get(tag) or [None])[0] if isinstance(element, dict) else None


def _text(element: Any, tag: str) -> str:
    return str(_child(element, tag) or "").strip()


class _Errors(logging.Handler):
    """Collects the errors of pyxdf, which logs a part that it cannot read and goes on without it."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.found: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.found.append(record.getMessage())


def read_streams(path: Path) -> list[XdfStream]:
    """Those that hold samples, on one clock."""
    import pyxdf

    logger, errors = logging.getLogger("pyxdf"), _Errors()
    logger.addHandler(errors)
    try:
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    finally:
        logger.removeHandler(errors)
    if errors.found:
        raise InputError(f"a part of it is missing ({' '.join(errors.found[0].split())[:80]}); copy it again.")
    return [XdfStream.of(stream, number) for number, stream in enumerate(streams, 1) if len(stream["time_stamps"])]
