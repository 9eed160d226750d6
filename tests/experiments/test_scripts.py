"""Each script at a tiny size, and the paper's datasets from stand-in files."""

import functools
import runpy
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
import scipy.io

import jaxalign
from tests.toys import cohort, saved

FOLDER = Path(__file__).parents[2] / "experiments"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The scripts repeat each other's studies. Here a repeated call is skipped, and no report is drawn."""
    folder = tmp_path_factory.mktemp("experiments")
    saved(cohort(subjects=6, trials=12), folder / "tiny.npz")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(FOLDER)
        patch.setattr(jaxalign, "run_study", functools.cache(jaxalign.run_study))
        patch.setattr("jaxalign.study.run.write_report", lambda _: None)
        yield folder


@pytest.mark.parametrize("script", sorted(path.stem for path in FOLDER.glob("*_*.py")))
def test_a_script_prints_the_published_figures_beside_ours(folder, monkeypatch, capsys, script):
    flags = f"--data {folder / 'tiny.npz'} --out {folder} --epochs 2 --finetune-epochs=2 --calibration 4"
    flags += " --model eegnet" * (script != "moabb_tutorial")
    flags += " --search-rate 1e-3 --search-decay 0,1 --subjects 1-3" * ("search" in script)
    monkeypatch.setattr(sys, "argv", [script, *flags.split()])
    runpy.run_path(str(FOLDER / f"{script}.py"))
    printed = capsys.readouterr().out
    assert "published" in printed
    assert "nan" not in printed.lower().replace("r = nan", "")


@pytest.fixture
def paper(tmp_path, monkeypatch):
    """The scripts' settings, and an empty data folder from which nothing can be downloaded."""

    def local_file(url, known_hash, fname, path, **_):
        assert known_hash, f"no stand-in for {url}"
        return str(Path(path) / fname)

    monkeypatch.setattr("moabb.datasets.download.retrieve", local_file)
    for name in ("MNE_DATA", "MNE_DATASETS_BNCI_PATH", "MNE_DATASETS_SCHIRRMEISTER2017_PATH", "_MNE_FAKE_HOME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    return runpy.run_path(str(FOLDER / "common.py"))


def recording(channels, rate, marked):
    """Four trials, 8 s apart, in microvolts. In the task of the second, channel `marked` has a strong 15 Hz rhythm."""
    x = np.random.default_rng(0).standard_normal((channels, 36 * rate))
    x[marked, 12 * rate : 16 * rate] += 50 * np.sin(2 * np.pi * 15 * np.arange(4 * rate) / rate)
    return x


def assert_marked(trials, paper):
    power = trials.X.std(-1)
    assert (trials.ch_names, trials.sfreq) == (tuple(paper["CHANNELS"].split(",")), 250)
    assert ((power > 5) == np.outer(trials.y == "right_hand", np.array(trials.ch_names) == "C3")).all()
    assert power.max() == pytest.approx(50 / 2**0.5, rel=0.05)


def test_bnci2014_001_loads(paper, tmp_path):
    classes = np.array(["left hand", "right hand", "feet", "tongue"], object)
    run = {"X": recording(25, 250, 7).T, "fs": 250, "classes": classes, "artifacts": np.zeros(4)}
    run |= {"age": 22, "gender": "female"}
    runs = [
        run | {"trial": np.zeros(0), "y": np.zeros(0)},
        *[run | {"trial": 501 + 2000 * np.arange(4), "y": [1, 2, 3, 4]}] * 2,
    ]
    place = tmp_path / "MNE-bnci-data/~bci/database/001-2014"
    place.mkdir(parents=True)
    for session in "TE":
        scipy.io.savemat(place / f"A01{session}.mat", {"data": np.array(runs, object)})
    trials = jaxalign.load("BNCI2014_001", subjects=1, **paper["DATASETS"]["BNCI2014_001"])
    assert trials.X.shape == (8, 22, 1001)
    assert trials.session.tolist() == ["0train"] * 4 + ["1test"] * 4
    assert trials.name in paper["COLUMNS"]
    assert_marked(trials, paper)


def test_schirrmeister2017_loads_on_the_same_channels(paper, tmp_path):
    names = ["Fp1", *sorted(paper["CHANNELS"].split(",")), "O2"]
    raw = mne.io.RawArray(1e-6 * recording(24, 500, names.index("C3")), mne.create_info(names, 500, "eeg"))
    raw.set_annotations(mne.Annotations([4, 12, 20, 28], 4, ["left_hand", "right_hand", "feet", "rest"]))
    for part in ("train", "test"):
        place = tmp_path / "MNE-schirrmeister2017-data/robintibor/high-gamma-dataset/raw/master/data" / part
        place.mkdir(parents=True)
        raw.export(place / "1.edf")
    selection = {key: value for key, value in paper["DATASETS"]["Schirrmeister2017"].items() if key != "drop_spare"}
    trials = jaxalign.load("Schirrmeister2017", subjects=1, **selection)
    assert trials.X.shape[:2] == (4, 22)
    assert trials.run.tolist() == ["0train"] * 2 + ["1test"] * 2
    assert trials.name in paper["COLUMNS"]
    assert_marked(trials, paper)
