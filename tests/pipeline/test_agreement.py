"""A study, a decoder and the estimator give the same probabilities, at once and trial by trial."""

import numpy as np
import optax
import pytest

from jaxalign import Decoder, run_study, train_decoder
from jaxalign.estimators import NetworkClassifier
from tests.own_methods import PowerNNX, Recolour, Shorten, add_noise, mdm, predictions_of, whiten
from tests.toys import Power, changed, cohort

CLEAN = cohort(subjects=3, trials=16, times=64)
DATA = changed(CLEAN, X=CLEAN.X * np.where(np.arange(48) == 34, 4, 1)[:, None, None])  # one artefact, for `robust`
SOURCES, NEW = slice(32), DATA.X[32:]
TRAINING = {"optimiser": optax.lion(0.01), "augment": add_noise}
slow = pytest.mark.slow


def streamed(step):
    return np.array([step(trial)[0][1] for trial in NEW])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method", "settings"),
    [
        ("csp-lda", "euclidean", {"robust": True}),
        (mdm(), whiten, {}),
        pytest.param(Power(), "euclidean", TRAINING, marks=slow),
        pytest.param("eegnet", "none", {}, marks=slow),
        pytest.param("tangent-lr", "riemannian", {"robust": True}, marks=slow),
        pytest.param(PowerNNX, Recolour, {"robust": True}, marks=slow),
        ("mdm", "barycentre", {"shrinkage": "auto"}),
        pytest.param(Power(), "monge", {}, marks=slow),
        pytest.param(Power(), "partial", {"robust": True}, marks=slow),
        pytest.param("csp-lda", "transport", {}, marks=slow),
        pytest.param("xdawn-lr", "euclidean", {"shrinkage": 0.3}, marks=slow),
        pytest.param(PowerNNX, Shorten, {}, marks=slow),
        pytest.param(mdm(), "riemannian", {}, marks=slow),
    ],
    ids=lambda value: getattr(value, "__name__", value if isinstance(value, str) else type(value).__name__),
)
def test_all_ways_to_a_prediction_agree(tmp_path, model, method, settings):
    settings = settings | {"epochs": 3, "align_by": 8}
    name = method if isinstance(method, str) else "mine"
    align, stream = {name: method}, "exact+frozen" if method in (whiten, Shorten) else "running+frozen"
    found, _ = predictions_of(
        DATA, model={"net": model}, align=[align, f"{name}+adaptive"], stream=stream, targets=3, **settings
    )
    at_once = found.pop(f"net {name}")
    (trial_by_trial,) = found.values()

    decoder = train_decoder(DATA, subjects="1-2", model=model, align=align, fold_name="3", progress=False, **settings)
    is_estimator = hasattr(model, "fit")
    if not is_estimator:
        decoder.save(tmp_path / "decoder")
        decoder = Decoder.load(tmp_path / "decoder", model=model, align=align)
    np.testing.assert_allclose(decoder.predict(NEW)["p_1"], at_once, atol=1e-3)
    np.testing.assert_allclose(decoder.predict(NEW, online=True)["p_1"], trial_by_trial, atol=1e-3)
    np.testing.assert_allclose(streamed(decoder.stream()), trial_by_trial, atol=1e-3)

    if not is_estimator:
        classifier = NetworkClassifier(model, align=method, scale="study", fold_name="3", **settings)
        classifier.fit(DATA.X[SOURCES], DATA.y[SOURCES], DATA.subject[SOURCES])
        np.testing.assert_allclose(classifier.predict_proba(NEW)[:, 1], at_once, atol=1e-3)
        np.testing.assert_allclose(streamed(classifier.stream()), trial_by_trial, atol=1e-3)


@slow
@pytest.mark.parametrize(
    ("decoding", "scoring", "stream", "half_life"),
    [
        ("euclidean+adabn,euclidean+latent", "adaptive,euclidean+latent+adaptive", "running", None),
        ("cholesky", "cholesky+adaptive", "forget+frozen", 5),
    ],
)
def test_a_study_scores_a_decoders_vote(decoding, scoring, stream, half_life):
    settings = {"model": [Power()] if half_life else [Power(), "csp-lda"], "epochs": 3, "seeds": 2}
    decoder = train_decoder(DATA, subjects="1-2", align=decoding, fold_name="3", progress=False, **settings)
    settings |= {"combine": True, "targets": 3}
    at_once, _ = predictions_of(DATA, align=decoding, **settings)
    online, _ = predictions_of(DATA, align=scoring, stream=stream, stream_half_life=half_life or 24, **settings)
    np.testing.assert_allclose(decoder.predict(NEW)["p_1"], at_once["combined"], atol=1e-3)
    np.testing.assert_allclose(streamed(decoder.stream(half_life)), online["combined"], atol=1e-3)


@slow
def test_robust_reaches_the_streams_of_a_study():
    """At a session's last trial, a stream has met the trials that offline alignment has."""
    data = cohort(subjects=3, trials=48)
    data.X[2, 0] *= 6  # too little for a stream to flag it
    settings = {"model": "tangent-lr", "align": "euclidean,adaptive", "stream": "exact+frozen,running+frozen"}
    plain, robust = (
        predictions_of(data, robust=on, targets=1, align_by="session", **settings)[0] for on in (False, True)
    )
    wanted, without = robust["tangent-lr euclidean"][-1], plain["tangent-lr euclidean"][-1]
    assert robust["tangent-lr adaptive frozen"][-1] == pytest.approx(wanted, abs=1e-4)
    assert abs(robust["tangent-lr adaptive running+frozen"][-1] - wanted) < abs(without - wanted) / 2


def test_an_ensemble_of_streams_chooses_its_voters_by_a_calibration_session():
    settings = {"protocol": "individual", "ensemble": 1, "align": "adaptive", "stream": "running"}
    scores = run_study(
        cohort(3, sessions=2, trials=12), model="csp-lda", calibration_sessions=1, progress=False, **settings
    )
    assert set(scores["status"]) == {"ok"}
    assert scores.query("variant == 'running+best-1'")["accuracy"].mean() > 0.7
