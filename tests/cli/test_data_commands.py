"""inspect and align, and a disk that fills."""

import errno
import os
import subprocess
import sys

import numpy as np
import pytest

import jaxalign
from jaxalign.cli.config_file import read_settings
from jaxalign.cli.main import main
from jaxalign.config.selection import Selection, reader_keywords
from tests.recordings import EVENTS, frame_of, lab, marker_column, recording, written
from tests.reference import error


@pytest.mark.slow
def test_inspect_finds_what_is_wrong(tmp_path, capsys):
    lab(tmp_path, 2)
    odd = recording(3).apply_function(lambda x: 0 * x, "Cz")
    written(
        odd.apply_function(lambda x: x * np.where(np.arange(len(x)) // 512 == 2, 50, 1)), tmp_path / "sub-3_raw.fif"
    )
    written(recording(4).apply_function(lambda x: 100 * x, "Pz"), tmp_path / "sub-4_raw.fif")
    written(recording(1), tmp_path / "sub-5.edf")
    assert main(["inspect", str(tmp_path), "--events", EVENTS]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    for line in (
        "40 trials of 4 channels x 385 samples at 128 Hz",
        "3 1 4 4 3 ",  # subject, sessions, left, right, rank
        "Subject 3 has the flat channel Cz.",
        "Subject 3 has outlying trials, in the rows 18.",
        "Subject 4 has the huge channel Pz.",
        "Leak: 8 trials of subject '1'",
    ):
        assert line in printed
    assert printed.count("Subject ") == 3
    none, aligned = (float(printed.split(f" {name} ")[1].split()[0]) for name in ("none", "riemannian"))
    assert aligned < none


@pytest.mark.parametrize("form", ["fif", "npz"])
def test_aligned_trials_read_back(tmp_path, capsys, form):
    source, out = lab(tmp_path / "lab", 2), tmp_path / "out"
    command = ["align", str(source), "--events", "1=@left,2=right", "--out", str(out), "--format", form]
    assert main(command) == 0
    trials, back = (
        jaxalign.load(source, events="1=@left,2=right"),
        jaxalign.load(out if form == "fif" else out / "aligned.npz"),
    )
    assert error(back.X, jaxalign.align(trials.X, trials.subject)) < 1e-6
    for field in ("y", "subject", "session", "run", "ch_names", "sfreq"):
        assert np.array_equal(getattr(back, field), getattr(trials, field))
    assert back.block is None
    assert main(["align", str(source), "--out", str(source / "aligned")]) == 2
    assert "inside the data" in capsys.readouterr().err
    assert main(command) == 2
    assert "not an empty folder" in capsys.readouterr().err


@pytest.mark.parametrize("form", ["fif", "npz"])
def test_an_export_remembers_its_alignment_and_its_blocks(tmp_path, form):
    source, out = lab(tmp_path / "lab", 2), tmp_path / "out"
    cutting = ["--events", EVENTS, "--window", "0,1", "--window-step", "1"]
    assert main(["align", str(source), *cutting, "--out", str(out), "--format", form]) == 0
    export = out if form == "fif" else out / "aligned.npz"
    back = jaxalign.load(export)
    assert np.array_equal(back.block, jaxalign.load(source, events=EVENTS, window="0,1", window_step=1).block)
    for trials in (back, jaxalign.load(back, band="8,20"), jaxalign.load({"one": export, "other": back})):
        assert trials.preprocessing["aligned"]["align"] == "euclidean"
        assert "aligned already" in " ".join(trials.notes)


def test_reading_options_are_flags_and_keys_of_a_config_file(tmp_path, capsys):
    raw = recording()
    frame_of(raw, cue=marker_column(raw)).drop(columns="time").to_csv(tmp_path / "a.csv", index=False)
    assert main(["inspect", str(tmp_path / "a.csv"), "--recorded-rate", "128", "--marker-column", "cue"]) == 0
    assert "8 trials of 4 channels" in capsys.readouterr().out
    (tmp_path / "a.toml").write_text('[reader-options]\ndata_format = "int16"\neog = ["a", "b"]\n')
    keywords = reader_keywords(Selection(**read_settings(tmp_path / "a.toml")).reader_options)
    assert keywords == {"data_format": "int16", "eog": ["a", "b"]}


@pytest.mark.parametrize("limit", [600, 4000])
@pytest.mark.slow
def test_a_full_disk_gives_one_line_and_the_run_goes_on(tmp_path, monkeypatch, limit):
    """Files cannot grow past the limit: the smaller stops the first file, and the larger the first weights."""
    monkeypatch.setattr("jaxalign.study.run.write_report", lambda _: None)
    names = ["C3", "C4", *(f"P{number}" for number in range(1, 11)), *(f"F{number}" for number in range(1, 11))]
    command = ["run", str(lab(tmp_path / "lab", 2, names=names)), "--model", "tangent-lr", "--align", "none", "--quiet"]
    assert main([*command, "--out", str(tmp_path / "whole")]) == 0
    program = (
        f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}));"
        "from jaxalign.cli.main import main; raise SystemExit(main())"
    )
    done = subprocess.run(
        [sys.executable, "-B", "-c", program, *command, "--out", tmp_path / "run"], capture_output=True, text=True
    )
    (line,) = done.stderr.splitlines()
    assert (done.returncode, os.strerror(errno.EFBIG) in line, "Finished work is kept" in line) == (1, True, True)
    assert main([*command, "--out", str(tmp_path / "run")]) == 0
    assert (tmp_path / "run/scores.csv").read_bytes() == (tmp_path / "whole/scores.csv").read_bytes()
