"""The codes of a trigger channel in an EDF or BDF file. MNE truncates them, so that a 3 stored as 2.99998 is a 2."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from jaxalign.data.files.edf_header import EdfHeader

TRIGGER_LABELS = ("status", "trigger")
_BIOSEMI_RANGE = (-262144, 262143)  # of its EEG in microvolts, which it also states for the status channel
_NEW_EPOCH_BIT = 1 << 16
_KEPT_BITS = 2**17 - 1  # as in MNE


def _stored_values(path: Path, header: EdfHeader, place: int) -> np.ndarray:
    """One signal's integers, as they stand in the file."""
    width = header.sample_bytes
    record_bytes = width * sum(header.samples)
    records = (Path(path).stat().st_size - header.size) // record_bytes
    first = width * sum(header.samples[:place])
    file = np.memmap(path, np.uint8, "r", header.size, (records, record_bytes))
    octets = np.array(file[:, first : first + width * header.samples[place]]).reshape(-1, width)
    unsigned = octets @ 256 ** np.arange(width)
    return unsigned - (octets[:, -1] >= 128) * 256**width


def trigger_codes(path: Path, header: EdfHeader, place: int) -> np.ndarray:
    """The values that the signal's two ranges give, rounded. BioSemi and some others mean the stored integers."""
    stored = _stored_values(path, header, place)
    low, high = header.physical_ranges[place]
    stored_low, stored_high = header.digital_ranges[place]
    values = low + (stored - stored_low) * (high - low) / (stored_high - stored_low or 1)
    codes = np.round(values).astype(np.int64)
    if header.sample_bytes == 3:
        is_biosemi = header.units[place].lower() == "boolean" or (low, high) == _BIOSEMI_RANGE
        loses_levels = len(np.unique(codes)) < len(np.unique(stored))
        means_stored = is_biosemi or loses_levels or np.abs(values - codes).max() > 0.25
    else:
        means_stored = np.ptp(codes) == 0
    return (stored if means_stored else codes) & _KEPT_BITS


def as_channel(codes: np.ndarray, label: str, sfreq: float) -> Any:
    return mne.io.RawArray(codes[None].astype(float), mne.create_info([label], sfreq, "stim"), verbose="error")


def mark_biosemi_pauses(raw: Any, status: np.ndarray) -> None:
    """BioSemi raises a bit of the status channel wherever saving starts again."""
    is_raised = (status.astype(np.int64) & _NEW_EPOCH_BIT) > 0
    starts = np.flatnonzero(is_raised[1:] & ~is_raised[:-1]) + 1
    seconds = starts * (raw.n_times / len(status)) / raw.info["sfreq"]
    raw.annotations.append(raw.first_time + seconds, np.zeros(len(starts)), ["boundary"] * len(starts))
