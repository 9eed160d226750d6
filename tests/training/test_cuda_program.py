"""What XLA's CUDA compiler makes of the training program. `.ci/run` installs that compiler; nothing runs on a GPU."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
CASES = ["eegnet:full", "shallow:full", "shallow:bfloat16"]


@pytest.fixture(scope="module")
def programs():
    if not (plugin := os.environ.get("JAXALIGN_TEST_CUDA_PLUGIN")):
        pytest.skip("JAXALIGN_TEST_CUDA_PLUGIN does not name the folder of XLA's CUDA plugin")
    command = [sys.executable, Path(__file__).with_name("compile_for_h100.py"), plugin, *CASES]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


@pytest.mark.parametrize("case", CASES)
def test_only_the_loop_over_epochs_waits_for_the_host(programs, case):
    lengths = programs[case]["loop_lengths"]
    assert lengths.count(None) == 1
    assert {5, 2} <= set(lengths)


@pytest.mark.parametrize("case", CASES)
def test_weight_gradients_take_the_kernel_that_is_made_for_them(programs, case):
    convolutions = programs[case]["convolutions"]
    assert "convBackwardFilter" in {one["kernel"] for one in convolutions}
    assert max(one["taps"] for one in convolutions) <= 64


def test_the_precision_reaches_the_convolutions(programs):
    full, reduced = ({one["type"] for one in programs[case]["convolutions"]} for case in CASES[1:])
    assert (full, reduced) == ({"f32"}, {"bf16", "f32"})  # validation stays in float32
