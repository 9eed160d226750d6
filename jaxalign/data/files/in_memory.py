"""`mne.Epochs` and `mne.io.Raw` that a program holds, as recordings."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from jaxalign.data.checks import group_names
from jaxalign.data.files.entry import Entry


def epochs_entries(named: Mapping[str, Any], table: Any = None) -> list[Entry]:
    """Each is one subject's, unless its metadata, or the `table` that MOABB gives with it, has a column `subject`."""
    entries = []
    for name, epochs in named.items():
        if isinstance(epochs, mne.io.BaseRaw):
            entries.append(Entry(f"the recording of subject {name}", epochs.copy, name))
            continue
        epochs = epochs if epochs.preload else epochs.copy().drop_bad(verbose="error")
        columns = table if table is not None else {} if epochs.metadata is None else epochs.metadata
        defaults = {"subject": name, "session": "0", "run": "0"}
        who = np.stack([group_names(key, columns.get(key, value), len(epochs)) for key, value in defaults.items()], 1)
        for one in dict.fromkeys(map(tuple, who.tolist())):
            rows = np.flatnonzero((who == one).all(1))
            part = (lambda e=epochs: e) if len(rows) == len(epochs) else (lambda e=epochs, rows=rows: e[rows])  # type: ignore[misc]
            entries.append(Entry("the epochs of subject {}, session {}, run {}".format(*one), part, *one))
    return entries
