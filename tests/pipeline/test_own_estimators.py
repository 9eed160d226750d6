"""scikit-learn estimators as models of a study."""

import threading

import numpy as np
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import LinearSVC

import jaxalign
from jaxalign import InputError, run_study
from jaxalign.estimators import Aligner
from tests.own_methods import mdm, predictions_of
from tests.toys import cohort

DATA = cohort(subjects=3, trials=16)


def on_power(classifier):
    return make_pipeline(FunctionTransformer(lambda x: x.std(-1)), classifier)


def test_it_gives_the_numbers_that_it_gives_by_itself():
    estimator = on_power(LogisticRegression())
    found, scores = predictions_of(DATA, model={"lr": estimator}, align="none,euclidean,latent", targets=3)
    assert not hasattr(estimator[-1], "coef_"), "the user's object was fitted, and not a clone"
    for name, X in (("lr none", DATA.X), ("lr euclidean", np.asarray(jaxalign.align(DATA.X, DATA.subject)))):
        wanted = estimator.fit(X[:32].astype(float), DATA.y[:32]).predict_proba(X[32:])[:, 1]
        np.testing.assert_allclose(found[name], wanted, atol=1e-5)
    assert scores[["saw", "weights"]].values.tolist() == [["nothing", ""], ["all unlabelled trials", ""]]


def test_folds_are_fitted_at_the_same_time():
    class Meeting(ClassifierMixin, BaseEstimator):
        barrier = threading.Barrier(3)
        met = threading.Event()

        def fit(self, X, y):
            if threading.current_thread() is not threading.main_thread():  # which tries it on noise, alone
                self.barrier.wait(60)
                self.met.set()
            return self

        def predict(self, X):
            return (X[:, 1].std(-1) > X[:, 0].std(-1)).astype(int)

    _, scores = predictions_of(DATA, model=Meeting(), align="euclidean", parallel=3)
    assert Meeting.met.is_set()
    assert (scores["accuracy"] > 0.9).all()


def test_margins_stand_in_for_probabilities():
    data = cohort(subjects=3, classes=3)
    _, scores = predictions_of(data, model=on_power(LinearSVC(random_state=0)), align="euclidean")
    assert (scores[["accuracy", "roc_auc"]] > 0.9).all(axis=None)


def test_an_unseeded_estimator_gets_the_seeds_of_the_study():
    models = {"trees": on_power(ExtraTreesClassifier(3)), "mdm": mdm()}
    first, scores = predictions_of(DATA, model=models, align="none", seeds=2)
    again, _ = predictions_of(DATA, model=models, align="none", seeds=2)
    assert scores.groupby("model")["seed"].nunique().to_dict() == {"trees": 2, "mdm": 1}
    assert np.array_equal(first["trees none"], again["trees none"])
    assert not np.array_equal(*np.split(first["trees none"], 2))


@pytest.mark.parametrize(
    "steps", [(Covariances("oas"), TangentSpace(tsupdate=True)), (Aligner(), Covariances("oas"), TangentSpace())]
)
def test_one_that_adapts_to_the_test_trials_is_declared_to_see_them(steps):
    _, scores = predictions_of(DATA, model=make_pipeline(*steps, LogisticRegression()), align="none")
    assert set(scores["saw"]) == {"all unlabelled trials"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"align": "euclidean-online,adaptive", "stream": "window+kmeans,running+buffer", "calibration": 6},
        {"align": "euclidean", "protocol": "individual", "ensemble": 2, "calibration": 6, "combine": False},
        {"align": "euclidean", "donors": "all,1", "combine": True},
    ],
)
def test_a_pyriemann_pipeline_equals_the_built_in_model_that_it_restates(settings):
    mine = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000))
    settings = settings | (
        {"stream": settings["stream"].replace(",", "+frozen,") + "+frozen"} if "stream" in settings else {}
    )
    found, _ = predictions_of(DATA, model={"mine": mine, "tangent-lr": "tangent-lr"}, **settings)
    for name in (name for name in found if name.startswith("mine")):
        np.testing.assert_allclose(found[name], found[name.replace("mine", "tangent-lr")], atol=2e-3, err_msg=name)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_braindecodes_classifier_learns_and_repeats_itself():
    braindecode = pytest.importorskip("braindecode")
    import torch

    network = braindecode.EEGClassifier(
        "ShallowFBCSPNet",
        optimizer=torch.optim.AdamW,
        lr=0.01,
        max_epochs=8,
        batch_size=16,
        train_split=None,
        verbose=0,
    )
    data = cohort(subjects=3, times=128)
    (first, scores), (again, _) = (predictions_of(data, model=network, align="euclidean") for _ in range(2))
    assert scores["accuracy"].mean() > 0.9
    assert np.array_equal(first["EEGClassifier euclidean"], again["EEGClassifier euclidean"])
    assert 0 <= first["EEGClassifier euclidean"].min() < first["EEGClassifier euclidean"].max() <= 1


@pytest.mark.slow
def test_a_pipeline_of_moabb_runs():
    from moabb.pipelines.features import LogVariance

    _, scores = predictions_of(DATA, model=make_pipeline(LogVariance(), LogisticRegression()), align="euclidean")
    assert scores["accuracy"].mean() > 0.9


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"model": LogisticRegression()},
            r"fitting the model 'LogisticRegression' on fold .* \(trials, channels, times\)",
        ),
        ({"model": Covariances()}, "end it with a classifier"),
        ({"model": mdm(), "align": "latent"}, "cannot take latent"),
        ({"model": object()}, "expected a Flax module"),
        ({"model": {"combined": mdm()}}, "names the vote"),
        ({"model": [mdm(), mdm()]}, "two models are named 'Pipeline'"),
    ],
)
def test_faults_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        run_study(DATA, progress=False, **settings)
