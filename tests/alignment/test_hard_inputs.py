"""Inputs that real recordings bring."""

import jax
import mne
import numpy as np
import pytest
from pyriemann.geometry.mean import mean_riemann

import jaxalign
from tests.reference import covariances, error, euclidean, signals, spectrum

pytestmark = pytest.mark.usefixtures("either_path")

X = signals()
both = pytest.mark.parametrize("align", [jaxalign.euclidean_align, jaxalign.riemannian_align])


def with_channel(values):
    return np.concatenate([values[:, None].astype(np.float32), X[:, 1:]], axis=1)


def without_components(count):
    basis = np.linalg.qr(np.random.default_rng(1).standard_normal((8, count)))[0]
    return (X - basis @ basis.T @ X).astype(np.float32)


DEFICIENT = {
    "average reference": (X - X.mean(-2, keepdims=True), 7),
    "saved in volts": (((X - X.mean(-2, keepdims=True, dtype=float)) * 1e-6).astype(np.float32), 7),
    "interpolated channel": (with_channel((X[:, 1] + X[:, 2]) / 2), 7),
    "flat channel": (with_channel(0 * X[:, 0]), 7),
    "nearly flat channel": (with_channel(1e-8 * X[:, 0]), 7),
    "duplicated channel": (with_channel(X[:, 1]), 7),
    "components removed": (without_components(3), 5),
}


@pytest.mark.parametrize("method", ["euclidean", "riemannian"])
@pytest.mark.parametrize(("x", "rank"), DEFICIENT.values(), ids=DEFICIENT)
@pytest.mark.filterwarnings("error")
def test_only_directions_with_signal_are_whitened(x, rank, method):
    matrix, info = jaxalign.whitener(x, method, return_info=True)
    assert info.rank == rank
    values, vectors = np.linalg.eigh(covariances(x).mean(0))
    full, empty = vectors[:, -rank:], vectors[:, :-rank]
    inside = covariances(full.T @ x)
    mean = inside.mean(0) if method == "euclidean" else mean_riemann(inside / values[-1], tol=1e-10) * values[-1]
    values, vectors = np.linalg.eigh(mean)
    assert error(matrix, full @ (vectors / values**0.5 @ vectors.T) @ full.T) < 1e-3
    assert np.abs(matrix @ empty).max() < 1e-3 * np.abs(matrix).max()


def test_more_channels_than_samples():
    x = signals(shape=(24, 128, 64))
    assert np.abs(spectrum(jaxalign.euclidean_align(x)) - 1).max() < 1e-3
    with pytest.warns(jaxalign.AlignmentWarning, match="regularised") as caught:
        values = spectrum(jaxalign.riemannian_align(x))
    assert len(caught) == 1
    assert 1 < values[0] <= values[-1] < 30


def test_a_condition_number_of_a_million_keeps_every_direction():
    x = signals(weakest=1e-3)
    assert np.abs(spectrum(jaxalign.euclidean_align(x)) - 1).max() < 1e-3
    assert error(jaxalign.euclidean_align(x), euclidean(x)) < 1e-3


@pytest.mark.optimised
@both
def test_the_unit_changes_neither_the_output_nor_the_gradient(align):
    probe = signals(5)
    gradient = jax.jit(jax.grad(lambda x: (align(x) * probe).sum()))
    for unit in np.float32([1e-6, 1e-13, 1e6]):
        assert error(align(X * unit), align(X)) < 1e-4
        assert error(gradient(X * unit) * unit, gradient(X)) < 1e-3


@both
def test_integers_and_offsets(align):
    integers = (X * 8000).astype(np.int16)
    assert error(align(integers), align(integers.astype(np.float32))) == 0
    assert np.isfinite(align(X + 1e4)).all()
    assert np.abs(align(X + 1e4, centre=True) - align(X, centre=True)).max() < 0.02


def test_a_silent_trial_stays_out_of_the_riemannian_mean():
    x = X.copy()
    x[3] = 0
    aligned = np.asarray(jaxalign.riemannian_align(x))
    assert not aligned[3].any()
    assert error(np.delete(aligned, 3, 0), jaxalign.riemannian_align(np.delete(X, 3, 0))) < 1e-4


@both
def test_a_silent_group_warns(align):
    with pytest.warns(jaxalign.AlignmentWarning, match="no signal"):
        assert not np.asarray(align(0 * X)).any()


@pytest.mark.parametrize("method", ["euclidean", "riemannian"])
@pytest.mark.parametrize("options", [{}, {"first": 4}])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_bad_sample_is_named(method, options, value):
    x = np.concatenate([X, X])
    x[30, 5, 7] = value
    with pytest.raises(jaxalign.InputError, match="group 'S2', trial 30, channel 5"):
        jaxalign.align(x, ["S1"] * 24 + ["S2"] * 24, method, **options)


@both
def test_inside_jit_a_bad_group_is_nan_alone(align):
    x = np.array([X, X])
    x[0, 1, 2, 3] = np.nan
    aligned = jax.jit(lambda x: align(x))(x)
    assert np.isnan(aligned[0]).all()
    assert error(aligned[1], align(X)) < 1e-5


def test_one_loud_trial_warns_and_cannot_take_over_the_robust_reference():
    x = X.copy()
    x[0] *= 1000
    with pytest.warns(jaxalign.AlignmentWarning, match="robust"):
        assert spectrum(jaxalign.euclidean_align(x)[1:]).max() < 1e-4
    assert np.abs(spectrum(jaxalign.euclidean_align(x, robust=True)[1:]) - 1).max() < 0.15
    assert error(jaxalign.euclidean_align(X, robust=True), euclidean(X)) < 1e-5


WITH_MEG = X * np.repeat([1e-5, 1e-13], 4)[:, None]


@pytest.mark.parametrize("method", ["euclidean", "riemannian", "barycentre"])
def test_meg_beside_eeg_is_kept_in_epochs_and_refused_in_an_array(method):
    epochs = mne.EpochsArray(WITH_MEG, mne.create_info(8, 100, ["eeg"] * 4 + ["mag"] * 4), verbose="error")
    groups = [0] * len(X)
    assert (
        error(jaxalign.fit_alignment(epochs, groups, method).apply(epochs, groups), jaxalign.align(X, groups, method))
        < 1e-3
    )
    with pytest.raises(jaxalign.InputError, match="4 channels, from number 4 on"):
        jaxalign.align(WITH_MEG, groups, method)
