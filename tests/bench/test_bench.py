"""That the benchmark runs and checks results. No test here judges a time."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from jaxalign.bench import device_checks, inputs, kernels
from jaxalign.bench.plain_networks import NETWORKS
from jaxalign.cli.main import main
from tests.reference import spectrum
from tests.toys import cohort


def rows_of(folder):
    return json.loads((folder / "bench.json").read_text())["rows"]


@pytest.mark.slow
def test_every_suite_runs_beside_its_peers(tmp_path, capsys, monkeypatch):
    pytest.importorskip("braindecode")
    monkeypatch.setattr("jaxalign.bench.networks.NETWORKS", {"strided NNX": NETWORKS["strided NNX"]})
    suites = ["study", "scaling", "kernels", "training", "networks", "live", "classical"]
    assert main(["bench", *suites, "--quick", "--repeats=1", "--model=eegnet", f"--out={tmp_path}"]) == 0
    rows = rows_of(tmp_path)
    assert list(dict.fromkeys(row["suite"] for row in rows)) == suites
    assert all(row["seconds"] for row in rows if "deficient" not in row["case"] or row["contender"] == "jaxalign")
    assert any(row["note"].startswith("not timed") for row in rows)
    earlier, later = next(row["details"]["studies"] for row in rows if "studies" in row["details"])
    assert min(earlier["traces"], earlier["compilations"]) > 0
    assert (later["traces"], later["compilations"]) == (0, 0)
    assert "MOABB + braindecode" in capsys.readouterr().out
    assert (tmp_path / "bench.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_bare_machine_runs_kernels_and_training(tmp_path):
    absent = ["mne", "moabb", "torch", "braindecode", "pyriemann", "sklearn", "matplotlib", "pandas", "orbax"]
    code = f"import sys; sys.modules.update(dict.fromkeys({absent})); import jaxalign.__main__"
    flags = ["bench", "kernels", "training", "--quick", "--repeats=1", "--model=shallow", f"--out={tmp_path}"]
    subprocess.run([sys.executable, "-c", code, *flags], check=True)
    rows = {row["contender"]: row for row in rows_of(tmp_path)}
    assert rows["MOABB"]["note"] == "skipped: moabb is not installed"
    assert (rows["jaxalign"]["work"], len(rows["jaxalign"]["seconds"])) == ("shallow epoch", 1)


GPU_MACHINES_LACK = ["mne", "moabb", "pyriemann", "braindecode", "platformdirs", "bs4", "pooch", "pymatreader", "pyxdf"]


def on_a_gpu_machine(home, *flags):
    code = f"import sys; sys.modules.update(dict.fromkeys({GPU_MACHINES_LACK})); import jaxalign.__main__"
    environment = {name: value for name, value in os.environ.items() if name != "JAXALIGN_CACHE"}
    environment |= {"XDG_CACHE_HOME": str(home)}
    subprocess.run([sys.executable, "-c", code, *map(str, flags)], env=environment, check=True)


@pytest.mark.slow
def test_the_accelerator_suite_needs_no_eeg_library(tmp_path):
    pytest.importorskip("torch")
    on_a_gpu_machine(tmp_path, "bench", "accelerator", "--quick", "--repeats=1", "--model=shallow", "--out", tmp_path)
    checks = {row["work"].removeprefix("check of ") for row in rows_of(tmp_path) if row["details"].get("passed")}
    assert checks == {"euclidean_align", "riemannian_align", "gradients", "a study", "a resume"}
    assert all(row["seconds"] for row in rows_of(tmp_path) if "passed" not in row["details"])
    assert "| 2 folds of 128 x 4 x 128 | PyTorch, torch.func.vmap |" in (tmp_path / "bench.md").read_text()


@pytest.mark.slow
def test_a_study_of_an_npz_file_needs_no_eeg_library(tmp_path):
    trials = cohort(2, times=128)
    names = np.where(trials.y, "13", "17")
    np.savez(
        tmp_path / "data.npz", X=trials.X, y=names, subject=trials.subject, sfreq=128, ch_names=["O1", "Oz", "O2", "Pz"]
    )
    flags = ["--model=eegnet,csp-lda,tangent-lr,mdm,fbcsp-lda,xdawn-lr,fb-riemann,fbcca", "--epochs=1", "--targets=1"]
    flags += ["--align=euclidean", "--analyse=filters"]
    on_a_gpu_machine(tmp_path, "run", tmp_path / "data.npz", *flags, "--out", tmp_path / "run")
    assert (tmp_path / "run" / "report.html").is_file()
    assert (tmp_path / "jaxalign" / "programs").is_dir()


def test_a_device_that_computes_something_else_fails_its_check(monkeypatch):
    def kernel(x):
        return x * 1.01 if isinstance(x, jax.core.Tracer) else x

    monkeypatch.setattr("jaxalign.euclidean_align", kernel)
    (row,) = device_checks._kernel("euclidean_align", deficient=False, quick=True)
    assert (row.succeeded, row.note[:6]) == (False, "FAILED")


def test_a_wrong_kernel_gets_no_time(monkeypatch):
    work, case = "covariance", kernels.Case(1, 4, 4, 32)
    right = kernels._KERNELS[work]
    monkeypatch.setitem(kernels._KERNELS, work, right._replace(ours=lambda x: 1.01 * right.ours(x)))
    machine = {"copy_bytes_a_second": 1, "matmul_flops": 1}
    ours, numpy, *_ = kernels.measure(work, case, inputs.signals(*case[:4]), machine, 2)
    assert (ours.seconds, ours.note, len(numpy.seconds)) == ([], "not timed: wrong result", 2)


def test_the_inputs_are_conditioned_like_eeg():
    full, deficient = (spectrum(inputs.signals(1, 24, 22, 500, deficient=flag))[0] for flag in (False, True))
    assert 5e3 < full[-1] / full[0] < 5e4
    assert deficient[0] < 1e-12 * deficient[-1] < deficient[1]
