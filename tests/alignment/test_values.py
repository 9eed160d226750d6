"""Alignment against its peers and its defining properties."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.geometry.mean import mean_riemann

import jaxalign
from tests.reference import covariances, error, euclidean, inv_sqrtm, signals, spectrum

METHODS = ["euclidean", "riemannian"]


def riemannian(x):
    return inv_sqrtm(mean_riemann(covariances(x), tol=1e-12, maxiter=500)) @ x


@pytest.mark.parametrize(
    ("ours", "plain"), [(jaxalign.euclidean_align, euclidean), (jaxalign.riemannian_align, riemannian)]
)
def test_values_under_leading_axes(ours, plain):
    x = np.array([[signals(seed + 3 * row) for seed in range(3)] for row in range(2)])
    before = x.copy()
    assert error(ours(x), [[plain(group) for group in row] for row in x]) < 1e-5
    assert np.array_equal(x, before)


@pytest.mark.parametrize(
    ("ours", "plain"), [(jaxalign.euclidean_align, euclidean), (jaxalign.riemannian_align, riemannian)]
)
def test_float64(ours, plain, x64):
    x = signals().astype(float)
    assert error(ours(x), plain(x)) < 1e-10


def test_moabb_agrees_on_centred_trials():
    from moabb.datasets.preprocessing import EuclideanAlignment

    x = signals()
    x -= x.mean(-1, keepdims=True)
    assert error(jaxalign.euclidean_align(x), EuclideanAlignment(estimator="scm").fit_transform(x.astype(float))) < 1e-5


@given(st.integers(0, 10_000), st.floats(-14, 8), st.floats(-3, 0))
def test_output_is_white_whatever_the_unit_and_order(seed, log_unit, log_weakest):
    x = signals(seed, weakest=10**log_weakest)
    order = np.random.default_rng(seed).permutation(len(x))
    for method in METHODS:
        aligned = np.asarray(jaxalign.align(x, [0] * len(x), method))
        mean = covariances(aligned).mean(0) if method == "euclidean" else mean_riemann(covariances(aligned))
        assert np.abs(mean - np.eye(8)).max() < 1e-3
        again = jaxalign.align(x[order] * np.float32(10**log_unit), [0] * len(x), method)
        assert error(again, aligned[order]) < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_a_whitener_is_symmetric_and_applies_to_other_trials(method):
    x, other = np.array([signals(0), signals(1)]), signals(2, (2, 5, 8, 40))
    matrices = np.asarray(jaxalign.whitener(x, method))
    assert error(matrices, matrices.mT) < 1e-5
    assert error(jaxalign.apply_whitener(matrices, other), matrices[:, None] @ other) < 1e-6
    assert error(jaxalign.apply_whitener(matrices[0], other[0, 0]), matrices[0] @ other[0, 0]) < 1e-6
    assert error(jaxalign.apply_whitener(matrices[0], x[0]), jaxalign.align(x[0], [0] * 24, method)) < 1e-5


def test_whiteners_that_do_not_fit_are_refused():
    with pytest.raises(jaxalign.InputError, match="one whitener per group"):
        jaxalign.apply_whitener(np.ones((24, 8, 8)), signals())
    with pytest.raises(jaxalign.InputError, match=r"expected \(..., 4, times\)"):
        jaxalign.apply_whitener(np.eye(4), signals())


@pytest.mark.parametrize(
    ("ours", "plain"), [(jaxalign.euclidean_align, euclidean), (jaxalign.riemannian_align, riemannian)]
)
def test_masked_trials_stay_out_of_the_reference(ours, plain):
    x, mask = signals(), np.arange(24) % 3 > 0
    x[0], x[3] = np.nan, 1e6
    assert error(np.asarray(ours(x, mask))[mask], plain(x[mask])) < 1e-5


@pytest.mark.parametrize(
    ("mask", "message"),
    [(np.zeros(24, bool), "no trial"), (np.ones(5, bool), "one value per trial"), (np.arange(24), "0 and 1")],
)
def test_bad_masks(mask, message):
    with pytest.raises(jaxalign.InputError, match=message):
        jaxalign.euclidean_align(signals(), mask)


@pytest.mark.optimised
def test_real_eeg_is_white_in_every_direction_that_has_signal(recordings, monkeypatch):
    monkeypatch.setenv("MNE_DATA", str(recordings / "mne_data"))
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    trials = jaxalign.load("PhysionetMI", subjects="1-3")
    for x in trials.X.reshape(3, 45, 64, -1):
        assert np.abs(spectrum(jaxalign.euclidean_align(x * 1e-6)) - 1).max() < 1e-3
        referenced = x - x.mean(-2, keepdims=True)
        assert np.abs(spectrum(jaxalign.euclidean_align(referenced)) - (np.arange(64) > 0)).max() < 1e-3
        _, info = jaxalign.whitener(referenced, "riemannian", return_info=True)
        assert (info.rank, info.converged) == (63, True)
    assert error(jaxalign.riemannian_align(x[:24]), riemannian(x[:24])) < 2e-3
