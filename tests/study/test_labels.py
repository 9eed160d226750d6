"""Labels that belong to people, and labels that are numbers. All data is simulated."""

import numpy as np
import pandas as pd
import pytest
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import SPoC
from pyriemann.tangentspace import TangentSpace
from scipy.stats import pearsonr
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.metrics import balanced_accuracy_score, mean_absolute_error, r2_score, roc_auc_score
from sklearn.model_selection import GroupShuffleSplit, PredefinedSplit, StratifiedGroupKFold
from sklearn.pipeline import make_pipeline

import jaxalign
from jaxalign import InputError, Trials, report
from jaxalign.data.labels import stratified_parts
from jaxalign.estimators import NetworkRegressor
from jaxalign.models.ridge import PENALTIES
from jaxalign.report.label_sections import beyond_chance
from jaxalign.runtime.seeds import generator
from tests.toys import Power, changed, cohort, flat, people, people_of

AGES = people(np.linspace(20.5, 80, 15))
GROUPS = people(["control"] * 9 + ["patient"] * 6)


def study(data, **settings):
    return jaxalign.run_study(data, progress=False, **settings)


def rated(**sizes):
    """Each trial has its own number, which the power of its first channel follows."""
    trials = cohort(**sizes)
    return changed(trials, y=np.log(trials.X[:, 0].std(1)).astype(float))


@pytest.fixture(scope="module")
def ages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ages")
    models = {
        "ridge": "tangent-ridge(alpha=2.0)",
        "theirs": make_pipeline(Covariances("oas"), TangentSpace(), Ridge(2.0)),
        "sources": "spoc(filters=2, alpha=0.5)",
        "their sources": make_pipeline(Covariances("oas"), SPoC(2), Ridge(0.5)),
    }
    return folder, study(AGES, model=models, out=folder)


def test_the_classical_regressions_agree_with_pyriemann_and_scikit_learn(ages):
    table = report.read_predictions(ages[0]).pivot(index="trial", columns="model", values="predicted")
    assert table["ridge"].std() > 10
    np.testing.assert_allclose(table["ridge"], table["theirs"], atol=0.02)
    np.testing.assert_allclose(table["sources"], table["their sources"], atol=0.02)


@pytest.mark.parametrize("trials", [1, 8], ids=["fewer trials than features", "more"])
def test_the_penalty_is_chosen_on_whole_people_as_ridge_cv_would(trials):
    data = people(np.linspace(20.5, 80, 10 if trials == 1 else 15), effect=0.15, trials=trials)
    data = data[:-1] if trials == 1 else data
    ours = NetworkRegressor("tangent-ridge").fit(data.X, data.y, subjects=data.subject)
    features = make_pipeline(Covariances("oas"), TangentSpace()).fit_transform(data.X.astype(float))
    parts = PredefinedSplit(stratified_parts(data.y[::trials], 5).repeat(trials))

    def squared_errors(model, x, y):
        return -((model.predict(x) - y) ** 2).sum()

    theirs = RidgeCV(PENALTIES, cv=parts, scoring=squared_errors).fit(features, data.y)
    assert PENALTIES[0] < theirs.alpha_ < PENALTIES[-1]
    np.testing.assert_allclose(ours.predict(data.X), theirs.predict(features), atol=0.05)


def test_a_regression_scores_people_beside_the_training_mean(ages):
    folder, scores = ages
    assert set(scores["pipeline"]) == {
        "ridge none",
        "theirs none",
        "sources none",
        "their sources none",
        "training mean",
    }
    rows = scores[scores["model"] == "ridge"]
    windows = report.read_predictions(folder).query("model == 'ridge'")
    voted = windows.groupby("subject")["predicted"].mean()[rows["subject"]]
    wanted = {"mae": mean_absolute_error, "r2": r2_score, "correlation": lambda *pair: pearsonr(*pair)[0]}
    for metric, function in wanted.items():
        summary = report.summarise(report.read_scores(folder), metric).iloc[0]
        assert summary["subjects"] == 15
        assert summary["mean"] == pytest.approx(function(rows["label"], voted), abs=1e-5)
        assert summary["low"] < summary["mean"] < summary["high"]
    means = scores[scores["pipeline"] == "training mean"]
    for fold, held_out in means.groupby("fold"):
        np.testing.assert_allclose(held_out["predicted"], means["label"][means["fold"] != fold].mean(), rtol=1e-6)


def test_the_lower_error_wins(ages):
    (test,) = report.compare(ages[1], pairs=[("ridge none", "training mean")]).itertuples()
    assert test.low < test.difference < test.high < 0 < test.smd
    assert test.p < 0.01
    assert test.wins > test.losses
    assert (report.chance_test(ages[1])["p"] < 0.05).all()


def test_the_report_of_a_regression_says_what_ran(ages):
    page = report.write_report(ages[0]).read_text()
    for words in (
        "Of 4 pipelines,",
        "Each subject had one label, which was a number from 20.5 to 80",
        "stratified by the subjects&#39; labels",
        "A baseline predicted the mean label",
        "Dähne et al., 2014",
        "came out ahead",
    ):
        assert words in page
    assert (ages[0] / "figures" / "predicted.pdf").exists()
    with pytest.raises(InputError, match="accuracy is no score for these labels"):
        report.write_report(ages[0], metric="accuracy")


def test_people_are_stratified_unaligned_and_counted_once(tmp_path):
    scores = study(GROUPS, model="tangent-lr", folds=3, out=tmp_path)
    assert scores["pipeline"].unique().tolist() == ["tangent-lr none"]
    assert pd.crosstab(scores["fold"], scores["label"]).to_numpy().tolist() == [[3, 2]] * 3
    assert scores["balanced_accuracy"][0] == balanced_accuracy_score(scores["label"], scores["predicted"]) == 1
    assert scores["roc_auc"][0] == roc_auc_score(scores["label"], scores["p_patient"])
    (summary,) = report.summarise(scores).itertuples()
    assert 0.4 < summary.low < 0.8  # fifteen people do not make a perfect score certain
    assert report.confusion_matrices(tmp_path)["predictions"].sum() == 15

    grown = study(GROUPS, model="tangent-lr", folds=3, align="none,euclidean", out=tmp_path)
    assert report.summarise(grown)["mean"][1] < 0.8
    (test,) = report.compare(grown, pairs=[("tangent-lr euclidean", "tangent-lr none")]).itertuples()
    assert (test.wins, test.losses) == (0, (grown["label"] != grown["predicted"]).sum())
    assert "Person by person" in report.write_report(tmp_path).read_text()
    theirs = study(GROUPS, model="tangent-lr", protocol=StratifiedGroupKFold(3))
    assert pd.crosstab(theirs["fold"], theirs["label"]).to_numpy().min() == 2


def test_no_split_divides_a_person():
    everybody = np.arange(len(GROUPS))
    people = people_of(GROUPS, score_by="person")
    train, validation = people.split(everybody, 0.3, generator(0))
    assert not set(GROUPS.subject[train]) & set(GROUPS.subject[validation])
    assert set(GROUPS.y[validation]) == {"control", "patient"}
    for part in people.inner_parts(everybody, 3):
        assert np.unique(GROUPS.y[part], return_counts=True)[1].tolist() == [3 * 8, 2 * 8]


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (GROUPS, dict(align="euclidean"), "would remove what tells"),
        (GROUPS, dict(finetune="refit", calibration=2), "would give the answer away"),
        (AGES, dict(protocol="within-subject", folds=2, score_by="trial"), "a model need only know the person"),
        (AGES, dict(protocol=GroupShuffleSplit(6, random_state=0)), "is scored once"),
        (AGES, dict(model="csp-lda"), "csp-lda is a classifier"),
        (GROUPS, dict(model="spoc"), "spoc is a regressor"),
        (AGES, dict(model=Power, loss="cross-entropy"), "does not grow with the error"),
        (AGES, dict(model=Power, segments=2), "joins trials of one class"),
        (AGES, dict(model=Power, mc_dropout=3), "mc_dropout needs classes"),
        (GROUPS, dict(task="regression"), "subject 1 has the label 'control'"),
        (people(np.arange(20, 35)), {}, "set task to regression"),
        (cohort(), dict(score_by="person"), "one label each"),
    ],
)
def test_what_would_leak_or_mislead_is_refused(data, settings, message):
    with pytest.raises(InputError, match=message):
        study(data, **{"model": "spoc" if data is AGES else "tangent-lr"} | settings)


def test_a_held_out_label_reaches_no_weight_scale_or_choice(tmp_path):
    trials = rated()
    other = changed(trials, y=np.where(trials.subject == "4", 100 - 50 * trials.y, trials.y))
    tuned = jaxalign.Pipeline("spoc", search={"model.filters": [1, 3]})
    settings = dict(pipelines=[jaxalign.Pipeline(Power, "none", epochs=30), tuned], targets=4)
    found = []
    for name, data in (("same", trials), ("other", other)):
        scores = study(data, out=tmp_path / name, **settings)
        weights = [flat(jaxalign.load_weights(tmp_path / name / path).variables) for path in scores["weights"][:2]]
        found.append((scores, weights, report.read_predictions(tmp_path / name)["predicted"]))
    (scores, weights, predicted), (_, other_weights, other_predicted) = found
    assert all(map(np.array_equal, weights, other_weights))
    assert predicted.equals(other_predicted)
    assert (scores["correlation"][:2] > 0.7).all()
    search = pd.read_csv(tmp_path / "same" / "search.csv")
    assert search["mae"][search["chosen"]].item() == search["mae"].min() > 0

    assert study(trials, out=tmp_path / "same", dry_run=True, **settings).empty
    pd.testing.assert_frame_equal(study(trials, out=tmp_path / "same", **settings), scores)


def test_sessions_of_one_value_are_aligned_and_scored_with_their_subject():
    trials = cohort(sessions=2, trials=12)
    scores = study(changed(trials, y=0.5 + trials.session.astype(int)), model="spoc", align="euclidean")
    rows = scores[scores["model"] == "spoc"]
    assert rows["r2"].notna().all()
    assert set(rows["note"]) == {"pooled over this subject's sessions"}


def test_a_decoder_predicts_the_number_of_new_people(tmp_path):
    models = {"network": Power, "sources": "spoc"}
    settings = dict(epochs=30, validation=0, progress=False)
    jaxalign.train_decoder(AGES, model=models, out=tmp_path / "age.decoder", **settings)
    decoder = jaxalign.Decoder.load(tmp_path / "age.decoder", model={"network": Power})
    new = people([25.5, 50.0, 75.0], seed=1)
    windows = decoder.predict(new)
    voted = decoder.predict(new, by_person=True)
    assert decoder.classes == ()
    np.testing.assert_allclose(voted["predicted"], windows.groupby("subject")["predicted"].mean(), rtol=1e-6)
    np.testing.assert_allclose(voted["predicted"], voted["label"], atol=10)
    step = decoder.stream()
    assert step(new.X[0])[0] == pytest.approx(windows["predicted"][0], abs=1e-2)
    output, flagged = step(0 * new.X[0])
    assert flagged
    assert np.isnan(output).all()


def test_whole_numbers_stay_numbers_once_they_are():
    trials = Trials(AGES.X, AGES.y.round(), AGES.subject, sfreq=32, ch_names=list("abcd"), task="regression")
    assert jaxalign.load(trials[trials.subject != "1"], reject=1e3).task == "regression"
    again = jaxalign.load(trials.to_epochs(), label="label", task="regression")
    assert again.y.tolist() == trials.y.tolist()
    assert jaxalign.load(AGES, task="classification").classes[0] == "20.5"


def test_a_cohort_that_is_too_small_for_the_test_is_called_so():
    scores = study(GROUPS, model="tangent-lr", folds=3)
    three = pd.concat([scores.assign(pipeline=name) for name in "abc"])
    few = three[three["fold"] == three["fold"].iloc[0]]
    assert "not even a perfect prediction" in beyond_chance(report.chance_test(few))
    assert "not even" not in beyond_chance(report.chance_test(scores))


@pytest.mark.slow
@pytest.mark.parametrize("recipe", [{}, {"recipe": "regression"}])
def test_the_recipe_averages_unaligned_models_for_people(recipe):
    scores = jaxalign.run_study(AGES, epochs=1, folds=2, progress=False, **recipe)
    assert scores["pipeline"].str.startswith("combined").any()
    assert not scores["pipeline"].str.contains("euclidean").any()
