"""A decoder reads and cuts new data as its training data was, wherever each source counts its window from."""

import functools

import mne
import moabb.datasets
import numpy as np
import pytest

from jaxalign import Decoder, InputError, Trials, load, train_decoder
from jaxalign.cli.main import main
from jaxalign.decoding.epocher import OnlineEpocher
from jaxalign.decoding.input_spec import InputSpec
from jaxalign.storage import decoder_file
from tests.recordings import EVENTS, frame_of, marker_column, recording
from tests.reference import error

pytestmark = pytest.mark.filterwarnings("ignore:::(mne|moabb)")

SETTINGS = {"model": "csp-lda", "progress": False}
CLASSES = {
    "ErpCore2021_P3": ("Target", "NonTarget"),
    "BI2014a": ("Target", "NonTarget"),
    "Kalunga2016": ("13", "17"),
    "Dong2023": ("8", "8.2"),
    "Liu2020BETA": ("8", "8.2"),
    "BNCI2014_001": ("left_hand", "right_hand"),
    "BNCI2020_001": ("palmar_grasp", "rest"),
}


def recording_for(name, subject):
    """Its first and last trial are left unmarked, so that every dataset's window fits."""
    raw = recording(subject, trials=10)
    raw.annotations.rename(dict(zip("12", CLASSES[name], strict=True)))
    return raw.set_annotations(raw.annotations[1:-1])


def sessions_of(name, subject):
    return {"0": {"0": recording_for(name, subject)}}


@pytest.fixture(autouse=True)
def simulated_datasets(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("MNE_DATA", str(tmp_path_factory.getbasetemp() / "no-recordings"))
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    for name in CLASSES:
        reader = staticmethod(functools.partial(sessions_of, name))
        monkeypatch.setattr(getattr(moabb.datasets, name), "_get_single_subject_data", reader)


def from_moabb(name, subjects=3, **selection):
    return load(name, subjects=subjects, classes=CLASSES[name], causal=True, **selection)


def signals(spec, data, classes=(), **selection):
    return spec.load(data, classes, selection).X


@pytest.mark.parametrize(
    ("name", "window"),
    [("ErpCore2021_P3", None), ("ErpCore2021_P3", (0.3, 0.9)), ("Kalunga2016", None), ("BNCI2020_001", None)],
)
def test_recordings_and_live_streams_are_cut_as_moabb_cuts_them(name, window):
    wanted, raw = from_moabb(name, window=window), recording_for(name, 3)
    spec = InputSpec.of(wanted)
    for found in (spec.load(raw, (), {}), spec.load(name, CLASSES[name], {"subjects": 3}), spec.load(wanted, (), {})):
        assert error(found.X, wanted.X) < 1e-5
        assert not [note for note in found.notes if "window" in note]
    epocher = OnlineEpocher(spec, 128)
    for onset in raw.annotations.onset:
        epocher.mark(onset, "")
    assert error([cut.trial for cut in epocher.push(raw.get_data(), raw.times)], wanted.X) < 1e-4


def test_another_dataset_is_cut_at_the_same_time_after_the_event():
    wanted = from_moabb("ErpCore2021_P3")
    assert error(signals(InputSpec.of(wanted), "BI2014a", CLASSES["BI2014a"], subjects=3), wanted.X) < 1e-5
    with pytest.raises(InputError, match=r"these trials have window \[0.0, 1.0\], and the decoder \[-0.2, 0.8\]"):
        signals(InputSpec.of(wanted), from_moabb("BI2014a"))
    own = load(recording_for("BI2014a", 3), paradigm="p300", causal=True)
    assert error(signals(InputSpec.of(own), "ErpCore2021_P3", CLASSES["BI2014a"], subjects=3), own.X) < 1e-5


def test_an_imagery_recording_is_taken_to_mark_the_cue():
    wanted, raw = from_moabb("BNCI2014_001"), recording_for("BNCI2014_001", 3)
    spec = InputSpec.of(wanted)
    assert error(signals(spec, raw, window="2,6"), wanted.X) < 1e-5
    raw.annotations.onset += 2
    found = spec.load(raw, (), {})
    assert error(found.X, wanted.X) < 1e-5
    assert "needs the window 2,6" in found.notes[-1]


def as_first_release(decoder, path, window, name=None):
    """The decoder with the header that release 0.1.0 wrote."""
    decoder.save(path)
    header, arrays = decoder_file.read(path)
    del header["recordings"], header["window_from_stimulus"]
    header["intake"]["steps"]["window"] = window
    header["origin"]["data"]["name"] = name or header["origin"]["data"]["name"]
    decoder_file.write(path, header, arrays)
    return Decoder.load(path)


def test_a_stored_decoder_is_mended_once(tmp_path):
    decoder, raw = train_decoder("ErpCore2021_P3", subjects="1-2", **SETTINGS), recording_for("ErpCore2021_P3", 3)
    old = as_first_release(decoder, tmp_path / "old", [0.0, 1.0])
    old.save(tmp_path / "old again")
    decoder.save(tmp_path / "new")
    wanted = decoder.predict("ErpCore2021_P3", subjects=3)["p_Target"]
    for one in (old, Decoder.load(tmp_path / "old again"), Decoder.load(tmp_path / "new")):
        np.testing.assert_allclose(one.predict(raw)["p_Target"], wanted, atol=1e-4)
    alike = as_first_release(decoder, tmp_path / "alike", [0.0, 1.0], "ErpCore2021_P3 + Huebner2017")
    np.testing.assert_allclose(alike.predict(raw)["p_Target"], wanted, atol=1e-4)
    mixed = as_first_release(decoder, tmp_path / "mixed", [0.0, 1.0], "ErpCore2021_P3 + BI2014a")
    assert "windows start at different times" in mixed.predict(raw).attrs["notes"][-1]


def marked_at_the_flicker(name):
    raw = recording_for(name, 3)
    raw.annotations.onset += 0.5
    return raw


@pytest.mark.parametrize(("name", "stored_window"), [("Dong2023", [0.5, 2.5]), ("Liu2020BETA", [0.0, 2.0])])
def test_a_dataset_that_marks_the_start_of_its_epochs_gives_a_window_from_the_flicker(name, stored_window, tmp_path):
    decoder = train_decoder(from_moabb(name, "1-2", window="0,2"), **SETTINGS)
    decoder.save(tmp_path / "today")
    header, arrays = decoder_file.read(tmp_path / "today")
    del header["window_from_stimulus"]
    header["intake"]["steps"]["window"] = stored_window
    decoder_file.write(tmp_path / "late", header, arrays)
    Decoder.load(tmp_path / "late").save(tmp_path / "late again")
    as_first_release(decoder, tmp_path / "first", [0.0, 2.0])

    wanted = from_moabb(name, window="0,2").X
    for file in ("today", "late", "late again", "first"):
        spec = Decoder.load(tmp_path / file)._input
        assert error(signals(spec, marked_at_the_flicker(name)), wanted) < 1e-5
        assert error(signals(spec, name, CLASSES[name], subjects=3), wanted) < 1e-5


def test_a_stored_pool_of_datasets_with_other_delays_is_mended_if_all_start_at_the_flicker():
    header = InputSpec.of(from_moabb("Dong2023")).as_header()
    del header["window_from_stimulus"]
    header["intake"]["steps"] = header["intake"]["steps"] | {"window": [0.15, 2.15]}
    alike, mixed = (
        InputSpec.from_header(header | {"origin": {"data": {"name": f"Dong2023 + {other}"}}})
        for other in ("Nakanishi2015", "Kalunga2016")
    )
    assert (alike.steps["window"], alike.notes) == ([0.0, 2.0], ())
    assert "start at different times" in mixed.notes[0]


@pytest.mark.parametrize("steps", [{}, {"notch": 50, "rate": 64, "average_reference": True}, {"causal": True}])
def test_online_no_trial_depends_on_later_samples(steps):
    spec = InputSpec.of(load(recording(1), events=EVENTS, **steps))
    raw, disturbed = recording(2), recording(2)
    disturbed[0, 32 * 128 + 1 :] = 1e-3  # the last trial ends at 32 s
    online = spec.load(raw, (), {}, online=True).X
    np.testing.assert_array_equal(spec.load(disturbed, (), {}, online=True).X, online)
    assert error(online[..., :-32], signals(spec, raw)[..., :-32]) < 0.02


def test_online_ready_trials_must_have_been_filtered_forwards():
    trials, raw = load(recording(1), events=EVENTS), recording(1)
    spec = InputSpec.of(trials)
    with pytest.raises(InputError, match="pass the recording itself, or load it with causal"):
        spec.load(trials, (), {}, online=True)
    found = spec.load(load(raw, events=EVENTS, causal=True), (), {}, online=True)
    np.testing.assert_array_equal(found.X, spec.load(raw, (), {}, online=True).X)


def test_ready_trials_that_lack_the_band_get_it_and_others_stay_as_they_are():
    trials = load(recording(1), events=EVENTS, band="8,16")
    spec, wide = InputSpec.of(trials), load(recording(1), events=EVENTS, band=0.5)
    np.testing.assert_array_equal(signals(spec, trials.X), trials.X)
    for data in (wide.X, Trials(wide.X, wide.y, 1, sfreq=128, ch_names=wide.ch_names)):
        assert error(signals(spec, data)[..., 64:-64], trials.X[..., 64:-64]) < 0.02


def test_ready_trials_of_another_reference_or_window_are_refused():
    spec = InputSpec.of(load(recording(1), events=EVENTS))
    with pytest.raises(InputError, match="average_reference True, and the decoder None"):
        signals(spec, load(recording(1), events=EVENTS, average_reference=True))
    epochs = mne.Epochs(recording(1), tmin=-0.5, tmax=2.5, baseline=None, preload=True, verbose="error")
    with pytest.raises(InputError, match=r"window \[-0.5, 2.5\], and the decoder \[0.0, 3.0\]"):
        signals(spec, load(epochs))


def test_a_stored_decoder_of_a_folder_that_is_named_like_a_dataset_stays_as_it_is(tmp_path):
    decoder = train_decoder([recording(1), recording(2)], events=EVENTS, **SETTINGS)
    assert as_first_release(decoder, tmp_path / "old", [0.0, 3.0], "Kalunga2016")._input == decoder._input


def test_pooled_datasets_are_cut_at_the_same_time_after_the_event():
    pool = load(["ErpCore2021_P3", "BI2014a"], subjects=1)
    assert pool.preprocessing["window"] == [0, 0.8]
    np.testing.assert_allclose(pool.X[:8], pool.X[8:], atol=1e-4)
    notes = load(["ErpCore2021_P3", "BI2014a"], subjects=1, pool_as_is=True).notes
    assert "ErpCore2021_P3 at -0.2 s; BI2014a at 0 s" in " ".join(notes)
    with pytest.raises(InputError, match="start at different times"):
        load([from_moabb("ErpCore2021_P3"), from_moabb("BI2014a")])
    both = load([from_moabb("ErpCore2021_P3"), from_moabb("BI2014a", window="-0.2,0.8")])
    assert InputSpec.of(both).steps["window"] == [-0.2, 0.8]
    np.testing.assert_allclose(both.X[:8], both.X[8:], atol=1e-4)


def test_the_step_between_windows_is_a_default():
    training = load(recording(1), events=EVENTS, band="8,32", window="0,1", window_step=0.5)
    spec = InputSpec.of(training)
    found = spec.load(recording(1), (), {})
    np.testing.assert_array_equal(found.X, training.X)
    np.testing.assert_array_equal(found.block, training.block)
    assert "Read as in training, with window_step 0.5." in found.notes
    assert len(signals(spec, recording(1), window_step=None)) == 8


def test_a_stored_decoder_reads_files_as_in_training_unless_they_differ(tmp_path):
    raw = recording(1)
    codes = marker_column(raw)
    frame_of(raw, cue=codes, answer=np.roll(codes, 64)).to_csv(path := tmp_path / "sub-1.csv", index=False)
    selection = {"events": EVENTS, "marker_column": "cue", "channels": raw.ch_names, "bad_channels": "keep"}
    train_decoder(path, out=tmp_path / "decoder", **selection, **SETTINGS)
    spec, wanted = Decoder.load(tmp_path / "decoder")._input, load(path, causal=True, **selection).X
    assert spec.reading == {"bad_channels": "keep", "marker_column": "cue"}
    np.testing.assert_array_equal(signals(spec, path), wanted)
    assert error(signals(spec, path, marker_column="answer"), wanted) > 0.5
    found = spec.load(raw, (), {})
    assert error(found.X, wanted) < 1e-3
    assert "Read without the training's marker_column cue" in " ".join(found.notes)
    with pytest.raises(InputError, match="read as in training, with bad_channels keep, marker_column cue"):
        spec.load(raw.drop_channels("C3"), (), {})


def test_an_aligned_export_cannot_train_a_decoder(tmp_path):
    assert main(["align", "simulated", "--subjects", "1", "--format", "npz", "--out", str(tmp_path / "out")]) == 0
    with pytest.raises(InputError, match=r"aligned already.*train it on the recordings"):
        train_decoder(tmp_path / "out" / "aligned.npz", **SETTINGS)
