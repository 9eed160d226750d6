"""The logarithm by squaring, and the gradient steps that use it, against their plain twins."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pyriemann.geometry.base import logm
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.mean import mean_riemann

import jaxalign
from jaxalign.linalg.descent import descend
from jaxalign.linalg.squaring import logarithms, logarithms_by_squaring, plain_logarithms
from tests.reference import error, spd

SIZE = 12
IDENTITY = np.eye(SIZE, dtype=np.float32)
FACTOR = np.float32(spd(1, n=SIZE, condition=2))
by_squaring = jax.jit(logarithms_by_squaring)


def matrices_of(condition):
    return np.float32(spd(shape=(6,), n=SIZE, condition=condition))


@pytest.mark.parametrize("condition", [1, 30, 1e4])
@pytest.mark.parametrize("unit", [1e-30, 1e-12, 1, 1e12, 1e30])
def test_squaring_gives_the_logarithm_in_any_unit(condition, unit):
    matrices = matrices_of(condition) * np.float32(unit)
    found = by_squaring(IDENTITY, matrices)
    assert np.abs(found - logm(np.float64(matrices))).max() < 1e-4 + 1e-7 * condition


def test_the_twins_agree_in_value_and_gradient():
    matrices, probe = matrices_of(30), matrices_of(3)

    def with_gradients(function):
        gradients = jax.grad(lambda *arguments: (function(*arguments) * probe).sum(), (0, 1))
        return jax.jit(function)(FACTOR, matrices), *jax.jit(gradients)(FACTOR, matrices)

    for fast, plain in zip(with_gradients(logarithms), with_gradients(plain_logarithms), strict=True):
        assert error(fast, plain) < 1e-5


@pytest.mark.parametrize("last", [0, 1e-9, -1e-3, np.nan], ids=["singular", "nearly singular", "indefinite", "NaN"])
def test_a_matrix_that_squaring_cannot_take_gets_the_plain_result_and_leaves_the_others_alone(last):
    clean = matrices_of(30)
    matrices = clean.copy()
    matrices[2] = np.diag([1] * (SIZE - 1) + [last])
    assert np.isnan(by_squaring(IDENTITY, matrices)[2]).all()
    found, others = np.asarray(jax.jit(logarithms)(IDENTITY, matrices)), np.arange(6) != 2
    np.testing.assert_allclose(found[2], jax.jit(plain_logarithms)(IDENTITY, matrices)[2], atol=1e-5)
    assert np.array_equal(found[others], jax.jit(logarithms)(IDENTITY, clean)[others])


def descent_from_the_identity(matrices, tol):
    weights = jnp.full(len(matrices), 1 / len(matrices))
    return jax.jit(descend, static_argnums=5)(matrices, weights, IDENTITY, IDENTITY, tol, 40)


@pytest.mark.parametrize("tol", [1e-1, 1e-3])
def test_gradient_steps_end_within_their_residual_of_the_mean(tol):
    matrices = matrices_of(30)
    found = descent_from_the_identity(matrices, tol)
    mean, wanted = np.float64(found.factor @ found.factor.T), mean_riemann(np.float64(matrices), tol=1e-10)
    assert distance_riemann(mean, wanted) <= found.residual <= tol
    assert error(found.inverse @ found.factor, IDENTITY) < 1e-5


@pytest.mark.parametrize("condition", [3, 100, 1e4])
def test_the_mean_is_that_of_newton_steps_alone(condition):
    matrices = matrices_of(condition)
    found, plain = jaxalign.riemannian_mean(matrices), jaxalign.riemannian_mean(matrices, max_iter=10)
    assert found.converged
    assert plain.converged
    assert distance_riemann(np.float64(found.mean), np.float64(plain.mean)) < 1e-3


def test_newton_steps_take_over_where_gradient_steps_cannot_start():
    matrices = np.tile(IDENTITY, (6, 1, 1))
    matrices[0, 0, 0] = 1e-6
    matrices[1, 0, 0] = 1e1
    assert descent_from_the_identity(matrices, 1e-3).steps == 0
    found = jaxalign.riemannian_mean(matrices)
    assert found.converged
    assert found.mean[0, 0] == pytest.approx(1e-5 ** (1 / 6), rel=1e-3)


def test_a_small_number_of_iterations_is_not_spent_on_gradient_steps():
    assert jaxalign.riemannian_mean(matrices_of(30), max_iter=2).converged
