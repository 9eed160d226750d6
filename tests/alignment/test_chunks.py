"""On a CPU, the definition takes a large group a few trials at a time, and measures a narrow spectrum once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxalign
from jaxalign.linalg import arrays
from tests.reference import error, euclidean, signals, spectrum

pytestmark = pytest.mark.usefixtures("without_kernels")


@pytest.mark.optimised
@pytest.mark.parametrize("align", [jaxalign.euclidean_align, jaxalign.riemannian_align])
def test_chunks_give_the_values_and_gradients_of_one_product(align, monkeypatch):
    x, probe, mask = signals(shape=(12, 5, 40)), signals(1, (12, 5, 40)), np.arange(12) != 3

    def results():
        jax.clear_caches()
        gradient = jax.jit(jax.grad(lambda x: (align(x, mask) * probe).sum()))(x)
        traced = jax.jit(lambda x: align(x, mask))(x)
        return np.asarray(align(x, mask)), traced, gradient

    whole = results()
    monkeypatch.setattr(arrays, "CACHE_BYTES", 3 * x[0].nbytes)
    assert arrays.chunk_length(len(x), x[0].nbytes) == 3
    for found, wanted in zip(results(), whole, strict=True):
        assert error(found, wanted) < 1e-4


@pytest.mark.parametrize("weakest", [0.03, 0.012, 0.008])
def test_one_pass_in_float32_leaves_the_trials_white(weakest):
    x = signals(shape=(24, 22, 256), weakest=weakest)
    aligned = jaxalign.euclidean_align(x)
    assert np.abs(spectrum(aligned) - 1).max() < 4e-4
    assert error(aligned, euclidean(x)) < 1e-4


def test_the_precise_product_keeps_sums_that_cancel():
    x = signals(shape=(22, 500), weakest=0.01).astype(float)
    matrix = (x @ x.T).astype(np.float32)
    inverse = np.linalg.inv(matrix.astype(float)).astype(np.float32)
    wanted = matrix.astype(float) @ inverse.astype(float)
    plain, precise = (error(product(matrix, inverse), wanted) for product in (jnp.matmul, arrays.precise_matmul))
    assert precise < plain / 30
