"""TSMNet: its formula, its statistics by session, and what its pipelines see of the target."""

import jax
import numpy as np
import pytest
import scipy.linalg
from jax.flatten_util import ravel_pytree
from pyriemann.geometry.tangentspace import tangent_space, untangent_space

import jaxalign
from jaxalign.linalg.decomposed import floored
from jaxalign.models import TSMNet
from jaxalign.results.tables import read_table
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.inference import Predictor
from tests.reference import covariances, error, signals, slope, spd
from tests.toys import cohort, shaken

NETWORK = TSMNet(size=5)
X = signals(shape=(40, 3, 60)) * np.float32(np.random.default_rng(0).uniform(5, 20, (40, 3, 1)))
VARIABLES = shaken(NETWORK, X)


def plain_floor(matrices, floor):
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.maximum(values, floor)[..., None, :] @ vectors.mT


def plain_logits(x):
    """Of one session, by NumPy and pyRiemann."""
    params = jax.tree.map(np.float64, VARIABLES["params"])
    padded = np.lib.stride_tricks.sliding_window_view(np.pad(x, [(0, 0), (0, 0), (12, 12)], "reflect"), 25, -1)
    filtered = np.einsum("ofc,fk,nctk->not", params["spatial"], params["temporal"][:, 0], padded, optimize=True)
    reduced = scipy.linalg.polar(params["subspace"])[0] @ filtered
    matrices = plain_floor(covariances(reduced - reduced.mean(-1, keepdims=True)), 1e-4)
    mean = untangent_space(tangent_space(matrices, matrices.mean(0)).mean(0), matrices.mean(0))
    vectors = tangent_space(matrices, mean)
    vectors *= params["spread"] / np.sqrt((vectors**2).sum(1).mean() + 1e-5)
    return vectors @ params["classifier"][..., 0].T + params["classifier_bias"]


def test_each_session_of_a_batch_has_its_own_statistics_without_its_padding():
    mask = np.arange(40) < 35
    logits = jax.jit(lambda x: NETWORK.apply(VARIABLES, x, True, mask, groups=2))(X)
    assert error(logits[:35], np.concatenate([plain_logits(X[:20]), plain_logits(X[20:35])])) < 1e-4


def test_a_session_longer_than_a_chunk_is_measured_whole():
    found = Predictor(ModelAdapter(NETWORK))(VARIABLES, X, np.arange(40), 1.0)
    assert error(found, jax.nn.softmax(plain_logits(X))) < 1e-4


@pytest.mark.optimised
def test_the_fast_and_the_plain_form_agree_in_value_and_gradient(x64):
    def both_ways(network):
        def loss(variables, x):
            return jax.numpy.sin(3 * network.apply(variables, x, True)).sum()

        return ravel_pytree(jax.jit(jax.value_and_grad(loss, (0, 1)))(VARIABLES, np.float64(X[:6]) + 20))[0]

    assert error(both_ways(NETWORK), both_ways(NETWORK.clone(fast=False))) < 1e-5


def test_the_floor_of_eigenvalues_has_the_right_gradient(x64):
    matrix, direction = spd(condition=100), spd(1)
    gradient = jax.jit(jax.grad(lambda matrix: jax.numpy.sin(floored(matrix, 0, 0.05)).sum()))(matrix)
    wanted = slope(lambda matrix: np.sin(plain_floor(matrix, 0.05 * np.trace(matrix))).sum(), matrix, direction)
    assert (gradient * direction).sum() == pytest.approx(wanted, rel=1e-6)


@pytest.mark.optimised
def test_flat_channels_silent_trials_and_a_group_of_padding_leave_the_gradient_finite():
    network, x = TSMNet(), X[:8] * np.float32([[100], [0], [0]]) * np.float32(np.arange(8) > 0)[:, None, None]

    def loss(variables):
        return jax.numpy.sin(network.apply(variables, x, True, np.arange(8) < 4, groups=2)).sum()

    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(jax.jit(jax.grad(loss))(shaken(network, x))))


TRAINING = {"model": "tsmnet", "epochs": 10, "learning_rate": 0.02, "progress": False}


@pytest.mark.slow
def test_a_study_says_what_it_saw_and_an_online_pipeline_sees_no_later_trial(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.study.run.write_report", lambda _: None)
    trials = cohort(subjects=3, trials=24)
    settings = TRAINING | {"align": "none,adabn-online", "targets": 1, "calibration": 12}
    scores = jaxalign.run_study(trials, out=tmp_path, **settings).set_index("alignment")
    assert scores["saw"].to_dict() == {"none": "all unlabelled trials", "adabn-online": "unlabelled calibration trials"}
    assert scores["accuracy"].min() > 0.9
    result, table = (
        jaxalign.load_weights(tmp_path / scores["weights"]["none"]),
        read_table(tmp_path / "predictions.csv"),
    )
    logits = jax.jit(lambda mask: TSMNet().apply(result.variables, trials.X[:24] * result.scale, mask=mask))
    for alignment, seen in (("none", 24), ("adabn-online", 12)):
        wanted = jax.nn.softmax(logits(np.arange(24) < seen))[12:, 1]
        assert error(table[table["pipeline"] == f"tsmnet {alignment}"]["p_1"], wanted) < 1e-3


@pytest.mark.slow
def test_a_decoder_is_saved_and_streams(tmp_path):
    jaxalign.train_decoder(cohort(subjects=3), align="none", out=tmp_path / "decoder", **TRAINING)
    decoder, new = jaxalign.Decoder.load(tmp_path / "decoder"), cohort(subjects=1, seed=1)
    for online in (False, True):
        table = decoder.predict(new, online=online)
        assert (table["predicted"].astype(str) == new.y.astype(str))[8:].mean() > 0.9
