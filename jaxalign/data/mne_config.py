"""MNE's settings, read without the seconds that importing MNE and MOABB takes."""

import json
import os
import re
from pathlib import Path


def settings() -> dict[str, str]:
    """MNE's configuration file, overridden by the environment, as `mne.get_config` sees them."""
    try:
        stored = dict(json.loads((_home() / ".mne" / "mne-python.json").read_bytes()))
    except (OSError, TypeError, ValueError):
        stored = {}
    return {name: value for name, value in (stored | dict(os.environ)).items() if isinstance(value, str) and value}


def data_folder() -> Path:
    """Where MOABB keeps the recordings."""
    return _resolved(settings().get("MNE_DATA", "~/mne_data"))


def data_folders() -> dict[str, str]:
    """The data folder, and those of single datasets that are set to another place."""
    main = data_folder()
    own = {
        name: _resolved(value)
        for name, value in settings().items()
        if re.fullmatch(r"MNE_DATASETS_(?!FAKE).+_PATH", name)  # MOABB's fake datasets set temporary folders.
    }
    return {"MNE_DATA": str(main)} | {name: str(folder) for name, folder in own.items() if folder != main}


def _resolved(folder: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(folder)))


def _home() -> Path:
    if folder := os.environ.get("_MNE_FAKE_HOME_DIR"):
        return Path(folder)
    if os.name == "nt" and (folder := os.environ.get("APPDATA")) and Path(folder, ".mne").is_dir():
        return Path(folder)
    return Path(os.path.expanduser("~"))
