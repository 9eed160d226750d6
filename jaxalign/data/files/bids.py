"""The EEG recordings of a BIDS folder."""

import functools
from pathlib import Path

from jaxalign.data.files.entry import Entry
from jaxalign.data.files.formats import open_file
from jaxalign.data.files.sidecars import bids_entities
from jaxalign.data.naming import listed
from jaxalign.errors import InputError

_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif")


def bids_entries(root: Path) -> tuple[list[Entry], list[str]]:
    """Derivatives are left out. A file that was never fetched is an entry too, and is refused when it is opened."""
    entries, without_eeg = [], []
    for subject in sorted(root.glob("sub-*")):
        folders = [folder for folder in (subject / "eeg", *sorted(subject.glob("ses-*/eeg"))) if folder.is_dir()]
        paths = [path for folder in folders for path in sorted(folder.iterdir()) if _is_recording(path)]
        if not paths and (subject.is_dir() or subject.is_symlink()):
            without_eeg.append(subject.name)
        for path in paths:
            entities = bids_entities(path.name)
            run = "-".join(entities[key] for key in ("acq", "run") if key in entities) or "0"
            who = entities["sub"], entities.get("ses", "0"), run
            entries.append(Entry(path.name, functools.partial(open_file, path), *who, task=entities.get("task", "")))
    if not entries:
        raise InputError(
            f"{root} is a BIDS folder without EEG; expected files such as sub-01/eeg/sub-01_task-a_eeg.edf."
        )
    return entries, [f"No EEG recording was found for {listed(without_eeg)}."] if without_eeg else []


def _is_recording(path: Path) -> bool:
    """MNE reads the later parts of a split file with the first."""
    is_named = path.name.startswith("sub-") and path.stem.endswith("_eeg") and path.suffix.lower() in _SUFFIXES
    return is_named and bids_entities(path.name).get("split", "1").lstrip("0") == "1"
