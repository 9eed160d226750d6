"""Reading what earlier releases left in `stored`.

`record.py` wrote the folders that `current.RELEASES` names. All else is from the first release, commit 519d59f.
"""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from jaxalign import Trials

STORED = Path(__file__).parent / "stored"
CHANNELS = ("C3", "C4", "F3", "F4")
TEXT_COLUMNS = ("subject", "session", "run", "source", "fold", "label", "predicted", "weights")


def simulated_trials(name="two-classes"):
    """Four simulated subjects, with two sessions of 16 trials each.

    They are stored, because a study folder belongs to the exact bits of its trials.
    """
    arrays = stored_arrays(f"simulated/{name}")
    return Trials(**arrays, sfreq=64.0, ch_names=CHANNELS, name="simulated")


def stored_json(name):
    return json.loads((STORED / f"{name}.json").read_text())


def stored_arrays(name):
    with np.load(STORED / f"{name}.npz", allow_pickle=False) as arrays:
        return dict(arrays)


def read_csv(file):
    return pd.read_csv(file, dtype=dict.fromkeys(TEXT_COLUMNS, str))


def stored_tables(name):
    """The tables in a zip file, by their names without `.csv`."""
    with zipfile.ZipFile(STORED / f"{name}.zip") as archive:
        files = [file for file in archive.namelist() if file.endswith(".csv")]
        return {Path(file).stem: read_csv(archive.open(file)) for file in files}


def tables_in(folder):
    """The tables in a study folder, by their names without `.csv`."""
    return {path.stem: read_csv(path) for path in sorted(folder.glob("*.csv"))}


def with_plain_folds(table):
    """A table as Python gets it. A file puts an apostrophe before the names of some folds, for spreadsheets."""
    return table.assign(fold=table["fold"].str.removeprefix("'"))


def unpack(name, folder):
    """Copy a stored folder to a place where a test may change it."""
    with zipfile.ZipFile(STORED / f"{name}.zip") as archive:
        archive.extractall(folder)
    return folder
