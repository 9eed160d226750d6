"""EDF, BDF and GDF files: what MNE does not check in them, and channels whose rates differ."""

import functools
import re
import statistics
from pathlib import Path
from typing import Any

import mne
import numpy as np

from jaxalign.config.selection import Selection, reader_keywords
from jaxalign.data.files.annotations import rename_to_pauses
from jaxalign.data.files.edf_header import EdfHeader
from jaxalign.data.files.edf_triggers import TRIGGER_LABELS, as_channel, mark_biosemi_pauses, trigger_codes
from jaxalign.data.files.recording import Recording
from jaxalign.data.naming import channel_key, eeg_by_name, listed
from jaxalign.errors import InputError
from jaxalign.text import decoded

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
GDF_REJECTED = "1023"
GDF_NEW_SEGMENT = "32766"

# In volts. MNE takes any spelling but these for volts.
_MNE_UNITS = {"uV": 1e-6, "\N{MICRO SIGN}V": 1e-6, "\x83\xcaV": 1e-6, "mV": 1e-3}
_UNITS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "\N{MICRO SIGN}v": 1e-6, "\xe2\xb5v": 1e-6, "microv": 1e-6, "nv": 1e-9}


def _record_starts(path: Path, header: EdfHeader) -> np.ndarray:
    """In seconds. EDF+ writes each at the start of the record's annotations."""
    places = [place for place, label in enumerate(header.labels) if label in _ANNOTATIONS]
    if not places:
        return np.array([])
    first = header.size + header.sample_bytes * sum(header.samples[: places[0]])
    starts = []
    with open(path, "rb") as file:
        for offset in range(first, Path(path).stat().st_size, header.sample_bytes * sum(header.samples)):
            file.seek(offset)
            if start := re.match(rb"[+-][0-9]+(\.[0-9]*)?", file.read(32)):
                starts.append(float(start[0]))
    return np.array(starts)


def check_whole_edf(raw: Any, advice: str) -> None:
    """MNE reads what there is of a truncated file, and joins the records of a file with gaps."""
    (path,) = raw.filenames
    header, found = EdfHeader.of(path), raw.n_times / raw.info["sfreq"]
    if found < (header.records - 0.5) * header.record_seconds:
        raise InputError(f"{path} ends after {found:g} of its {header.records * header.record_seconds:g} s; {advice}.")
    if header.discontinuous and len(starts := _record_starts(path, header)):
        delays = starts - starts[0] - header.record_seconds * np.arange(len(starts))
        if np.abs(delays).max() > 1 / raw.info["sfreq"]:
            raise InputError(
                f"{path} has gaps (EDF+D), across which MNE misplaces events; export each part as a continuous file."
            )


def _unit_factors(header: EdfHeader, eeg: list[str]) -> dict[str, float]:
    """For the channels whose unit MNE does not know, where the EEG's units differ. A blank one is like the others."""
    units = {label: unit for label, unit in zip(header.labels, header.units, strict=True) if label in eeg}
    volts = {label: _MNE_UNITS.get(unit) or _UNITS.get(unit.lower()) for label, unit in units.items()}
    stated = [size for size in volts.values() if size]
    if not stated or len(set(units.values())) == 1:
        return {}
    return {label: volts[label] or statistics.mode(stated) for label, unit in units.items() if unit not in _MNE_UNITS}


def _read_triggers(recording: Recording, path: Path, header: EdfHeader) -> None:
    raw = recording.data
    typed = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"]
    for place, label in enumerate(header.labels):
        if label in typed or (label in recording.left_out and label.lower() in TRIGGER_LABELS):
            codes = trigger_codes(path, header, place)
            sfreq = header.samples[place] / (header.record_seconds or 1)
            recording.other_rates[label] = functools.partial(as_channel, codes, label, sfreq)
            if header.sample_bytes == 3 and label.lower() == "status":
                mark_biosemi_pauses(raw, codes)


def read_edf(path: Path, selection: Selection) -> Recording:
    """MNE raises all channels to the highest rate among them, so those faster than the EEG are left out."""
    header, keywords = EdfHeader.of(path), reader_keywords(selection.reader_options)
    samples = {
        label: count for label, count in zip(header.labels, header.samples, strict=True) if label not in _ANNOTATIONS
    }
    if not samples:
        raise InputError("it holds annotations but no signals; remove it, or list the recordings in a manifest.")
    chosen = set(map(channel_key, selection.channels or ()))
    eeg = [label for label in samples if channel_key(label) in chosen] or eeg_by_name(list(samples)) or list(samples)
    fastest = max(samples[label] for label in eeg)
    faster = [label for label, count in samples.items() if count > fastest]

    # Latin-1 gives each byte a character, so the annotations reach `decoded` unchanged.
    read = functools.partial(mne.io.read_raw, path, encoding="latin-1")
    if faster and "include" not in keywords:
        keywords["exclude"] = [*faster, *np.atleast_1d(keywords.get("exclude", [])).tolist()]
    raw = read(**keywords)
    if "encoding" not in keywords:
        texts = {str(text) for text in raw.annotations.description if not text.isascii()}
        raw.annotations.rename({text: decoded(text.encode("latin-1"), "an annotation") for text in texts})
    check_whole_edf(raw, "copy it again or remove it")

    recording = Recording(raw, left_out=faster, options=("reader_options",))
    for label in (label for label, count in samples.items() if count != fastest):
        recording.other_rates[label] = functools.partial(read, include=[label])
    _read_triggers(recording, path, header)
    recording.factors = _unit_factors(header, eeg) if "units" not in keywords else {}
    if slower := [label for label in eeg if samples[label] < fastest]:
        rates = listed([f"{label} at {samples[label] / (header.record_seconds or 1):g} Hz" for label in slower], 4)
        recording.notes.append(f"Resampled to the {raw.info['sfreq']:g} Hz of the other channels ({rates})")
    return recording


def read_gdf(path: Path, selection: Selection) -> Recording:
    raw = mne.io.read_raw_gdf(path, **reader_keywords(selection.reader_options))
    rename_to_pauses(raw, [GDF_NEW_SEGMENT])
    return Recording(raw, options=("reader_options",), rejection_code=GDF_REJECTED)
