"""A result depends on the values that a function was given, and not on how or for how long they were held."""

import subprocess
import sys

import jax
import mne
import numpy as np
import pytest

import jaxalign
from jaxalign.runtime.resources import shareable_empty
from tests.reference import error, signals, spd

TRIALS, MATRICES = signals(shape=(8, 4, 32)), spd(shape=(3,), n=4).astype(np.float32)
CALLS = {
    "covariance": (jaxalign.covariance, TRIALS),
    "apply_whitener": (jaxalign.apply_whitener, MATRICES[0], TRIALS),
    "euclidean_align": (jaxalign.euclidean_align, TRIALS, np.arange(8) % 2),
    "align": (jaxalign.align, TRIALS, np.arange(8) % 2),
    "powm": (jaxalign.powm, MATRICES, np.full(1, 0.3)),
    "logm": (jaxalign.logm, MATRICES),
    "expm": (jaxalign.expm, MATRICES),
    "log_euclidean_mean": (jaxalign.log_euclidean_mean, MATRICES, np.arange(3.0)),
    "riemannian_mean": (lambda *given: jaxalign.riemannian_mean(*given).mean, MATRICES, np.arange(3.0)),
    "riemannian_distance": (jaxalign.riemannian_distance, MATRICES, MATRICES[::-1]),
}
LAYOUTS = {
    "big-endian": lambda x: x.astype(x.dtype.newbyteorder(">")),
    "fortran": np.asfortranarray,
    "reversed strides": lambda x: x[..., ::-1].copy()[..., ::-1],
    "long double": lambda x: x.astype(np.longdouble),
    "list": lambda x: x.tolist(),
    "list of big-endian arrays": lambda x: list(x.astype(x.dtype.newbyteorder(">"))),
    "masked, with nothing masked": np.ma.asarray,
}
each_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


def shared_with_jax(x):
    buffer = shareable_empty(x.shape, x.dtype)
    buffer[...] = x
    return buffer


@each_call
def test_the_layout_of_the_arguments_does_not_matter(call):
    function, *arguments = call
    wanted = function(*arguments)
    for name, layout in LAYOUTS.items():
        assert error(function(*map(layout, arguments)), wanted) < 1e-5, name


@each_call
def test_buffers_may_be_overwritten_as_soon_as_the_call_returns(call):
    function, *arguments = call
    wanted = np.array(function(*arguments))
    for _ in range(20):
        buffers = [shared_with_jax(argument) for argument in arguments]
        found = function(*buffers)
        for buffer in buffers:
            buffer[...] = 1
        np.testing.assert_array_equal(found, wanted)


def test_a_pullback_does_not_read_the_callers_buffer():
    buffer = shared_with_jax(TRIALS)
    _, pullback = jax.vjp(lambda matrix: jaxalign.apply_whitener(matrix, buffer), MATRICES[0])
    buffer[...] = 0
    assert error(pullback(TRIALS)[0], (TRIALS @ TRIALS.mT).sum(0)) < 1e-5


def test_large_integers_do_not_wrap_around():
    counts = (TRIALS * 2.0**40).astype(np.int64)
    assert error(jaxalign.covariance(counts), jaxalign.covariance(counts.astype(float))) < 1e-6


def test_big_endian_doubles_keep_their_precision(x64):
    assert jaxalign.euclidean_align(TRIALS.astype(">f8")).dtype == np.float64


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.ma.masked_greater(TRIALS, 1), "masked values"),
        ([TRIALS[0], TRIALS[1, :, 1:]], "differ in shape"),
        (TRIALS.astype(str), "real numbers"),
        (TRIALS.astype(complex), "real numbers"),
    ],
)
def test_what_is_no_array_of_real_numbers_is_refused(x, message):
    for function in (jaxalign.covariance, jaxalign.euclidean_align, jaxalign.sqrtm):
        with pytest.raises(jaxalign.InputError, match=message):
            function(x)


def epochs_of(types):
    return mne.EpochsArray(TRIALS, mne.create_info(list("abcd"), 100, types), verbose="error")


def test_epochs_give_their_good_data_channels():
    epochs = epochs_of(["eeg", "eog", "eeg", "eeg"])
    epochs.info["bads"] = ["c"]
    assert error(jaxalign.covariance(epochs), jaxalign.covariance(TRIALS[:, [0, 3]])) < 1e-6
    assert error(jaxalign.euclidean_align([epochs])[0], jaxalign.euclidean_align(TRIALS[:, [0, 3]])) < 1e-5
    with pytest.raises(jaxalign.InputError, match="no good data channel"):
        jaxalign.covariance(epochs_of("misc"))


FORKING = """
import multiprocessing, numpy as np
def work():
    import jaxalign
    try:
        print(float(jaxalign.covariance(np.ones((2, 2, 2))).sum()))
    except jaxalign.InputError as error:
        print(error)
{before}
child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
child.start()
child.join(60)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not fork their workers")
@pytest.mark.parametrize(
    ("before", "answer"),
    [
        ("import jaxalign; jaxalign.covariance(np.ones((2, 2)))", "spawn"),
        ("import jax; jax.numpy.ones(2)", "spawn"),
        ("from jaxalign import covariance", "8.0"),
        ("import jax; inner = work; work = lambda: (jax.numpy.ones(2), inner())", "8.0"),
    ],
    ids=["after our kernel", "after JAX alone", "before JAX started", "JAX starts in the child"],
)
def test_a_forked_worker_gives_a_result_or_an_error(before, answer):
    command = [sys.executable, "-W", "ignore", "-c", FORKING.format(before=before)]
    assert answer in subprocess.check_output(command, text=True, timeout=120)
