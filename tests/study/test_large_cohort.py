"""Trials that do not fit in memory are kept in a file, and nothing else changes."""

import os
import shutil
import types

import jax
import numpy as np
import pandas as pd
import pytest

import jaxalign
from jaxalign import InputError
from jaxalign.runtime import large_arrays
from jaxalign.runtime.large_arrays import Shelf, is_in_a_file, signals_empty
from jaxalign.runtime.signals_file import SignalsFile
from tests.recordings import EVENTS, lab
from tests.toys import Power, cohort

NAMES = ["C3", "Cz", "C4", "Pz"]
DATA = cohort(subjects=3, ch_names=NAMES, sfreq=64)


@pytest.fixture
def use_up_memory(monkeypatch):
    def use_up():
        monkeypatch.setattr(large_arrays, "_ALWAYS_IN_MEMORY", 0)
        monkeypatch.setattr(large_arrays, "free_memory", lambda: 0)

    return use_up


def test_jax_shares_the_file_and_the_folder_stays_empty(use_up_memory, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXALIGN_CACHE", str(tmp_path))
    assert not is_in_a_file(signals_empty((3, 4, 5)))
    use_up_memory()
    x = signals_empty((3, 4, 5))
    assert is_in_a_file(x[1:])
    assert jax.device_put(x, may_alias=True).unsafe_buffer_pointer() == x.ctypes.data
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not hasattr(os, "O_DIRECT"), reason="this system reads batches through the mapping")
@pytest.mark.parametrize("shape", [(50, 3, 7), (20, 4, 1024), (9, 22, 1001)])
def test_a_batch_from_the_disk_equals_one_from_memory(shape, use_up_memory, monkeypatch):
    use_up_memory()
    random = np.random.default_rng(0)
    x = signals_empty(shape)
    x[:] = random.normal(size=shape)
    file = SignalsFile.starting_with(x)
    assert file._is_in_memory(0, x.nbytes)
    monkeypatch.setattr(file, "_is_in_memory", lambda *_: random.random() < 0.3)
    trials = np.r_[0, random.integers(len(x), size=30), len(x) - 1]
    batch = np.zeros((len(trials), *shape[1:]), np.float32)
    file.gather(batch, x, trials)
    np.testing.assert_array_equal(batch, x[trials])


def test_a_shelf_gives_back_what_it_took_from_few_files(use_up_memory):
    use_up_memory()
    pieces = [np.full((2, 3, 1 + number % 7), number, np.float32) for number in range(2000)]
    shelf = Shelf(sum(piece.nbytes for piece in pieces))
    stored = list(map(shelf.put, pieces))
    assert all(map(np.array_equal, stored, pieces))
    assert all(map(is_in_a_file, stored))
    assert len({id(piece.base) for piece in stored}) <= 101


def test_every_source_gives_the_same_trials(use_up_memory, tmp_path):
    lab(tmp_path / "lab")
    other = cohort(subjects=2, seed=1, ch_names=NAMES[::-1], sfreq=128)
    loaders = [
        lambda: jaxalign.load(tmp_path / "lab", events=EVENTS, window="0,1"),
        lambda: jaxalign.load(tmp_path / "lab", events=EVENTS, window="0,1", cap="C3,C1,C4", average_reference=True),
        lambda: jaxalign.load({"one": DATA, "other": other}),
        lambda: jaxalign.load("simulated", subjects=1, channels=NAMES),
        lambda: DATA.select(subjects="1,3", channels="C4,C3"),
    ]
    in_memory = [load().fingerprint() for load in loaders]
    use_up_memory()
    in_files = [load() for load in loaders]
    assert all(is_in_a_file(trials.X) for trials in in_files)
    assert [trials.fingerprint() for trials in in_files] == in_memory


@pytest.mark.slow
def test_a_study_has_the_same_results_and_resumes_with_either_memory(use_up_memory, tmp_path, monkeypatch):
    settings = {"model": [Power, "csp-lda"], "mirror": "0=1", "epochs": 2, "progress": False}
    whole = settings | {"align": "none,euclidean,barycentre"}
    jaxalign.run_study(DATA, out=tmp_path / "memory", **whole)
    jaxalign.run_study(DATA, out=tmp_path / "file", align="none", **settings)
    first_weights = {path: path.stat().st_mtime_ns for path in (tmp_path / "file/weights").iterdir()}
    use_up_memory()
    asked = []
    monkeypatch.setattr(SignalsFile, "_is_in_memory", lambda *trial: asked.append(trial))
    jaxalign.run_study(DATA, out=tmp_path / "file", **whole)
    assert asked or not hasattr(os, "O_DIRECT")
    assert {path: path.stat().st_mtime_ns for path in first_weights} == first_weights
    predictions = [jaxalign.report.read_predictions(tmp_path / name) for name in ("memory", "file")]
    pd.testing.assert_frame_equal(*predictions, check_exact=True)
    for folder in ("memory", "file"):
        jaxalign.report.write_report(tmp_path / folder)
    for name, words in (("methods.tex", "memory-mapped file"), ("report.html", "temporary file")):
        assert words in (tmp_path / "file" / name).read_text()
        assert words not in (tmp_path / "memory" / name).read_text()


def test_trials_that_fit_nowhere_are_refused_at_once(use_up_memory, monkeypatch):
    use_up_memory()
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(free=10**9))
    with pytest.raises(InputError, match=r"take 37\d\.\d GB.* has 1\.0 GB free; set JAXALIGN_CACHE"):
        jaxalign.load("simulated", subjects="1-100000")
