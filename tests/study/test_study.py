import json

import numpy as np
import pandas as pd
import pytest

from jaxalign import InputError, align, load, load_weights, run_study
from jaxalign.pipeline import source
from jaxalign.results.tables import read_table
from jaxalign.training import predict
from tests.toys import Power, changed, cohort

DATA = cohort(subjects=3, sessions=2)


def study(data=DATA, **settings):
    return run_study(data, **({"model": Power(), "epochs": 8, "progress": False} | settings))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, study(out=folder, seeds=2)


def test_the_folder_holds_the_whole_study(run):
    folder, scores = run
    assert len(scores) == len(scores.drop_duplicates(["subject", "session", "alignment", "seed"])) == 3 * 2 * 2 * 2
    pd.testing.assert_frame_equal(read_table(folder / "scores.csv"), scores, check_dtype=False)
    assert len(read_table(folder / "curves.csv")) == 3 * 2 * 2 * 8
    config = json.loads((folder / "config.json").read_text())
    assert (config["format"], config["data"]["fingerprint"]) == (2, DATA.fingerprint())
    assert {"jax", "flax", "jaxalign"} <= set(config["versions"])


def test_saved_weights_give_the_saved_predictions(run):
    folder, scores = run
    predictions = read_table(folder / "predictions.csv")
    aligned = np.asarray(align(DATA.X, np.char.add(DATA.subject, DATA.session)))
    for row in scores.query("subject == '2' and session == '1' and seed == 1").itertuples():
        rows = predictions.query("subject == '2' and session == '1' and seed == 1 and pipeline == @row.pipeline")
        X = (aligned if row.alignment == "euclidean" else DATA.X)[rows["trial"]]
        found = predict(Power(), load_weights(folder / row.weights), X)
        np.testing.assert_allclose(found, rows[["p_0", "p_1"]], atol=1e-5)
        assert row.accuracy == (found.argmax(1) == DATA.y[rows["trial"]]).mean()


@pytest.mark.parametrize("names", [np.array(["left", "right"]), np.array([769, 770])])
def test_units_and_label_names_change_no_score(run, tmp_path, names):
    scores = study(changed(DATA, X=DATA.X * 1e-6, y=names[DATA.y]), out=tmp_path, seeds=2)
    np.testing.assert_allclose(scores[["accuracy", "roc_auc"]], run[1][["accuracy", "roc_auc"]])
    assert set(read_table(tmp_path / "predictions.csv")["predicted"]) == set(names.astype(str))


def test_large_signals_are_aligned_in_place_with_the_same_result(monkeypatch):
    settings = {"model": "csp-lda", "align": "euclidean,riemannian-online,none", "calibration": 8}
    wanted, before = study(**settings), DATA.X.copy()
    monkeypatch.setattr(source, "_SMALL_BYTES", 0)
    pd.testing.assert_frame_equal(study(**settings), wanted)
    assert np.array_equal(DATA.X, before)


def test_a_failed_fold_is_reported_and_never_scored(tmp_path):
    scores = study(out=tmp_path, model=[Power(), "csp-lda"], learning_rate=1e30, align="none")
    failed = scores["model"] == "Power"
    assert scores["status"].tolist() == np.where(failed, "failed", "ok").tolist()
    assert scores["accuracy"].isna().equals(failed)
    assert set(read_table(tmp_path / "predictions.csv")["model"]) == {"csp-lda"}


def test_a_subject_with_one_class_is_pooled_with_the_others(capsys):
    data = changed(DATA, y=np.where(DATA.subject == "1", 0, DATA.y))
    scores = study(data, model="csp-lda", align="none", progress=True)
    assert "Not every class has a trial in subject 1." in capsys.readouterr().err
    assert scores["roc_auc"].notna().all()
    assert scores["note"].str.startswith("pooled over subjects").equals(scores["subject"] == "1")


def test_class_weights_reach_the_classical_models(capsys):
    data = cohort(subjects=3, trials=60)
    data = changed(data, y=np.random.default_rng(0).binomial(1, 0.15, 180))
    settings = {"model": "csp-lda,tangent-lr", "align": "none,cholesky", "progress": True}
    assert study(data, class_weights=False, **settings)["accuracy"].mean() > 0.75
    assert "needs a network: cholesky" in capsys.readouterr().err
    assert (study(data, **settings).groupby("model")["accuracy"].mean() < 0.7).all()


@pytest.mark.slow
def test_three_classes():
    scores = study(cohort(classes=3), model=[Power(3), "csp-lda", "tangent-lr"], align="euclidean", epochs=40)
    assert (scores.groupby("model")[["accuracy", "roc_auc"]].mean() > 0.8).all(axis=None)


def test_a_dry_run_plans_and_writes_nothing(tmp_path):
    plan = study(out=tmp_path / "new", dry_run=True, seeds=2, finetune="none,probe", calibration=8, align="none")
    assert plan[["stage", "jobs", "epochs"]].values.tolist() == [["Power none", 6, 8], ["Power none probe", 12, 600]]
    assert (plan["seconds"] > 0).all()
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"subjects": "1"}, "one subject"),
        ({"model": "eegnt"}, "Did you mean 'eegnet'"),
        ({"model": "deep"}, "at least 441 samples"),
        ({"model": Power(3)}, "3 logits for 2 classes"),
        ({"align": "euclidean-online"}, "leave none to score"),
        ({"protocol": "k-fold"}, "5 folds need"),
        ({"ensemble": 3}, "protocol individual"),
        ({"align": "adaptive", "stream_half_life": 5}, "applies to forget"),
        ({"donors": 2}, "lower donors"),
        ({"data": cohort(), "protocol": "cross-session"}, "one session"),
        ({"data": changed(DATA, y=0 * DATA.y)}, "two classes"),
        ({"data": changed(DATA, y=np.where(DATA.subject == "1", 2, DATA.y))}, "no trial of the class 2"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        study(out=tmp_path / "new", **settings)
    assert not (tmp_path / "new").exists()


@pytest.mark.optimised
@pytest.mark.parametrize("model", ["csp-lda", "tangent-lr"])
def test_baselines_equal_pyriemann_pipelines_on_real_eeg(recordings, tmp_path, model):
    from pyriemann.estimation import Covariances
    from pyriemann.spatialfilters import CSP
    from pyriemann.tangentspace import TangentSpace
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    data = load(recordings / "eeg" / "physionet-execution.npz", subjects="1-5")
    study(data, model=model, align="euclidean", align_by="subject", skip_artefacts=False, out=tmp_path)
    steps = {
        "csp-lda": (CSP(8), LinearDiscriminantAnalysis()),
        "tangent-lr": (TangentSpace(), LogisticRegression(max_iter=1000)),
    }
    X, held = np.asarray(align(data.X, data.subject), float), data.subject == "3"
    wanted = make_pipeline(Covariances("oas"), *steps[model]).fit(X[~held], data.y[~held]).predict_proba(X[held])
    found = read_table(tmp_path / "predictions.csv").query("subject == '3'").filter(like="p_")
    np.testing.assert_allclose(found, wanted, atol=2e-3)
