import os
import subprocess
import sys
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import pytest

from jaxalign.errors import InputError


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
