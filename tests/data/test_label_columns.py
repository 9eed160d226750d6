"""The option `label`, on recordings of our own making."""

import numpy as np
import pytest

import jaxalign
from jaxalign import InputError
from tests.recordings import EVENTS, recording, written

PARTICIPANTS = (
    "participant_id\tAge\tgroup\tscore\nsub-01\t8.5\tcontrol\t3\nsub-02\t12\tpatient\t7\nsub-03\tn/a\tcontrol\t5\n"
)


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    root = tmp_path_factory.mktemp("bids")
    (root / "dataset_description.json").write_text("{}")
    (root / "participants.tsv").write_text(PARTICIPANTS)
    for number in (1, 2, 3):
        stem = root / f"sub-0{number}" / "eeg" / f"sub-0{number}_task-rest"
        written(recording(number, trials=4), stem.with_name(f"{stem.name}_eeg.fif"))
        rows = [f"{1 + 4 * row}\t0\t{1 + row % 2}\t{time}" for row, time in enumerate([0.4, 0.55, "n/a", 1])]
        stem.with_name(f"{stem.name}_events.tsv").write_text(
            "\n".join(["onset\tduration\tvalue\tresponse_time", *rows])
        )
    return root


def by_subject(trials):
    return dict(zip(trials.subject.tolist(), trials.y.tolist(), strict=True))


def test_a_column_of_participants_labels_windows_across_each_recording(bids):
    trials = jaxalign.load(bids, label="age")
    assert (trials.task, by_subject(trials), len(trials)) == ("regression", {"01": 8.5, "02": 12}, 10)
    assert trials.preprocessing["band"] == [0.5, 45]  # and not that of a flicker at 8.5 and 12 Hz
    assert "Left out, since they have no age: recordings of subject 03." in trials.notes
    assert jaxalign.load(bids, label="score").classes.tolist() == ["3", "5", "7"]
    assert by_subject(jaxalign.load(bids, label="score", task="regression")) == {"01": 3, "02": 7, "03": 5}


def test_events_cut_the_trials_that_a_persons_label_is_given_to(bids):
    trials = jaxalign.load(bids, label="group", events="2", window="0,1")
    assert trials.y.tolist() == ["control"] * 2 + ["patient"] * 2 + ["control"] * 2
    cut = jaxalign.load(bids, events="2=any", window="0,1")
    np.testing.assert_array_equal(trials.X, cut.X)


def test_a_column_of_the_events_labels_each_trial(bids):
    assert jaxalign.load(bids, label="response_time", subjects=1).y.tolist() == [0.4, 0.55, 1]
    assert jaxalign.load(bids, label="response_time", subjects=1, events="2").y.tolist() == [0.55, 1]
    with pytest.raises(InputError, match=r"unknown label 'agee'.*Age"):
        jaxalign.load(bids, label="agee")


def test_a_manifest_may_have_decimal_commas_and_recordings_without_events(tmp_path):
    for name in "abc":
        written(recording(trials=2).set_annotations(None), tmp_path / f"{name}_raw.fif")
    manifest = tmp_path / "manifest.csv"
    manifest.write_text("file;subject;MoCA score\na_raw.fif;1;21,5\nb_raw.fif;2;30\nc_raw.fif;3;\n")
    assert by_subject(jaxalign.load(tmp_path, label="moca_score")) == {"1": 21.5, "2": 30}
    manifest.write_text("file,subject,age\na_raw.fif,1,21.5\nb_raw.fif,2,89+\n")
    with pytest.raises(InputError, match=r"subject 2 has the label '89\+'"):
        jaxalign.load(tmp_path, label="age", task="regression")


def test_a_decoder_cuts_windows_across_a_new_recording_whatever_its_events(bids):
    decoder = jaxalign.train_decoder(bids, label="group", model="tangent-lr", progress=False)
    assert len(decoder.predict(recording(7, trials=4))) == 5
    assert len(decoder.predict(recording(7, trials=4), events=EVENTS, ignore_events=False, window_step=None)) == 4


def test_label_names_an_array_of_an_npz_file(tmp_path):
    np.savez(tmp_path / "a.npz", X=np.ones((2, 2, 8)), age=[20.5, 31], subject=[1, 2])
    assert jaxalign.load(tmp_path / "a.npz", label="age").y.tolist() == [20.5, 31]


def test_one_mistyped_cell_does_not_turn_numbers_into_classes(tmp_path):
    for name in "abc":
        written(recording(trials=2).set_annotations(None), tmp_path / f"{name}_raw.fif")
    manifest = tmp_path / "manifest.csv"
    manifest.write_text("file,subject,age\na_raw.fif,a,28.5\nb_raw.fif,b,#DIV/0!\nc_raw.fif,c,40\n")
    with pytest.raises(InputError, match="holds numbers, and also '#DIV/0!'"):
        jaxalign.load(manifest, label="age")
    assert len(jaxalign.load(manifest, label="age", task="classification").classes) == 3


def test_a_range_of_subjects_may_hold_one_without_a_label(bids):
    assert jaxalign.load(bids, label="age", subjects="1-3").subjects == ("01", "02")


@pytest.mark.slow
def test_a_decoder_of_rest_reads_only_that_task(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "participants.tsv").write_text(PARTICIPANTS)
    for number in (1, 2, 3):
        stem = f"sub-0{number}/eeg/sub-0{number}_task"
        written(recording(number, trials=4).set_annotations(None), tmp_path / f"{stem}-rest_eeg.fif")
        written(recording(10 + number, trials=4), tmp_path / f"{stem}-go_eeg.fif")
    decoder = jaxalign.train_decoder(tmp_path, label="age", tasks="rest", model="spoc(alpha=1)", progress=False)
    assert decoder.predict(tmp_path)["predicted"].equals(decoder.predict(tmp_path, tasks="rest")["predicted"])
