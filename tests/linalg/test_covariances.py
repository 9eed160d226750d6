import jax
import numpy as np
import pytest
import sklearn.covariance

import jaxalign
from tests.reference import covariances, error, signals


def test_covariance_divides_by_the_samples_under_any_leading_axes():
    x = signals(shape=(2, 3, 4, 50)) + 1
    assert error(jaxalign.covariance(x), covariances(x)) < 1e-6
    assert error(jaxalign.covariance(x[0, 0], centre=True), np.cov(x[0, 0], bias=True)) < 1e-6


@pytest.mark.parametrize("centre", [False, True])
@pytest.mark.parametrize(
    ("name", "peer"), [("ledoit-wolf", sklearn.covariance.ledoit_wolf), ("oas", sklearn.covariance.oas)]
)
def test_shrinkage_is_that_of_scikit_learn_in_any_unit(name, peer, centre):
    x = signals(shape=(3, 8, 20)) + 0.3
    wanted = np.array([peer(trial.T.astype(float), assume_centered=not centre)[0] for trial in x])
    for unit in (1, 1e-13, 1e6):
        assert error(np.float64(jaxalign.covariance(x * unit, centre=centre, shrinkage=name)) / unit**2, wanted) < 1e-5


@pytest.mark.parametrize("name", ["ledoit-wolf", "oas"])
def test_shrinkage_of_silence_and_of_volts_has_a_finite_gradient(name):
    x = signals(shape=(2, 4, 20)) * np.float32([0, 1e-6])[:, None, None]
    assert np.isfinite(jax.grad(lambda x: jaxalign.covariance(x, shrinkage=name).sum())(x)).all()


def test_integers_do_not_overflow():
    x = (signals() * 8000).astype(np.int16)
    assert error(jaxalign.covariance(x), covariances(x)) < 1e-6


def test_float64_is_kept_only_in_x64_mode():
    x = signals().astype(float)
    assert jaxalign.covariance(x).dtype == np.float32
    with jax.enable_x64():
        assert error(jaxalign.covariance(x), covariances(x)) < 1e-14
        assert jaxalign.covariance(signals()).dtype == np.float32


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.ones(5), {}, "channels, times"),
        (np.ones((2, 5), complex), {}, "real numbers"),
        (np.ones((2, 5)), {"shrinkage": "ledoit_wolf"}, "Did you mean 'ledoit-wolf'"),
    ],
)
def test_bad_input(x, options, message):
    with pytest.raises(jaxalign.InputError, match=message):
        jaxalign.covariance(x, **options)


def test_the_cpu_kernels_give_what_the_compiled_forms_give():
    x, whiteners = signals(shape=(3, 7, 4, 50)), signals(1, (3, 4, 4))
    calls = [
        jaxalign.covariance,
        lambda x: jaxalign.covariance(x + 3, centre=True),
        lambda x: jaxalign.covariance(x[0, 0]),
        lambda x: jaxalign.apply_whitener(whiteners, x),
        lambda x: jaxalign.apply_whitener(whiteners[:1], x),
        lambda x: jaxalign.apply_whitener(whiteners[0], x),
        lambda x: jaxalign.apply_whitener(whiteners[0], x[0, 0]),
    ]
    for call in calls:
        assert error(call(x), jax.jit(call)(x)) < 1e-6
        assert error(jax.jit(lambda call=call: call(x))(), call(x)) < 1e-6
    assert jaxalign.covariance(x[:0]).shape == (0, 7, 4, 4)
