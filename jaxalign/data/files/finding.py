"""From a path to its recordings: by a manifest, by BIDS, or by the names of folders and files."""

import functools
import os
import re
from pathlib import Path
from typing import Any

from jaxalign.data.files.csv_recording import has_time
from jaxalign.data.files.delimited import find_sheet
from jaxalign.data.files.entry import Entry
from jaxalign.data.files.formats import SUFFIXES, TEXT, checked, open_file
from jaxalign.data.files.identity import identities, stem
from jaxalign.data.files.manifest import find_manifest, manifest_entries
from jaxalign.data.naming import listed, natural_key
from jaxalign.errors import InputError

_MOST_FILES = 200_000
_SMALL_TABLE = 64 << 10
_COMPANIONS = (".vmrk", ".amrk", ".eeg", ".fdt", ".json", ".md", ".event", ".dpa", ".cef")
# In PhysioNet's motor dataset, T1 and T2 stand for other movements in other runs.
_PHYSIONET = {
    run: task
    for first, task in enumerate(
        ("one fist moved", "one fist imagined", "fists or feet moved", "fists or feet imagined"), 3
    )
    for run in (first, first + 4, first + 8)
}


def _walk(folder: Path) -> list[Path]:
    """All visible files. Linked folders are entered once."""
    found, seen = [], {os.path.realpath(folder)}

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename} ({error.strerror}); change its permissions or move it.")

    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        bundles = [name for name in folders if name.lower().endswith(".mff")]
        found += [Path(parent, name) for name in (*files, *bundles) if not name.startswith((".", "~$"))]
        places = {name: os.path.realpath(Path(parent, name)) for name in sorted(folders) if name not in bundles}
        folders[:] = [name for name, real in places.items() if not name.startswith((".", "__")) and real not in seen]
        seen.update(places.values())
        if len(found) + len(seen) > _MOST_FILES:
            raise InputError(
                f"{folder} holds over {_MOST_FILES:,} files; name the folder of the recordings, or a manifest."
            )
    return found


def _is_recording(path: Path, names: set[Path]) -> bool:
    name = path.name.lower()
    if not name.endswith(SUFFIXES):
        return False
    if (later := re.fullmatch(r"(.*)-[0-9]+(\.fif)", path.name)) and path.with_name("".join(later.groups())) in names:
        return False  # MNE reads the later parts of a split file with the first
    small_table = name.endswith(TEXT) and path.is_file() and 0 < path.stat().st_size < _SMALL_TABLE
    return (
        not small_table
        or find_sheet(
            path, lambda cells: has_time(cells) or (len(cells) > 2 and all(map(_is_number, cells))), _SMALL_TABLE
        )
        is not None
    )


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[0-9 .,]+", cell))


def _task(path: Path) -> str:
    if physionet := re.fullmatch(r"(?i)S[0-9]{3}R([0-9]{2})", stem(path)):
        return _PHYSIONET.get(int(physionet[1]), "baseline")
    return (re.findall(r"(?<![a-zA-Z0-9])task-([a-zA-Z0-9]+)", path.name) or [""])[0]


def _by_names(folder: Path, files: list[Path]) -> tuple[list[Entry], list[str]]:
    names = set(files)
    recordings = sorted(path for path in files if _is_recording(path, names))
    if not recordings:
        raise InputError(f"{folder} holds no recording; expected files that end in {', '.join(SUFFIXES)}.")
    top = Path(os.path.commonpath([path.absolute().parent for path in recordings]))
    paths = [path.absolute().relative_to(top) for path in recordings]
    own = re.fullmatch(r"(?i)(sub|subj|subject|participant|patient)[-_ ]?[0-9]+|sub-[a-z0-9]+", top.name)
    who, notes = identities([top.name / path if own else path for path in paths])
    entries = [
        Entry(path.as_posix(), functools.partial(open_file, top / path), *one, task=_task(path))
        for path, one in zip(paths, who, strict=True)
    ]
    others = [path.name for path in sorted(names - set(recordings)) if not path.name.lower().endswith(_COMPANIONS)]
    return entries, notes + [f"Not read: {listed(others, 4)}."] * bool(others)


def _bids(folder: Path) -> tuple[list[Entry], list[str]]:
    import mne_bids

    def opened(path: Any) -> Any:
        return checked(mne_bids.read_raw_bids(path))

    kinds = [".edf", ".bdf", ".vhdr", ".set", ".fif"]
    paths = mne_bids.find_matching_paths(folder, datatypes="eeg", suffixes="eeg", extensions=kinds, ignore_nosub=True)
    entries = []
    for path in (path for path in paths if path.split in (None, "01") and path.fpath.exists()):
        run = "-".join(filter(None, (path.acquisition, path.run))) or "0"
        who = path.subject, path.session or "0", run
        entries.append(Entry(path.basename, functools.partial(opened, path), *who, task=path.task or ""))
    if not entries:
        raise InputError(
            f"{folder} is a BIDS folder without EEG; expected files such as sub-01/eeg/sub-01_task-a_eeg.edf."
        )
    return entries, []


def find_entries(path: Path) -> tuple[list[Entry], list[str]]:
    """The recordings in the order of their trials, and notes."""
    if not path.exists():
        raise InputError(f"there is no file or folder {path}; check the path.")
    folder = path.is_dir() and path.suffix.lower() != ".mff"
    manifest = next((file for file in path.iterdir() if file.name.lower() == "manifest.csv"), None) if folder else path
    sheet = find_manifest(manifest) if manifest and manifest.suffix.lower() in (*TEXT, ".txt") else None
    if manifest and sheet:
        try:
            return manifest_entries(manifest, sheet)
        except InputError as error:
            raise InputError(f"{manifest}: {error}") from None
    if folder and manifest:
        raise InputError(f"{manifest} has no header with the columns file and subject; add one.")
    if not folder:
        ((subject, session, run),), _ = identities([Path(path.name)])
        return [Entry(path.name, functools.partial(open_file, path), subject, session, run, task=_task(path))], []
    entries, notes = _bids(path) if (path / "dataset_description.json").exists() else _by_names(path, _walk(path))
    return sorted(
        entries, key=lambda entry: [natural_key(name) for name in (entry.subject, entry.session, entry.run)]
    ), notes
