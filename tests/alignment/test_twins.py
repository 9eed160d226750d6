"""The CPU kernels against the definition in JAX, and when each of them runs."""

import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P

import jaxalign
from jaxalign.bench.kernel_peers import exactly_aligned
from tests.reference import covariances, error, signals, spectrum

X = signals(shape=(24, 6, 80), weakest=0.02) * np.exp(np.random.default_rng(1).normal(0, 0.4, (24, 6, 1))).astype("f")
GROUPS = np.arange(24) % 2
BATCH = X.reshape(2, 12, 6, 80)


def changed(index, factor):
    x = X.copy()
    x[index] *= factor
    return x


HARD = {
    "plain": X,
    "average reference": X - X.mean(1, keepdims=True),
    "flat channel": changed(np.s_[:, 0], 0),
    "channel in another unit": changed(np.s_[:, 0], 1e-4),
    "channel flat in one trial": changed(np.s_[3, 0], 0),
    "loud trial": changed(3, 30),
    "silent trial": changed(3, 0),
    "silent group": changed(np.s_[::2], 0),
    "tesla": X * np.float32(1e-13),
}
OPTIONS = [{}, {"robust": True, "centre": True, "shrinkage": "auto", "first": 9}]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxalign.AlignmentWarning")
@pytest.mark.parametrize("options", OPTIONS, ids=["plain", "all options"])
@pytest.mark.parametrize("method", ["euclidean", "riemannian", "barycentre", "transport", "partial", "scale"])
def test_the_kernels_agree_with_the_definition_on_hard_data(method, options, monkeypatch):
    options = {name: value for name, value in options.items() if (method, name) != ("scale", "shrinkage")}
    found = {name: jaxalign.align(x, GROUPS, method, **options) for name, x in HARD.items()}
    monkeypatch.setenv("JAXALIGN_CPU_KERNELS", "0")
    errors = {name: error(found[name], jaxalign.align(x, GROUPS, method, **options)) for name, x in HARD.items()}
    assert {name: size for name, size in errors.items() if not size < 1e-3} == {}


@pytest.mark.parametrize("method", ["euclidean", "riemannian"])
def test_both_report_the_same(method, monkeypatch):
    x = np.array(list(HARD.values()))
    with pytest.warns(jaxalign.AlignmentWarning):
        found = jaxalign.whitener(x, method, return_info=True)[1]
    monkeypatch.setenv("JAXALIGN_CPU_KERNELS", "0")
    with pytest.warns(jaxalign.AlignmentWarning):
        wanted = jaxalign.whitener(x, method, return_info=True)[1]
    for field in ("finite", "rank", "loudest", "converged", "regularised"):
        np.testing.assert_allclose(getattr(found, field), getattr(wanted, field), rtol=1e-4, err_msg=field)


@pytest.mark.parametrize("trials", [1, 4, 45])
def test_no_width_of_the_spectrum_costs_whiteness_or_a_direction(trials):
    """The widths cross the limit between one pass and two."""
    for weakest in np.geomspace(3e-2, 3e-4, 25):
        x = signals(shape=(trials, 22, 481), weakest=weakest)
        assert np.abs(spectrum(jaxalign.euclidean_align(x)) - 1).max() < 4e-4
        referenced = x - x.mean(1, keepdims=True)
        assert jaxalign.whitener(referenced, return_info=True)[1].rank == 21


def test_a_tolerance_below_the_rounding_of_float32_is_met():
    aligned = jaxalign.riemannian_align(X, tol=1e-7)
    assert error(aligned, exactly_aligned(X, riemannian=True)) < 1e-5


def test_trials_of_very_different_covariances_converge():
    x = X * np.exp(np.random.default_rng(2).normal(0, 1.2, (24, 6, 1))).astype("f")
    with pytest.warns(jaxalign.AlignmentWarning, match="regularised"):
        info = jaxalign.whitener(x, "riemannian", return_info=True)[1]
    assert info.converged


@pytest.mark.slow
@pytest.mark.parametrize("referenced", [False, True], ids=["as recorded", "average reference"])
def test_recorded_trials_are_whitened_as_in_float64(recordings, referenced):
    with np.load(recordings / "eeg" / "physionet-execution.npz") as file:
        x, subjects = file["X"], file["subject"]
    x = x - referenced * x.mean(1, keepdims=True)
    aligned = {method: np.asarray(jaxalign.align(x, subjects, method)) for method in ("euclidean", "riemannian")}
    for subject in np.unique(subjects):
        own = subjects == subject
        assert error(aligned["euclidean"][own], exactly_aligned(x[own], riemannian=False)) < 2e-5
        assert error(aligned["riemannian"][own], exactly_aligned(x[own], riemannian=True)) < 2e-4


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int16])
@pytest.mark.parametrize("method", ["euclidean", "riemannian", "barycentre"])
def test_an_alignment_takes_little_memory_beyond_its_result(method, dtype):
    x = (1000 * signals(shape=(400, 22, 1001))).astype(dtype)
    groups = np.zeros(400, int)
    jaxalign.align(x[:8], groups[:8], method, centre=True)
    tracemalloc.start()
    try:
        jaxalign.align(x, groups, method, centre=True)  # a result that is dropped makes room for the next
        aligned = jaxalign.align(x, groups, method, centre=True, robust=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert aligned.nbytes < peak < 1.1 * aligned.nbytes


@pytest.mark.parametrize("method", ["euclidean", "riemannian", "shrunk", "scale", "barycentre", "partial"])
def test_a_new_size_compiles_nothing(method, caplog):
    with jax.log_compiles():
        jaxalign.align(signals(shape=(19, 7, 53)), np.arange(19) % 3, method)
    assert not [record for record in caplog.records if "Compiling" in record.message]


def calls_back(function, *arguments):
    return "callback" in jax.jit(function).lower(*arguments).as_text()


def aligned(x):
    return jaxalign.euclidean_align(x)


def test_under_jit_and_vmap_the_kernels_run():
    wanted = aligned(BATCH)
    masks = np.arange(12) < np.array([[12], [7]])
    assert calls_back(aligned, BATCH)
    assert calls_back(jax.vmap(aligned), BATCH)
    assert np.array_equal(jax.jit(aligned)(BATCH), wanted)
    assert np.array_equal(jax.jit(jax.vmap(aligned, 1, 1))(BATCH.swapaxes(0, 1)), wanted.swapaxes(0, 1))
    assert np.array_equal(jax.lax.map(aligned, BATCH), wanted)
    by_mask = jax.jit(jax.vmap(lambda mask: jaxalign.whitener(BATCH[0], mask=mask, return_info=True)))(masks)
    assert np.array_equal(by_mask[0][1], jaxalign.whitener(BATCH[0, :7]))
    assert by_mask[1].rank.tolist() == [6, 6]


def test_under_jit_an_empty_mask_gives_nan():
    assert np.isnan(jax.jit(jaxalign.euclidean_align)(X, np.zeros(24, bool))).all()


@pytest.mark.slow
def test_an_export_holds_the_definition_and_can_be_stored():
    exported = jax.export.export(jax.jit(aligned))(BATCH)
    assert "callback" not in exported.mlir_module()
    assert error(exported.call(BATCH), aligned(BATCH)) < 1e-4


@pytest.mark.slow
def test_sharded_trials_get_the_definition():
    sharded = jax.device_put(BATCH, NamedSharding(Mesh(jax.devices()[:2], "g"), P("g")))
    assert not calls_back(aligned, sharded)
    assert error(jax.jit(aligned)(sharded), aligned(BATCH)) < 1e-4


@pytest.mark.slow
def test_derivatives_are_those_of_the_definition(monkeypatch):
    def derivatives():
        def loss(x):
            return jnp.sin(jaxalign.euclidean_align(x)).sum()

        def inner_slope(x):
            """The alignment is a constant to this derivative, and not to the outer one."""
            return jax.grad(lambda gain: jax.jit(lambda gain: gain**2 * loss(x))(gain))(1.0)

        return [jax.jit(jax.grad(function))(X) for function in (loss, jax.checkpoint(loss), inner_slope)]

    found = derivatives()
    monkeypatch.setenv("JAXALIGN_CPU_KERNELS", "0")
    for ours, wanted in zip(found, derivatives(), strict=True):
        assert error(ours, wanted) < 1e-4


def test_the_mean_covariance_is_that_of_the_marked_trials():
    assert error(jaxalign.mean_covariance(X, GROUPS == 1), covariances(X[1::2]).mean(0)) < 1e-6
