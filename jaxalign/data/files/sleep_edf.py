"""The cassette recordings of Sleep-EDF (Kemp et al., 2000), fetched by MNE. A night is a session."""

import dataclasses
import functools

import mne
import numpy as np

from jaxalign.config.selection import Selection
from jaxalign.data.files.edf import check_whole_edf
from jaxalign.data.files.entry import Entry
from jaxalign.data.files.loading import load_entries
from jaxalign.data.files.recording import Recording
from jaxalign.data.moabb_guard import fetching
from jaxalign.data.naming import find_labels
from jaxalign.data.trials import Trials

_SUBJECTS = [str(number) for number in range(83) if number not in (39, 68, 69, 78, 79)]
_STAGES = {
    f"Sleep stage {code}": name for code, name in zip("W1234R", ("W", "N1", "N2", "N3", "N3", "REM"), strict=True)
}
_SECONDS, _WAKE_SECONDS = 30, 30 * 60


def _night(signals: str, hypnogram: str, selection: Selection) -> Recording:
    """With an event for every scored 30 s, from half an hour before sleep to half an hour after."""
    raw = mne.io.read_raw_edf(signals, include=["EEG Fpz-Cz", "EEG Pz-Oz"])
    check_whole_edf(raw, "copy it again or remove it")
    scored = mne.read_annotations(hypnogram)
    stages = [
        (onset, _STAGES[stretch["description"]])
        for stretch in scored
        if stretch["description"] in _STAGES
        for onset in stretch["onset"] + _SECONDS * np.arange(stretch["duration"] // _SECONDS)
    ]
    asleep = [onset for onset, name in stages if name != "W"] or [np.nan]
    first, last = asleep[0] - _WAKE_SECONDS, min(asleep[-1] + _WAKE_SECONDS, raw.times[-1])
    kept = [stage for stage in stages if first <= stage[0] <= last]
    raw.set_annotations(mne.Annotations([onset for onset, _ in kept], 0, [name for _, name in kept]))
    return Recording(raw)


def load_sleep_edf(selection: Selection) -> Trials:
    entries = []
    for subject in find_labels("subject", selection.subjects or _SUBJECTS, _SUBJECTS):
        for night in (1, 2):
            with fetching(f"subject {subject} of SleepEDF"):
                files = mne.datasets.sleep_physionet.age.fetch_data([int(subject)], [night], on_missing="ignore")
            entries += [Entry(pair[0], functools.partial(_night, *pair), subject, str(night)) for pair in files]
    return load_entries(entries, "SleepEDF", dataclasses.replace(selection, paradigm="sleep", every_code=True))
