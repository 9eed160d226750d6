"""The trainer, the streams, the decoder and the aligner read any array, and are done with it when they return."""

import dataclasses

import jax
import numpy as np
import pytest

from jaxalign import InputError, train_decoder
from jaxalign.adaptive import Adaptive
from jaxalign.estimators import Aligner
from jaxalign.runtime import forks
from jaxalign.training import Job, predict, train
from tests.alignment.test_purity import LAYOUTS, shared_with_jax
from tests.reference import error
from tests.toys import Power, cohort, flat

DATA = cohort(subjects=2, trials=8)
ARRAY_LAYOUTS = {name: layout for name, layout in LAYOUTS.items() if not name.startswith("list")}


def trained(X, y=DATA.y):
    return train(Power(), X, y, [Job("a", range(16))], epochs=2)[0]


@pytest.fixture(scope="module")
def result():
    return trained(DATA.X)


@pytest.fixture(scope="module")
def calls(result):
    """Each public way in, as a function from trials to numbers."""
    network, stream = Power(), Adaptive(Power(), capacity=4)
    decoder = train_decoder(DATA, model="csp-lda", progress=False)

    def adaptive(x):
        state = stream.init(result.variables, DATA.X.shape[1:], buffer=x)
        return stream.step(result.variables, state, x[0])[1].probabilities

    return {
        "predict": lambda x: predict(network, result, x),
        "Adaptive": adaptive,
        "Decoder.predict": lambda x: decoder.predict(x)["p_1"].to_numpy(),
        "Decoder.stream": lambda x: decoder.stream()(x[0])[0],
        "Aligner": lambda x: Aligner().fit_transform(x),
    }


each_call = pytest.mark.parametrize("name", ["predict", "Adaptive", "Decoder.predict", "Decoder.stream", "Aligner"])


@pytest.mark.slow
@each_call
def test_the_layout_of_the_trials_does_not_matter(calls, name):
    wanted = calls[name](DATA.X)
    for layout_name, layout in ARRAY_LAYOUTS.items():
        assert error(calls[name](layout(DATA.X)), wanted) < 1e-5, layout_name


@each_call
def test_masked_values_are_refused(calls, name):
    with pytest.raises(InputError, match="masked values"):
        calls[name](np.ma.masked_greater(DATA.X, 1))


@each_call
def test_a_forked_process_is_refused(calls, name, monkeypatch):
    monkeypatch.setattr(forks._watch, "threads_are_lost", True)
    with pytest.raises(InputError, match="spawn"):
        calls[name](DATA.X)


def test_big_endian_trials_labels_and_weights_train_and_predict_alike(result):
    swapped = LAYOUTS["big-endian"]
    np.testing.assert_array_equal(flat(trained(swapped(DATA.X), swapped(DATA.y)).variables), flat(result.variables))
    other = dataclasses.replace(result, variables=jax.tree.map(swapped, result.variables))
    np.testing.assert_array_equal(predict(Power(), other, DATA.X), predict(Power(), result, DATA.X))


@pytest.mark.parametrize("form", [{"capacity": 4}, pytest.param({"ttime": True}, marks=pytest.mark.slow)])
def test_a_stream_keeps_nothing_that_the_caller_can_overwrite(result, form):
    stream = Adaptive(Power(), **form)

    def last_state(overwrite):
        given = result.variables, DATA.X[:4], np.ones((), np.float32), DATA.X[5]
        variables, buffer, scale, trial = given = jax.tree.map(shared_with_jax, given)
        state = stream.init(variables, trial.shape, scale=scale, buffer=None if stream.ttime else buffer)
        stepped = stream.step(variables, state, trial)
        for array in jax.tree.leaves(given) if overwrite else ():
            array[...] = 7
        return flat((state, stepped))

    np.testing.assert_array_equal(last_state(True), last_state(False))
