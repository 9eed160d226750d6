"""Opening a file through MNE, so that damage gives one clear line and is never read past."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne

from jaxalign.data.files.csv_recording import read_csv_recording
from jaxalign.errors import InputError

TEXT = (".csv", ".tsv")
# Files that MNE reads by their name alone. A manifest may name any other kind that `mne.io.read_raw` takes.
SUFFIXES = (".edf", ".bdf", ".gdf", ".vhdr", ".ahdr", ".set", ".fif", ".fif.gz", ".cnt", ".mff", ".cdt", ".nedf", *TEXT)
_EPOCHS = tuple(f"{mark}epo.fif{packed}" for mark in "-_" for packed in ("", ".gz"))
_CUT_SHORT = ("outside data range", "Invalid tag with only")


def check_whole_edf(raw: Any, advice: str) -> None:
    """MNE reads what there is of a truncated file."""
    (path,) = raw.filenames
    with open(path, "rb") as file:
        header = file.read(256)
    records, seconds = (float(field.strip(b"\0 ")) for field in (header[236:244], header[244:252]))
    if (found := raw.n_times / raw.info["sfreq"]) < (records - 0.5) * seconds:
        raise InputError(f"{path} ends after {found:g} of its {records * seconds:g} s; {advice}.")
    if header[193:197] == b"DF+D":
        raise InputError(f"{path} has gaps (EDF+D), across which MNE misplaces events; export it as a continuous file.")


@contextlib.contextmanager
def reading(name: str) -> Iterator[None]:
    """Around any use of a recording. MNE only warns of some files that are cut short."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        try:
            yield
        except InputError as error:
            error.args = (str(error) if Path(name).name in str(error) else f"{name}: {error}",)
            raise
        except MemoryError:
            raise
        except Exception as error:  # each format has its own reader, and they raise all kinds
            cause = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
            raise InputError(f"cannot read {name} ({cause}); if it is damaged, copy it again or remove it.") from error
    for text in (str(warning.message) for warning in caught):
        if any(sign in text for sign in _CUT_SHORT):
            raise InputError(f"{name} is cut short ({' '.join(text.split())[:120]}); copy it again or remove it.")


def checked(raw: Any) -> Any:
    if str(raw.filenames[0]).lower().endswith((".edf", ".bdf")):
        check_whole_edf(raw, "copy it again or remove it")
    return raw


def open_file(path: Path) -> Any:
    """An `mne.io.Raw` or `mne.Epochs`, whose signals may still be on disk."""
    name = path.name.lower()
    if name.endswith((*TEXT, ".txt")):
        return read_csv_recording(path)
    if name.endswith(_EPOCHS):
        return mne.read_epochs(path, proj=False, preload=False)
    try:
        return checked(mne.io.read_raw(path))
    except TypeError:
        if not name.endswith(".set"):
            raise
        return mne.read_epochs_eeglab(path)
