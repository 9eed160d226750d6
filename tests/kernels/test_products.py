"""The vector kernels against NumPy in float64."""

import threading

import numpy as np
import pytest
import scipy.linalg
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jaxalign.alignment.on_cpu.karcher import by_squaring
from jaxalign.kernels import team
from jaxalign.kernels.layout import CHUNK
from jaxalign.kernels.signals import Signals
from tests.reference import covariances, error, signals, spd

LAYOUTS = {
    "float32": lambda x: x,
    "float64": lambda x: x.astype(float),
    "integers": lambda x: (100 * x).astype(np.int16),
    "strided": lambda x: np.asfortranarray(x),
}
GUARD = 64


def check_products(count, channels, samples, rows, layout="float32", centre=False, dtype=np.float32):
    random = np.random.default_rng(0)
    x = LAYOUTS[layout](random.standard_normal((count + 2, channels, samples), np.float32) + 1)
    trials = random.permutation(count + 2)[:count]
    weights, matrix = random.uniform(1, 2, count), random.standard_normal((rows, channels))
    plain = x[trials] - centre * x[trials].mean(-1, dtype=float, keepdims=True)
    close = {"rtol": 0, "atol": 20 * np.finfo(dtype).eps * channels * float(np.abs(x).max()) ** 2 * (1 + channels)}
    source = Signals(x, dtype, centre)

    for factor in (None, matrix[:channels]):
        wanted = covariances(plain if factor is None else factor @ plain)
        each = np.empty(wanted.shape, dtype)
        moments = source.moments(trials, weights, matrix=factor, each=each)
        weighted = weights[:, None, None] * wanted
        np.testing.assert_allclose(each, weighted, **close)
        np.testing.assert_allclose(moments.total / count, weighted.mean(0), **close)
        np.testing.assert_allclose(moments.powers, wanted.diagonal(axis1=1, axis2=2), **close)
        np.testing.assert_allclose(moments.squares, (weighted**2).sum((1, 2)), rtol=1e-3, atol=1e-9)

    memory = np.full(len(x) * rows * samples + 2 * GUARD, -7, dtype)
    wanted = memory.astype(float)
    wanted[GUARD:-GUARD].reshape(len(x), rows, samples)[trials] = matrix @ plain
    source.mix(matrix, trials, memory[GUARD:-GUARD].reshape(len(x), rows, samples))
    np.testing.assert_allclose(memory, wanted, rtol=0, atol=20 * np.finfo(dtype).eps * channels * np.abs(x).max())


def check_logarithms(size):
    matrices, factor = spd(shape=(7,), n=size, condition=1e3).astype(np.float32), spd(1, n=size, condition=3)
    logarithms = [scipy.linalg.logm(factor @ matrix @ factor.T).real for matrix in matrices]
    found = by_squaring(factor, matrices)
    np.testing.assert_allclose(found.mean, np.mean(logarithms, 0), atol=2e-4)
    np.testing.assert_allclose(found.variances, np.linalg.eigvalsh(logarithms).var(1), atol=2e-3)


@settings(max_examples=60)
@given(
    count=st.integers(1, 9),
    channels=st.integers(1, 35),
    samples=st.integers(1, 100) | st.integers(CHUNK - 20, 2 * CHUNK + 20),
    rows=st.integers(1, 40),
    layout=st.sampled_from(list(LAYOUTS)),
    centre=st.booleans(),
)
@example(count=300, channels=5, samples=2 * CHUNK, rows=5, layout="strided", centre=False)
def test_products_of_any_size_are_right_and_write_nowhere_else(count, channels, samples, rows, layout, centre):
    check_products(count, channels, samples, rows, layout, centre)


@pytest.mark.parametrize(("channels", "samples"), [(1, 1), (7, 45), (22, 601)])
def test_products_in_float64(channels, samples):
    check_products(3, channels, samples, channels, "float64", centre=True, dtype=np.float64)


@pytest.mark.parametrize("size", [1, 2, 9, 22, 33])
def test_the_mean_logarithm(size):
    check_logarithms(size)


def test_a_singular_matrix_has_no_logarithm():
    matrices = np.float32([np.eye(3), np.diag([1, 1, 1e-8])])
    found = by_squaring(np.eye(3), matrices)
    assert np.isnan(found.mean).all()
    assert found.terms[0] < 10 < 22 < found.terms[1]


@pytest.mark.parametrize("unit", [1e-30, 1e-13, 1e20, 1e35])
def test_covariances_outside_the_range_of_float32(unit):
    x = signals() * np.float32(unit)
    assert error(Signals(x, np.float32).moments(np.arange(24)).total, covariances(x).sum(0)) < 1e-6


def test_sums_round_less_than_a_float32_product():
    x = signals(shape=(45, 22, 481), weakest=0.01)
    wanted = covariances(x).sum(0)
    ours = error(Signals(x, np.float32).moments(np.arange(45)).total, wanted)
    assert ours < 3e-8 < error((x @ x.mT).sum(0) / 481, wanted)


def test_what_an_earlier_call_left_in_the_working_memory_does_not_matter():
    check_products(2, 9, 30, 9)
    spoilt = Signals(np.full((40, 30, CHUNK), np.nan, np.float32), np.float32)
    spoilt.moments(np.arange(40), matrix=np.eye(30))
    check_products(2, 9, 30, 9)
    check_logarithms(9)


def results_of(x):
    out = x.copy()
    source, trials = Signals(out, np.float32), np.arange(len(x))
    total = source.moments(trials).total
    source.mix(total, trials, out)
    return total.tobytes(), out.tobytes()


def test_results_are_the_same_bits_on_any_number_of_cores_and_from_many_callers(monkeypatch):
    x = signals(shape=(100, 22, 300))
    found = []
    for size in (1, 5):
        monkeypatch.setattr(team, "_teams", {})
        monkeypatch.setattr(team, "cores", lambda size=size: size)
        callers = [threading.Thread(target=lambda: found.append(results_of(x))) for _ in range(4)]
        for caller in callers:
            caller.start()
        for caller in callers:
            caller.join()
        assert team.team().size == size
    assert len(found) == 8
    assert len(set(found)) == 1


def test_an_error_in_any_thread_reaches_the_caller_and_the_team_goes_on():
    with pytest.raises(ZeroDivisionError):
        team.map_on_cores(lambda number: 1 / (number - 7), 50)
    assert team.map_on_cores(lambda number: 2 * number, 50) == list(range(0, 100, 2))
