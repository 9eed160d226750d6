"""`Trials` as a sequence and as epochs, and the other things that a notebook needs."""

import numpy as np
import pytest

import jaxalign
from jaxalign import InputError
from jaxalign.estimators import Aligner
from tests.toys import changed, cohort

PLAIN = cohort(subjects=3, sessions=2, trials=8)
TRIALS = changed(
    PLAIN, y=np.array(["<b>", "rest"])[PLAIN.y], ch_names=["C3", "cz.", "C4", "Pz"], sfreq=32, block=np.arange(48) // 2
)


@pytest.mark.parametrize("index", [5, -1, slice(3, 20, 2), [7, 2], TRIALS.subject == "2"])
def test_indexing_keeps_every_column_in_step(index):
    part, rows = TRIALS[index], np.atleast_1d(np.arange(48)[index])
    assert (len(part), part.sfreq, part.ch_names) == (len(rows), 32, TRIALS.ch_names)
    for name in ("X", "y", "subject", "session", "run", "block"):
        np.testing.assert_array_equal(getattr(part, name), getattr(TRIALS, name)[rows])
    assert not np.shares_memory(part.X, TRIALS.X)


def test_selection_by_name():
    part = TRIALS.select(subjects="2-3", sessions=1, classes="rest", channels="Cz,C3")
    rows = (TRIALS.subject != "1") & (TRIALS.session == "1") & (TRIALS.y == "rest")
    np.testing.assert_array_equal(part.X, TRIALS.X[rows][:, [1, 0]])
    assert part.ch_names == ("cz.", "C3")


def test_a_part_of_aligned_trials_still_says_so():
    aligned = changed(TRIALS, preprocessing={"aligned": {"align": "euclidean"}, "average_reference": True})
    assert "aligned" in aligned.select(channels="C3,C4").preprocessing
    assert "average_reference" not in aligned.select(channels="C3,C4").preprocessing


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TRIALS["rest"], "use select"),
        (lambda: TRIALS[:0], "no trial is left"),
        (lambda: TRIALS.select(subjects=9), "unknown subject"),
        (lambda: PLAIN.select(channels="C3"), "no channel names"),
        (lambda: PLAIN.to_epochs(), "sfreq and ch_names"),
        (lambda: jaxalign.euclidean_align(TRIALS), r"trials\.X"),
        (lambda: Aligner(return_epochs=True).fit_transform(TRIALS.X), "needs mne.Epochs"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_epochs_are_read_back_as_the_same_trials():
    epochs = TRIALS.to_epochs()
    assert np.isfinite([channel["loc"][:3] for channel in epochs.info["chs"]]).all()
    again = jaxalign.load(epochs)
    np.testing.assert_allclose(again.X, TRIALS.X, rtol=1e-6)
    for name in ("y", "subject", "session"):
        np.testing.assert_array_equal(getattr(again, name), getattr(TRIALS, name))
    assert len(set(again.block)) == 24


def test_the_aligner_gives_epochs_back():
    epochs = TRIALS.to_epochs()
    epochs.info["bads"] = ["Pz"]
    before = epochs.get_data()
    aligned = Aligner(align_by="subject", return_epochs=True, skip_artefacts=False).fit_transform(epochs)
    np.testing.assert_allclose(1e6 * aligned.get_data(), jaxalign.align(TRIALS.X[:, :3], TRIALS.subject), atol=1e-3)
    assert (aligned.ch_names, aligned.event_id) == (["C3", "cz.", "C4"], epochs.event_id)
    assert aligned.metadata.equals(epochs.metadata)
    np.testing.assert_array_equal(epochs.get_data(), before)


def test_the_views_count_the_trials_and_keep_text_as_text():
    found = jaxalign.inspect(TRIALS, subjects="1-2")
    assert found.subjects["rest"].tolist() == [8, 8]
    for view, count in ((TRIALS._repr_html_(), 4), (found._repr_html_(), 8)):
        assert "&lt;b&gt;" in view
        assert "<b>" not in view
        assert f"<td>{count}</td>" in view


@pytest.mark.slow
def test_aligned_epochs_say_so_to_a_study_and_a_decoder():
    trials = jaxalign.load("simulated", subjects="1-2", channels="C3,Cz,C4", window=(0, 1))
    epochs = Aligner(return_epochs=True).fit_transform(trials.to_epochs(), subjects=trials.subject)
    scores = jaxalign.run_study(epochs, model="mdm", align="none", progress=False)
    assert set(scores["saw"]) == {"all unlabelled trials"}
    with pytest.raises(jaxalign.InputError, match="aligned already"):
        jaxalign.train_decoder(epochs, model="mdm", align="none")


def test_a_band_that_was_filtered_out_is_refused():
    trials = jaxalign.load("simulated", subjects=1, channels="C3,Cz,C4", band=(8, 32))
    for data in (trials, trials.to_epochs()):
        with pytest.raises(jaxalign.InputError, match="filtered to 8-32 Hz, and hold nothing of the band 1-4"):
            jaxalign.load(data, band=(1, 4))
        assert "8-32 Hz already" in " ".join(jaxalign.load(data, band=(4, 13)).notes)
        assert "already" not in " ".join(jaxalign.load(data, band=(10, 13)).notes)
