"""Every dataset class of MOABB, with a simulated recording in place of its files."""

import socket

import mne
import numpy as np
import pytest

from jaxalign import load
from jaxalign.data.moabb_datasets import dataset_classes, make_dataset
from jaxalign.decoding.first_release import EVOKED_TASK_STARTS, IMAGERY_TASK_STARTS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

READ = ("imagery", "p300", "ssvep")
RATE = 100


@pytest.fixture(autouse=True)
def offline(tmp_path, monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("tried to reach a network"))
    monkeypatch.delenv("MOABB_DOWNLOAD_PROVIDER", raising=False)
    for name in ("HOME", "_MNE_FAKE_HOME_DIR", "MNE_DATA", "JAXALIGN_CACHE"):
        monkeypatch.setenv(name, str(tmp_path))


def one_trial_of_each_class(dataset, subject):
    codes = [np.ravel(code)[0] for code in dataset.event_id.values()]
    spacing = round(RATE * (np.abs(dataset.interval).sum() + 1))
    signals = np.random.default_rng(0).normal(0, 1e-5, (3, spacing * (len(codes) + 2)))
    onsets, names = spacing * np.arange(1, len(codes) + 1), list(dataset.event_id)
    signals[2] = 0
    signals[2, onsets] = codes
    raw = mne.io.RawArray(signals, mne.create_info(["C3", "C4", "STI"], RATE, ["eeg", "eeg", "stim"]), verbose="error")
    if 0 in codes:  # A trigger channel cannot hold this code.
        raw.drop_channels("STI").set_annotations(mne.Annotations(onsets / RATE, 0, names))
    return {str((dataset._selected_sessions or "0")[0]): {"0": raw}}


@pytest.mark.parametrize("name", dataset_classes())
def test_it_loads_with_its_own_classes_or_is_refused_for_its_paradigm(name, monkeypatch, refused):
    dataset = make_dataset(name)
    assert not getattr(dataset, "accept", False)
    if dataset.paradigm not in READ:
        with refused(f"{name} has the paradigm '{dataset.paradigm}'"):
            load(name)
        return
    monkeypatch.setattr(type(dataset), "_get_single_subject_data", one_trial_of_each_class)
    monkeypatch.setattr("jaxalign.data.files.formats.check_whole_edf", lambda *_: None)
    trials, hands = load(name, subjects=[dataset.subject_list[0]]), {"left_hand", "right_hand"}
    assert trials.y.tolist() == [one for one in dataset.event_id if one in hands or not hands <= set(dataset.event_id)]
    assert trials.X.shape[2] == pytest.approx(RATE * (dataset.interval[1] - dataset.interval[0]) + 1, abs=1)


def test_the_table_for_decoders_of_the_first_release_agrees_with_moabb():
    datasets = {name: make_dataset(name) for name in dataset_classes()}
    for table, paradigms in ((IMAGERY_TASK_STARTS, READ[:1]), (EVOKED_TASK_STARTS, READ[1:])):
        starts = {name: one.interval[0] for name, one in datasets.items() if one.paradigm in paradigms}
        assert table == {name: start for name, start in starts.items() if start}
