import json
import os
import socket
import threading

import mne
import moabb.datasets
import numpy as np
import pytest
import requests
from moabb.datasets.base import BaseDataset
from moabb.paradigms import P300, SSVEP, LeftRightImagery, MotorImagery

from jaxalign import load
from jaxalign.data import cache, moabb_guard, moabb_reader

pytestmark = pytest.mark.filterwarnings("ignore:::(mne|moabb)", "ignore:.*standard_1005")

EDF_FOLDER = "MNE-eegbci-data/files/eegmmidb/1.0.0"


@pytest.fixture(autouse=True)
def offline(tmp_path, monkeypatch):
    """An empty home and cache, and no way out to a network."""

    def blocked(*args, **options):
        pytest.fail("tried to reach a network")

    monkeypatch.setattr(socket, "getaddrinfo", blocked)
    monkeypatch.setattr(socket.socket, "connect", blocked)
    for name in ("MNE_DATA", "MNE_DATASETS_EEGBCI_PATH", "MOABB_DOWNLOAD_PROVIDER"):
        monkeypatch.delenv(name, raising=False)
    for name in ("HOME", "_MNE_FAKE_HOME_DIR", "JAXALIGN_CACHE"):
        monkeypatch.setenv(name, str(tmp_path))


@pytest.fixture
def physionet(recordings, monkeypatch):
    monkeypatch.setenv("MNE_DATA", str(recordings / "mne_data"))
    return recordings / "mne_data" / EDF_FOLDER


@pytest.fixture
def toy(monkeypatch):
    """A MOABB dataset of three simulated subjects. `changes` alters a subject's recordings, and `reads` lists them."""

    class Toy(BaseDataset):
        def __init__(self):
            super().__init__([1, 2, 10], 2, Toy.events, "Toy", [0, 2], Toy.kind)

        def data_path(self, subject, path=None, force_update=False, update_path=None, verbose=None):
            return []

        def _get_single_subject_data(self, subject):
            Toy.reads.append(subject)
            return {session: {"0": self._run(subject, int(session[0]))} for session in ("0train", "1test")}

        def _run(self, subject, session):
            signals = np.random.default_rng([subject, session]).normal(0, 1e-5, (5, 160 * 28))
            signals[4] = 0
            signals[4, 160 * np.arange(2, 26, 4)] = [1, 2, 3, 2, 1, 3]
            info = mne.create_info(["Fp2", "C3", "C4", "EOG", "STI"], 160, ["eeg"] * 3 + ["eog", "stim"])
            return Toy.changes.get(subject, lambda raw: raw)(mne.io.RawArray(signals, info, verbose="error"))

    Toy.kind, Toy.events = "imagery", {"right_hand": 1, "left_hand": 2, "feet": 3}
    Toy.changes, Toy.reads = {}, []
    monkeypatch.setattr(moabb.datasets, "Toy", Toy, raising=False)
    return Toy


def assert_same_as_moabb(trials, paradigm, dataset, subjects=None):
    X, y, table = paradigm.get_data(dataset, subjects)
    np.testing.assert_array_equal(trials.X, X.astype(np.float32))
    assert trials.y.tolist() == y.tolist()
    assert trials.subject.tolist() == table.subject.astype(str).tolist()
    assert trials.session.tolist() == table.session.tolist()


@pytest.mark.parametrize(
    ("kind", "events", "paradigm", "band"),
    [
        ("imagery", {"right_hand": 1, "left_hand": 2, "feet": 3}, LeftRightImagery, [8, 32]),
        ("p300", {"Target": 2, "NonTarget": 1}, P300, [1, 24]),
        ("ssvep", {"13": 1, "17": 2, "rest": 3}, SSVEP, [7, 45]),
    ],
)
def test_defaults_equal_moabb(toy, kind, events, paradigm, band):
    toy.kind, toy.events = kind, events
    trials = load("Toy")
    assert_same_as_moabb(trials, paradigm(), toy())
    assert (trials.preprocessing["band"], trials.ch_names, trials.notes) == (band, ("Fp2", "C3", "C4"), ())


def test_settings_equal_moabb(toy):
    trials = load("Toy", classes="feet,left_hand", channels="c4,FP2", band="4,32", window="0.5,1.5", rate=64)
    plain = MotorImagery(2, 4, 32, ["feet", "left_hand"], 0.5, 1.5, channels=["C4", "Fp2"], resample=64)
    assert_same_as_moabb(trials, plain, toy())
    assert (trials.ch_names, trials.sfreq) == (("C4", "Fp2"), 64)


def test_a_p300_class_with_several_event_codes(toy):
    toy.kind, toy.events = "p300", {"Target": [2], "NonTarget": [1, 3]}
    assert (load("Toy", subjects=1).y == "Target").tolist() == [False, True, False, True, False, False] * 2


@pytest.mark.parametrize("channels", [None, "C4,Fp2"])
def test_channels_are_matched_by_name(toy, channels, monkeypatch, tmp_path):
    clean = load("Toy", channels=channels)
    monkeypatch.setenv("JAXALIGN_CACHE", str(tmp_path / "other"))
    toy.changes[2] = lambda raw: raw.reorder_channels(raw.ch_names[::-1]).rename_channels({"Fp2": "FP2"})
    assert load("Toy", channels=channels).fingerprint() == clean.fingerprint()


def test_a_missing_channel_names_the_subject(toy, refused):
    toy.changes[2] = lambda raw: raw.drop_channels("C3")
    with refused("subject 2 lacks the channel C3"):
        load("Toy")
    with refused("subject 2 of Toy: unknown channel"):
        load("Toy", channels="C3")


def test_each_subject_is_mapped_onto_a_cap_also_from_a_cache_without_positions(toy, monkeypatch):
    toy.changes[2] = lambda raw: raw.rename_channels({"C3": "C5"})
    read = moabb_reader.read_subject

    def without_positions(*arguments):
        header, X = read(*arguments)
        del header["positions"]
        return header, X

    with monkeypatch.context() as patch:
        patch.setattr(moabb_reader, "read_subject", without_positions)
        second = load("Toy", subjects=2)
    mapped = load("Toy", cap="C3,C4")
    assert mapped.select(subjects=1).fingerprint() == load("Toy", subjects=1, channels="C3,C4").fingerprint()
    np.testing.assert_allclose(mapped.select(subjects=2).X, load(second, cap="C3,C4").X, atol=1e-4)


def test_a_subject_at_another_rate_is_resampled_with_a_note(toy, monkeypatch, tmp_path):
    clean = load("Toy")
    monkeypatch.setenv("JAXALIGN_CACHE", str(tmp_path / "other"))
    toy.changes[1] = lambda raw: raw.resample(128)
    trials = load("Toy")
    assert (trials.sfreq, trials.notes) == (160, ("Resampled subject 1 from 128 to 160 Hz.",))
    assert np.corrcoef(trials.X[:8].ravel(), clean.X[:8].ravel())[0, 1] > 0.95
    np.testing.assert_array_equal(trials.X[8:], clean.X[8:])


def test_a_long_window_and_the_trials_it_loses_are_noted(toy):
    trials = load("Toy", subjects=1, window="-3,2")
    assert trials.y.tolist() == ["left_hand", "left_hand", "right_hand"] * 2
    assert "outside the task (0 to 2 s)" in trials.notes[0]
    assert "edge of a recording: 2 in all" in trials.notes[1]


@pytest.mark.parametrize(
    ("data", "selection", "message"),
    [
        ("PhysionetMl", {}, "Did you mean 'PhysionetMI'"),
        ("BNCI2014-001", {}, "Did you mean 'BNCI2014_001'"),
        ("Thielen2021", {}, "paradigm 'cvep'"),
        ("Shin2017A", {}, "licence that you have accepted.*set dataset_options to accept=true"),
        ("Shin2017B", {"dataset_options": "accept=false"}, "licence that you have accepted"),
        ("Shin2017A", {"dataset_options": "accept=no"}, "expected accept=true or accept=false"),
        ("Shin2017A", {"dataset_options": "acept=true"}, "Did you mean 'accept'"),
        ("Shin2017A", {"dataset_options": "accept"}, "a keyword and its value"),
        ("Shin2017A", {"dataset_options": "motor_imagery=false"}, "cannot be made with these options .at least one"),
        ("Toy", {"dataset_options": "accept=true"}, "Toy takes no options"),
        ("simulated", {"dataset_options": "accept=true"}, "applies to a MOABB dataset"),
        (["simulated", "SleepEDF"], {"dataset_options": "accept=true"}, "applies to a MOABB dataset"),
        ("Toy", {"subjects": 3}, "unknown subject '3'"),
        ("Toy", {"classes": "left_hand,tongue"}, "unknown class 'tongue'"),
        ("Toy", {"paradigm": "p300"}, "has the paradigm imagery"),
        ("Toy", {"channels": "C3,STI"}, "STI is of the type stim"),
        ("Toy", {"channels": "C3,EOG"}, "EOG is of the type eog"),
        ("Toy", {"band": "8,80"}, "lower band"),
        ("Toy", {"rate": 50}, "cannot hold the band 8,32"),
        ("Toy", {"window": "0,60"}, "subject 1 of Toy has no trial"),
    ],
)
def test_bad_names_and_settings_are_refused(toy, data, selection, message, refused):
    with refused(message):
        load(data, **selection)


def test_a_class_without_trials_is_refused(toy, refused):
    toy.events["tongue"] = 4
    with refused("no trial of the class tongue"):
        load("Toy", subjects=1, classes="feet,tongue")


def test_each_subject_is_read_once(toy):
    first = load("Toy", subjects=2)
    expected = first.X.copy()
    first.X[...] = 0
    both = load("Toy", subjects="2,1", band="8,32")
    np.testing.assert_array_equal(both.X[8:], expected)
    assert (toy.reads, both.X.ctypes.data % 64) == ([2, 1], 0)


def test_the_key_covers_every_setting_the_folder_and_the_format(toy, monkeypatch, tmp_path):
    changes = [{}, {"band": "8,30"}, {"window": "0,1"}, {"rate": 80}, {"channels": "C3"}, {"classes": "feet"}]
    assert len({load("Toy", subjects=1, **change).fingerprint() for change in changes}) == len(changes)
    monkeypatch.setenv("MNE_DATA", str(tmp_path / "elsewhere"))
    load("Toy", subjects=1)
    monkeypatch.setattr(cache, "FORMAT", cache.FORMAT + 1)
    load("Toy", subjects=1)
    assert len(toy.reads) == len(changes) + 2


@pytest.mark.parametrize("damage", ["empty", "cut", "altered", "swapped"])
def test_a_damaged_cache_file_is_rebuilt(toy, tmp_path, damage):
    fingerprint = load("Toy", subjects="1,2").fingerprint()
    path, other = sorted(tmp_path.rglob("subject-*.npz"))
    whole = path.read_bytes()
    altered = whole[:9000] + bytes(4) + whole[9004:]
    path.write_bytes({"empty": b"", "cut": whole[:9000], "altered": altered, "swapped": other.read_bytes()}[damage])
    assert [load("Toy", subjects="1,2").fingerprint() for _ in range(2)] == [fingerprint] * 2
    assert toy.reads == [1, 2, 1]


def test_a_failed_write_leaves_no_file_and_costs_only_time(toy, monkeypatch, tmp_path):
    def full_disk(file, **arrays):
        file.write(b"PK")
        assert not list(tmp_path.rglob("*.npz"))
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", full_disk)
        trials = load("Toy", subjects=1)
    assert "set JAXALIGN_CACHE" in trials.notes[0]
    assert list((tmp_path / "trials" / "Toy").iterdir()) == []
    assert trials.fingerprint() == load("Toy", subjects=1).fingerprint()


def test_a_cached_load_imports_neither_moabb_nor_mne(toy, fresh_load):
    fingerprint = load("Toy").fingerprint()
    assert fresh_load("Toy") == (fingerprint, [])


@pytest.mark.parametrize(
    ("data", "options"), [("PhysionetMI", None), ("Shin2017A", "accept=true"), ("Shin2017B", {"accept": True})]
)
def test_a_failed_download_says_what_to_do_and_changes_no_setting(monkeypatch, tmp_path, refused, data, options):
    attempts = []

    def unreachable(adapter, request, **options):
        attempts.append(request)
        raise requests.ConnectTimeout("no\nanswer")

    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", unreachable)
    config = tmp_path / ".mne" / "mne-python.json"
    config.parent.mkdir()
    config.write_text("{}")
    before = dict(os.environ)
    with refused(f"could not download subject 1 of {data}.*Check the connection.*MNE_DATA"):
        load(data, subjects=1, dataset_options=options)
    assert len(attempts) == 1
    assert (config.read_text(), dict(os.environ)) == ("{}", before)


def test_a_silent_host_is_given_up_although_the_request_has_no_timeout(monkeypatch, tmp_path, refused):
    monkeypatch.undo()  # This test connects to a server of its own.
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    monkeypatch.setattr(moabb_guard, "CONNECT_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as server, requests.Session() as session:
        session.trust_env, address = False, server.getsockname()
        (rescue := threading.Timer(60, server.close)).start()  # Without the limit, the test fails and does not hang.
        try:
            with refused("could not download a list of files.*timed out"), moabb_guard.fetching("a list of files"):
                session.get(f"https://127.0.0.1:{address[1]}")
        finally:
            rescue.cancel()
        with socket.create_connection(address) as later:
            assert later.gettimeout() is None


def test_a_dataset_without_both_hands_gives_all_its_classes(toy):
    toy.events = {"right_hand": 1, "feet": 3}
    assert load("Toy", subjects=1).classes.tolist() == ["feet", "right_hand"]


def test_options_reach_the_dataset_and_the_key_of_the_cache(toy, monkeypatch):
    class Longer(toy):
        def __init__(self, seconds=2):
            super().__init__()
            self.interval = [0, seconds]

    monkeypatch.setattr(moabb.datasets, "Toy", Longer)
    given = [None, "seconds=1", {"seconds": 3}]
    assert [load("Toy", subjects=1, dataset_options=one).X.shape[2] for one in given] == [321, 161, 481]
    other = load("Toy", subjects=2)
    assert load({"a": "Toy", "b": other}, dataset_options="seconds=1").X.shape[2] == 161


@pytest.mark.parametrize("replacement", ["rewritten", "with the old times", "moved in"])
def test_the_cache_notices_a_replaced_recording(toy, tmp_path, replacement):
    path, new = tmp_path / "gain.npy", tmp_path / "new.npy"
    toy.changes[1] = lambda raw: raw.apply_function(lambda x: x * np.load(path), "eeg")
    np.save(path, 1.0)
    np.save(new, 2.0)
    before, status = load("Toy", subjects="1,2").X, path.stat()
    if replacement == "moved in":
        new.replace(path)
    else:
        path.write_bytes(new.read_bytes())
    if replacement == "with the old times":
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    np.testing.assert_allclose(load("Toy", subjects="1,2").X[:8], 2 * before[:8], rtol=1e-5)
    path.unlink()
    np.testing.assert_allclose(load("Toy", subjects="1,2").X[:8], 2 * before[:8], rtol=1e-5)
    assert toy.reads == [1, 2, 1]


def test_an_entry_of_format_1_opens_until_a_recording_is_younger(toy, tmp_path):
    wanted = load("Toy", subjects=1)
    (path,) = tmp_path.rglob("subject-*.npz")
    with np.load(path) as stored:
        key, header = (json.loads(stored[name].item()) for name in ("key", "header"))
    path.unlink()
    del header["files"]
    names = ("subject", "dataset", "paradigm", "classes", "channels", "filtering", "window", "rate")
    old_key = {name: key[name] for name in (*names, "versions", "folders")}
    old = cache.CacheEntry("Toy", "subject-1", old_key, version=1)
    old.write(header, wanted.X)
    assert (load("Toy", subjects=1).fingerprint(), toy.reads) == (wanted.fingerprint(), [1])

    def gone(raw):
        raise requests.ConnectionError

    (tmp_path / "mne_data").mkdir(exist_ok=True)
    (tmp_path / "mne_data" / "new.edf").write_bytes(b"0")
    os.utime(old.path, (0, 0))
    toy.changes[1] = gone
    kept = load("Toy", subjects=1)
    assert kept.fingerprint() == wanted.fingerprint()
    assert "their cached trials are used" in kept.notes[0]
    toy.changes[1] = lambda raw: raw.apply_function(lambda x: 2 * x, "eeg")
    np.testing.assert_allclose(load("Toy", subjects=1).X, 2 * wanted.X, rtol=1e-5)


def test_the_cache_watches_the_recordings_and_no_other_file(physionet, tmp_path):
    load("PhysionetMI", subjects=1, channels="C3")
    (entry,) = tmp_path.rglob("subject-*.npz")
    files = json.loads(np.load(entry)["header"].item())["files"]
    assert list(map(os.path.basename, files)) == ["S001R04.edf", "S001R08.edf", "S001R12.edf"]


def test_physionet_equals_moabb(physionet, monkeypatch):
    trials = load("PhysionetMI", subjects=1)
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    assert_same_as_moabb(trials, LeftRightImagery(), moabb.datasets.PhysionetMI(), [1])
    assert (trials.X.shape, trials.notes) == ((45, 64, 481), ())


@pytest.mark.parametrize(
    ("classes", "runs"),
    [("left_hand,right_hand", [4, 8, 12]), ("hands,feet", [6, 10, 14]), ("left_hand,hands", [4, 6, 8, 10, 12, 14])],
)
def test_physionet_gives_the_needed_runs_as_recorded(physionet, monkeypatch, classes, runs):
    opened, read = [], moabb.datasets.PhysionetMI._load_one_run
    monkeypatch.setattr(
        moabb.datasets.PhysionetMI, "_load_one_run", lambda *args: opened.append(args[2]) or read(*args)
    )
    trials = load("PhysionetMI", subjects=4, classes=classes, channels="C3")
    expected = []
    for run in runs:
        meaning = {"T1": "left_hand", "T2": "right_hand"} if run % 4 == 0 else {"T1": "hands", "T2": "feet"}
        marks = mne.read_annotations(physionet / f"S004/S004R{run:02}.edf").description
        expected += [(str(run), meaning[mark]) for mark in marks if meaning.get(mark) in classes.split(",")]
    assert list(zip(trials.run, trials.y, strict=True)) == expected
    assert sorted(opened) == runs


@pytest.mark.parametrize(("size", "message"), [(1_500_000, "R04.edf ends after .* delete it"), (100, "delete it")])
def test_a_truncated_recording_is_refused(physionet, monkeypatch, tmp_path, size, message, refused):
    folder = tmp_path / EDF_FOLDER / "S002"
    folder.mkdir(parents=True)
    for path in (physionet / "S002").glob("*.edf"):
        (folder / path.name).write_bytes(path.read_bytes()[: size if path.stem == "S002R04" else None])
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    with refused(message):
        load("PhysionetMI", subjects=2)


def test_a_cached_load_holds_the_signals_once(physionet, peak_bytes):
    size = load("PhysionetMI", subjects="1-4").X.nbytes
    assert peak_bytes(lambda: load("PhysionetMI", subjects="1-4")) < 1.25 * size
