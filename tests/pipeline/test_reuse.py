"""A second study in one process meets the programs of the first, unless its code or settings differ."""

import contextlib

import flax.linen as nn
import jax
import numpy as np
import pytest

from jaxalign import run_study
from jaxalign.pipeline.reuse import first_alike
from tests.own_methods import predictions_of
from tests.toys import Power, cohort

GAIN = 1.0


class Amplified(nn.Module):
    @nn.compact
    def __call__(self, x):
        return nn.Dense(2)(GAIN * x.var(-1))


@contextlib.contextmanager
def tracing_and_compiling():
    events = []

    def listen(event, seconds, **details):
        if "/compile/" in event:
            events.append((event.rpartition("/")[2], details.get("fun_name")))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.parametrize(
    "model", [Power(), pytest.param("eegnet,csp-lda", marks=pytest.mark.slow)], ids=["own", "built in"]
)
def test_a_second_study_compiles_nothing(model):
    """Only the user's code is traced again, to see that it is as it was."""
    settings = {"model": model, "align": "none,euclidean", "progress": False, "batch_size": 23}
    with tracing_and_compiling() as first:
        run_study(cohort(3), epochs=2, **settings)
    with tracing_and_compiling() as second:
        run_study(cohort(3, X=cohort(3).X[::-1]), epochs=3, learning_rate=0.01, seeds=2, **settings)
    assert first
    assert {event for event, _ in second} == (set() if isinstance(model, str) else {"jaxpr_trace_duration"})


def test_an_edited_network_is_traced_again(monkeypatch):
    def probabilities():
        return predictions_of(cohort(3), model={"mine": Amplified()}, align="none", epochs=1, targets=1)[0]["mine none"]

    before = probabilities()
    monkeypatch.setitem(globals(), "GAIN", 3.0)
    assert np.abs(probabilities() - before).max() > 0.01


def test_a_kept_value_whose_objects_have_changed_is_not_given_out():
    changing = ["as it was"]
    assert first_alike("first", changing) == "first"
    assert first_alike("second", ["as it was"]) == "first"
    changing[0] = "changed"
    assert first_alike("third", ["as it was"]) == "third"
