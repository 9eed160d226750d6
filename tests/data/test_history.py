"""The record of what was done to the trials, and the sentences that are written from it."""

import json
from types import SimpleNamespace

import mne
import numpy as np
import pytest

from jaxalign import InputError, Trials, load
from jaxalign.data.history import HISTORY, without_history
from jaxalign.decoding.input_spec import InputSpec
from jaxalign.report.methods import steps
from jaxalign.report.run import Run
from tests.recordings import EVENTS, recording
from tests.toys import changed, cohort

PLAIN = changed(cohort(2, trials=8, times=64), sfreq=64, ch_names=["C3", "Cz", "C4", "Pz"])
WORDS = "cleaned by ICA, then cut at 0.5 s"


def told(record):
    """As a study folder stores it."""
    config = {"data": {"preprocessing": json.loads(json.dumps(record))}, "settings": {"rate": None}}
    return list(steps.sentences(SimpleNamespace(runs=[Run(None, config)])))


def test_each_round_on_cut_trials_is_told_in_order_and_on_one_time_axis():
    first = load(PLAIN, window=(0.25, 0.75), average_reference=True)
    second = load(first.select(channels="C3,C4"), band=(8, 12), window=(0.25, 0.5), baseline=(0.25, 0.375), rate=32)
    assert told(second.preprocessing) == [
        "The trials were cut to a window from 0.25 to 0.75 s after their first sample.",
        "The signals were referenced to the average of 4 channels.",
        "Each trial, on its own, was band-pass filtered from 8 to 12 Hz (Butterworth of order 4, forwards and "
        "backwards).",
        "The trials were cut to a window from 0.5 to 0.75 s after their first sample.",
        "The trials at 64 Hz were resampled to 32 Hz.",
        "Each channel's mean from 0.5 to 0.625 s was subtracted.",
    ]


def test_a_record_from_before_histories_tells_the_same():
    trials = load(load(recording(), events=EVENTS, window=(0, 3)), window=(1, 2), baseline=(1, 1.5), reject=1e6)
    sentences = told(trials.preprocessing)
    assert told(without_history(trials.preprocessing)) == sentences
    assert sentences[0].startswith("The continuous recordings were band-pass filtered")
    assert sentences[2] == "The trials were cut to a window from 1 to 2 s relative to the event."
    assert sentences[-1].startswith("We rejected 0 trials")
    assert sentences[-1].endswith(" microvolts.")


def test_recordings_tell_their_repairs_and_drops_for_the_subjects_that_remain():
    raws = [recording(seed, names=["C3", "Cz", "C4", "Pz", "Fz"]) for seed in (1, 2)]
    raws[0].info["bads"] = ["Cz"]
    for raw, seconds in zip(raws, (1, 5), strict=True):
        raw.annotations.append(1.5, seconds, "BAD")
    trials = load(raws, events=EVENTS, window=(0, 2))
    sentences = told(trials.preprocessing)
    assert sentences[0] == "In 1 recording, the channels marked as bad were interpolated by spherical splines."
    assert sentences[-1] == "We dropped 3 trials in a stretch marked as bad."
    assert told(trials.select(subjects=2).preprocessing)[-1].startswith("We dropped 2 trials ")
    assert told(load(trials, subjects="1").preprocessing)[-1].startswith("We dropped 1 trial ")


def test_epochs_tell_what_mne_did_to_them():
    raw = recording().filter(None, 30, verbose="error").set_eeg_reference(verbose="error")
    events, names = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, names, -0.25, 1, preload=True, verbose="error").drop([0], verbose="error")
    assert told(load(epochs, window=(0, 1), prepared=WORDS).preprocessing) == [
        "The signals came low-pass filtered at 30 Hz.",
        "The signals had been re-referenced.",
        "The trials had been cut to a window from -0.25 to 1 s relative to the event.",
        "Each channel's mean from -0.25 to 0 s had been subtracted.",
        "Of those epochs, 1 had been dropped.",
        f"Beforehand, the signals were prepared as follows: {WORDS}.",
        "The trials were cut to a window from 0 to 1 s relative to the event.",
    ]


def test_pooled_datasets_each_keep_their_history():
    faster = changed(cohort(2, trials=8, times=128, seed=1), sfreq=128, ch_names=PLAIN.ch_names, prepared=WORDS)
    assert told(load({"slow": PLAIN, "fast": faster}).preprocessing) == [
        f"In fast, beforehand, the signals were prepared as follows: {WORDS}.",
        "The datasets were then pooled on their common channels.",
        "The trials at 128 Hz were resampled to 64 Hz.",
    ]


def test_a_statement_comes_first_and_changes_nothing_else(tmp_path):
    arrays = {name: getattr(PLAIN, name) for name in ("X", "y", "subject", "session", "sfreq", "ch_names")}
    np.savez(tmp_path / "plain.npz", **arrays)
    np.savez(tmp_path / "stated.npz", **arrays, prepared=WORDS)
    plain = load(PLAIN, band=(8, 12))
    for stated in (
        load(Trials(**arrays, prepared=f"{WORDS}."), band=(8, 12)),
        load(tmp_path / "stated.npz", band=(8, 12)),
        load(tmp_path / "plain.npz", band=(8, 12), prepared=WORDS),
    ):
        first, *others = told(stated.preprocessing)
        assert first.endswith(f"as follows: {WORDS}.")
        assert others == told(plain.preprocessing)
        assert stated.fingerprint() == plain.fingerprint()
        assert without_history(stated.preprocessing) == without_history(plain.preprocessing)
        assert InputSpec.of(stated) == InputSpec.of(plain)


def test_a_band_in_the_users_own_record_is_not_said_to_be_ours():
    trials = load(changed(PLAIN, preprocessing={"band": [8, 30]}))
    assert trials.preprocessing[HISTORY] == [{"step": "prefiltered", "bands": [[8, 30]]}]


@pytest.mark.parametrize("value", [3, " ", [], {"band": (8, 30)}, "x" * 1001])
def test_a_statement_is_text(value):
    with pytest.raises(InputError, match=r"^prepared: got"):
        changed(PLAIN, prepared=value)
