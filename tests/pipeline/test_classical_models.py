"""The classical models for motor tasks, evoked responses and flicker, against their peers on simulated trials."""

import numpy as np
import pytest
import scipy.linalg
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from jaxalign import Decoder, InputError, Trials, run_study, train_decoder
from jaxalign.models.evoked import XdawnRegression
from jaxalign.models.ssvep import squared_correlations
from tests.own_methods import mdm, predictions_of
from tests.toys import cohort

RATE, TIMES = 128, np.arange(192) / 128


def simulated(waves, names, noise=1.0, trials=24):
    """Three people, in whom class `k` adds `waves[k]` through a pattern that differs a little between them."""
    rng = np.random.default_rng(0)
    y, subject = np.tile(np.arange(trials) % len(waves), 3), np.repeat([1, 2, 3], trials)
    patterns = np.linspace(1, -0.5, 6) + 0.1 * rng.normal(size=(3, 6))
    X = patterns[subject - 1, :, None] * np.array(waves)[y, None] + noise * rng.normal(size=(len(y), 6, len(TIMES)))
    return Trials(X, np.array(names)[y], subject, sfreq=RATE)


def wave(hertz):
    return np.sin(2 * np.pi * hertz * TIMES)


FLICKER = simulated([wave(13), wave(17), 0 * TIMES], ["13", "17 Hz", "rest"])


def assert_same_probabilities(data, ours, peer, tolerance):
    found, _ = predictions_of(data, model={"ours": ours, "peer": peer}, align="euclidean", targets=3)
    assert np.ptp(found["peer euclidean"]) > 0.2
    np.testing.assert_allclose(found["ours euclidean"], found["peer euclidean"], atol=tolerance)


def test_mdm_is_pyriemanns():
    assert_same_probabilities(cohort(3), "mdm", mdm(), 1e-3)


@pytest.mark.slow
def test_xdawn_lr_is_pyriemanns():
    data = simulated([0 * TIMES, np.exp(-(((TIMES - 0.3) / 0.1) ** 2))], [0, 1])
    peer = make_pipeline(XdawnCovariances(2, estimator="oas"), TangentSpace(), LogisticRegression(C=0.3))
    assert_same_probabilities(data, XdawnRegression(filters=2, c=0.3), peer, 2e-3)


@pytest.mark.parametrize(("harmonics", "below_the_rate"), [(5, 4), (2, 2)])
def test_correlations_are_the_canonical_ones(harmonics, below_the_rate):
    x = FLICKER.X[:3].astype(float)
    phases = 2 * np.pi * 13 * np.outer(TIMES, range(1, below_the_rate + 1))
    waves = np.c_[np.sin(phases), np.cos(phases)]
    angles = [scipy.linalg.subspace_angles(one.T - one.mean(1), waves - waves.mean(0)).min() for one in x]
    found = squared_correlations(FLICKER.X[:3], (13.0,), RATE, harmonics)
    np.testing.assert_allclose(found[:, 0], np.cos(angles) ** 2, atol=1e-4)


def test_the_shrinkage_of_a_study_is_that_of_its_alignments_and_not_of_a_discriminant():
    usual, _ = predictions_of(cohort(3), model="csp-lda", align="none", targets=3)
    shrunk, _ = predictions_of(cohort(3), model="csp-lda", align="none,euclidean", targets=3, shrinkage=0.5)
    np.testing.assert_array_equal(shrunk["csp-lda none"], usual["csp-lda none"])


def test_a_filter_bank_tells_rhythms_of_one_pattern_apart():
    data = simulated([wave(10), wave(22)], ["mu", "beta"])
    scores = (
        run_study(data, model="fbcsp-lda,csp-lda", align="none", progress=False).groupby("model")["accuracy"].mean()
    )
    assert scores["fbcsp-lda"] > 0.95
    assert scores["csp-lda"] < 0.7


@pytest.mark.slow
@pytest.mark.parametrize("model", ["fbcca", "fb-riemann"])
def test_flicker_and_rest_are_decoded_from_a_saved_decoder(model, tmp_path, capsys):
    train_decoder(FLICKER, subjects="1-2", model=model, out=tmp_path / "decoder", causal=False)
    assert "13 at 13 Hz, 17 Hz at 17 Hz, rest without a stimulus" in capsys.readouterr().err
    decoder = Decoder.load(tmp_path / "decoder")
    for online in (False, True):
        assert (decoder.predict(FLICKER.X[48:], online=online)["predicted"] == FLICKER.y[48:]).mean() > 0.85


def test_frequencies_come_from_the_setting():
    data = simulated([wave(13), wave(17)], ["left", "right"])
    for left, right, accuracy in ((13, 17, 1), (17, 13, 0)):
        scores = run_study(
            data, model="fbcca", align="none", frequencies={"left": left, "right": right}, progress=False
        )
        assert scores["accuracy"].mean() == accuracy


@pytest.mark.parametrize(
    ("names", "frequencies", "message"),
    [
        (["left", "right"], None, "set frequencies"),
        ([1, 2], None, "do not name them"),
        ([769, 770], None, "cannot be filtered"),
        (["left", "right"], "lfet=13", "Did you mean 'left'"),
        (["left", "right"], "13,17", "as in left=13"),
        (["left", "right"], "left=13,left=17", "twice"),
        (["left", "right"], "left=13,right=13", "two classes have one frequency"),
        (["left", "right"], "left=13,right=40", "which the band removes"),
    ],
)
def test_unknown_frequencies_are_refused(names, frequencies, message):
    with pytest.raises(InputError, match=message):
        run_study(simulated([wave(13), wave(17)], names), model="fb-riemann", frequencies=frequencies, band="8,32")


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["erp", "ssvep"])
def test_a_recipe_is_saved_and_streamed(recipe, tmp_path):
    data = FLICKER if recipe == "ssvep" else simulated([0 * TIMES, 2 * wave(2)], ["other", "target"])
    train_decoder(data, subjects="1-2", recipe=recipe, seeds=1, epochs=2, causal=False, out=tmp_path / "decoder")
    predicted = Decoder.load(tmp_path / "decoder").predict(data.X[48:], online=True)["predicted"]
    assert (predicted == data.y[48:])[8:].mean() > 0.8
