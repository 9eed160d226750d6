"""That the benchmark runs and checks results. No test here judges a time."""

import json
import subprocess
import sys

import pytest

from jaxalign.bench import inputs, kernels
from jaxalign.cli.main import main
from tests.reference import spectrum


def rows_of(folder):
    return json.loads((folder / "bench.json").read_text())["rows"]


@pytest.mark.slow
def test_every_suite_runs_beside_its_peers(tmp_path, capsys):
    pytest.importorskip("braindecode")
    suites = ["kernels", "training", "live", "study", "scaling"]
    assert main(["bench", *suites, "--quick", "--repeats=1", "--model=eegnet", f"--out={tmp_path}"]) == 0
    rows = rows_of(tmp_path)
    assert list(dict.fromkeys(row["suite"] for row in rows)) == suites
    assert all(row["seconds"] for row in rows if "deficient" not in row["case"] or row["contender"] == "jaxalign")
    assert any(row["note"].startswith("not timed") for row in rows)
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
