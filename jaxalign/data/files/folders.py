"""Which files of a folder are recordings."""

import os
import re
from pathlib import Path

from jaxalign.config.selection import Selection
from jaxalign.data.files.formats import OTHER_SUFFIXES, SUFFIXES, TEXT
from jaxalign.data.files.headers import holds_samples
from jaxalign.data.files.sidecars import sidecars_of
from jaxalign.data.naming import listed
from jaxalign.data.pointers import missing_content
from jaxalign.errors import InputError

_MOST_FILES = 200_000
_SMALL_TABLE = 64 << 10
_COMPANIONS = (".vmrk", ".amrk", ".eeg", ".fdt", ".json", ".md", ".event", ".dpa", ".cef", ".rs3")
# Files that have the suffix of a recording, and hold something else.
_NO_RECORDING = re.compile(
    r".*[-_](eve|annot|ave|cov|ica|proj|trans|fwd|inv|src|bem|sol|dig|info|fiducials)\.fif(\.gz)?"  # MNE
    r"|.*_(events|channels|electrodes|scans)\.tsv"  # BIDS
    r"|.*_intervalmarker\.csv|.*\.md\.edf"  # EmotivPRO's lists of markers, and its motion sensors
    r"|openbci-raw-aux-.*"
)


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


def _is_recording(path: Path, files: set[Path], selection: Selection) -> bool:
    """For a file that has the suffix of one."""
    name = path.name.lower()
    if _NO_RECORDING.fullmatch(name):
        return False
    if (later := re.fullmatch(r"(.*)-[0-9]+(\.fif)", path.name)) and path.with_name("".join(later.groups())) in files:
        return False  # MNE reads the later parts of a split file with the first
    if name.startswith("brainflow-raw") and any(path.parent.glob("OpenBCI-RAW*.txt")):
        return False  # the OpenBCI GUI saves each recording twice, and only the other file names its columns
    if not name.endswith((*TEXT, ".txt")):
        return True
    if missing_content(path):
        return name.endswith(TEXT)
    if name.endswith(TEXT) and path.stat().st_size >= _SMALL_TABLE:
        return True
    return holds_samples(path, selection)


def recordings_in(folder: Path, selection: Selection) -> tuple[list[Path], list[str]]:
    """The recordings at any depth, and a note of the files that are not read."""
    files = set(_walk(folder))
    kinds = [SUFFIXES, *((suffix,) for suffix in OTHER_SUFFIXES)]
    if selection.signals:
        kinds = [(".xdf",), (".mat",), *kinds]
    for suffixes in kinds:
        named = sorted(path for path in files if path.name.lower().endswith(suffixes))
        if recordings := [path for path in named if _is_recording(path, files, selection)]:
            break
    else:
        if arrays := sorted(path for path in files if path.suffix.lower() == ".npz"):
            raise InputError(f"{folder} holds no recording; for its ready trials, name the file {arrays[0]}.")
        if any(path.suffix.lower() == ".npy" for path in files):
            raise InputError(f"{folder} holds .npy arrays; save their trials, classes and subjects in one .npz file.")
        endings = ", ".join((*SUFFIXES, *OTHER_SUFFIXES))
        raise InputError(f"{folder} holds no recording; expected files that end in {endings}, or a manifest.csv.")
    sidecars = set().union(*map(sidecars_of, recordings))
    unread = sorted(path for path in files - set(recordings) if path.absolute() not in sidecars)
    names = [path.name for path in unread if not path.name.lower().endswith(_COMPANIONS)]
    return recordings, [f"Not read: {listed(names, 4)}."] if names else []
