"""Each script at a tiny size, and the paper's datasets from stand-in files."""

import functools
import runpy
import sys
from pathlib import Path
from unittest import mock

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io

import jaxalign
from jaxalign.config.catalogue import MODELS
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


def printed_by(command, flags, monkeypatch, capsys):
    name, *words = command.split()
    monkeypatch.setattr(sys, "argv", [name, *words, *flags.split()])
    runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
    return capsys.readouterr().out


def junqueira_flags(folder):
    return f"--data {folder / 'tiny.npz'} --out {folder} --epochs 2 --finetune-epochs=2 --calibration 4"


@pytest.mark.parametrize(
    "script", sorted(path.stem for path in [*FOLDER.glob("junqueira_*.py"), FOLDER / "moabb_tutorial.py"])
)
@pytest.mark.slow
def test_a_script_prints_the_published_figures_beside_ours(folder, monkeypatch, capsys, script):
    flags = junqueira_flags(folder) + " --model eegnet" * (script != "moabb_tutorial")
    flags += " --search-rate 1e-3 --search-decay 0,1 --subjects 1-3" * ("search" in script)
    printed = printed_by(script, flags, monkeypatch, capsys)
    assert "published" in printed
    assert "nan" not in printed.lower().replace("r = nan", "")


@pytest.mark.slow
def test_reproduce_fills_the_column_of_the_network_that_it_trains(folder, monkeypatch, capsys):
    printed = printed_by("reproduce junqueira", junqueira_flags(folder) + " --model eegnet", monkeypatch, capsys)
    assert "THIS IS NO REPRODUCTION" in printed
    cells = pd.read_csv(folder / "junqueira.csv").query("table != 3")  # a correlation needs scores that vary
    assert cells["ours"].notna().equals(cells["column"] == "EEGNet")


def later_flags(folder, monkeypatch, paper):
    """With a toy in place of the networks, which have tests of their own."""
    for name in MODELS.keys() - {"csp-lda", "tangent-lr"}:
        monkeypatch.setitem(MODELS, name, "tests.toys:Power")
    data = cohort(subjects=4, sessions=2, trials=8, times=66)
    np.savez(
        path := folder / "timed.npz",
        X=data.X,
        y=data.y,
        subject=data.subject,
        session=data.session,
        sfreq=16.5,
        ch_names=["F7", "F8", "C3", "C4"],
    )
    flags = f"--data {path} --out {folder} --epochs 1 --finetune-epochs 1 --seeds 1 --context 3"
    return flags + (" --folds 2 --batch-trials 4" if paper == "bakas" else " --targets 1-2")


@pytest.mark.parametrize(
    "script", sorted(path.stem for paper in ("bakas", "elouahidi") for path in FOLDER.glob(f"{paper}_*.py"))
)
@pytest.mark.slow
def test_the_scripts_of_the_later_papers(folder, monkeypatch, capsys, script):
    printed = printed_by(script, later_flags(folder, monkeypatch, script.partition("_")[0]), monkeypatch, capsys)
    assert "published" in printed
    assert "nan" not in printed.lower()


@pytest.mark.parametrize(("paper", "cells"), [("bakas", 30), ("elouahidi", 27)])
@pytest.mark.slow
def test_reproduce_fills_every_cell_of_the_later_papers(folder, monkeypatch, capsys, paper, cells):
    printed = printed_by(f"reproduce {paper}", later_flags(folder, monkeypatch, paper), monkeypatch, capsys)
    assert "THIS IS NO REPRODUCTION" in printed
    assert pd.read_csv(folder / f"{paper}.csv")["ours"].count() == cells


@pytest.fixture
def paper(tmp_path, monkeypatch):
    """The scripts' settings, and an empty data folder from which nothing can be downloaded."""

    def local_file(url, known_hash, fname, path, **_):
        assert known_hash, f"no stand-in for {url}"
        return str(Path(path) / fname)

    monkeypatch.setattr("moabb.datasets.download.retrieve", local_file)
    for name in (
        "MNE_DATA",
        "MNE_DATASETS_BNCI_PATH",
        "MNE_DATASETS_EEGBCI_PATH",
        "MNE_DATASETS_LEE2019-ERP_PATH",
        "MNE_DATASETS_SCHIRRMEISTER2017_PATH",
        "_MNE_FAKE_HOME_DIR",
    ):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("PHYSIONET_SLEEP_PATH", str(tmp_path))
    monkeypatch.syspath_prepend(FOLDER)
    return runpy.run_path(str(FOLDER / "junqueira.py"))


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


@pytest.fixture
def bakas(paper):
    return runpy.run_path(str(FOLDER / "bakas.py"))["DATASETS"]


def test_executed_movements_load_with_three_classes(bakas, tmp_path):
    place = tmp_path / "MNE-eegbci-data/files/eegmmidb/1.0.0/S001"
    place.mkdir(parents=True)
    names = [
        f"{name:.<4}" for name in ("C3", "Cz", "Afz", "Pz", "Fpz", "Fcz", "Fp1", "Oz", "Poz", "Iz", "Cpz", "Fp2", "Fz")
    ]
    for run in (3, 5, 7, 9, 11, 13):
        raw = mne.io.RawArray(1e-6 * recording(len(names), 160, run % 4 // 2), mne.create_info(names, 160, "eeg"))
        raw.set_annotations(mne.Annotations([4, 12, 20], 4, ["T1", "T2", "T0"])).export(place / f"S001R{run:02}.edf")
    trials = jaxalign.load("PhysionetME", **bakas["PhysionetME"] | {"subjects": 1})
    assert trials.y.tolist() == ["left_hand", "right_hand", "feet"] * 3
    assert trials.X.std(-1).argmax(1)[1:3].tolist() == [1, 0]
    assert np.abs(trials.X.sum(1)).max() < 1e-4


def test_sleep_edf_loads(bakas, tmp_path):
    (place := tmp_path / "physionet-sleep-data").mkdir()
    stages = {"W": 70, "1": 1, "2": 2, "3": 1, "4": 1, "?": 1, "R": 2, "W ": 62}
    x = np.random.default_rng(0).standard_normal((3, 140 * 3000))
    x[0, 73 * 3000 : 75 * 3000] *= 20
    signals = mne.io.RawArray(1e-6 * x, mne.create_info(["EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal"], 100, "eeg"))
    signals.export(place / "SC4131E0-PSG.edf")
    onsets = 30 * np.cumsum([0, *stages.values()])
    scored = [
        edfio.EdfAnnotation(at, 30 * count, f"Sleep stage {name[0]}")
        for at, (name, count) in zip(onsets, stages.items(), strict=False)
    ]
    edfio.Edf([], annotations=scored).write(place / "SC4131EC-Hypnogram.edf")
    trials = jaxalign.load("SleepEDF", subjects=13, **bakas["SleepEDF"])
    assert trials.y.tolist() == ["W"] * 60 + ["N1", "N2", "N2", "N3", "N3", "REM", "REM"] + ["W"] * 60
    assert (trials.X.shape[1:], set(trials.session)) == ((2, 3000), {"1"})
    assert ((trials.X[:, 0].std(-1) > 5) == (trials.y == "N3")).all()


def test_openbmi_loads_on_its_standard_electrodes(bakas, tmp_path):
    names = ["TP9", *bakas["Lee2019_ERP"]["channels"].split(",")]
    x = np.random.default_rng(0).standard_normal((8000, len(names)))
    x[3300:3400, names.index("Pz")] += 50
    run = {
        "x": x,
        "chan": np.array(names, object),
        "EMG": x[:, :1],
        "EMG_index": np.array(["EMG1"], object),
        "fs": 1000,
    }
    run |= {
        "t": [1000, 3000, 5000],
        "y_dec": [2, 1, 2],
        "class": np.array([["1", "target"], ["2", "nontarget"]], object),
    }
    files = [str(tmp_path / f"{session}.mat") for session in (1, 2)]
    for file in files:
        scipy.io.savemat(file, {"EEG_ERP_train": run, "EEG_ERP_test": run})
    with mock.patch("moabb.datasets.Lee2019_ERP.data_path", return_value=files):
        trials = jaxalign.load("Lee2019_ERP", subjects=1, **bakas["Lee2019_ERP"])
    assert (trials.X.shape, trials.sfreq, len(set(trials.session))) == ((12, 48, 100), 100, 2)
    assert ((trials.X[:, trials.ch_names.index("Pz"), 35] > 20) == (trials.y == "Target")).all()


@pytest.mark.slow
def test_the_recipe_for_evoked_responses_finds_a_simulated_p300(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["oddball", *["--subjects", "3", "--trials", "120"]])
    scores = runpy.run_path(str(FOLDER / "simulated_oddball.py"), run_name="__main__")["recipe"]
    assert "on simulated people" in capsys.readouterr().out
    assert scores.query("pipeline == 'combined'")["roc_auc"].mean() > 0.8
