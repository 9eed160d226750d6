"""From a path to its recordings: by a manifest, by BIDS, or by the names of folders and files."""

import functools
import os
import re
from pathlib import Path

from jaxalign.config.selection import Selection
from jaxalign.data.files.bids import bids_entries
from jaxalign.data.files.entry import Entry
from jaxalign.data.files.folders import recordings_in
from jaxalign.data.files.formats import TEXT, open_file
from jaxalign.data.files.identity import identities, stem
from jaxalign.data.files.label_columns import with_labels_of_participants
from jaxalign.data.files.manifest import find_manifest, manifest_entries
from jaxalign.data.naming import natural_key
from jaxalign.data.pointers import require_content
from jaxalign.errors import InputError

# In PhysioNet's motor dataset, T1 and T2 stand for other movements in other runs.
_PHYSIONET = {
    run: task
    for first, task in enumerate(
        ("one fist moved", "one fist imagined", "fists or feet moved", "fists or feet imagined"), 3
    )
    for run in (first, first + 4, first + 8)
}


def is_physionet(entry: Entry) -> bool:
    return entry.task in _PHYSIONET.values()


def _task(path: Path) -> str:
    if physionet := re.fullmatch(r"(?i)S[0-9]{3}R([0-9]{2})", stem(path)):
        return _PHYSIONET.get(int(physionet[1]), "baseline")
    return (re.findall(r"(?<![a-zA-Z0-9])task-([a-zA-Z0-9]+)", path.name) or [""])[0]


def _by_names(folder: Path, selection: Selection) -> tuple[list[Entry], list[str]]:
    recordings, unread = recordings_in(folder, selection)
    top = Path(os.path.commonpath([path.absolute().parent for path in recordings]))
    paths = [path.absolute().relative_to(top) for path in recordings]
    own = re.fullmatch(r"(?i)(sub|subj|subject|participant|patient)[-_ ]?[0-9]+|sub-[a-z0-9]+", top.name)
    who, notes = identities([top.name / path if own else path for path in paths], selection.subject_from)
    entries = [
        Entry(path.as_posix(), functools.partial(open_file, top / path), *one, task=_task(path))
        for path, one in zip(paths, who, strict=True)
    ]
    return entries, notes + unread


def find_entries(path: Path, selection: Selection) -> tuple[list[Entry], list[str]]:
    """The recordings in the order of their trials, and notes."""
    require_content(path)
    if not path.exists():
        raise InputError(f"there is no file or folder {path}; check the path.")
    folder = path.is_dir() and path.suffix.lower() != ".mff"
    manifest = next((file for file in path.iterdir() if file.name.lower() == "manifest.csv"), None) if folder else path
    if manifest:
        require_content(manifest)
    sheet = find_manifest(manifest) if manifest and manifest.suffix.lower() in (*TEXT, ".txt") else None
    if manifest and sheet:
        try:
            return manifest_entries(manifest, sheet, selection.label)
        except InputError as error:
            raise InputError(f"{manifest}: {error}") from None
    if folder and manifest:
        raise InputError(f"{manifest} has no header with the columns file and subject; add one.")
    if not folder:
        ((subject, session, run),), _ = identities([Path(path.name)])
        return [Entry(path.name, functools.partial(open_file, path), subject, session, run, task=_task(path))], []
    is_bids = os.path.lexists(path / "dataset_description.json")
    entries, notes = bids_entries(path) if is_bids else _by_names(path, selection)
    if selection.label:
        entries = with_labels_of_participants(entries, path, selection.label)
    entries.sort(key=lambda entry: [natural_key(name) for name in (entry.subject, entry.session, entry.run)])
    return entries, notes
