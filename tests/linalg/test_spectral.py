import jax
import numpy as np
import pytest
import scipy.linalg

import jaxalign
from tests.reference import error, inv_sqrtm, slope, spd

FUNCTIONS = {
    "sqrtm": (jaxalign.sqrtm, scipy.linalg.sqrtm),
    "inv_sqrtm": (jaxalign.inv_sqrtm, inv_sqrtm),
    "logm": (jaxalign.logm, scipy.linalg.logm),
    "expm": (jaxalign.expm, scipy.linalg.expm),
    "powm": (lambda m: jaxalign.powm(m, -1.3), lambda m: scipy.linalg.fractional_matrix_power(m, -1.3)),
}
each_function = pytest.mark.parametrize(("ours", "plain"), FUNCTIONS.values(), ids=FUNCTIONS)


@each_function
def test_values_are_those_of_scipy(ours, plain):
    matrices = spd(shape=(2, 3))
    wanted = np.array([[plain(matrix) for matrix in row] for row in matrices])
    assert error(ours(matrices), wanted) < 2e-5
    assert error(jax.vmap(ours)(matrices), wanted) < 2e-5
    with jax.enable_x64():
        assert error(ours(matrices), wanted) < 1e-12


@each_function
@pytest.mark.parametrize("mode", [False, True], ids=["float32", "float64"])
def test_gradients_are_right_at_repeated_eigenvalues(ours, plain, mode):
    rng = np.random.default_rng(0)
    weights, direction = rng.standard_normal((2, 3, 3))
    direction = direction + direction.T
    with jax.enable_x64(mode):
        gradient = jax.jit(jax.grad(lambda m: (ours(m) * weights).sum()))
        for matrix in (np.eye(3), np.diag([4.0, 1, 1]), np.diag([4, 1 + 2e-7, 1]), spd(n=3)):
            wanted = slope(lambda m: (plain(m) * weights).sum(), matrix, direction)
            assert (gradient(matrix) * direction).sum() == pytest.approx(wanted, rel=1e-6 if mode else 1e-4)


def test_gradient_by_the_exponent(x64):
    wanted = slope(lambda p: scipy.linalg.fractional_matrix_power(spd() * 7, p).sum(), 0.7, 1)
    assert jax.grad(lambda p: jaxalign.powm(spd() * 7, p).sum())(0.7) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-26, 1e-12, 1e12])
def test_the_unit_does_not_matter(unit):
    assert error(jaxalign.inv_sqrtm(spd() * unit) * unit**0.5, inv_sqrtm(spd())) < 2e-5
    assert error(jaxalign.logm(spd() * unit), scipy.linalg.logm(spd()) + np.log(unit) * np.eye(5)) < 1e-6


def test_root_of_a_nearly_singular_matrix_is_real_and_symmetric():
    matrix = spd(n=8, condition=1e14)
    root = np.asarray(jaxalign.sqrtm(matrix))
    assert np.array_equal(root, root.T)
    assert error(root @ root, matrix) < 1e-5


def test_an_empty_direction_is_not_inverted():
    projector = np.eye(5) - 1 / 5
    matrix = projector @ spd() @ projector
    root = np.asarray(jaxalign.inv_sqrtm(matrix))
    assert error(root @ matrix @ root, projector) < 1e-4
    assert np.abs(root.sum(1)).max() < 1e-4


@pytest.mark.parametrize("function", [jaxalign.sqrtm, jaxalign.inv_sqrtm, jaxalign.logm])
def test_an_indefinite_matrix_gives_nan_for_itself_alone(function):
    result = function(np.array([np.diag([1.0, -1]), np.diag([1.0, 2])]))
    assert np.isnan(result[0]).all()
    assert np.isfinite(result[1]).all()


def test_matrices_must_be_square():
    with pytest.raises(jaxalign.InputError, match="square"):
        jaxalign.sqrtm(np.ones((2, 3)))
