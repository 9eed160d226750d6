"""Filter-bank, time-delay and xDAWN covariances, against pyRiemann."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from pyriemann.estimation import BlockCovariances, TimeDelayCovariances, XdawnCovariances

import jaxalign
from jaxalign import InputError
from tests.reference import error, signals, slope

Y = np.arange(12) % 2
X = np.float64(signals(shape=(12, 4, 64)) + Y[:, None, None] * signals(1, (4, 64)) + 2)
BANDS = [(4, 12), (16.5, 17.5)]


def plain_bank(x, estimator="scm", **options):
    padded = np.pad(x - x.mean(-1, keepdims=True), [(0, 0), (0, 0), (2000, 2000)])
    filters = [scipy.signal.butter(4, band, "bandpass", fs=64, output="sos") for band in BANDS]
    bands = np.concatenate([scipy.signal.sosfiltfilt(sos, padded)[..., 2000:-2000] for sos in filters], 1)
    return BlockCovariances(4, estimator, assume_centered=True, **options).transform(bands)


def plain_xdawn(x, **options):
    fitted = XdawnCovariances(2, **options).fit(x, Y)
    filters = fitted.Xd_.filters_
    signs = np.sign(np.take_along_axis(filters, np.abs(filters).argmax(1, keepdims=True), 1))
    filters *= signs
    fitted.P_ *= signs
    return fitted.transform(x)


def our_xdawn(x, y=Y):
    return jaxalign.xdawn_covariance(x, jaxalign.xdawn_filters(x, y, 2, classes=(0, 1)))


@pytest.mark.parametrize(("shrinkage", "estimator"), [(None, "scm"), ("oas", "oas")])
def test_filter_bank(shrinkage, estimator):
    found = jaxalign.filter_bank_covariance(X, BANDS, 64, shrinkage=shrinkage)
    assert error([scipy.linalg.block_diag(*blocks) for blocks in found], plain_bank(X, estimator)) < 1e-5


@pytest.mark.parametrize("delays", [1, 3, [2, 7]])
def test_delays(delays):
    found = jaxalign.delay_covariance(X, delays, centre=True, shrinkage="oas")
    assert error(found, TimeDelayCovariances(delays, "oas").transform(X)) < 1e-5


def test_xdawn_with_shrinkage_and_a_class_by_name():
    xdawn = jaxalign.xdawn_filters(X * 1e-6, np.array(["other", "target"])[Y], 2, classes=["target"], shrinkage="oas")
    wanted = plain_xdawn(X * 1e-6, classes=[1], estimator="oas", xdawn_estimator="oas")
    assert error(jaxalign.xdawn_covariance(X * 1e-6, xdawn, shrinkage="oas"), wanted) < 1e-4


def test_xdawn_fits_each_set_by_itself_with_traced_labels():
    sets = np.stack([X, X[:, ::-1] ** 2])
    assert error(jax.jit(our_xdawn)(sets, Y), [plain_xdawn(x) for x in sets]) < 1e-4


def test_xdawn_filters_beyond_the_rank_are_zero():
    referenced = X - X.mean(1, keepdims=True)
    filters = np.asarray(jaxalign.xdawn_filters(referenced, Y, 4, classes=[1]).filters)
    assert np.linalg.norm(filters, axis=1) == pytest.approx([1, 1, 1, 0], abs=1e-5)
    assert np.abs(filters.sum(1)).max() < 1e-4


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("ours", "plain"),
    [
        (lambda x: jaxalign.filter_bank_covariance(x, BANDS, 64), plain_bank),
        (lambda x: jaxalign.delay_covariance(x, centre=True), TimeDelayCovariances().transform),
        (our_xdawn, plain_xdawn),
    ],
    ids=["bank", "delays", "xdawn"],
)
def test_gradients_are_right_and_stay_finite_with_flat_channels(ours, plain, x64):
    gradient = jax.jit(jax.vmap(jax.grad(lambda x: jnp.sin(ours(x)).sum())))
    found, deficient = gradient(np.stack([X, X * np.array([[1], [1], [0], [0]])]))
    direction = np.float64(signals(2, X.shape))
    assert (found * direction).sum() == pytest.approx(slope(lambda x: np.sin(plain(x)).sum(), X, direction), rel=1e-5)
    assert np.isfinite(deficient).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxalign.filter_bank_covariance(X, (8, 12), 64), "pairs of plain numbers"),
        (lambda: jaxalign.filter_bank_covariance(X, [(8, 32)], 64), "half the sampling rate"),
        (lambda: jaxalign.filter_bank_covariance(X, BANDS, None), "the sampling rate in Hz"),
        (lambda: jaxalign.filter_bank_covariance(X, BANDS, 64, order=0), "at least 1"),
        (lambda: jaxalign.delay_covariance(X[0, 0]), "expected signals"),
        (lambda: jaxalign.delay_covariance(X, 0), "number of copies"),
        (lambda: jaxalign.delay_covariance(X, [0, 1]), "different whole delays"),
        (lambda: jaxalign.delay_covariance(X, [64]), "from 1 to 63"),
        (lambda: jaxalign.xdawn_filters(X, Y[1:]), "one label for each trial"),
        (lambda: jaxalign.xdawn_filters(X, Y, 5), "the 4 channels"),
        (lambda: jaxalign.xdawn_filters(X, Y, classes=[2]), "none of the class 2"),
        (lambda: jax.jit(jaxalign.xdawn_filters)(X, Y), "traced labels"),
        (lambda: jaxalign.xdawn_covariance(X, np.ones((2, 4))), "whole result"),
        (lambda: jaxalign.xdawn_covariance(X, (np.ones((2, 4)), np.ones((2, 60)))), r"expected \(4, 60\)"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
