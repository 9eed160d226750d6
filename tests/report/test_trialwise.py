import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest
from sklearn.metrics import cohen_kappa_score, confusion_matrix, f1_score

from jaxalign import Trials, report, run_study
from jaxalign.results.metrics import score
from jaxalign.results.tables import read_table
from jaxalign.study.analyses import _pattern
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


def test_a_pattern_shows_the_source_and_not_the_channel_that_cancels_noise():
    source, noise = np.random.default_rng(0).standard_normal((2, 10_000))
    signals = np.array([source + 3 * noise, 3 * noise])
    np.testing.assert_allclose(_pattern(np.array([[1.0, -1.0]]), np.cov(signals)[None]), [1, 0], atol=0.05)


def test_filters_that_pass_only_noise_do_not_count_in_the_pattern():
    classes = np.array([np.diag([1.0, 1, 1]), np.diag([3.0, 1, 1])])
    np.testing.assert_allclose(_pattern(np.eye(3), classes), [1, 0, 0])


@pytest.mark.parametrize("classes", [2, 3])
def test_an_average_reference_does_not_move_the_pattern_off_the_sources(classes, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.study.run.write_report", lambda _: None)
    X, y = np.random.default_rng(0).standard_normal((144, 8, 200)), np.arange(144) % classes
    X[np.arange(144), y] *= 1.5
    names = ["C3", "C4", "Oz", "F3", "F4", "Cz", "P3", "P4"]
    trials = Trials(X, y, np.arange(144) // 48, sfreq=100, ch_names=names)
    run_study(trials, model="csp-lda", analyse="filters", average_reference=True, out=tmp_path)
    for _, rows in report.read_filters(tmp_path).groupby("pipeline"):
        pattern = rows.set_index("channel")["pattern"]
        assert pattern[names[:classes]].min() > 1.5 * pattern[names[classes:]].max()


def test_the_windows_of_a_block_are_one_guess(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.study.run.write_report", lambda _: None)
    plain = cohort(2, trials=48)
    windows = Trials(plain.X, np.arange(96) // 4 % 2, plain.subject, block=np.arange(96) // 4)
    run_study(windows, model="mdm", align="none", out=tmp_path)
    bounds = report.chance_bounds(tmp_path)
    assert bounds[["trials", "guesses", "bound"]].to_numpy().tolist() == [[48, 12, 9 / 12]] * 2
