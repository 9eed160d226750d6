"""Scores of unequal classes, of subjects who lack one, and of people who may be in two datasets."""

import numpy as np
import pandas as pd
import pytest

import jaxalign
from jaxalign import report
from jaxalign.results.metrics import score
from jaxalign.results.pooling import pooled
from tests.toys import with_labels


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One trial in eight is a target, and the model has given the targets up."""
    out = tmp_path_factory.mktemp("oddball")
    trials = with_labels(np.arange(64) % 8 == 0, gain=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxalign.study.run.write_report", lambda folder: None)
        jaxalign.run_study(trials, model="csp-lda", class_weights=False, out=out, progress=False)
    return out


def test_every_default_score_is_balanced(folder):
    scores = report.read_scores(folder)
    assert scores["accuracy"].mean() > 0.8
    for table in (scores, pd.read_csv(folder / "scores.csv"), scores.drop(columns="class_balance")):
        assert report.summarise(table)["mean"].max() < 0.6
    assert report.to_moabb(scores)["score"].max() < 0.6
    assert report.compare(scores).equals(report.compare(scores, "balanced_accuracy"))
    assert jaxalign.plot.scores(scores).axes[0].get_xlabel() == "balanced accuracy (%)"
    assert "balanced_accuracy" in report.chance_bounds(folder)
    curves = report.session_curves(folder)
    last = curves[curves["trials"] == 64]["balanced_accuracy"]
    assert last.tolist() == pytest.approx(report.summarise(scores)["mean"].tolist())


def pooled_scores(labels, predicted, pipeline="one"):
    """From each subject's labels and predictions."""
    rows, tables = [], []
    for subject, (true, said) in enumerate(zip(labels, predicted, strict=True)):
        names = {"dataset": "d", "pipeline": pipeline, "subject": str(subject), "session": "0", "seed": 0, "source": ""}
        rows.append(names | score(true, np.eye(2)[said]))
        tables.append(pd.DataFrame(names | {"label": true, "predicted": said, "p_0": 1.0 - said, "p_1": 1.0 * said}))
    return pooled(pd.DataFrame(rows), pd.concat(tables, ignore_index=True), ["0", "1"])


def test_the_interval_of_pooled_subjects_covers_chance():
    """Each subject leans to a class of their own, whatever their label, as a useless model's predictions do."""
    random = np.random.default_rng(0)
    labels = [np.full(12, int(subject < 3)) for subject in range(10)]
    misses = 0
    for _ in range(60):
        predicted = [(random.random(12) < random.beta(1, 2)).astype(int) for _ in labels]
        summary = report.summarise(pooled_scores(labels, predicted)).iloc[0]
        misses += not summary["low"] <= 0.5 <= summary["high"]
    assert misses <= 6


def test_pooled_subjects_are_compared_by_what_each_adds():
    random = np.random.default_rng(0)
    labels = [np.full(20, subject % 2) for subject in range(12)]

    def right_with(chance):
        return [np.where(random.random(20) < chance, true, 1 - true) for true in labels]

    chances = {"good": 0.9, "poor": 0.55, "as poor": 0.55}
    scores = pd.concat([pooled_scores(labels, right_with(chance), name) for name, chance in chances.items()])
    tests = report.compare(scores).set_index(["pipeline", "baseline"])
    means = report.summarise(scores).set_index("pipeline")["mean"]
    assert tests.loc[("good", "poor"), "difference"] == pytest.approx(means["good"] - means["poor"])
    assert tests.loc[("good", "poor"), "p"] < 0.01
    assert min(tests.loc[("poor", "as poor"), "p"], tests.loc[("as poor", "poor"), "p"]) > 0.05


def test_a_subject_with_every_class_keeps_their_own_score():
    labels = [np.array([0, 0, 1, 1]), np.array([0, 1, 1, 1]), np.array([0, 0, 0, 0])]
    predicted = [np.array([0, 0, 1, 0]), np.array([0, 1, 1, 1]), np.array([0, 0, 0, 0])]
    assert pooled_scores(labels, predicted)["balanced_accuracy"].tolist() == pytest.approx([0.75, 1, 0.9])


def test_one_patient_gives_no_interval():
    labels = [np.full(4, int(subject == 0)) for subject in range(5)]
    summary = report.summarise(pooled_scores(labels, labels)).iloc[0]
    assert summary["mean"] == 1
    assert np.isnan(summary["low"])


def test_subjects_of_one_name_count_once_over_datasets(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.study.run.write_report", lambda folder: None)
    for seed, name in enumerate(("imagery", "movement")):
        trials = with_labels(np.arange(24) % 2, seed=seed, name=name)
        jaxalign.run_study(trials, model="csp-lda", out=tmp_path / name, progress=False)
    scores = report.read_scores([tmp_path / "imagery", tmp_path / "movement"])
    for same_people, expected in ((None, [3, "permutation"]), (False, [6, "stouffer"])):
        overall = report.compare(scores, same_people=same_people).iloc[-1]
        assert overall[["dataset", "subjects", "test"]].tolist() == ["all datasets", *expected]
