import gc
import os
import shutil
import signal
import tempfile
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
# Some tests press Ctrl-C, which a shell's background jobs and their children would ignore.
signal.signal(signal.SIGINT, signal.default_int_handler)


# Each test belongs to exactly one tier, whichever markers it has.
TIERS = {"quick": "not slow and not optimised", "slow": "slow and not optimised", "optimised": "optimised"}

# A file stays on one core, so a long file that starts late would leave the other cores idle.
LONGEST_FILES = (
    "tests/bench/test_bench.py",
    "tests/study/test_resume.py",
    "tests/release/test_studies.py",
    "tests/docs/test_docs.py",
    "tests/experiments/test_scripts.py",
    "tests/docs/test_docstrings.py",
    "tests/pipeline/test_agreement.py",
    "tests/models/test_fast_forms.py",
    "tests/models/test_braindecode.py",
    "tests/training/test_placement.py",
    "tests/estimators/test_estimators.py",
    "tests/release/test_folders.py",
)


def pytest_addoption(parser):
    tier = {"dest": "tier", "action": "store_const", "default": "quick"}
    parser.addoption("--slow", const="slow", help="run the tests that take long instead", **tier)
    parser.addoption("--optimised", const="optimised", help="run the tests of optimised programs instead", **tier)


def flags_for_quick_compiling():
    """Most of the tests' time would go into optimising machine code that then runs for milliseconds."""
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
    """Workers and subprocesses inherit the environment that is set here."""
    tier = config.getoption("tier")
    if tier != "optimised":
        os.environ.setdefault("XLA_FLAGS", flags_for_quick_compiling())
    if not config.option.markexpr:
        config.option.markexpr = TIERS[tier]


def pytest_sessionstart(session):
    """Compiled code is shared between workers and runs, until `--cache-clear`.

    Cached trials do not outlast a run, since they would hide a change in the code that loads them.
    """
    config = session.config
    if config.pluginmanager.has_plugin("cacheprovider"):
        folder = config.cache.mkdir("jaxalign")
    else:
        folder = Path(tempfile.mkdtemp())
        config.add_cleanup(lambda: shutil.rmtree(folder))
    os.environ["JAXALIGN_CACHE"] = str(folder)
    is_worker = hasattr(config, "workerinput")
    if not is_worker:
        shutil.rmtree(folder / "trials", ignore_errors=True)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    places = {file: place for place, file in enumerate(LONGEST_FILES)}
    items.sort(key=lambda item: places.get(item.nodeid.partition("::")[0], len(places)))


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
