"""Simulated continuous recordings, and files of them."""

import struct

import mne
import numpy as np
import pandas as pd

NAMES = ["C3", "Cz", "C4", "Pz"]
EVENTS = "1=left,2=right"


def recording(seed=0, rate=128, trials=8, names=NAMES):
    """A trial every 4 s. Code 1 is followed by 3 s of a 12 Hz rhythm on C4, and code 2 by one on C3."""
    random, times = np.random.default_rng(seed), np.arange((4 * trials + 2) * rate) / rate
    x, codes = 10 * random.standard_normal((len(names), len(times))), random.permutation(np.arange(trials) % 2) + 1
    for number, code in enumerate(codes):
        during = (times >= 1 + 4 * number) & (times < 4 + 4 * number)
        x[names.index("C4" if code == 1 else "C3"), during] += 25 * np.sin(2 * np.pi * 12 * times[during] + number)
    raw = mne.io.RawArray(1e-6 * x, mne.create_info(names, rate, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(1 + 4 * np.arange(trials), 0, codes.astype(str)))


def csv_text(raw):
    rows = zip(1000 + raw.times, microvolts(raw), marker_column(raw), strict=True)
    lines = (",".join([f"{time:.3f}", *(f"{value:.3f}" for value in x), str(marker)]) for time, x, marker in rows)
    return "\n".join([",".join(["timestamps", *raw.ch_names, "Marker"]), *lines, ""])


def written(raw, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".csv":
        path.write_text(csv_text(raw))
    elif path.suffix == ".fif":
        raw.save(path, overwrite=True, verbose="error")
    else:
        raw.export(path, overwrite=True, verbose="error")
    return path


def microvolts(raw):
    """(samples, channels)."""
    return 1e6 * raw.get_data().T


def marker_column(raw, width=1, rest=0):
    """The recording's codes, each held for `width` samples."""
    column = np.full(raw.n_times, rest)
    for sample, code in zip(raw.time_as_index(raw.annotations.onset), raw.annotations.description, strict=True):
        column[sample : sample + width] = int(code)
    return column


def classes_of(raw):
    """As `EVENTS` names them."""
    return [{"1": "left", "2": "right"}[code] for code in raw.annotations.description]


def frame_of(raw, names=None, **columns):
    """A table of the time, the channels and further columns."""
    signals = pd.DataFrame(microvolts(raw).round(4), columns=names or raw.ch_names)
    return pd.concat([pd.Series(raw.times, name="time"), signals], axis=1).assign(**columns)


def with_channel(raw, name, values, kind="stim"):
    """The signals without their annotations, and one more channel."""
    info = mne.create_info([*raw.ch_names, name], raw.info["sfreq"], ["eeg"] * len(raw.ch_names) + [kind])
    return mne.io.RawArray(np.vstack([raw.get_data(), values]), info, verbose="error")


def xdf_bytes(*streams):
    """Each stream is its name, type, rate, channel labels, time stamps and rows. Without labels, it holds text."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def sample(stamp, row, is_text):
        values = struct.pack("<BI", 4, len(row)) + row.encode() if is_text else np.asarray(row, "<f8").tobytes()
        return struct.pack("<Bd", 8, stamp) + values

    chunks = [b"XDF:", chunk(1, b"<info><version>1.0</version></info>")]
    for number, (name, kind, rate, labels, stamps, rows) in enumerate(streams, 1):
        channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels or ())
        header = (
            f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(labels or [0])}</channel_count>"
            f"<nominal_srate>{rate}</nominal_srate><channel_format>{'double64' if labels else 'string'}"
            f"</channel_format><desc><channels>{channels}</channels></desc></info>"
        )
        samples = b"".join(sample(stamp, row, not labels) for stamp, row in zip(stamps, rows, strict=True))
        stream = struct.pack("<I", number)
        chunks += [chunk(2, stream + header.encode()), chunk(3, stream + struct.pack("<BI", 4, len(rows)) + samples)]
        chunks.append(chunk(4, stream + struct.pack("<dd", stamps[0], 0)))
    return b"".join(chunks)


def lab(folder, subjects=3, **options):
    for number in range(1, subjects + 1):
        written(recording(number, **options), folder / f"sub-{number}_raw.fif")
    return folder
