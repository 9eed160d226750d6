"""Simulated continuous recordings, and files of them."""

import mne
import numpy as np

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
    markers = np.zeros(raw.n_times, int)
    markers[raw.time_as_index(raw.annotations.onset)] = [int(code) for code in raw.annotations.description]
    rows = zip(1000 + raw.times, 1e6 * raw.get_data().T, markers, strict=True)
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


def lab(folder, subjects=3, **options):
    for number in range(1, subjects + 1):
        written(recording(number, **options), folder / f"sub-{number}_raw.fif")
    return folder
