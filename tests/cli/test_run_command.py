import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from jaxalign.cli.main import main
from jaxalign.cli.printing import print_scores
from jaxalign.results.tables import read_table
from tests.toys import changed, cohort, saved


@pytest.fixture
def data(tmp_path):
    return saved(cohort(subjects=3), tmp_path / "data.npz")


def test_it_prints_the_accuracy_of_each_subject(data, tmp_path, capsys):
    assert main(["run", data, "--model", "csp-lda", "--out", str(tmp_path / "run")]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["subject", "none", "euclidean"] in lines
    for subject, rows in read_table(tmp_path / "run/scores.csv").groupby("subject"):
        assert [subject, *(f"{100 * value:.1f}" for value in rows["accuracy"])] in lines


def test_many_pipelines_are_printed_in_several_tables(capsys):
    names = [f"riemannian+adaptive form{number}" for number in range(40)]
    scores = pd.DataFrame({"pipeline": [f"net {name}" for name in names], "accuracy": np.arange(40) / 100})
    common = {"dataset": "d", "protocol": "k-fold", "model": "net", "subject": "1", "session": "0", "status": "ok"}
    print_scores(scores.assign(**common, source="", seed=0))
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [float(cell) for line in lines if line[:1] == ["mean"] for cell in line[1:]] == list(range(40))
    assert sum(line.count("riemannian") for line in lines) == 40


@pytest.mark.slow
def test_trials_sorted_by_class_are_warned_of_and_scored_by_balanced_accuracy(tmp_path, capsys):
    trials = cohort(subjects=3, trials=48)
    order = np.lexsort([trials.y, trials.subject])
    data = saved(changed(trials, X=trials.X[order], y=trials.y[order]), tmp_path / "sorted.npz")
    assert main(["run", data, "--model=csp-lda", "--calibration=12", "--align-by=24", f"--out={tmp_path / 'run'}"]) == 0
    printed, page = capsys.readouterr(), (tmp_path / "run/report.html").read_text("utf-8")
    for words in ("6 of 6 groups", "3 of 3 sessions", "balanced accuracy"):
        assert words in printed.out + printed.err
        assert words in page


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_toml_file_sets_what_flags_do_not(data, tmp_path, encoding):
    text = 'data = "data.npz"\r\nout = "run"\r\nModel = ["csp-lda"]\r\nseeds = 2\r\n[how]\r\nalign-by = 12\r\n'
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    assert main(["run", str(tmp_path / "study.toml"), "--seeds", "3", "--quiet"]) == 0
    settings = json.loads((tmp_path / "run/config.json").read_text())["settings"]
    assert (settings["model"], settings["seeds"], settings["align_by"]) == (["csp-lda"], 3, 12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--epoch 3", "Did you mean '--epochs'"),
        ("--epochs 0", "epochs: got '0'"),
        ("--align euclidian", "Did you mean 'euclidean'"),
        ("simulated --align none, euclidean", "commas and no spaces"),
        ("missing.npz", "missing.npz"),
        ("--config missing.toml", "check the path"),
        ("--config wrong.toml", "Did you mean 'epochs'"),
        ("--config broken.toml", "not valid TOML"),
        ("--model deep --model=shallow", "given twice"),
        ("--window -9,2", "-9"),
        ("--processes 2", "--coordinator"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wrong.toml").write_text("epohcs = 3")
    (tmp_path / "broken.toml").write_text("model = eegnet")
    assert main(["run", "--out", "run", *arguments.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "run").exists()


def test_help_loads_nothing_heavy():
    code = "import sys\nfrom jaxalign.cli.main import main\ntry: main(['run', '--help'])\nfinally: print(*sys.modules)"
    words = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split())
    assert "--epochs" in words
    assert not words & {"jax", "numpy", "pandas", "mne", "rich"}
