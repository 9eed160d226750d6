"""Writing trials for other tools, in forms that `load` reads back."""

import contextlib
import json
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from jaxalign.data import exports
from jaxalign.data.to_mne import bare_epochs
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.results.files import file_name
from jaxalign.results.tables import write_table


def check_new(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder; name a new one.")


@contextlib.contextmanager
def _whole(folder: Path) -> Iterator[Path]:
    """A folder whose files move into `folder` once all are written."""
    check_new(folder)
    (partial := folder / ".partial").mkdir(parents=True)
    try:
        yield partial
        for path in list(partial.iterdir()):
            path.rename(folder / path.name)
    finally:
        shutil.rmtree(partial)


def save_npz(trials: Trials, folder: Path) -> None:
    names = ("X", "y", "subject", "session", "run", "sfreq", "ch_names")
    arrays = {name: getattr(trials, name) for name in names if getattr(trials, name) is not None}
    if trials.block is not None:
        arrays[exports.BLOCK] = trials.block
    if "aligned" in trials.preprocessing:
        arrays[exports.ALIGNED] = json.dumps(trials.preprocessing["aligned"])
    with _whole(folder) as partial:
        np.savez(partial / "aligned.npz", allow_pickle=False, **arrays)


def save_fif(trials: Trials, folder: Path) -> None:
    """A file for each run, and a manifest. The values stand as microvolts."""
    if trials.sfreq is None or trials.ch_names is None:
        raise InputError("FIF needs a rate and channel names; add sfreq and ch_names to the data, or choose npz.")
    who, rows = pd.DataFrame({name: getattr(trials, name) for name in ("subject", "session", "run")}), []
    with _whole(folder) as partial:
        for key, table in who.groupby(list(who), sort=False):
            epochs = bare_epochs(trials[table.index.to_numpy()], trials.classes)
            epochs.save(partial / (name := f"{file_name(*key)}-epo.fif"), verbose="error")
            rows.append((name, *key))
        write_table(partial / "manifest.csv", pd.DataFrame(rows, columns=["file", *who]))
