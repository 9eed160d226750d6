"""The classical models' own fitting, against pyRiemann and scikit-learn, on simulated covariances."""

import jax
import numpy as np
import pytest
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from jaxalign.models.classical import CSP_LDA, TANGENT_LR, CspLda, TangentRegression
from jaxalign.models.classifiers import discriminant
from jaxalign.pipeline.classical_fitting import TrainingSet, fit_folds
from tests.own_methods import predictions_of
from tests.toys import cohort


def covariances(classes, count=50, channels=10):
    """Classes of unequal size, whose sources differ a little in power."""
    random = np.random.default_rng(classes)
    labels = np.minimum(np.arange(count) % (classes + 1), classes - 1)
    gains = np.exp(0.15 * random.normal(size=(classes, channels, 1)))
    x = random.normal(size=(channels, channels)) @ (gains[labels] * random.normal(size=(count, channels, 40)))
    return (x @ x.mT / 40).astype(np.float32), labels


def probabilities(method, variables, summaries):
    features = np.asarray(method.network.features(variables, summaries))
    return softmax(features @ variables["kernel"].T + variables["bias"], 1)


def csp_lda(balanced):
    return make_pipeline(CSP(8), LinearDiscriminantAnalysis())


def tangent_lr(balanced):
    weights = "balanced" if balanced else None
    return make_pipeline(TangentSpace(), LogisticRegression(tol=1e-10, max_iter=1000, class_weight=weights))


@pytest.mark.filterwarnings("ignore:Convergence not reached")
@pytest.mark.parametrize("classes", [2, pytest.param(4, marks=pytest.mark.optimised)])
@pytest.mark.parametrize(
    ("method", "peer", "balanced"),
    [(CSP_LDA, csp_lda, False), (TANGENT_LR, tangent_lr, False), (TANGENT_LR, tangent_lr, True)],
)
def test_the_probabilities_are_the_peers(method, peer, balanced, classes):
    x, y = covariances(classes, 80)
    (variables,) = fit_folds(method, [TrainingSet(x[:50], y[:50], None, balanced)], classes)
    # For many classes, pyRiemann's CSP depends on the order of the channels. Ours takes them in the order of power.
    order = np.argsort(x[:50].mean(0).diagonal())
    ordered = x[:, order][:, :, order].astype(float)
    wanted = peer(balanced).fit(ordered[:50], y[:50]).predict_proba(ordered[50:])
    assert ((wanted > 0.05) & (wanted < 0.95)).any()
    np.testing.assert_allclose(probabilities(method, variables, x[50:]), wanted, atol=2e-3)


@pytest.mark.parametrize(
    ("method", "peer"),
    [
        (CspLda(filters=3, shrinkage=0.4), make_pipeline(CSP(3), LinearDiscriminantAnalysis("lsqr", 0.4))),
        (TangentRegression(c=0.05), make_pipeline(TangentSpace(), LogisticRegression(C=0.05, tol=1e-10))),
    ],
)
def test_the_arguments_are_the_peers(method, peer):
    x, y = covariances(2, 80)
    (variables,) = fit_folds(method, [TrainingSet(x[:50], y[:50], None)], 2)
    wanted = peer.fit(x[:50].astype(float), y[:50]).predict_proba(x[50:].astype(float))
    np.testing.assert_allclose(probabilities(method, variables, x[50:]), wanted, atol=2e-3)


@pytest.mark.parametrize("shrinkage", ["auto", 0.3])
def test_the_shrunk_discriminant_is_scikit_learns(shrinkage):
    random, labels = np.random.default_rng(0), np.arange(40) % 4 % 3
    features = (random.normal(size=(40, 30)) + labels[:, None] / 5) @ random.normal(size=(30, 30)) * np.arange(1, 31)
    members = (labels[:, None] == np.arange(3)) * (np.arange(40) < 33)[:, None]  # the last seven are padding
    kernel, bias = jax.jit(discriminant, static_argnums=3)(features, members, False, shrinkage)
    peer = LinearDiscriminantAnalysis("lsqr", shrinkage).fit(features[:33], labels[:33])
    np.testing.assert_allclose(softmax(features @ kernel.T + bias, 1), peer.predict_proba(features), atol=1e-3)


def test_an_absent_class_is_never_predicted_and_too_few_trials_give_no_fit():
    x, y = covariances(2)
    (variables,) = fit_folds(CSP_LDA, [TrainingSet(x, 2 * y, None)], 3)
    assert set(probabilities(CSP_LDA, variables, x).argmax(1)) == {0, 2}
    assert fit_folds(CSP_LDA, [TrainingSet(x[:2], y[:2], None)], 2) == [None]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["csp-lda", "tangent-lr", "mdm", "fbcsp-lda", "xdawn-lr"])
def test_a_batch_of_unequal_folds_gives_what_each_gives_alone(model):
    data = cohort(3, times=128)
    data = cohort(3, sfreq=100, **{name: getattr(data, name)[5:] for name in ("X", "y", "subject", "session")})
    alone, batched = (
        predictions_of(data, model=model, align="latent", placement=how)[0][f"{model} latent"]
        for how in ("sequential", "vmap")
    )
    np.testing.assert_allclose(batched, alone, atol=2e-3)
