"""A simulated recording as each headset's program would export it: its file name, the recording, and the text."""

import numpy as np
import pandas as pd

from tests.recordings import marker_column, microvolts, recording

_PLACES = ["C3", "Cz", "C4", "Pz", "O1", "O2", "F3", "F4"]
_START = 1.7e9


def _signals(raw, names, offset=0):
    return pd.DataFrame((microvolts(raw) + offset).round(4), columns=names)


def _in_bursts(raw, size):
    """Time stamps of samples that arrive `size` at a time."""
    samples = np.arange(raw.n_times)
    return (samples // size + 1) * size / raw.info["sfreq"] + samples % size * 1e-5


def _cyton():
    raw = recording(rate=250, trials=4, names=_PLACES)
    table = _signals(raw, [f"EXG Channel {number}" for number in range(8)], -20_000)
    table.insert(0, "Sample Index", np.arange(raw.n_times) % 256.0)
    for number in range(13):
        table[f"Accel Channel {number}" if number < 3 else f"Other {number}"] = 0.5
    table["Timestamp"], table["Marker Channel"] = _START + _in_bursts(raw, 120), marker_column(raw)
    return raw, table


def openbci_gui():
    raw, table = _cyton()
    table["Timestamp (Formatted)"] = pd.to_datetime(table["Timestamp"], unit="s")
    title = "%OpenBCI Raw EXG Data\n%Number of channels = 8\n%Sample Rate = 250 Hz\n"
    return "OpenBCI-RAW-1.txt", raw, title + table.to_csv(index=False).replace(",", ", ")


def brainflow():
    raw, table = _cyton()
    return "BrainFlow-RAW_1.csv", raw, table.to_csv(sep="\t", index=False, header=False, float_format="%.6f")


def emotivpro():
    raw = recording(trials=4)
    table = _signals(raw, [f"EEG.{name}" for name in raw.ch_names], 4200)
    table.insert(0, "Timestamp", _START + raw.times)
    table["EEG.Counter"], table["EEG.RawCq"], table["CQ.C3"] = np.arange(raw.n_times) % 128, 480, 4
    table["MarkerValueInt"] = pd.Series(marker_column(raw)).replace(0, np.nan)
    table["MarkerIndex"] = table["MarkerValueInt"].expanding().count().where(table["MarkerValueInt"] > 0)
    table["POW.C3.Alpha"] = table["EEG.C3"][::16]
    return (
        "a.csv",
        raw,
        "title:a, start timestamp:1, sampling rate:eeg_128;pow_8, samples:9\n" + table.to_csv(index=False),
    )


def openvibe():
    """Two events share each row, and the cue lies a quarter of a second after it."""
    raw = recording(trials=4)
    table = _signals(raw, raw.ch_names)
    table.insert(0, "Epoch", np.arange(raw.n_times) // 32)
    table.insert(0, "Time:128Hz", 100 + raw.times)
    table[["Event Id", "Event Date", "Event Duration"]] = ""
    for onset, code in zip(raw.annotations.onset, raw.annotations.description, strict=True):
        table.iloc[int(128 * onset) - 32, -3:] = f"786:{code}", f"{99.75 + onset}:{100 + onset}", "0:0"
    return "a.csv", raw, table.to_csv(index=False)


def mind_monitor():
    raw = recording(rate=256, trials=4)
    table = _signals(raw, ["RAW_TP9", "RAW_AF7", "RAW_AF8", "RAW_TP10"], 800).assign(Alpha_TP9=0.4, HSI_TP9=1)
    table.insert(0, "TimeStamp", raw.times)
    elements = ["/muse/elements/blink", *(f"/Marker/{code}" for code in raw.annotations.description)]
    markers = pd.DataFrame({"TimeStamp": [0.5, *raw.annotations.onset], "Elements": elements})
    table = pd.concat([markers, table])[[*table, "Elements"]].sort_values("TimeStamp", kind="stable")
    table["TimeStamp"] = pd.to_datetime(_START + table["TimeStamp"], unit="s").dt.round("ms")
    return "a.csv", raw, table.to_csv(index=False)


def unicorn():
    raw = recording(rate=250, trials=4, names=_PLACES)
    table = _signals(raw, [f"EEG {number}" for number in range(1, 9)])
    others = {"ACC X": 0.1, "CNT": 1 + np.arange(raw.n_times), "BAT": 80, "VALID": 1, "DT": 4}
    return "a.csv", raw, table.assign(**others, STATUS=marker_column(raw)).to_csv(index=False)


EXPORTS = {
    "OpenBCI GUI": openbci_gui,
    "BrainFlow": brainflow,
    "EmotivPRO": emotivpro,
    "OpenViBE": openvibe,
    "Mind Monitor": mind_monitor,
    "Unicorn": unicorn,
}
