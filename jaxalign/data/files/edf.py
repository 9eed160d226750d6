"""EDF, BDF and GDF files: what MNE does not check in them, and channels whose rates differ."""

import functools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np

from jaxalign.config.selection import Selection, reader_keywords
from jaxalign.data.files.recording import Recording
from jaxalign.data.naming import channel_key, eeg_by_name, listed
from jaxalign.errors import InputError
from jaxalign.text import decoded

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
GDF_REJECTED = "1023"


@dataclass(frozen=True)
class EdfHeader:
    """The layout of an EDF or BDF file, whose data is a row of records with some samples of each signal."""

    size: int
    records: float
    record_seconds: float
    discontinuous: bool
    sample_bytes: int
    labels: list[str]
    samples: list[int]  # of each signal in a record

    @classmethod
    def of(cls, path: Path) -> Self:
        with open(path, "rb") as file:
            fixed = file.read(256)
            count = int(_number(fixed[252:256]))
            signals = file.read(256 * max(count, 0))
        return cls(
            size=256 * (count + 1),
            records=_number(fixed[236:244]),
            record_seconds=_number(fixed[244:252]),
            discontinuous=fixed[193:197] == b"DF+D",
            sample_bytes=3 if Path(path).suffix.lower() == ".bdf" else 2,
            labels=[signals[16 * place :][:16].strip().decode("latin-1") for place in range(count)],
            samples=[int(_number(signals[216 * count + 8 * place :][:8])) for place in range(count)],
        )


def _number(field: bytes) -> float:
    try:
        return float(field.split(b"\0")[0].replace(b",", b"."))
    except ValueError:
        raise InputError("its header is cut short, or is not that of EDF or BDF; copy it again or remove it.") from None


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
    if slower := [label for label in eeg if samples[label] < fastest]:
        rates = listed([f"{label} at {samples[label] / (header.record_seconds or 1):g} Hz" for label in slower], 4)
        recording.notes.append(f"Resampled to the {raw.info['sfreq']:g} Hz of the other channels ({rates})")
    return recording


def read_gdf(path: Path, selection: Selection) -> Recording:
    raw = mne.io.read_raw_gdf(path, **reader_keywords(selection.reader_options))
    return Recording(raw, options=("reader_options",), rejection_code=GDF_REJECTED)
