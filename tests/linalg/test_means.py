import jax
import numpy as np
import pytest
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.mean import mean_logeuclid, mean_riemann

import jaxalign
from tests.reference import error, slope, spd

MATRICES = spd(shape=(2, 7))
WEIGHTS = np.random.default_rng(1).uniform(0.1, 3, (2, 7))


@jax.jit
@jax.grad
def gradient_of_an_entry(matrices):
    return jaxalign.riemannian_mean(matrices).mean[0, 1]


def plain_mean(matrices, weights=None):
    return mean_riemann(matrices, sample_weight=weights, tol=1e-13, maxiter=500)


def test_means_and_distance_are_those_of_pyriemann():
    wanted = np.array([plain_mean(*pair) for pair in zip(MATRICES, WEIGHTS, strict=True)])
    result = jaxalign.riemannian_mean(MATRICES, WEIGHTS)
    assert result.converged.tolist() == [True, True]
    assert error(result.mean, wanted) < 1e-4
    assert error(jax.vmap(jaxalign.riemannian_mean)(MATRICES, WEIGHTS).mean, wanted) < 1e-4
    wanted_log = mean_logeuclid(MATRICES[0], sample_weight=WEIGHTS[0])
    assert error(jaxalign.log_euclidean_mean(MATRICES, WEIGHTS)[0], wanted_log) < 1e-5
    distances = [distance_riemann(matrix, MATRICES[1, 0]) for matrix in MATRICES[0]]
    assert error(jaxalign.riemannian_distance(MATRICES[0], MATRICES[1, 0]), distances) < 1e-5
    with jax.enable_x64():
        assert error(jaxalign.riemannian_mean(MATRICES, WEIGHTS).mean, wanted) < 1e-9


@pytest.mark.parametrize("matrices", [MATRICES[0], np.tile(np.eye(5), (7, 1, 1))], ids=["spread", "identity"])
def test_gradient_of_the_mean(matrices, x64):
    direction, probe = spd(2, (7,)), spd(3)
    by_matrices, by_weights = jax.grad(lambda *a: (jaxalign.riemannian_mean(*a).mean * probe).sum(), (0, 1))(
        matrices, WEIGHTS[0]
    )
    wanted = slope(lambda m: (plain_mean(m, WEIGHTS[0].copy()) * probe).sum(), matrices, direction, 1e-5)
    assert (by_matrices * direction).sum() == pytest.approx(wanted, rel=1e-5)
    wanted = slope(lambda w: (plain_mean(matrices, w) * probe).sum(), WEIGHTS[0], WEIGHTS[1], 1e-5)
    assert by_weights @ WEIGHTS[1] == pytest.approx(wanted, rel=1e-5, abs=1e-8)


def test_gradient_of_the_distance(x64):
    a, b, direction = MATRICES[0, :3]
    gradient = jax.jit(jax.grad(jaxalign.riemannian_distance))
    wanted = slope(lambda a: distance_riemann(a, b), a, direction)
    assert (gradient(a, b) * direction).sum() == pytest.approx(wanted, rel=1e-6)
    assert np.array_equal(gradient(np.eye(5), np.eye(5)), np.zeros((5, 5)))


def test_a_matrix_of_weight_zero_may_hold_anything():
    matrices, weights = MATRICES.copy(), WEIGHTS.copy()
    matrices[:, 0], weights[:, 0] = np.nan, 0
    wanted = plain_mean(MATRICES[0, 1:], WEIGHTS[0, 1:].copy())
    assert error(jaxalign.riemannian_mean(matrices, weights).mean[0], wanted) < 1e-4


@pytest.mark.parametrize("condition", [3, 100, 1e4])
def test_the_residual_bounds_the_distance_to_the_mean(condition, x64):
    sets = spd(shape=(12, 7), condition=condition)
    result = jaxalign.riemannian_mean(sets, tol=0.05)
    assert result.converged.all()
    for matrices, mean, residual in zip(sets, np.asarray(result.mean), result.residual, strict=True):
        assert distance_riemann(mean, plain_mean(matrices)) <= residual + 1e-9


def test_a_search_cut_short_says_so():
    result = jaxalign.riemannian_mean(spd(shape=(7,), condition=1e3), max_iter=1)
    assert not result.converged
    assert result.residual > 1e-3


@pytest.mark.parametrize(("condition", "must_converge"), [(1e3, True), (1e9, False)])
def test_large_badly_conditioned_matrices_converge_or_say_that_they_did_not(condition, must_converge):
    matrices = spd(shape=(6,), n=128, condition=condition)
    result = jaxalign.riemannian_mean(matrices)
    assert np.isfinite(result.mean).all()
    assert result.converged or not must_converge
    if result.converged:
        assert distance_riemann(np.float64(result.mean), mean_riemann(matrices, tol=1e-4)) < 1e-2


def test_shared_empty_directions_are_left_out():
    embed = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 5)))[0]
    matrices = embed @ MATRICES[0] @ embed.T
    assert error(jaxalign.riemannian_mean(matrices).mean, embed @ plain_mean(MATRICES[0]) @ embed.T) < 1e-4
    wanted = distance_riemann(*MATRICES[0, :2])
    assert jaxalign.riemannian_distance(*matrices[:2]) == pytest.approx(wanted, rel=1e-4)
    assert jaxalign.riemannian_distance(matrices[0], np.eye(6)) == np.inf


@pytest.mark.parametrize("unit", [1e-26, 1e-20, 1e20])
def test_the_gradient_of_the_mean_is_the_same_in_any_unit(unit):
    assert error(gradient_of_an_entry(unit * MATRICES[0]), gradient_of_an_entry(MATRICES[0])) < 1e-4


def mixed_sources(mixing):
    """Matrices of one mixing, and the inverse of a factor of their mean."""
    powers = np.random.default_rng(0).uniform(0.5, 2, (7, 5))
    return (mixing * powers[:, None]) @ mixing.T, np.linalg.inv(mixing * np.exp(np.log(powers).mean(0) / 2))


ROTATION = np.linalg.qr(np.random.default_rng(1).standard_normal((5, 5)))[0]


@pytest.mark.parametrize(
    ("gains", "dtype"), [(np.geomspace(1, 1e-3, 5), np.float32), ([1, 1, 1, 1, 1e-4], np.float64)], ids=["weak", "lost"]
)
def test_a_mean_that_rounding_has_spoilt_has_not_converged(gains, dtype):
    matrices, _ = mixed_sources(ROTATION * gains)
    assert not jaxalign.riemannian_mean(matrices.astype(dtype)).converged


def test_the_channels_units_change_neither_the_mean_nor_a_distance():
    mixing = ROTATION + 2 * np.eye(5)
    matrices, whitener = mixed_sources(np.array([1e-5, 1e-5, 1e-5, 1e-13, 1e-13])[:, None] * mixing)
    result = jaxalign.riemannian_mean(matrices)
    assert result.converged
    assert error(whitener @ np.float64(result.mean) @ whitener.T, np.eye(5)) < 1e-3
    wanted = distance_riemann(*mixed_sources(mixing)[0][:2])
    assert jaxalign.riemannian_distance(*matrices[:2]) == pytest.approx(wanted, rel=1e-3)
