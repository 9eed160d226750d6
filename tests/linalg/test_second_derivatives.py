"""Second derivatives against differences of first ones, where eigenvalues repeat and where directions are empty."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxalign
from tests.reference import error, euclidean, signals, slope, spd

RANDOM = np.random.default_rng(0)
WEIGHTS = RANDOM.standard_normal((3, 3))
MATRICES = [np.eye(3), np.diag([4.0, 1, 1]), np.diag([1 + 1e-3, 1 + 2e-7, 1]), spd(n=3)]
OF_A_MATRIX = {
    "logm": jaxalign.logm,
    "sqrtm": jaxalign.sqrtm,
    "inv_sqrtm": jaxalign.inv_sqrtm,
    "expm": jaxalign.expm,
    "powm by its exponent too": lambda m: jaxalign.powm(m, m[0, 1] - 1.3),
    "riemannian_distance": lambda m: jaxalign.riemannian_distance(m, 2 * np.eye(3)),
    "log_euclidean_mean": lambda m: jaxalign.log_euclidean_mean([m, m @ m], jnp.stack([m[0, 0], 1])),
    "riemannian_mean": lambda m: jaxalign.riemannian_mean([m, m @ m, np.eye(3)], jnp.stack([m[0, 0], 1, 2])).mean,
}


def gradient_of(function):
    return jax.grad(lambda x: (jnp.sin(function(x) / 4) * WEIGHTS.astype(x.dtype)).sum())


def in_a_loop(function):
    """The harder case, and the one of batches on a CPU: in a loop, JAX drops rules that it keeps elsewhere."""
    return lambda x: jax.lax.map(function, x[None])[0]


def assert_right_hessian(function, points, direction):
    gradient = jax.jit(gradient_of(function))
    forward = jax.jit(lambda x: jax.jvp(gradient, (x,), (direction.astype(x.dtype),))[1])
    reverse = jax.jit(jax.grad(lambda x: (gradient(x) * direction.astype(x.dtype)).sum()))
    for point in points:
        with jax.enable_x64():
            wanted = slope(gradient, point, direction, 1e-5)
            assert error(reverse(point), wanted) < 1e-5
        assert error(forward(point.astype(np.float32)), wanted) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("function", OF_A_MATRIX.values(), ids=OF_A_MATRIX)
def test_matrix_functions(function):
    assert_right_hessian(in_a_loop(lambda m: function((m + m.T) / 2)), MATRICES, WEIGHTS.T @ WEIGHTS - 1)


def test_the_hessian_of_a_trace_at_the_identity_is_the_scalar_one():
    found = jax.hessian(lambda diagonal: jnp.trace(jaxalign.sqrtm(jnp.diag(diagonal))))(jnp.ones(3))
    assert error(found, -np.eye(3) / 4) < 1e-6


@pytest.mark.optimised
def test_a_singular_matrix_at_a_fixed_rank():
    factors = [np.eye(3)[:, :2], signals(shape=(3, 2)).astype(float)]
    assert_right_hessian(lambda factor: jaxalign.inv_sqrtm(factor @ factor.T), factors, WEIGHTS[:, :2])


@pytest.mark.optimised
@pytest.mark.parametrize("method", ["euclidean", "riemannian"])
@pytest.mark.parametrize("rank", [3, 2])
def test_whiteners_of_white_and_of_plain_trials(method, rank):
    x = signals(shape=(4, 3, 16), weakest=0.5).astype(float)
    each_white = 4 * np.linalg.qr(x.mT)[0].mT

    def whitener(x):
        if rank == 2:  # the empty direction turns with the signals
            normal = 1 + x[0, :, 0] / 4
            x = (jnp.eye(3) - jnp.outer(normal, normal) / (normal @ normal)) @ x
        return jaxalign.whitener(x, method)

    assert_right_hessian(in_a_loop(whitener), [x, euclidean(x), each_white], signals(1, x.shape, 1).astype(float))


@pytest.mark.slow
def test_a_third_derivative_at_distinct_eigenvalues(x64):
    third = jax.jit(jax.grad(jax.grad(jax.grad(lambda t: jnp.trace(jaxalign.logm(spd(n=3) + t * np.eye(3)))))))
    assert third(0.0) == pytest.approx((2 / np.linalg.eigvalsh(spd(n=3)) ** 3).sum(), rel=1e-6)
