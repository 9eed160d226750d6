"""results.py: the layout of docs/results.md, which study fills which cell, and the public recordings."""

import itertools
import re
from pathlib import Path
from unittest import mock

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxalign
from tests.toys import cohort

PAGE = Path(__file__).parents[2] / "docs/results.md"
SECOND_HALF = ("3", "4")


def tables_in(text):
    """The Markdown tables that follow a comment with their name, indexed by their first column."""
    tables = {}
    for name, lines in re.findall(r"(?m)^<!-- (\S+) -->\n\n((?:\|.*\n)+)", text):
        header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines.splitlines())
        tables[name] = pd.DataFrame(rows, columns=header).set_index(header[0])
    return tables


@pytest.fixture
def results(load_script, tmp_path, capsys):
    def run(*words):
        load_script("results").main([*words, "--out", str(tmp_path)])
        return tables_in(capsys.readouterr().out)

    return run


@pytest.fixture
def studies(labelled, load_script, monkeypatch):
    """The labelled studies on four subjects, with contexts for the table of imbalance."""

    def run_study(data, out, **settings):
        labelled.run_study(data, out, **settings)
        contexts = [
            (pipeline, subject, left, 21 - left, score, score / 2)
            for pipeline in labelled.scores[out]["pipeline"].unique()
            for subject, left in itertools.product(labelled.subjects, range(22))
            for score in [labelled.score((data.name, left), pipeline, subject)]
        ]
        out.mkdir(exist_ok=True)
        columns = ["pipeline", "subject", "n_left", "n_right", "accuracy", "balanced_accuracy"]
        pd.DataFrame(contexts, columns=columns).to_csv(out / "imbalance.csv", index=False)

    labelled.describe = lambda data, study: (data.name, study.recipe)
    monkeypatch.setattr(jaxalign, "run_study", run_study)
    monkeypatch.setattr(load_script("results_data"), "load", lambda dataset, _: cohort(name=dataset))
    return labelled


def test_the_script_makes_every_table_of_the_page_in_its_layout(results, studies):
    page, made = tables_in(PAGE.read_text()), results("--muse", "muse")
    assert list(made) == list(page)
    assert PAGE.read_text().count("\n|---") == len(page) + 1  # the other one gives advice
    for name, table in made.items():
        assert table.index.equals(page[name].index)
        assert table.columns.equals(page[name].columns)
        assert (table != "").all(axis=None)


def test_the_cells_come_from_their_datasets_studies_and_pipelines(results, studies):
    tables = results()

    def mean(origin, pipeline, subjects=studies.subjects):
        return f"{100 * studies.mean(origin, pipeline, subjects):.1f}"

    assert tables["alignments"].loc["`partial`", "EEGNet, imagery at 1-4 s"] == mean(
        ("late-imagery", None), "eegnet partial"
    )
    assert tables["inside-the-network"].loc["`adaptive`, update rule `forget`", "CSP + LDA, execution"] == mean(
        ("execution", "bakas"), "csp-lda adaptive forget"
    )
    assert (
        tables["ssvep"]
        .loc["`--recipe ssvep`", "accuracy"]
        .startswith(mean(("ssvep", "ssvep"), "combined", SECOND_HALF))
    )
    area = 100 - 100 * studies.mean(("oddball", None), "whitened")
    assert tables["p300"].iloc[:, 0]["`xdawn-lr`, Euclidean"].startswith(f"{area:.1f}")

    def of_second_half(origin, pipeline):
        return np.array([100 * studies.score(("imagery", origin), pipeline, subject) for subject in SECOND_HALF])

    members = [
        ("motor", f"{model} euclidean+{norm}") for model in ("eegnet", "csp-lda") for norm in ("adabn", "latent")
    ]
    rivals = [*members, ("junqueira", "eegnet euclidean"), (None, "csp-lda euclidean"), (None, "tangent-lr euclidean")]
    recipe = of_second_half("motor", "combined")
    baseline = max((of_second_half(*rival) for rival in rivals), key=np.mean)
    low, high = stats.ttest_rel(recipe, baseline).confidence_interval()
    motor = tables["motor"]["imagery"]
    assert motor["`--recipe motor`"] == f"{recipe.mean():.1f} ± {stats.sem(recipe):.1f}"
    assert motor.iloc[-1] == f"{(recipe - baseline).mean():.1f} ({low:.1f} to {high:.1f})"

    skewed = 50 * sum(studies.mean(("execution", left), "eegnet shrunk", SECOND_HALF) for left in (4, 17))
    assert tables["imbalance"].loc["EEGNet, `shrunk`", "execution, 17"] == f"{skewed:.1f} ({skewed / 2:.1f})"


def test_without_networks_only_the_classical_cells_are_filled(results, studies):
    whole, classical = results("motor", "ssvep"), results("motor", "ssvep", "--no-networks")
    assert list(classical) == ["motor", "ssvep"]
    for name, table in classical.items():
        needs_network = table.index.str.contains("EEGNet|recipe")
        assert (table[needs_network] == "").all(axis=None)
        assert table[~needs_network].equals(whole[name][~needs_network])


def test_an_unknown_table_is_refused(results, studies, capsys):
    with pytest.raises(SystemExit):
        results("motor", "sleep")
    assert "there is no table 'sleep'" in capsys.readouterr().err
    assert not studies.calls


def test_the_ssvep_recordings_become_two_sessions_from_2_to_5_seconds(load_script, tmp_path):
    """From stand-in files, in which the first channel carries a 13 Hz rhythm from 2 to 5 s after one cue."""
    x = 1e-6 * np.random.default_rng(0).standard_normal((3, 40 * 256))
    x[0, 12 * 256 : 15 * 256] += 1e-4 * np.sin(2 * np.pi * 13 * np.arange(3 * 256) / 256)
    x[2] = 0
    x[2, 256 * np.array([2, 10, 18, 26])] = [1, 2, 3, 4]
    files = [tmp_path / f"day{day}_raw.fif" for day in range(3)]
    for file in files:
        mne.io.RawArray(x, mne.create_info(["Oz", "O1", "Stim"], 256, ["eeg", "eeg", "stim"])).save(file)
    with mock.patch("moabb.datasets.Kalunga2016.data_path", return_value=files):
        trials = load_script("results_data").exoskeleton_ssvep("7")
    assert (trials.session.tolist(), trials.sfreq) == (["0"] * 4 + ["1"] * 4, 128)
    assert trials.y.tolist() == ["rest", "13", "21", "17"] * 2
    seconds = trials.X[:, 0, :384].reshape(8, 3, 128).std(-1)
    assert ((seconds > 60) == (trials.y == "13")[:, None]).all()


@pytest.mark.slow
def test_a_table_is_measured_on_a_path_of_the_users(load_script, tmp_path, capsys):
    trials = load_script("simulated_oddball").simulated_cohort(3, 60)
    np.savez(path := tmp_path / "mine.npz", X=trials.X[:, ::4], y=trials.y, subject=trials.subject, sfreq=trials.sfreq)
    load_script("results").main(["p300", "--no-networks", "--oddball", str(path), "--out", str(tmp_path)])
    printed = capsys.readouterr().out
    assert f"--oddball {path}, in place of the page's own data" in printed
    scores = jaxalign.report.read_scores(tmp_path / "oddball-xdawn-baselines-no-networks")
    areas = 100 * scores.query("alignment == 'none'")["roc_auc"]
    assert len(areas) == 3
    assert tables_in(printed)["p300"].iloc[:, 0]["`xdawn-lr`, unaligned"] == f"{areas.mean():.1f} ± {areas.sem():.1f}"
