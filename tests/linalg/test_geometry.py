"""Tangent vectors, geodesics and optimal transport, against pyRiemann."""

import doctest
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from pyriemann.geometry.distance import distance_wasserstein
from pyriemann.geometry.geodesic import geodesic_riemann, geodesic_wasserstein
from pyriemann.geometry.mean import mean_wasserstein
from pyriemann.geometry.tangentspace import tangent_space, untangent_space

import jaxalign
from jaxalign import InputError
from jaxalign.linalg import geodesics, tangent, temporal_covariances, wasserstein, xdawn
from tests.reference import error, inv_sqrtm, slope, spd

A, B = spd(0, (3,), n=4), spd(1, (3,), n=4)
EMBED = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 4)))[0]


def plain_map(a, b):
    root = scipy.linalg.sqrtm(a)
    return inv_sqrtm(a) @ scipy.linalg.sqrtm(root @ b @ root) @ inv_sqrtm(a)


def plain_mean(matrices, weights=None):
    return mean_wasserstein(matrices, sample_weight=weights, tol=1e-13, maxiter=500)


# Each function of two matrices, its twin, and the power of the matrices' unit in its result.
PAIRS = {
    "tangent": (jaxalign.tangent_space, tangent_space, 0),
    "round trip": (lambda a, b: jaxalign.untangent_space(jaxalign.tangent_space(a, b), b), lambda a, b: a, 1),
    "riemannian path": (lambda a, b: jaxalign.geodesic(a, b, 0.3), functools.partial(geodesic_riemann, alpha=0.3), 1),
    "wasserstein path": (
        lambda a, b: jaxalign.geodesic(a, b, 0.3, metric="wasserstein"),
        functools.partial(geodesic_wasserstein, alpha=0.3),
        1,
    ),
    "distance": (jaxalign.wasserstein_distance, distance_wasserstein, 0.5),
    "map": (jaxalign.transport_map, plain_map, 0),
    "mean": (
        lambda a, b: jaxalign.wasserstein_mean(jnp.stack([a, b, a + b], -3)).mean,
        lambda a, b: plain_mean(np.stack([a, b, a + b])),
        1,
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_values_are_those_of_pyriemann_in_any_unit(name):
    ours, plain, power = PAIRS[name]
    wanted = np.array([plain(a, b) for a, b in zip(A, B, strict=True)])
    for unit in (1, 1e-26, 1e12):
        assert error(ours(A * unit, B * unit), wanted * unit**power) < 1e-4


@pytest.mark.optimised
@pytest.mark.parametrize("name", PAIRS)
def test_derivatives_hold_at_repeated_eigenvalues_and_stay_finite_without_full_rank(name, x64):
    ours, plain, _ = PAIRS[name]
    direction = spd(2, (2,), n=4)
    gradient = jax.jit(jax.vmap(jax.grad(lambda pair: jnp.sin(ours(*pair)).sum())))
    flat = np.diag([1.0, 1, 0, 0])
    pairs = np.array([[A[0], B[0]], [np.eye(4), 2 * np.eye(4)], [flat @ A[0] @ flat, flat]])
    *found, deficient = gradient(pairs)
    for pair, by_pair in zip(pairs, found, strict=False):
        wanted = slope(lambda pair: np.sin(plain(*pair)).sum(), pair, direction, 1e-5)
        assert (by_pair * direction).sum() == pytest.approx(wanted, rel=1e-5)
    assert np.abs(deficient).max() < 1e3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tangent", "mean"])
def test_second_derivatives_of_a_batch(name, x64):
    gradient = jax.grad(lambda matrices: jnp.sin(PAIRS[name][0](matrices, matrices[::-1] + B)).sum())
    product = jax.jit(lambda matrices: jax.jvp(gradient, (matrices,), (B,)))
    assert error(product(A)[1], slope(lambda matrices: product(matrices)[0], A, B, 1e-5)) < 1e-5


@pytest.mark.optimised
@pytest.mark.parametrize("name", PAIRS)
def test_shared_empty_directions_are_left_out(name):
    ours, plain, _ = PAIRS[name]
    found, wanted = ours(EMBED @ A[0] @ EMBED.T, EMBED @ B[0] @ EMBED.T), plain(A[0], B[0])
    if np.ndim(wanted) == 2:
        assert error(found, EMBED @ wanted @ EMBED.T) < 1e-4
    else:
        assert np.linalg.norm(found) == pytest.approx(np.linalg.norm(wanted), rel=1e-4)


def test_leading_axes_broadcast():
    vectors = np.random.default_rng(0).standard_normal((2, 10))
    assert error(jaxalign.untangent_space(vectors, A[0]), untangent_space(vectors, A[0])) < 1e-5
    path = jaxalign.geodesic(A[0], B, [[0], [1]])
    assert error(path, [[A[0]] * 3, B]) < 1e-5


def test_the_map_meets_its_target_in_the_weak_directions_too():
    source, target = spd(0, n=32, condition=1e5), spd(1, n=32, condition=1e5)
    transport = np.float64(jaxalign.transport_map(source, target))
    assert np.abs(scipy.linalg.eigvalsh(transport @ source @ transport, target) - 1).max() < 0.02


@pytest.mark.optimised
def test_the_mean_takes_weights_and_padding_and_says_whether_it_converged():
    padded, weights = np.concatenate([A, np.full((1, 4, 4), np.nan)]), np.array([1.0, 2, 5, 0])
    result = jaxalign.wasserstein_mean(padded, weights)
    assert result.converged
    assert error(result.mean, plain_mean(A, weights[:3])) < 1e-4
    assert not jaxalign.wasserstein_mean(padded, weights, max_iter=1).converged


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxalign.tangent_space(A, np.eye(3)), "same size"),
        (lambda: jaxalign.transport_map(A, B[:2]), "do not broadcast"),
        (lambda: jaxalign.untangent_space(np.zeros(9), A), r"expected \(..., 10\)"),
        (lambda: jaxalign.geodesic(A, B, [0, 1]), "do not broadcast"),
        (lambda: jaxalign.geodesic(A, B, 0.5, metric="riemann"), "Did you mean 'riemannian'"),
        (lambda: jaxalign.wasserstein_mean(A[0]), "a set of matrices"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.parametrize("module", [geodesics, tangent, temporal_covariances, wasserstein, xdawn])
def test_the_examples_in_the_docstrings_hold(module):
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed
