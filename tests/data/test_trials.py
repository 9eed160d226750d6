import dataclasses

import numpy as np
import pytest

from jaxalign import Trials, load

X = np.random.default_rng(0).normal(size=(4, 3, 16))
PARTS = {"X": X, "y": [1, 2, 1, 2], "subject": [10, 10, 2, 2], "sfreq": 100, "ch_names": ["C3", "Cz", "C4"]}


def make(**changes):
    return Trials(**PARTS | changes)


def test_parts_are_converted_and_frozen():
    trials = make(X=np.asfortranarray(X), run=7)
    assert trials.X.dtype == np.float32
    assert trials.X.flags.c_contiguous
    np.testing.assert_array_equal(trials.X, X.astype(np.float32))
    assert trials.subject.tolist() == ["10", "10", "2", "2"]
    assert (trials.session.tolist(), trials.run.tolist()) == (["0"] * 4, ["7"] * 4)
    assert (trials.subjects, trials.ch_names, trials.sfreq) == (("2", "10"), ("C3", "Cz", "C4"), 100.0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        trials.name = "other"


@pytest.mark.parametrize("pair", [("right", "left"), (2, 1), (770, 769), (1, -1), ("02", "01")])
def test_labels_stay_as_given(pair):
    trials = make(y=np.array(pair * 2))
    assert trials.y.tolist() == list(pair * 2)
    assert trials.classes.tolist() == list(pair[::-1])


def test_floats_bytes_and_columns_are_read_as_labels():
    trials = make(y=np.array([[1.0], [2.0], [1.0], [2.0]]), subject=np.array([b"a", b"a", b"b", b"b"]))
    assert (trials.y.dtype, trials.y.tolist(), trials.subjects) == (np.int64, [1, 2, 1, 2], ("a", "b"))


@pytest.mark.parametrize(("value", "shown"), [(np.nan, "NaN"), (-np.inf, "-inf"), (1e60, r"1e\+60")])
def test_a_bad_sample_is_located(value, shown, refused):
    signals = np.zeros((4, 3, 2**16))
    signals[3, 2, 5] = value
    with refused(rf"{shown} in subject 2, trial 1 \(row 3 .*channel C4"):
        make(X=signals)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": X.transpose(0, 2, 1)}, r"\(trials, times, channels\); pass X.transpose"),
        ({"X": np.zeros((4, 481, 64)), "ch_names": None}, r"\(trials, times, channels\)"),
        ({"X": np.zeros((4, 128, 8)), "ch_names": None}, r"\(trials, times, channels\)"),
        ({"X": X[0]}, "three axes"),
        ({"X": X[:0]}, "at least one"),
        ({"X": X + 1j}, "complex"),
        ({"X": X.astype(str)}, "expected numbers"),
        ({"X": [X[0], X[1, :, :5]]}, "differ in shape"),
        ({"X": np.ma.masked_greater(X, 1)}, "masked"),
        ({"y": [1, 2]}, "y has 2 values but X has 4"),
        ({"y": np.eye(4)}, r"y has the shape \(4, 4\)"),
        ({"y": [1, 2, np.nan, 2]}, "y has no usable value in row 2"),
        ({"y": ["1", "2", "old", "2"], "task": "regression"}, "a regression needs numbers"),
        ({"subject": ["a", None, "b", "b"]}, "subject has no usable value in row 1"),
        ({"sfreq": 0}, "sfreq: got 0"),
        ({"sfreq": [100, 128]}, "one rate"),
        ({"ch_names": ["C3", "C4"]}, "2 names but X has 3"),
        ({"ch_names": ["C3", "c3", "C4"]}, "more than once"),
    ],
)
def test_bad_parts_are_refused(changes, message, refused):
    with refused(message):
        make(**changes)


def test_a_doubtful_layout_is_noted_once_unless_channels_are_named():
    signals = np.zeros((4, 128, 64))
    (note,) = load(make(X=signals, ch_names=None)).notes
    assert "(trials, channels, times)" in note
    assert make(X=signals, ch_names=range(128)).notes == ()


def test_fingerprint_covers_the_data_but_not_its_name():
    changes = [
        {},
        {"X": X + (X.max() == X)},
        {"y": [2, 1, 1, 2]},
        {"subject": [10, 2, 2, 2]},
        {"session": 1},
        {"run": 1},
        {"sfreq": 101},
        {"ch_names": ["C4", "Cz", "C3"]},
    ]
    assert len({make(**change).fingerprint() for change in changes}) == len(changes)
    assert make(name="other").fingerprint() == make().fingerprint()


@pytest.mark.parametrize(("dtype", "copies"), [(np.float32, 0), (np.float64, 1), (np.int16, 1)])
def test_there_are_no_full_size_temporaries(dtype, copies, peak_bytes):
    signals = np.ones((400, 32, 512), dtype)
    assert peak_bytes(lambda: Trials(signals, [1, 2] * 200, 1).fingerprint()) < (copies + 0.1) * 4 * signals.size


def test_loading_trials_gives_a_copy():
    given = make()
    loaded = load(given)
    assert loaded.fingerprint() == given.fingerprint()
    assert not np.shares_memory(loaded.X, given.X)
