"""Compiling, storing and loading the kernels, each time in a new process."""

import os
import subprocess
import sys

import pytest

from jaxalign.kernels import layout

ALIGN = """
import sys, numpy as np, jaxalign
x = np.random.default_rng(0).standard_normal((6, 5, 40), np.float32)
aligned = np.asarray(jaxalign.euclidean_align(x))
assert np.allclose((aligned @ aligned.mT).mean(0) / 40, np.eye(5), atol=1e-4)
print(sys.modules.get("numba") is not None)
"""


def output_of(code, cache):
    environment = os.environ | {"JAXALIGN_CACHE": str(cache)}
    return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).strip()


@pytest.mark.slow
def test_stored_code_runs_without_importing_numba_and_damaged_code_is_compiled_again(tmp_path):
    assert output_of(ALIGN, tmp_path) == "True"
    assert output_of(ALIGN, tmp_path) == "False"
    (stored,) = tmp_path.glob("kernels/*/products.mix*")
    whole = stored.read_bytes()
    stored.write_bytes(whole[:-100] + bytes(100))
    assert output_of(ALIGN, tmp_path) == "True"
    assert stored.read_bytes()[-100:] != bytes(100)


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert output_of(ALIGN, tmp_path / "file") == "True"


@pytest.mark.slow
def test_a_machine_without_numba_aligns_by_the_definition(tmp_path):
    without = "import sys; sys.modules['numba'] = sys.modules['llvmlite'] = None\n"
    assert output_of(without + ALIGN, tmp_path) == "False"
    assert not list(tmp_path.iterdir())


def test_each_processor_gets_its_tiles():
    assert layout.tiles_for("x86_64-pc-linux", {"avx": True, "avx512f": True}) == layout.AVX512
    assert layout.tiles_for("x86_64-pc-linux", {"avx": True, "avx512f": False}) == layout.AVX2
    assert layout.tiles_for("x86_64-pc-linux", {"avx": False}) == layout.SSE
    assert layout.tiles_for("arm64-apple-darwin", {}) == layout.NEON


@pytest.mark.slow
@pytest.mark.parametrize("tiles", ["AVX2", "AVX512", "NEON", "SSE"])
def test_the_tiles_of_every_processor_give_the_right_results(tiles):
    """LLVM splits or joins the vectors to fit this processor."""
    code = f"""
from jaxalign.kernels import layout
layout.tiles = lambda: layout.{tiles}
from tests.kernels.test_products import check_logarithms, check_products
for size, samples in (1, 1), (5, 17), (22, 47), (13, 64), (35, 700):
    check_products(3, size, samples, size + 1)
    check_logarithms(size)
from jaxalign.kernels.tiles import TILES
print(TILES == layout.{tiles})
"""
    assert output_of(code, os.environ["JAXALIGN_CACHE"]) == "True"
