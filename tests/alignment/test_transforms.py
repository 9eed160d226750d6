"""Alignment under JAX's transformations."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as P

import jaxalign
from tests.alignment.test_values import riemannian
from tests.reference import error, euclidean, signals, slope, spd

X = np.array([signals(seed, (8, 4, 40), weakest) for seed, weakest in enumerate([0.1, 0.5, 0.01, 0.1])])
both = pytest.mark.parametrize("align", [jaxalign.euclidean_align, jaxalign.riemannian_align])


@pytest.mark.optimised
@both
def test_compiled_forms_agree_with_the_plain_call(align):
    wanted = align(X)
    assert error(jax.jit(align)(X), wanted) < 1e-4
    assert error(jax.jit(jax.vmap(align))(X), wanted) < 1e-4


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("function", "x"),
    [
        (jaxalign.euclidean_align, X),
        (jaxalign.riemannian_align, X),
        (lambda m: jaxalign.riemannian_mean(m).mean, spd(shape=(4, 3)).astype("f")),
        (lambda x: jaxalign.logm(jaxalign.inv_sqrtm(jaxalign.covariance(x, shrinkage="oas"))), X),
    ],
    ids=["euclidean", "riemannian", "mean", "spectral"],
)
def test_values_and_gradients_under_shard_map(function, x):
    sharded = jax.shard_map(function, mesh=Mesh(jax.devices()[:2], "g"), in_specs=P("g"), out_specs=P("g"))
    found, wanted = (jax.jit(jax.value_and_grad(lambda x, f=f: jnp.sin(f(x)).sum()))(x) for f in (sharded, function))
    assert error(found[0], wanted[0]) < 1e-4
    assert error(found[1], wanted[1]) < 1e-4


@pytest.mark.parametrize(
    ("ours", "plain"), [(jaxalign.euclidean_align, euclidean), (jaxalign.riemannian_align, riemannian)]
)
def test_gradients_match_finite_differences_also_on_aligned_data(ours, plain, x64):
    probe, direction = np.random.default_rng(0).standard_normal((2, *X[0].shape))
    gradient = jax.jit(jax.grad(lambda x: (ours(x) * probe).sum()))
    for x in (X[0].astype(float), X[2].astype(float), plain(X[0])):
        wanted = slope(lambda x: (plain(x) * probe).sum(), x, direction)
        assert (gradient(x) * direction).sum() == pytest.approx(wanted, rel=1e-5)


@pytest.mark.optimised
@both
def test_gradients_through_an_average_reference(align, x64):
    probe, direction = np.random.default_rng(0).standard_normal((2, *X[0].shape))
    loss = jax.jit(lambda x: (align(x - x.mean(-2, keepdims=True)) * probe).sum())
    x = X[0].astype(float)
    assert (jax.grad(loss)(x) * direction).sum() == pytest.approx(float(slope(loss, x, direction)), rel=1e-5)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
@both
def test_accelerators_get_full_precision_in_every_product(align, platform):
    program = jax.export.export(jax.jit(align), platforms=[platform])(X).mlir_module()
    products = [line for line in program.splitlines() if "dot_general" in line and "stablehlo." in line]
    assert len(products) > 3
    # TPUs expand eigh and SVD into products of JAX's own, which are at full precision too.
    assert [line for line in products if "HIGHEST" not in line] == []


def test_import_is_light_and_changes_no_setting():
    code = """
import sys, jax, numpy
before = dict(jax.config.values)
import jaxalign
jaxalign.euclidean_align(numpy.random.default_rng(0).normal(size=(4, 3, 20)))
heavy = {"flax", "optax", "orbax", "mne", "moabb", "pandas", "torch", "sklearn", "matplotlib"} & set(sys.modules)
print(heavy, before == {name: jax.config.values[name] for name in before})
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set() True"
