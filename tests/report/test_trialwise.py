import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest
from sklearn.metrics import balanced_accuracy_score, cohen_kappa_score, confusion_matrix, f1_score

from jaxalign import Trials, plot, report, run_study
from jaxalign.report import trialwise, trialwise_sections
from jaxalign.report.runs import Runs
from jaxalign.results.metrics import score
from jaxalign.results.tables import read_table
from tests.release.storage import unpack
from tests.toys import cohort


@given(st.integers(0, 1000), st.integers(2, 5), st.integers(4, 30))
def test_kappa_and_f1_are_those_of_scikit_learn(seed, classes, trials):
    rng = np.random.default_rng(seed)
    labels, probabilities = np.r_[0, 1, rng.integers(classes, size=trials - 2)], rng.random((trials, classes))
    found, predicted = score(labels, probabilities), probabilities.argmax(1)
    assert found["kappa"] == pytest.approx(cohen_kappa_score(labels, predicted))
    assert found["f1"] == pytest.approx(f1_score(labels, predicted, average="macro"))


def test_a_folder_of_the_first_release_gets_them_from_its_predictions(tmp_path):
    folder = unpack("folders/classical-finished", tmp_path)
    row, trials = report.read_scores(folder).iloc[-1], read_table(folder / "predictions.csv")
    own = trials[(trials[["pipeline", "subject", "session"]] == row[["pipeline", "subject", "session"]]).all(axis=1)]
    assert row["kappa"] == pytest.approx(cohen_kappa_score(own["label"], own["predicted"]))


def test_confusion_matrices(study):
    trials = read_table(study / "predictions.csv").query("pipeline == 'mdm none'")
    found = report.confusion_matrices(study).query("pipeline == 'mdm none'")
    wanted = confusion_matrix(trials["label"], trials["predicted"])
    assert found["predictions"].tolist() == wanted.ravel().tolist()
    np.testing.assert_allclose(found["share"], wanted.ravel() / 80)


@pytest.mark.parametrize("level", [0.05, 0.001])
def test_an_accuracy_above_the_bound_passes_the_binomial_test(study, level):
    bounds = report.chance_bounds(study, level)
    assert set(bounds["above"]) == {True, False}
    for row in bounds.itertuples():
        at_bound, one_more = (
            binomtest(round(row.bound * 30) + extra, 30, 1 / 3, alternative="greater").pvalue for extra in (0, 1)
        )
        assert one_more <= level < at_bound
        assert row.above == (binomtest(round(row.accuracy * 30), 30, 1 / 3, alternative="greater").pvalue <= level)


def test_the_windows_of_a_block_are_one_guess(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.study.run.write_report", lambda _: None)
    plain = cohort(2, trials=48)
    windows = Trials(plain.X, np.arange(96) // 4 % 2, plain.subject, block=np.arange(96) // 4)
    run_study(windows, model="mdm", align="none", out=tmp_path)
    bounds = report.chance_bounds(tmp_path)
    assert bounds[["trials", "guesses", "bound"]].to_numpy().tolist() == [[48, 12, 9 / 12]] * 2


def unequal_predictions(predicted):
    """A subject for each row, with 20 rare trials and then 100 common ones."""
    subjects, trials = np.indices(predicted.shape)
    columns = {"subject": subjects, "trial": trials, "label": trials < 20, "predicted": predicted}
    return pd.DataFrame({name: one.ravel() for name, one in columns.items()}).assign(
        dataset="d", pipeline="p", session="0"
    )


def test_a_good_detector_of_a_rare_class_is_above_the_balanced_bound():
    predictions = unequal_predictions(np.arange(120)[None] < 40)
    assert not trialwise.bounds(predictions, 0.05)["above"].item()
    row = trialwise.bounds(predictions, 0.05, balanced=True).iloc[0]
    assert (row["chance"], row["guesses"], row["above"]) == (0.5, 66, True)
    wanted = balanced_accuracy_score(predictions["label"], predictions["predicted"])
    assert row["balanced_accuracy"] == pytest.approx(wanted)


@pytest.mark.parametrize(("share", "least"), [(1 / 6, 0), (0.5, 0.02), (0.9, 0)])
def test_guessing_seldom_exceeds_the_balanced_bound(share, least):
    """An even guess varies most, so the bound is set for it."""
    predictions = unequal_predictions(np.random.default_rng(0).random((2000, 120)) < share)
    assert least <= trialwise.bounds(predictions, 0.05, balanced=True)["above"].mean() < 0.06


def test_equal_classes_have_one_bound_and_the_report_follows_its_metric(study):
    plain, balanced = report.chance_bounds(study), report.chance_bounds(study, balanced=True)
    pd.testing.assert_frame_equal(balanced.rename(columns={"balanced_accuracy": "accuracy"}), plain, check_dtype=False)
    assert plot.against_chance(balanced).axes[0].get_ylabel() == "balanced accuracy (%)"
    section = next(trialwise_sections.sections(Runs(study), plain["dataset"][0], "balanced_accuracy"))
    assert "balanced_accuracy" in section.sheet.columns
