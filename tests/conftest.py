import gc
import os
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")

# Eight CPU devices, for the tests of sharding. This must be set before JAX starts.
os.environ["JAX_NUM_CPU_DEVICES"] = "8"
# The tests run a process a core, where a library's idle threads would spin against the other processes.
os.environ["OMP_NUM_THREADS"] = "1"
# Tracing makes objects by the million, and each full collection walks all of PyTorch, MNE and JAX.
gc.set_threshold(50_000, 20, 100)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run the slow tier instead, at full XLA optimisation")


def flags_for_quick_compiling():
    """Most of the quick tier's time would go into optimising machine code that then runs for milliseconds."""
    flags = [
        "--xla_backend_optimization_level=0",
        "--xla_llvm_disable_expensive_passes=true",
        "--xla_cpu_parallel_codegen_split_count=1",
    ]
    # Later releases have dropped this flag, and XLA aborts on a flag that it does not know.
    if version("jaxlib").startswith("0.10."):
        flags.append("--xla_cpu_use_fusion_emitters=false")
    return " ".join(flags)


def pytest_configure(config):
    if not config.getoption("--slow"):
        os.environ.setdefault("XLA_FLAGS", flags_for_quick_compiling())
    if not config.option.markexpr:
        config.option.markexpr = "slow" if config.getoption("--slow") else "not slow"


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXALIGN_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="module", autouse=True)
def room_for_programs():
    """Compiled programs take memory maps, and XLA crashes when a process has used up the 65,530 that Linux allows."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        import jax

        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def recordings():
    """The folder of real EEG beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "mne_data").is_dir():
        pytest.skip("the real recordings are not beside the checkout")
    return folder


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64():
        yield
