"""Recordings of other caps, and flat channels."""

import dataclasses
import json

import mne
import numpy as np
import pytest

from jaxalign import Trials, fit_alignment, load, map_channels, run_study
from jaxalign.config.catalogue import ALIGNMENTS
from jaxalign.config.selection import Selection
from jaxalign.data.caps import Cap, cap_matrix
from tests.recordings import EVENTS, recording, written
from tests.reference import error

OLD = ["Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T3", "C3", "Cz", "C4", "T4"]
OLD += ["T5", "P3", "Pz", "P4", "T6", "O1", "O2"]
EIGHT = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]
CAP = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4"]


def smooth_field(cap):
    """A potential that varies slowly over the scalp, at each channel."""
    cap = Cap.of(cap)
    x, y, z = np.array([cap.directions[name] for name in cap.names]).T
    return x + 2 * y * z + 5


def steps_of(trials, kind):
    return [step for step in trials.preprocessing["history"] if step["step"] == kind]


def test_recorded_channels_are_kept_under_any_spelling_and_the_others_follow_the_field():
    target = ["EEG T7-Ref", "p8.", "FC3", "CP4", "POz"]
    matrix = cap_matrix(OLD, target)
    np.testing.assert_array_equal(matrix[:2], np.eye(19)[[OLD.index("T3"), OLD.index("T6")]])
    np.testing.assert_allclose(matrix @ smooth_field(OLD), smooth_field(target), atol=0.05)
    np.testing.assert_allclose(matrix.sum(1), 1)  # so a change of reference passes through


@pytest.mark.parametrize("montage", ["biosemi128", "GSN-HydroCel-128"])
def test_a_numbered_cap_is_mapped_by_its_positions_and_not_by_names(montage, refused):
    """BioSemi has a C3 and a C4 among its 128, which lie elsewhere."""
    names = mne.channels.make_standard_montage(montage).ch_names
    x = 1e-6 * smooth_field(montage)[None, :, None] * np.random.default_rng(0).normal(size=(4, 1, 8))
    epochs = mne.EpochsArray(x, mne.create_info(names, 8, "eeg"), verbose="error")
    with refused("has no position; name the channels .* or give the recording a montage"):
        load(epochs, cap=CAP)
    epochs.set_montage(montage)
    wanted = 1e6 * x[:, :1] / smooth_field(montage)[0] * smooth_field(CAP)[:, None]
    assert error(load(epochs, cap=CAP).X, wanted) < 0.01
    assert error(load(load(epochs), cap=CAP).X, wanted) < 0.01
    assert error(1e6 * map_channels(epochs, CAP).get_data(), wanted) < 0.01


def test_a_montage_or_an_info_is_recorded_as_text_that_gives_the_same_cap():
    montage = mne.channels.make_standard_montage("biosemi16")
    stored = json.loads(json.dumps(Selection(cap=montage).as_json()))["cap"]
    trials = load(recording(names=OLD), cap="biosemi16")
    assert trials.ch_names == tuple(montage.ch_names)
    for cap in (stored, ",".join(stored), mne.create_info(montage.ch_names, 1, "eeg").set_montage(montage)):
        assert load(recording(names=OLD), cap=cap).fingerprint() == trials.fingerprint()


@pytest.mark.parametrize(
    ("names", "cap", "message"),
    [
        (["C3", "Cz", "C4"], "C3,Oz", r"\(C3, Cz, C4\) cover too little .* channel Oz lies up to 85 degrees"),
        (["C3", "C4"], "C3,Cz", "Cz cannot be interpolated from under 3"),
        (EIGHT, "C3,Left", "Left is missing or bad, and has no position"),
        (EIGHT, "biosemi33", "unknown montage 'biosemi33'. Did you mean 'biosemi32'"),
        (EIGHT, "T3,T7", "more than once"),
        (EIGHT, "C3,E1=1 2", "expected a channel's name, or its position"),
    ],
)
def test_a_cap_that_cannot_be_made_is_refused(names, cap, message, refused):
    with refused(message):
        load(recording(names=names), cap=cap)


def test_each_recording_of_a_folder_is_mapped_by_itself_whoever_else_is_there(tmp_path):
    raws = [recording(1, names=OLD), recording(2, names=EIGHT, rate=256), recording(3, names=CAP)]
    raws[0].info["bads"] = ["Cz"]
    for number, raw in enumerate(raws, 1):
        written(raw, tmp_path / f"sub-{number}_raw.fif")
    trials = load(tmp_path, events=EVENTS, cap=CAP, band="8,32", window="0,2")
    for subject, raw in zip(trials.subjects, raws, strict=True):
        sound = [name for name in raw.ch_names if name not in raw.info["bads"]]
        own = load(raw, events="1=right,2=left", band="8,32", window="0,2", rate=128, channels=sound)
        assert error(trials.select(subjects=subject).X[..., :256], map_channels(own.X, CAP, sound)[..., :256]) < 1e-5
    (step,) = steps_of(trials, "mapped")
    assert step["by_subject"]["1"] == [{"recorded": 18, "interpolated": 5, "trials": 8}]
    assert "euclidean+adabn" in " ".join(trials.notes)


def test_one_reference_follows_the_mapping():
    raw = recording(names=OLD)
    referenced = raw.copy().set_eeg_reference(["Cz"], verbose="error")  # which leaves Cz flat, and rightly so
    assert error(*(load(one, cap=CAP, average_reference=True).X for one in (referenced, raw))) < 1e-5


@pytest.mark.parametrize("cap", [None, EIGHT])
def test_a_channel_is_repaired_in_the_trials_in_which_it_is_flat(cap):
    sound = load([recording(seed, names=EIGHT) for seed in (1, 2)])
    x = sound.X.copy()
    x[12:, 2] = 7
    broken = dataclasses.replace(sound, X=x)
    repaired = load(broken, cap=cap)
    np.testing.assert_array_equal(repaired.X[:12], sound.X[:12])
    assert error(repaired.X[12:], cap_matrix(EIGHT, EIGHT, bad=["Cz"]) @ sound.X[12:]) < 1e-5
    assert steps_of(repaired, "flat channels")[0]["by_subject"] == {"2": {"Cz": 4}}
    assert load(broken, cap=cap, flat_channels="keep").fingerprint() == broken.fingerprint()


def test_a_flat_channel_of_a_recording_is_repaired_unless_it_is_flat_in_all():
    raws = [recording(seed, names=EIGHT) for seed in (1, 2)]
    raws[0][2, :] = 0
    assert load(raws).X[:8, 2].std() > 1
    raws[1][2, :] = 0
    assert not load(raws).X[:, 2].any()


@pytest.mark.slow
def test_datasets_of_other_caps_and_rates_are_held_out_and_resume(tmp_path, refused):
    clinic = load([recording(seed, names=OLD, trials=16) for seed in (1, 2)], events=EVENTS, band="8,32")
    lab = load([recording(seed, names=EIGHT, rate=256, trials=16) for seed in (3, 4)], events=EVENTS, band="8,32")
    settings = {"protocol": "leave-one-dataset-out", "model": "csp-lda", "align": "euclidean+adabn", "progress": False}
    pool = {"clinic": clinic, "lab": lab}
    scores = run_study(pool, cap=CAP, out=tmp_path, **settings)
    assert scores["subject"].tolist() == ["clinic/1", "clinic/2", "lab/1", "lab/2"]
    assert scores["accuracy"].min() > 0.9
    assert run_study(pool, cap=CAP, out=tmp_path, **settings)["accuracy"].tolist() == scores["accuracy"].tolist()
    assert "interpolated by spherical splines from the 19 recorded ones" in (tmp_path / "report.html").read_text()
    assert "lab/2,4 of 7 channels from 8 (16 trials)" in (tmp_path / "tables" / "interpolated.csv").read_text()
    with refused("cap was FC3"):
        run_study(pool, cap=CAP[:-1], out=tmp_path, **settings)


@pytest.mark.slow
def test_a_folder_from_before_flat_channels_were_repaired_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.study.run.write_report", lambda _: None)
    sound = load([recording(seed, names=CAP, trials=16) for seed in (1, 2)], events=EVENTS)
    sound.X[:16, 3] = 0
    trials = Trials(sound.X, sound.y, sound.subject, ch_names=CAP)
    settings = {"model": "csp-lda", "align": "euclidean+adabn", "out": tmp_path, "progress": False}
    run_study(trials, flat_channels="keep", **settings)
    config = json.loads((tmp_path / "config.json").read_text())
    for part in ("settings", "defaults"):
        config[part] = {name: value for name, value in config[part].items() if name not in ("cap", "flat_channels")}
    (tmp_path / "config.json").write_text(json.dumps(config))
    run_study(trials, **settings)
    assert json.loads((tmp_path / "config.json").read_text())["data"]["fingerprint"] == trials.fingerprint()


@pytest.mark.parametrize("method", ALIGNMENTS)
def test_no_alignment_lifts_the_directions_that_the_mapping_leaves_empty(method):
    full = load([recording(seed, names=CAP) for seed in (1, 2)], events=EVENTS, window="0,1")
    mapped = load(full, channels="C3,Cz,C4,CP3", cap=CAP)
    for training, new in ((full, mapped), (mapped, full)):
        aligned = np.asarray(fit_alignment(training.X, training.subject, method).apply(new.X, new.subject))
        power = np.linalg.eigvalsh(np.cov(np.hstack(aligned[:8])))[::-1]
        assert 0.1 < power[0] < 10 * max(np.linalg.eigvalsh(np.cov(np.hstack(new.X[:8])))[-1], 1)
        if new is mapped and method != "monge":  # whose filter differs by channel, so that no direction stays empty
            assert power[3] > 1e-4 * power[0] > 1e4 * power[4]


@pytest.mark.slow
def test_the_models_on_covariances_bear_another_rank_than_the_trainings():
    few = ["C3", "Cz", "C4", "CP3"]
    reading = {"events": EVENTS, "band": "8,32", "window": "0,1"}
    pool = {
        "full": load([recording(seed, names=CAP, trials=16) for seed in (1, 2)], **reading),
        "mapped": load([recording(seed, names=few, trials=16) for seed in (3, 4)], **reading),
    }
    models = "csp-lda,tangent-lr,mdm,fbcsp-lda,xdawn-lr,tsmnet(size=6)"
    settings = {"protocol": "leave-one-dataset-out", "align": "euclidean+adabn", "epochs": 40, "progress": False}
    scores = run_study(pool, cap=CAP, model=models, **settings)
    assert scores.groupby("pipeline")["accuracy"].mean().min() > 0.8, scores.pivot_table(
        "accuracy", "pipeline", "subject"
    )


def test_a_numbered_channel_is_not_taken_for_the_place_of_its_name(refused):
    with refused("has no position"):
        cap_matrix(mne.channels.make_standard_montage("biosemi128").ch_names, "C3,C4")
    assert cap_matrix("C3,C4,EOG1,EOG2,EMG", "C4,C3")[:, :2].tolist() == [[0, 1], [1, 0]]
