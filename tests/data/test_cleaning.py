"""Baselines and rejection, against MNE, and as a study and a decoder meet them."""

import json

import mne
import numpy as np
import pytest

from jaxalign import Decoder, InputError, load, run_study, train_decoder
from tests.toys import changed, cohort

PLAIN = cohort(subjects=3, trials=16, times=64)
OFFSETS = np.random.default_rng(0).normal(0, 20, (48, 4, 1))
DATA = changed(PLAIN, X=PLAIN.X + OFFSETS, sfreq=64)


def test_baseline_and_rejection_are_mnes():
    info, events = mne.create_info(list("ABCD"), 64.0, "eeg"), np.c_[np.arange(48) * 99, np.zeros(48, int), DATA.y + 1]
    epochs = mne.EpochsArray(1e-6 * DATA.X.astype(float), info, events, tmin=-0.25, verbose="error")
    trials = load(epochs, window="-0.25,0.73", baseline="-0.25,0", reject=25, band=None)
    uncleaned = load(epochs, window="-0.25,0.73", band=None)
    wanted = mne.EpochsArray(uncleaned.X.astype(float), info, events, tmin=-0.25, baseline=(None, 0), verbose="error")
    wanted.drop_bad({"eeg": 25}, verbose="error")
    assert 5 < len(wanted) < 43
    np.testing.assert_allclose(trials.X, wanted.get_data(), atol=1e-4)
    assert trials.y.tolist() == uncleaned.y[wanted.selection].tolist()


@pytest.mark.slow
def test_every_pipeline_loses_the_same_counted_trials(tmp_path):
    x = DATA.X.copy()
    x[[3, 4, 40], 0, 5] = 500
    scores = run_study(changed(DATA, X=x), model="csp-lda", reject=200, out=tmp_path, progress=False)
    assert scores["trials"].tolist() == [14, 16, 15] * 2
    notes = json.loads((tmp_path / "config.json").read_text())["data"]["notes"]
    assert "Rejected 3 of 48 trials, which swing by over 200: 2 of subject 1, 1 of subject 3." in notes


def test_a_decoder_subtracts_its_baseline_from_new_trials(tmp_path):
    train_decoder(DATA, subjects="1-2", model="csp-lda", baseline="0,0.25", out=tmp_path / "decoder", progress=False)
    decoder = Decoder.load(tmp_path / "decoder")
    for online in (False, True):
        with_offsets, without = (decoder.predict(x[32:], online=online)["p_1"] for x in (DATA.X, PLAIN.X))
        np.testing.assert_allclose(with_offsets, without, atol=1e-3)
    step = decoder.stream()
    np.testing.assert_allclose([step(trial)[0][1] for trial in DATA.X[32:]], without, atol=1e-3)
    with np.load(tmp_path / "decoder") as stored:
        assert json.loads(stored["header"].item())["format"] >= 2


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (DATA, {"baseline": "-0.2,0"}, "set a window that holds it"),
        (PLAIN, {"baseline": "0,0.2"}, "add sfreq"),
        (DATA, {"reject": 1e-4}, "leaves no trial of subject 1, 2, 3, whose trials swing by about"),
    ],
)
def test_bad_settings_are_named(data, settings, message):
    with pytest.raises(InputError, match=message):
        load(data, **settings)
