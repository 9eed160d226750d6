"""Side processes fill the caches while a study starts, and change nothing in what it reads."""

import os
import socket
import subprocess
import sys

import pytest

from jaxalign.config.keywords import Keywords
from jaxalign.data import moabb_reader
from jaxalign.data.moabb_cohort import reading_ahead
from jaxalign.data.sources import load_selection
from jaxalign.runtime import side_process


@pytest.fixture(autouse=True)
def empty_cache_and_two_cores(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXALIGN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(side_process, "cores", lambda: 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:::(mne|moabb)")
def test_trials_that_are_read_ahead_have_the_same_bits(recordings, tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_DATA", str(recordings / "mne_data"))
    monkeypatch.delenv("MNE_DATASETS_EEGBCI_PATH", raising=False)
    study = Keywords(subjects="1-3", channels="C3,Cz,C4", band="7,30", window="0.5,2.5", rate=100)
    expected = load_selection("PhysionetMI", study).fingerprint()

    monkeypatch.setenv("JAXALIGN_CACHE", str(tmp_path / "other"))
    for reader in ("describe", "read_subject"):
        monkeypatch.setattr(moabb_reader, reader, lambda *_: pytest.fail("the side process left work undone"))
    with reading_ahead("PhysionetMI", study):
        assert load_selection("PhysionetMI", study).fingerprint() == expected


def test_the_reader_ends_before_it_connects_to_anything():
    with socket.create_server(("127.0.0.1", 0)) as server:
        code = (
            "import socket, sys; from jaxalign.data.read_ahead import _stay_offline; sys.addaudithook(_stay_offline); "
            f"print('ready'); socket.socket().connect({server.getsockname()!r}); print('connected')"
        )
        assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split() == ["ready"]


@pytest.mark.slow
def test_kernels_that_are_compiled_ahead_spare_a_process_the_import_of_numba():
    with side_process.side_process("jaxalign.pipeline.compile_ahead", "euclidean") as process:
        assert process.wait() == 0
    # In one group the trials leave a thread idle, which then helps. In two groups that depends on the timing.
    code = (
        "import sys, numpy, jaxalign; x = numpy.random.default_rng(0).standard_normal((90, 64, 481), 'float32'); "
        "jaxalign.align(x, numpy.arange(90) // 45); jaxalign.align(x, numpy.zeros(90)); print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_a_side_process_does_not_outlive_an_error(tmp_path, monkeypatch):
    (tmp_path / "sleeper.py").write_text("import time; time.sleep(60)")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ZeroDivisionError), side_process.side_process("sleeper") as process:
        _ = 1 / 0
    assert process.poll() is not None


def test_none_is_started_if_the_cache_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXALIGN_CACHE", os.path.join(tmp_path, "file", "cache"))
    with side_process.side_process("jaxalign.pipeline.compile_ahead") as process:
        assert process is None
