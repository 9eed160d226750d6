"""Compiling, storing and loading the kernels, each time in a new process."""

import os
import re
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


PROCESSORS = {
    "AVX2": ("x86_64-unknown-linux-gnu", "haswell"),
    "AVX512": ("x86_64-unknown-linux-gnu", "skylake-avx512"),
    "NEON": ("aarch64-unknown-linux-gnu", "neoverse-n1"),
    "SSE": ("x86_64-unknown-linux-gnu", "nehalem"),
}


def innermost_loops(assembly):
    """The stretches without a branch that jump back to their own label."""
    for label, body in re.findall(r"^(\.LBB\w+):\n((?:\t.*\n)+)", assembly, re.MULTILINE):
        loop = re.match(rf"(?s).*?\t{re.escape(label)}\n|.*?, {re.escape(label)}\n", body)
        if loop:
            yield loop[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", PROCESSORS)
def test_the_tiles_of_every_processor_are_right_and_stay_in_its_registers(name, tmp_path, monkeypatch):
    """To run them here, LLVM splits or joins the vectors. It also compiles them for their own processor."""
    triple, processor = PROCESSORS[name]
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")  # so that no loop is unrolled to suit the machine of this test
    code = f"""
import llvmlite.binding as llvm
from jaxalign.kernels import layout, machine_code
layout.tiles = lambda: layout.{name}
modules, translated = {{}}, machine_code.translated
machine_code.translated = lambda name, signature: modules.setdefault(name, translated(name, signature)).clone()

from tests.kernels.test_products import check_logarithms, check_products
for size, samples in (1, 1), (5, 17), (22, 47), (13, 64), (35, 700), (70, 90):
    check_products(3, size, samples, size + 1)
    check_logarithms(size)

llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
machine = llvm.Target.from_triple("{triple}").create_target_machine("{processor}")
module = modules["products.covariances"]
module.triple, module.data_layout = "{triple}", str(machine.target_data)
print(machine.emit_assembly(module))
"""
    tiles = getattr(layout, name)
    loops = {loop: len(re.findall(r"fmadd|fmla|mulps", loop)) for loop in innermost_loops(output_of(code, tmp_path))}
    for sums in (tiles.dot_rows * layout.DOT_COLUMNS, tiles.product_rows * tiles.product_vectors):
        full_tiles = [loop for loop, products in loops.items() if products and products % sums == 0]
        assert full_tiles
        assert not [loop for loop in full_tiles if re.search(r"mm\d+, [^%\n]*\(%r[sb]p\)|st[rp]\tq.*\[sp", loop)]
