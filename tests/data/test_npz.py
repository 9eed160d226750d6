import numpy as np
import pytest

from jaxalign import InputError, load

ARRAYS = {
    "X": np.random.default_rng(0).normal(size=(6, 3, 200)).astype(np.float32),
    "y": np.array([769, 770, 771, 769, 770, 771]),
    "subject": np.array(["10", "02", "10", "02", "10", "7"]),
    "session": np.array([1, 1, 1, 2, 2, 2]),
    "run": np.array(list("abcdef")),
    "sfreq": 100,
    "ch_names": ["C3", "Cz", "C4"],
}


@pytest.fixture
def save(tmp_path):
    def write(writer=np.savez, **changes):
        path = tmp_path / "study.npz"
        writer(path, **{key: value for key, value in (ARRAYS | changes).items() if value is not None})
        return path

    return write


def test_every_array_is_read(save):
    trials = load(save())
    for key in ("X", "y", "subject", "run", "sfreq", "ch_names"):
        np.testing.assert_array_equal(getattr(trials, key), ARRAYS[key])
    assert (trials.session.tolist(), trials.name, trials.notes) == (list("111222"), "study", ())


@pytest.mark.parametrize("writer", [np.savez, np.savez_compressed])
@pytest.mark.parametrize(("dtype", "order"), [("<f8", "C"), (">f4", "C"), ("<i2", "F"), ("<f4", "F")])
def test_every_storage_layout_gives_the_same_values(save, monkeypatch, writer, dtype, order):
    monkeypatch.setattr("jaxalign.data.checks.BLOCK_VALUES", 1200)
    monkeypatch.setattr("jaxalign.data.archive.BLOCK_VALUES", 1200)
    X = np.random.default_rng(1).integers(-999, 999, (37, 3, 200)).astype(dtype, order=order)
    path = save(writer, X=X, y=np.arange(37), subject=np.arange(37) % 3, session=None, run=None)
    np.testing.assert_array_equal(load(path).X, X)
    np.testing.assert_array_equal(load(path, subjects=1).X, X[1::3])


def test_each_load_is_a_new_array_that_jax_can_share(save, fresh_load):
    path = save()
    first = load(path)
    fingerprint = first.fingerprint()
    first.X[...] = 0
    assert first.X.ctypes.data % 64 == 0
    assert load(path).fingerprint() == fingerprint
    assert fresh_load(str(path)) == (fingerprint, [])


def test_memory_holds_the_signals_once(save, peak_bytes):
    X = np.ones((600, 32, 512))
    path = save(X=X, y=[1, 2] * 300, subject=1, session=None, run=None, ch_names=None)
    assert peak_bytes(lambda: load(path)) < 1.25 * 4 * X.size


def test_selection_keeps_rows_and_their_labels_together(save):
    trials = load(save(), subjects="10,2", classes=[770, 769], channels="c4,C3", window="0.5,1")
    np.testing.assert_array_equal(trials.X, ARRAYS["X"][[0, 1, 3, 4]][:, [2, 0], 50:101])
    assert trials.y.tolist() == [769, 770, 769, 770]
    assert (trials.subject.tolist(), trials.run.tolist()) == (["10", "02", "02", "10"], list("abde"))
    assert (trials.ch_names, trials.preprocessing["window"]) == (("C4", "C3"), [0.5, 1.0])


def test_band_and_rate_keep_a_tone_in_the_band_in_phase(save):
    def tone(hertz, rate):
        return np.sin(2 * np.pi * hertz * np.arange(2 * rate) / rate)

    X = np.broadcast_to(tone(15, 100) + tone(2, 100) + tone(45, 100), (6, 3, 200))
    trials = load(save(X=X), band="8,25", rate=50)
    np.testing.assert_allclose(trials.X[3, 1, 25:75], tone(15, 50)[25:75], atol=0.02)
    assert (trials.sfreq, trials.preprocessing["band"], len(trials.notes)) == (50, [8, 25], 2)


def test_what_is_left_out_is_noted(save):
    unread, emptied = load(save(sessions=[1] * 6), classes="769,770").notes
    assert "Not read from study.npz: sessions" in unread
    assert "Left out subject 7" in emptied


@pytest.mark.parametrize(
    ("changes", "selection", "message"),
    [
        ({"subject": None}, {}, "no array named subject"),
        ({"y": [1, 2]}, {}, "study.npz: y has 2 values"),
        ({"X": ARRAYS["X"].transpose(0, 2, 1)}, {}, r"\(trials, times, channels\)"),
        ({"X": ARRAYS["X"] * [[1], [np.nan], [1]]}, {"subjects": 7}, r"NaN in subject 7, trial 0 \(row 5 .*Cz"),
        ({"sfreq": None}, {"band": "8,32"}, "band needs the sampling rate"),
        ({"ch_names": None}, {"channels": "C3"}, "needs channel names"),
        ({}, {"subjects": 3}, "unknown subject '3'"),
        ({}, {"subjects": "2,7", "classes": 769}, "subject 7 has no trial"),
        ({}, {"classes": "769,772"}, "unknown class '772'"),
        ({}, {"channels": "C33"}, "Did you mean 'C3'"),
        ({}, {"band": "8,50"}, "lower band"),
        ({}, {"band": "8,32", "rate": 50}, "at least 64 Hz"),
        ({}, {"window": "1,3"}, "outside the trials"),
        ({}, {"window": "-1,1"}, "outside the trials"),
        ({}, {"rate": 0.1}, "under two samples"),
        ({}, {"subject": 1}, "Did you mean 'subjects'"),
    ],
)
def test_bad_arrays_and_settings_are_refused(save, changes, selection, message, refused):
    with refused(message):
        load(save(**changes), **selection)


def test_nothing_is_unpickled(save, tmp_path, refused):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    objects = np.array([Marker()] * 6)
    with refused("y is an array of Python objects"):
        load(save(y=objects))
    assert len(load(save(extra=objects)).X) == 6
    assert not (tmp_path / "unpickled").exists()


def test_other_things_than_npz_files_are_refused(save, tmp_path, refused):
    path = save()
    for content in (b"subject,y\n1,2\n", path.read_bytes()[:5000]):
        path.write_bytes(content)
        with refused("damaged or is not an .npz file"):
            load(path)
    for data, message in (
        (tmp_path, "holds no recording"),
        ("absent.npz", "no file"),
        (ARRAYS["X"], "wrapped as Trials"),
    ):
        with refused(message):
            load(data)


@pytest.mark.slow
@pytest.mark.parametrize("writer", [np.savez, np.savez_compressed])
def test_an_altered_byte_never_changes_the_trials_in_silence(save, writer):
    path = save(writer, X=ARRAYS["X"][..., :4])
    whole, fingerprint = path.read_bytes(), load(path).fingerprint()
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x41]) + whole[place + 1 :])
        try:
            trials = load(path)
        except InputError:
            continue
        assert trials.fingerprint() == fingerprint or trials.notes, place


def test_real_trials(recordings):
    path = recordings / "eeg" / "physionet-execution.npz"
    trials = load(path)
    with np.load(path) as plain:
        np.testing.assert_array_equal(trials.X, plain["X"])
        np.testing.assert_array_equal(trials.y, plain["y"])
    assert (trials.X.shape, trials.sfreq, trials.subjects) == ((720, 22, 481), 160, tuple(map(str, range(1, 17))))
