"""Folders of recordings: formats, identities, events, and what is reconciled or refused."""

import shutil
from pathlib import PurePath

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
import scipy.signal

from jaxalign import load
from jaxalign.data.duplicates import duplicates
from jaxalign.data.files.identity import identities
from jaxalign.data.naming import eeg_by_name
from jaxalign.data.trials import Trials
from tests.recordings import EVENTS, NAMES, lab, recording, written
from tests.reference import error


def by_hand(raw):
    """The trials in microvolts, by MNE alone."""
    raw = raw.copy().filter(8, 32, method="iir", verbose="error")
    events, _ = mne.events_from_annotations(raw, int, verbose="error")
    return mne.Epochs(raw, events, {"left": 1, "right": 2}, 0, 3, None, preload=True, verbose="error")


def assert_trials(trials, *raws, limit=1e-6, samples=385):
    epochs = [by_hand(raw).resample(128, verbose="error") for raw in raws]
    assert error(trials.X, 1e6 * np.concatenate([one.get_data()[..., :samples] for one in epochs])) < limit
    assert trials.y.tolist() == [["left", "right"][code - 1] for one in epochs for code in one.events[:, 2]]


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".vhdr", ".set", ".fif", ".csv"])
def test_each_format_whole_and_cut_short(tmp_path, refused, suffix):
    path = written(recording(), tmp_path / f"S1{suffix}")
    assert_trials(load(tmp_path, events=EVENTS), recording(), limit=1e-3)
    data = path.with_suffix(".eeg") if suffix == ".vhdr" else path
    content = data.read_bytes()
    data.write_bytes(content[: content.index(b",", len(content) // 2) if suffix == ".csv" else len(content) // 2])
    with refused(f"S1{suffix}"):
        load(tmp_path, events=EVENTS)


def test_the_first_sample_of_a_file_need_not_be_zero_and_a_trigger_channel_gives_events(tmp_path):
    raw, trigger = recording(), np.zeros((1, recording().n_times))
    trigger[0, raw.time_as_index(raw.annotations.onset)] = [int(code) for code in raw.annotations.description]
    info = mne.create_info([*NAMES, "STI 014"], 128, ["eeg"] * 4 + ["stim"])
    written(mne.io.RawArray(np.vstack([raw.get_data(), trigger]), info, 999, verbose="error"), tmp_path / "a_raw.fif")
    assert_trials(load(tmp_path, events={1: "left", 2: "right"}), raw)


def test_recordings_in_memory_are_read_and_left_as_they_are():
    raws = [recording(1), recording(2)]
    trials = load({"ann": raws[0], "bo": raws[1]}, events=EVENTS)
    assert_trials(trials, recording(1), recording(2))
    assert trials.subjects == ("ann", "bo")
    assert np.array_equal(raws[0].get_data(), recording(1).get_data())


@pytest.mark.parametrize(
    "processed",
    [
        lambda raw: raw.resample(103).crop(0, 30),
        lambda raw: raw.set_eeg_reference(verbose="error"),
        lambda raw: raw.set_eeg_reference(["Cz"], verbose="error").filter(1, 40, verbose="error").resample(200),
    ],
    ids=["resampled and cropped", "average reference", "all at once"],
)
def test_a_processed_copy_is_a_duplicate(processed):
    raws = [recording(seed, trials=12) for seed in range(5)]
    (found,) = duplicates(load([*raws, processed(raws[1].copy())], events=EVENTS))
    assert {found.first[0], found.second[0]} == {"2", "6"}


def test_trials_that_share_a_strong_response_are_no_duplicates():
    x = np.random.default_rng(0).standard_normal((600, 2, 200))
    x[:, 0, 50:90] += 30 * np.sin(np.arange(40))
    x[::7] = 0
    assert not duplicates(Trials(x, np.zeros(600, int), np.arange(600) // 6))


def test_bids(tmp_path, refused):
    for seed, (subject, session, task) in enumerate(
        [("01", "a", "mi"), ("01", "b", "mi"), ("02", "a", "mi"), ("02", "a", "p3")]
    ):
        raw = mne.io.read_raw(written(recording(seed), tmp_path / "source.edf"), verbose="error")
        path = mne_bids.BIDSPath(subject, session, task, datatype="eeg", root=tmp_path / "bids")
        mne_bids.write_raw_bids(raw, path, event_id={"1": 1, "2": 2}, verbose="error")
    shutil.copytree(tmp_path / "bids/sub-01", tmp_path / "bids/derivatives/clean/sub-01")
    trials = load(tmp_path / "bids", events=EVENTS, tasks="mi")
    assert_trials(trials, *map(recording, range(3)), limit=1e-3)
    assert (trials.subject[::8].tolist(), trials.session[::8].tolist()) == (["01", "01", "02"], ["a", "b", "a"])
    with refused("different tasks"):
        load(tmp_path / "bids", events=EVENTS)


def test_channels_units_and_rates_are_reconciled_with_a_note(tmp_path):
    raws = [recording(seed, names=[*NAMES, "Oz"][: 4 + (seed == 1)]) for seed in range(4)]
    odd = raws[2].copy().reorder_channels(NAMES[::-1]).rename_channels({"C3": "EEG c3-Ref", "Cz": "CZ.."})
    for seed, raw in enumerate([raws[0], raws[1], odd.apply_function(lambda x: 1e6 * x), raws[3].resample(256)]):
        written(raw, tmp_path / f"subject{seed}/a_raw.fif")
    trials = load(tmp_path, events=EVENTS)
    assert_trials(trials, *(raw.pick(NAMES) for raw in raws), samples=384)
    for note in (
        "cut to 384",
        "Left out the channel Oz",
        "Multiplied by 1e-06",
        "Resampled from 256 to 128 Hz: subject3",
    ):
        assert note in " ".join(trials.notes)


def test_every_dropped_trial_is_counted(tmp_path):
    raw = recording()
    raw.annotations.append(
        [6, 10, 13, 33],
        [0.5, 0, 0, 0],
        ["BAD_blink", "boundary", "1" if raw.annotations[3]["description"] == "2" else "2", "1"],
    )
    trials = load(written(raw, tmp_path / "a_raw.fif"), events=EVENTS)
    assert len(trials.y) == 5
    for note in (
        "marked as bad: 1 in",
        "across a gap in the recording: 1 in",
        "onset with another: 2 in",
        "edge of a recording: 1 in",
    ):
        assert note in " ".join(trials.notes)


def test_refusals_name_the_cause(tmp_path, refused, monkeypatch):
    lab(tmp_path)
    cases = {
        "unknown event '3'": {"events": "1=left,3=right"},
        "two classes": {"events": "1=left,1=right"},
        "sub-1_raw.fif: unknown channel 'C5'": {"channels": "C5"},
        "band reaches 70": {"band": "8,70"},
        "no trial is left": {"window": "0,100"},
        "the limit is 1,000,000": {"window": "0,1e9"},
    }
    for cause, selection in cases.items():
        with refused(cause):
            load(tmp_path, **selection)
    written(
        recording().apply_function(lambda x: np.where(np.arange(len(x)) == 256, np.nan, x), "Cz"),
        tmp_path / "sub-4_raw.fif",
    )
    with refused(r"sub-4_raw.fif: channel Cz holds NaN or infinity at 2.00 s"):
        load(tmp_path)
    written(recording().rename_channels(lambda name: f"E{NAMES.index(name)}"), tmp_path / "sub-4_raw.fif")
    with refused("sub-4_raw.fif has E0"):
        load(tmp_path)


@pytest.mark.parametrize(
    ("paths", "wanted"),
    [
        ("S001/S001R04.edf S002/S002R12.edf", "1,0,4 2,0,12"),
        ("subject1/session2/data_7.csv Subject_10/day1/x.csv", "1,2,data_7 10,1,x"),
        ("sub-ab_ses-pre_run-01_eeg.edf", "ab,pre,01"),
        ("alice/a.edf alice/b.edf bob/p300.edf", "alice,0,a alice,0,b bob,0,p300"),
        ("A01T.gdf A01E.gdf ann_2.gdf", "A01,0,A01T A01,0,A01E ann,0,ann_2"),
        ("alice/s1.edf bob/s1.edf", "subject or a session"),
        ("subject1/a.edf extra/a.edf", "names no subject"),
        ("subject1/sub2.edf", "two values"),
        ("B0301T.gdf B0302T.gdf B0401T.gdf", "a subject's and a session's"),
        ("A1001.edf A1002.edf", "A1001,0,A1001 A1002,0,A1002"),
    ],
)
def test_identities(refused, paths, wanted):
    paths = list(map(PurePath, paths.split()))
    if "," in wanted:
        assert " ".join(map(",".join, identities(paths)[0])) == wanted
    else:
        with refused(wanted):
            identities(paths)


def test_what_is_not_eeg_is_told_by_its_name():
    assert eeg_by_name(["EEG Fp1-Ref", "C3", "C4", "HEOG", "Right AUX", "X1", "Label"]) == ["EEG Fp1-Ref", "C3", "C4"]
    numbered = [f"A{number}" for number in range(1, 17)]
    assert eeg_by_name([*numbered, "Status", "EMG1"]) == numbered


def test_epochs_from_files_lists_and_moabb(tmp_path):
    raws = recording(1), recording(2)
    epochs = list(map(by_hand, raws))
    for name, one in zip(("ann", "bo"), epochs, strict=True):
        one.save(tmp_path / f"{name}-epo.fif", verbose="error")
    whole = mne.concatenate_epochs([one.copy().set_annotations(None) for one in epochs], verbose="error")
    labels, table = load(epochs).y, pd.DataFrame({"subject": np.repeat([7, 8], 8), "session": "0", "run": "0"})
    sources = {
        ("ann", "bo"): tmp_path,
        ("1", "2"): epochs,
        ("x", "y"): dict(zip("xy", epochs, strict=True)),
        ("7", "8"): (whole, labels, table),
        ("8", "9"): (1e6 * whole.get_data(), labels, table.assign(subject=table["subject"] + 1)),
    }
    for subjects, source in sources.items():
        assert_trials(trials := load(source), *raws)
        assert trials.subjects == subjects
    assert error(load(epochs, window="1,2").X, load(epochs).X[..., 128:257]) == 0


def test_the_filter_options(tmp_path):
    path, x = written(recording(), tmp_path / "a_raw.fif"), 1e6 * recording().get_data()
    sections = np.vstack(
        [
            scipy.signal.tf2sos(*scipy.signal.iirnotch(50, 30, 128)),
            scipy.signal.butter(3, 2, "high", fs=128, output="sos"),
        ]
    )
    for causal, apply in ((True, scipy.signal.sosfilt), (False, scipy.signal.sosfiltfilt)):
        wanted = apply(sections, x)[:, 9 * 128 : 12 * 128 + 1]
        found = load(path, band=2, filter_order=3, notch=50, causal=causal, average_reference=True).X[2]
        assert error(found, wanted - wanted.mean(0)) < 1e-5


@pytest.mark.slow
def test_physionet_as_plain_files_equals_moabb(recordings, monkeypatch, refused):
    monkeypatch.setenv("MNE_DATA", str(folder := recordings / "mne_data"))
    selection = {"subjects": "1-3", "events": "T1=left_hand,T2=right_hand"}
    plain, moabb = load(folder, runs="4,8,12", **selection), load("PhysionetMI", subjects="1-3")
    for field in ("X", "y", "subject", "session", "run"):
        assert np.array_equal(getattr(plain, field), getattr(moabb, field))
    with refused("one fist imagined in run 4, 8, 12; fists or feet imagined in run 6"):
        load(folder, **selection)


def test_the_muse_folder(recordings):
    trials = load(recordings / "eeg/muse-p300", paradigm="p300", events="1=other,2=target")
    assert (trials.subjects, trials.ch_names, trials.sfreq) == (
        ("1", "2", "3", "5"),
        ("TP9", "AF7", "AF8", "TP10"),
        256,
    )
    assert np.unique(trials.y, return_counts=True)[1].tolist() == [1316, 245]
    assert load(recordings / "eeg/muse-p300", subjects=1).preprocessing["band"] == [0.5, 45]
