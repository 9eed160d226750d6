"""A search chooses inside each fold's training subjects, and nothing of the target has a say."""

import collections
import dataclasses
import gc

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from jaxalign import InputError, Pipeline, run_study
from jaxalign.results.tables import read_table
from jaxalign.study.schedule import Schedule
from jaxalign.training.trainer import Trainer
from tests.own_methods import ToAPower, mean_covariance, power
from tests.toys import Power, changed, cohort

EASY = cohort(subjects=4, trials=16)
DATA = changed(EASY, X=EASY.X + 5 * np.random.default_rng(0).standard_normal(EASY.X.shape, np.float32))
ALPHAS = [0.0, 0.5, 1.5]


def log_power(x):
    return np.log(x.var(-1))


ESTIMATOR = make_pipeline(FunctionTransformer(log_power), LogisticRegression())
COMMON = {"progress": False, "targets": 1}


@dataclasses.dataclass
class TowardsAClass(ToAPower):
    """It learns from labels, so an inner fold that reused the outer fold's lesson would get other scores."""

    def learn(self, groups, labels):
        return mean_covariance(np.concatenate([x[y == 0] for x, y in zip(groups, labels, strict=True)]))

    def fit(self, trials, learnt):
        return power(learnt, -0.5) @ super().fit(trials, learnt)


def tables(folder, trials=DATA, **settings):
    run_study(trials, out=folder, **COMMON | settings)
    search = pd.read_csv(folder / "search.csv")
    return search, read_table(folder / "predictions.csv")


def test_each_candidate_scores_what_a_study_of_the_training_subjects_gives(tmp_path):
    search, predictions = tables(tmp_path, model=ESTIMATOR, align=TowardsAClass(), search={"align.alpha": ALPHAS})
    inner = run_study(
        DATA[DATA.subject != "1"],
        model=ESTIMATOR,
        align=[{str(one): TowardsAClass(one)} for one in ALPHAS],
        progress=False,
    )
    wanted = inner.groupby("alignment", sort=False)["balanced_accuracy"].mean()
    np.testing.assert_allclose(search["accuracy"], wanted)
    assert wanted.nunique() == len(ALPHAS)

    (best,) = search.loc[search["chosen"], "align.alpha"].astype(float)
    assert best == float(wanted.idxmax())
    run_study(DATA, model=ESTIMATOR, align=TowardsAClass(best), out=tmp_path / "plain", **COMMON)
    np.testing.assert_allclose(predictions["p_1"], read_table(tmp_path / "plain/predictions.csv")["p_1"])


def test_a_calibrated_candidate_is_scored_under_its_calibration(tmp_path):
    settings = {"model": ESTIMATOR, "calibration": 4}
    search, _ = tables(tmp_path, align={"mine-calibrated": ToAPower()}, search={"align.alpha": ALPHAS}, **settings)
    alignments = [{f"{alpha}-calibrated": ToAPower(alpha)} for alpha in ALPHAS]
    inner = run_study(DATA[DATA.subject != "1"], align=alignments, progress=False, **settings)
    np.testing.assert_allclose(search["accuracy"], inner.groupby("alignment", sort=False)["balanced_accuracy"].mean())


def test_learning_sees_only_the_inner_folds_training_subjects():
    seen = []

    @dataclasses.dataclass
    class Spy(ToAPower):
        def learn(self, groups, labels):
            marks = frozenset(round(float(trials[0, 0, 0]), 4) for trials in groups)
            seen.append((self.alpha, marks))
            return 1.0

    run_study(DATA, model=ESTIMATOR, align=Spy(), search={"align.alpha": [0.1, 0.2]}, **COMMON)
    target, *training = (round(float(mark), 4) for mark in DATA.X[::16, 0, 0])
    wanted = {frozenset(training) - {left_out} for left_out in (target, *training)}
    assert set(seen) == {(alpha, marks) for alpha in (0.1, 0.2) for marks in wanted}


SEARCHES = {
    "arguments": Pipeline(
        ESTIMATOR, TowardsAClass(), search={"align.alpha": [0, 0.5], "model.logisticregression.C": [1e-3, 1]}
    ),
    "refitting": Pipeline(ESTIMATOR, "euclidean-calibrated", finetune="refit", search="finetune.on=both/target"),
    "donors": Pipeline(ESTIMATOR, ToAPower(), donors=2, search="align.alpha=0/1.5"),
    "settings": pytest.param(
        Pipeline(Power(), "barycentre", search={"epochs": [1, 3], "learning_rate": [1e-3, 0.1]}), marks=pytest.mark.slow
    ),
    "stream": pytest.param(
        Pipeline("tangent-lr", "adaptive", stream="forget", search="stream.half_life=0.5/50"), marks=pytest.mark.slow
    ),
}


@pytest.mark.parametrize("pipeline", SEARCHES.values(), ids=SEARCHES)
def test_no_trial_or_label_of_the_target_reaches_the_choice(tmp_path, pipeline):
    settings = {"pipelines": pipeline, "calibration": 6, "search_folds": 2}
    is_target = DATA.subject == "1"
    is_scored = is_target & (np.arange(len(DATA.y)) >= 6)
    search, predictions = tables(tmp_path / "real", **settings)
    assert search["accuracy"].nunique() > 1
    assert search["chosen"].sum() == 1

    relabelled = changed(DATA, y=np.where(is_scored, 1 - DATA.y, DATA.y))
    its_search, its_predictions = tables(tmp_path / "labels", relabelled, **settings)
    pd.testing.assert_frame_equal(its_search, search)
    pd.testing.assert_series_equal(its_predictions["p_1"], predictions["p_1"])

    other_person = changed(DATA, X=np.where(is_target[:, None, None], 5 * cohort(4, trials=16, seed=1).X, DATA.X))
    pd.testing.assert_frame_equal(tables(tmp_path / "signals", other_person, **settings)[0], search)


def test_a_search_resumes_and_grows_without_fitting_again(tmp_path, monkeypatch):
    settings = {"model": "tangent-lr", "align": "shrunk", "search": {"shrinkage": ["auto", 0.9]}, "search_folds": 2}
    first, _ = tables(tmp_path, **settings)
    assert first["align.shrinkage"].tolist() == ["auto", "0.9"]
    monkeypatch.setattr("jaxalign.pipeline.model.OneStepModel.result_of", lambda *_: pytest.fail("fitted again"))
    pd.testing.assert_frame_equal(tables(tmp_path, combine=True, **settings)[0], first)
    with pytest.raises(InputError, match="other settings: search was"):
        tables(tmp_path, **settings | {"search": {"shrinkage": ["auto", 0.5]}})


def test_the_models_of_a_decoder_cannot_each_choose_an_alignment():
    with pytest.raises(InputError, match="a decoder has one alignment"):
        Pipeline(align="shrunk", search="shrinkage=0.1/0.5").fit(DATA, model="mdm,csp-lda", progress=False)


def test_no_candidate_keeps_its_programs_from_leaving_the_cache(monkeypatch):
    alive = []
    run = Schedule.run

    def counting(schedule):
        recorder = run(schedule)
        gc.collect()
        alive.extend(one for one in gc.get_objects() if type(one) is Trainer and one.training.batch_size in (5, 6, 7))
        return recorder

    monkeypatch.setattr(Schedule, "run", counting)
    monkeypatch.setattr("jaxalign.runtime.kept._MOST_KEPT", 1)
    monkeypatch.setattr("jaxalign.runtime.kept._kept", collections.OrderedDict())
    monkeypatch.setattr("jaxalign.study.schedule.fit_all", lambda *_: [])
    run_study(DATA, model=Power(), align="none", search={"batch_size": [5, 6, 7]}, dry_run=True, **COMMON)
    assert len(alive) == 1
