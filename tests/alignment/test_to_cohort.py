"""Shrinkage, and alignment to a cohort, against their formulas in NumPy and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from sklearn.covariance import ledoit_wolf_shrinkage

import jaxalign as ja
from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.alignment.shrinkage import estimated_share, scatter_of

RNG = np.random.default_rng(0)
PEOPLE = RNG.normal(size=(4, 1, 5, 5)) @ RNG.normal(size=(4, 12, 5, 130)) * RNG.uniform(0.5, 2, (4, 12, 1, 1))
X = PEOPLE[3]


def mean_of(x):
    return np.mean(x @ x.mT, -3) / x.shape[-1]


def power(matrix, exponent):
    return scipy.linalg.fractional_matrix_power(matrix, exponent)


def unit(matrix):
    return matrix / np.trace(matrix) * len(matrix)


def shrunk(matrix, share):
    return (1 - share) * matrix + share * np.trace(matrix) / len(matrix) * np.eye(len(matrix))


def assert_close(found, wanted, tolerance=2e-3):
    assert np.linalg.norm(found - wanted) <= tolerance * np.linalg.norm(wanted)


R, G = mean_of(X), np.mean([unit(mean_of(one)) for one in PEOPLE[:3]], 0)
SPECTRUM = ja.spectrum_barycentre(ja.power_spectrum(PEOPLE[:3]))
FUNCTIONS = {
    "scale": ja.scale_align,
    "shrunk": lambda x, mask=None: ja.euclidean_align(x, mask, shrinkage=0.1),
    "auto": lambda x, mask=None: ja.euclidean_align(x, mask, shrinkage="auto"),
    "barycentre": lambda x, mask=None: ja.barycentre_align(x, G, mask),
    "transport": lambda x, mask=None: ja.transport_align(x, G, mask),
    "partial": lambda x, mask=None: ja.partial_align(x, G, mask),
    "monge": lambda x, mask=None: ja.monge_align(x, SPECTRUM, mask),
}
MATRICES = {
    "scale": np.eye(5) / np.sqrt(np.trace(R) / 5),
    "shrunk": power(shrunk(R, 0.1), -0.5),
    "barycentre": power(G, 0.5) @ power(R, -0.5),
    "transport": power(R, -0.5) @ power(power(R, 0.5) @ G @ power(R, 0.5), 0.5) @ power(R, -0.5),
    "partial": power(G, 0.5) @ power((R + np.trace(R) / 5 * G) / 2, -0.5),
}


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("size", [1e-13, 1.0, 1e6])
def test_the_formulas_hold_in_any_unit(name, size):
    assert_close(FUNCTIONS[name](size * X), MATRICES[name] @ X)


def test_the_target_counts_each_group_alike():
    gains = np.array([1e-6, 1, 50])[:, None, None, None]
    assert_close(ja.covariance_barycentre(ja.mean_covariance(gains * PEOPLE[:3])), G, 1e-5)
    assert_close(ja.spectrum_barycentre(ja.power_spectrum(gains * PEOPLE[:3])), SPECTRUM, 1e-5)
    assert_close(
        ja.covariance_barycentre([np.diag([2, 0]), np.diag([1, 1])], wasserstein=True),
        unit(np.diag([(2**0.5 + 1) ** 2, 1])),
    )


def test_shrinkage_applies_to_any_reference():
    riemannian = np.asarray(ja.riemannian_mean(ja.covariance(X)).mean, float)
    assert_close(ja.whitener(X, "riemannian", shrinkage=0.3), power(shrunk(riemannian, 0.3), -0.5))
    assert_close(ja.barycentre_align(X, G, shrinkage=0.3), power(G, 0.5) @ power(shrunk(R, 0.3), -0.5) @ X)
    assert_close(ja.align(X, np.zeros(12), shrinkage=1), MATRICES["scale"] @ X)


def test_the_estimate_is_ledoit_and_wolfs_with_trials_as_samples():
    samples = RNG.normal(size=(40, 5)) * [1, 1, 2, 3, 1]
    found = estimated_share(scatter_of(jnp.asarray(samples[..., None]), np.ones(40, bool)))
    assert found == pytest.approx(ledoit_wolf_shrinkage(samples, assume_centered=True), rel=1e-4)


def test_the_spectrum_is_welchs():
    window = np.sin(np.pi * (np.arange(65) + 0.5) / 65) ** 2
    wanted = scipy.signal.welch(X, window=window, detrend=False, return_onesided=False)[1].mean(0)[:, :33]
    assert_close(ja.power_spectrum(X), wanted, 1e-5)


def test_monge_undoes_a_persons_filter_without_delay():
    source = RNG.normal(size=(60, 2, 400))
    coloured = 1e-5 * scipy.signal.filtfilt([1, 0.4], [1], source)
    aligned = np.asarray(ja.monge_align(coloured, np.ones((2, 33))))
    assert_close(aligned[..., 32:-32], source[..., 32:-32], 0.08)


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_masked_trials_and_other_groups_do_not_matter(name):
    x = PEOPLE[2:].copy()
    x[1, 8:] = 1e3 * x[1, 8:]
    assert_close(FUNCTIONS[name](x, np.arange(12) < 8)[1, :8], FUNCTIONS[name](X[:8]))


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.optimised
def test_deficient_and_silent_groups_give_finite_values_and_gradients_under_vmap(name):
    flat_channel = X * (np.arange(5) > 0)[:, None]
    groups = jnp.asarray(1e-5 * np.stack([X - X.mean(1, keepdims=True), flat_channel, 0 * X]))
    found = jax.jit(jax.vmap(jax.value_and_grad(lambda x: (FUNCTIONS[name](x) ** 2).mean())))(groups)
    assert np.isfinite(found[1]).all()
    assert found[0][2] == 0
    assert ((found[0][:2] > 0.1) & (found[0][:2] < 1.5)).all()


@pytest.mark.optimised
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_compiled_function_may_close_over_the_trials(name):
    trials = jnp.asarray(X)
    assert_close(jax.jit(lambda gain: gain * FUNCTIONS[name](trials))(2.0), 2 * FUNCTIONS[name](X))


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_gradients_are_the_finite_differences(name, x64):
    weights, direction = RNG.normal(size=(2, *X.shape))
    value_and_grad = jax.jit(jax.value_and_grad(lambda x: (weights * FUNCTIONS[name](x)).sum()))
    above, below = (value_and_grad(X + step * direction)[0] for step in (1e-6, -1e-6))
    assert float((value_and_grad(X)[1] * direction).sum()) == pytest.approx(float(above - below) / 2e-6, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "shrinkage"),
    [*((name, None) for name in FUNCTIONS if name != "auto"), ("euclidean", "auto"), ("barycentre", "auto")],
)
def test_the_running_update_ends_where_the_whole_group_does(name, shrinkage):
    method, x = AlignmentAdapter.of(name, shrinkage=shrinkage), PEOPLE.reshape(-1, 5, 130).astype(np.float32)
    learnt = method.learn(x, np.arange(36).reshape(3, 12), None)
    state, _ = jax.lax.scan(
        lambda state, trial: (method.update(state, trial), None), method.start((5, 130), learnt), x[36:]
    )
    whole = method.fit(x[36:], learnt)
    assert_close(method.estimate(state, learnt, 5), whole)
    if shrinkage is None and name != "transport":  # which has another target
        assert_close(method.apply(whole, x[36:]), FUNCTIONS[name](X))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ja.whitener(X, shrinkage=1.5), "share from 0 to 1"),
        (lambda: ja.barycentre_align(X, G, shrinkage="oas"), "auto, or a share"),
        (lambda: ja.barycentre_align(X, np.eye(4)), r"one covariance \(5, 5\)"),
        (lambda: ja.monge_align(X[..., :20], SPECTRUM), "at most 10 frequencies"),
        (lambda: ja.partial_align(X, -G), "no covariance matrix"),
        (lambda: ja.monge_align(X, G), "no power spectrum"),
        (lambda: ja.whitener(X, "monge"), "give it to jaxalign.align"),
        (lambda: ja.scale_align(X, np.zeros(12)), "no trial for its mean covariance"),
        (lambda: ja.scale_align(np.where(np.arange(130) == 7, np.nan, X)), "trial 0, channel 0 holds NaN"),
        (lambda: ja.covariance_barycentre(G), "an entry for each group"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ja.InputError, match=message):
        call()
