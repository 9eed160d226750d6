"""`mne.Epochs` and `mne.io.Raw` that a program holds, as recordings."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np

from jaxalign.config.selection import Selection
from jaxalign.data.checks import group_names
from jaxalign.data.files.annotations import rename_to_pauses
from jaxalign.data.files.edf import GDF_NEW_SEGMENT, GDF_REJECTED
from jaxalign.data.files.edf_triggers import mark_biosemi_pauses
from jaxalign.data.files.eeglab import NUMERIC_BOUNDARY, events_from_file
from jaxalign.data.files.entry import Entry
from jaxalign.data.files.recording import Recording
from jaxalign.runtime.resources import require_memory


def _open_raw(raw: Any, selection: Selection) -> Recording:
    """It is read by the conventions of the format that it came from."""
    suffixes = {Path(name).suffix.lower() for name in raw.filenames if name}
    require_memory(8 * len(raw.ch_names) * int(raw.n_times) if raw.preload else 0, "copying it", "pass fewer channels")
    raw = raw.copy()
    if suffixes & {".set", ".fdt"}:
        rename_to_pauses(raw, NUMERIC_BOUNDARY)
    if ".gdf" in suffixes:
        rename_to_pauses(raw, [GDF_NEW_SEGMENT])
    if ".bdf" in suffixes and "Status" in raw.ch_names:
        mark_biosemi_pauses(raw, raw.get_data(["Status"])[0])
    return Recording(raw, rejection_code=GDF_REJECTED if ".gdf" in suffixes else None)


def _open_epochs(epochs: Any, rows: np.ndarray, selection: Selection) -> Recording:
    """Cutting does not change epochs, so they need no copy."""
    part = epochs if len(rows) == len(epochs) else epochs[rows]
    return Recording(part, events_from_file(part, selection))


def epochs_entries(named: Mapping[str, Any], table: Any = None) -> list[Entry]:
    """Each is one subject's, unless its metadata, or the `table` that MOABB gives with it, has a column `subject`."""
    entries = []
    for name, epochs in named.items():
        if isinstance(epochs, mne.io.BaseRaw):
            entries.append(Entry(f"the recording of subject {name}", functools.partial(_open_raw, epochs), name))
            continue
        epochs = epochs if epochs.preload else epochs.copy().drop_bad(verbose="error")
        columns = table if table is not None else {} if epochs.metadata is None else epochs.metadata
        defaults = {"subject": name, "session": "0", "run": "0"}
        who = np.stack([group_names(key, columns.get(key, value), len(epochs)) for key, value in defaults.items()], 1)
        for one in dict.fromkeys(map(tuple, who.tolist())):
            rows = np.flatnonzero((who == one).all(1))
            part = functools.partial(_open_epochs, epochs, rows)
            entries.append(Entry("the epochs of subject {}, session {}, run {}".format(*one), part, *one))
    return entries
