import os
import subprocess
import sys
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import pytest

from jaxalign import load
from jaxalign.errors import InputError
from tests.recordings import EVENTS
from tests.reference import error


@pytest.fixture
def assert_same():
    """Checks that trials are those which the same recording gives from memory."""

    def check(trials, raw, limit=1e-4):
        wanted = load(raw, events=EVENTS)
        assert (trials.y.tolist(), trials.X.shape, trials.sfreq) == (wanted.y.tolist(), wanted.X.shape, wanted.sfreq)
        assert error(trials.X, wanted.X) < limit

    return check


@pytest.fixture
def refused():
    """Like `pytest.raises`, for an `InputError` of one line."""

    @contextmanager
    def check(pattern):
        with pytest.raises(InputError, match=pattern) as caught:
            yield
        assert "\n" not in str(caught.value)

    return check


@pytest.fixture
def peak_bytes():
    def measure(call):
        tracemalloc.start()
        try:
            call()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    return measure


@pytest.fixture
def fresh_load():
    """Call `load` in a new interpreter. Gives the fingerprint, and which large packages were imported."""

    def run(data, **selection):
        code = (
            f"import sys, jaxalign; print(jaxalign.load({data!r}, **{selection!r}).fingerprint(), "
            "*(name for name in ('jax', 'mne', 'moabb') if name in sys.modules))"
        )
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
        output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True, timeout=120)
        fingerprint, *packages = output.split()
        return fingerprint, packages

    return run
