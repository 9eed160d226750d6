import numpy as np
import pytest

from jaxalign import run_study
from jaxalign.pipeline import choosing, search
from jaxalign.pipeline.cohort import Cohort
from jaxalign.results.tables import read_table
from jaxalign.study.folds import folds_of
from tests.toys import Power, changed, cohort, people_of, study_value

DATA = cohort(subjects=5, sessions=2, trials=26)


@pytest.mark.parametrize(
    ("protocol", "count"), [("leave-one-subject-out", 5), ("k-fold", 3), ("cross-session", 10), ("individual", 5)]
)
def test_folds_keep_targets_apart(protocol, count):
    study = study_value(protocol=protocol, folds=3 if protocol == "k-fold" else None)
    people = Cohort.from_trials(DATA, study.protocol)
    folds, unit = folds_of(people, study.protocol), DATA.session if protocol == "cross-session" else DATA.subject
    assert len(folds) == count
    assert set(np.bincount(np.concatenate([fold.test for fold in folds]))) == {4 if protocol == "individual" else 1}
    for fold in folds:
        assert not set(unit[fold.train]) & set(unit[fold.test])
        train, validation = people.split(fold.train, 0.2, np.random.default_rng(0))
        assert sorted([*train, *validation]) == fold.train.tolist()
        assert len(validation) == round(0.2 * len(fold.train))
        assert abs(DATA.y[validation].sum() - len(validation) / 2) <= 1
        for inner in search.inner_folds(people, fold, 3):
            assert sorted([*inner.train, *inner.test]) == fold.train.tolist()


@pytest.mark.parametrize(
    ("settings", "calibrated", "sizes", "references"),
    [
        ({}, False, [26] * 10, [26] * 10),
        ({"align_by": 12}, False, [12, 14] * 10, [12, 14] * 10),
        ({"align_by": 12, "drop_spare": True}, False, [12] * 20, [12] * 20),
        ({"align_by": "subject"}, False, [52] * 5, [52] * 5),
        ({"align": "euclidean-online", "align_by": 12}, True, [26] * 10, [24] * 10),
    ],
)
def test_the_trials_that_share_a_reference(settings, calibrated, sizes, references):
    people = people_of(DATA, **settings)
    parts = people.reference_groups(settings.get("align_by", "session"), calibrated)
    assert [len(part.trials) for part in parts] == sizes
    assert [part.reference.sum() for part in parts] == references
    assert DATA.y[people.kept].mean() == 0.5


@pytest.mark.slow
def test_pipelines_share_networks_and_scored_trials(tmp_path):
    alignments = "none,euclidean,euclidean-online"
    scores = run_study(DATA, model=Power(), align=alignments, calibration=10, epochs=2, out=tmp_path, progress=False)
    assert len(list((tmp_path / "weights").iterdir())) == scores["weights"].nunique() == 2 * 5
    for _, trials in read_table(tmp_path / "predictions.csv").groupby("pipeline")["trial"]:
        assert trials.tolist() == [trial for trial in range(260) if trial % 26 >= 10]


@pytest.mark.slow
def test_the_search_finds_the_rate_that_learns(tmp_path):
    rates = "1e-7,0.05,1e30"
    scores = run_study(
        DATA, model=Power(), align="euclidean", search_rate=rates, epochs=15, out=tmp_path, progress=False
    )
    search = read_table(tmp_path / "search.csv")
    assert search.query("chosen")["learning_rate"].tolist() == [0.05] * 5
    assert scores["accuracy"].mean() > 0.9


def test_a_subject_with_swapped_labels_is_no_donor_and_no_voter(tmp_path):
    data = changed(DATA, y=np.where(DATA.subject == "2", 1 - DATA.y, DATA.y))
    common = {"model": "csp-lda", "align": "euclidean", "progress": False}
    run_study(data, donors=3, out=tmp_path / "donors", **common)
    assert set(read_table(tmp_path / "donors/donors.csv").query("fold != '2' and not chosen")["source"]) == {"2"}
    run_study(data, protocol="individual", ensemble=3, calibration=10, out=tmp_path / "votes", **common)
    voters = read_table(tmp_path / "votes/voters.csv")
    assert len(voters) == 10 * 3
    assert "2" not in set(voters["source"])


def test_votes_are_hard_and_weighted_by_the_exponential_of_accuracy():
    def probabilities(classes):
        return 0.2 + 0.6 * np.eye(2)[classes]

    calibration = probabilities([[1, 1, 1, 1], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 1]])
    shares, weights = choosing.vote(np.zeros(4, int), calibration, probabilities([[0], [0], [1], [1]]), 3, "accuracy")
    wanted = np.exp([1, 0.75, 0.5]) / np.exp([1, 0.75, 0.5]).sum()
    assert weights == pytest.approx(dict(zip([1, 2, 3], wanted, strict=True)))
    np.testing.assert_allclose(shares, [[wanted[0], wanted[1] + wanted[2]]])


@pytest.mark.slow
def test_monte_carlo_dropout_adds_uncertainty_and_changes_no_prediction(tmp_path):
    common = {"model": Power(), "align": "none", "subjects": "1-2", "epochs": 10, "progress": False}
    assert run_study(DATA, mc_dropout=8, out=tmp_path, **common).equals(run_study(DATA, **common))
    rows = read_table(tmp_path / "predictions.csv")
    assert (rows["mutual_information"] > 0).mean() > 0.9
    assert (rows["mutual_information"] <= rows["entropy"]).all()
    assert rows["entropy"].max() <= np.log(2) + 1e-6


def test_dispersion_is_the_mean_distance_between_subjects(tmp_path):
    from pyriemann.estimation import Covariances

    run_study(DATA, model="csp-lda", out=tmp_path, progress=False)
    means = [Covariances("oas").transform(DATA.X[DATA.subject == s].astype(float)).mean(0) for s in DATA.subjects]
    before, after = read_table(tmp_path / "dispersion.csv").itertuples()
    assert before.dispersion == pytest.approx(np.mean([np.linalg.norm(a - b) for a in means for b in means]) * 5 / 4)
    assert after.relative_dispersion < before.relative_dispersion / 10
