"""The estimators, the trainer and the stream give the numbers that release 0.1.0 gave."""

import pytest

from tests.release.calls import CALLS
from tests.release.comparing import assert_same_arrays
from tests.release.storage import stored_arrays

QUICK = (
    *("classifier-unaligned", "classifier-euclidean", "classifier-without-subjects", "train-linen"),
    *("adaptive-running", "adaptive-stored-statistics", "adaptive-kmeans"),
)
CASES = [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in CALLS]


@pytest.mark.parametrize("name", CASES)
def test_the_call_gives_the_released_numbers(name):
    assert_same_arrays(CALLS[name](), stored_arrays(f"calls/{name}"))
