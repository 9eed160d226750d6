"""Opening a file with the reader of its format, so that any fault gives one clear line and is never read past."""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import mne

from jaxalign.config.selection import Selection, reader_keywords
from jaxalign.data.files.annotations import restore_bad_stretches
from jaxalign.data.files.csv_recording import read_csv_recording
from jaxalign.data.files.edf import check_whole_edf, read_edf, read_gdf
from jaxalign.data.files.eeglab import read_eeglab
from jaxalign.data.files.matlab import read_matlab
from jaxalign.data.files.recording import Recording
from jaxalign.data.files.sidecars import apply_sidecars
from jaxalign.data.files.xdf import read_xdf
from jaxalign.data.pointers import require_content
from jaxalign.errors import InputError
from jaxalign.runtime.resources import require_memory

__all__ = ["OTHER_SUFFIXES", "SUFFIXES", "TEXT", "check_whole_edf", "open_file", "reading"]

TEXT = (".csv", ".tsv")
SUFFIXES = (".edf", ".bdf", ".gdf", ".vhdr", ".ahdr", ".set", ".fif", ".fif.gz", ".cnt", ".mff", ".cdt", ".nedf", *TEXT)
"""Files that are recordings by their name. A manifest may name any other kind that `mne.io.read_raw` takes."""

OTHER_SUFFIXES = (".xdf", ".dap", ".txt", ".mat")
"""Files that often lie beside recordings, as their originals, notes or labels. The first kind goes before the later."""

_EPOCHS = re.compile(r".*[-_]epo\.fif(\.gz)?")
_PARTS = {".vhdr": (".eeg", ".vmrk"), ".ahdr": (".eeg", ".amrk"), ".set": (".fdt",)}
_READ_AT_ONCE = {".mat": 6, ".set": 4, ".xdf": 8}  # the memory that reading takes, over the size of the file
_EXTRA_READERS = ("antio", "curryreader", "mffpy")
_LATEST_MARKER_SECONDS = 2.0  # after the last sample of a whole recording


@contextlib.contextmanager
def reading(name: str) -> Iterator[None]:
    """Around any use of a recording. MNE only warns of a FIF file that is cut short."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        try:
            yield
        except InputError as error:
            error.args = (str(error) if Path(name).name in str(error) else f"{name}: {error}",)
            raise
        except MemoryError:
            raise InputError(
                f"reading {name} takes more memory than is free; check that it is whole, or split it."
            ) from None
        except Exception as error:  # each format has its own reader, and they raise all kinds
            raise _unreadable(name, error) from error
    if any("Invalid tag with only" in str(warning.message) for warning in caught):
        raise InputError(f"{name} is cut short; copy it again or remove it.")


def _unreadable(name: str, error: Exception) -> InputError:
    cause = " ".join(str(error).split())
    missing = [package for package in _EXTRA_READERS if package in cause]
    if missing and (isinstance(error, ImportError) or "install" in cause):
        return InputError(f"reading {name} needs the package {missing[0]}; run pip install {missing[0]}.")
    return InputError(
        f"cannot read {name} ({type(error).__name__}: {cause[:200]}); check that it is a whole recording of this "
        "format, or set reader_options."
    )


def _read_with_mne(path: Path, selection: Selection) -> Recording:
    keywords = reader_keywords(selection.reader_options)
    if _EPOCHS.fullmatch(path.name.lower()):
        data = mne.read_epochs(path, **keywords, preload=False)
    else:
        data = mne.io.read_raw(path, **keywords)
    return Recording(data, options=("reader_options",))


def _read_brainvision(path: Path, selection: Selection) -> Recording:
    """The header seldom gives the length, so only markers far beyond the end show that the signals are cut short."""
    recording = _read_with_mne(path, selection)
    raw, markers = recording.data, path.with_suffix(_PARTS[path.suffix.lower()][1])
    if markers.is_file():
        onsets = mne.read_annotations(markers, raw.info["sfreq"]).onset
        end = raw.n_times / raw.info["sfreq"]
        if (onsets > end + _LATEST_MARKER_SECONDS).sum() > 1:  # one may say that the recording stopped
            raise InputError(
                f"it ends after {end:.1f} s, and has markers up to {onsets.max():.1f} s, so it is cut short; copy it "
                f"again, or delete the later markers from {markers.name}."
            )
    return recording


def _read_cnt(path: Path, selection: Selection) -> Recording:
    """ANT Neuro and Neuroscan both use this suffix."""
    with path.open("rb") as file:
        read = mne.io.read_raw_ant if file.read(4) in (b"RIFF", b"RF64") else mne.io.read_raw_cnt
    try:
        return Recording(read(path, **reader_keywords(selection.reader_options)), options=("reader_options",))
    except RuntimeError as error:
        if "data_format" not in str(error):
            raise
        raise InputError(
            "its header does not show whether samples have 16 or 32 bits; set reader_options to data_format=int16 or "
            "data_format=int32."
        ) from None


def _refuse_array(path: Path, selection: Selection) -> Recording:
    raise InputError(
        "an .npy file has no classes, subjects or rate; save its trials with those in an .npz file, or pass them as "
        "Trials(X, y, subject)."
    )


_READERS: dict[str, Callable[[Path, Selection], Recording]] = {
    **dict.fromkeys((*TEXT, ".txt"), read_csv_recording),
    **dict.fromkeys((".edf", ".bdf"), read_edf),
    **dict.fromkeys((".vhdr", ".ahdr"), _read_brainvision),
    ".cnt": _read_cnt,
    ".gdf": read_gdf,
    ".mat": read_matlab,
    ".npy": _refuse_array,
    ".set": read_eeglab,
    ".xdf": read_xdf,
}


def open_file(path: Path, selection: Selection) -> Recording:
    suffix = path.suffix.lower()
    for part in (path, *map(path.with_suffix, _PARTS.get(suffix, ()))):
        require_content(part)
    require_memory(_READ_AT_ONCE.get(suffix, 0) * path.stat().st_size, "reading it", "split the file")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        recording = _READERS.get(suffix, _read_with_mne)(path, selection)
    for text in (str(warning.message) for warning in caught):
        if "Invalid tag with only" in text:
            raise InputError("it is cut short; copy it again or remove it.")
        if "outside data range" in text:
            recording.notes.append("Markers that lie outside the data were left out")
    if suffix == ".vhdr":
        restore_bad_stretches(recording.data)
    apply_sidecars(recording, path, selection)
    return recording
