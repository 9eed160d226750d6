"""The methods paragraph, its references, foreign scores, and that LaTeX compiles all of it."""

import re
import shutil
import subprocess
from importlib import resources

import numpy as np
import pandas as pd
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from jaxalign import InputError, load, report, run_study
from jaxalign.cli.main import main
from jaxalign.config import catalogue
from jaxalign.report import method_names
from jaxalign.report.baselines import read_baselines
from jaxalign.report.citations import Bibliography
from jaxalign.report.latex import Column, latex_table
from jaxalign.report.methods import Scoring, methods_paragraph
from jaxalign.report.runs import Runs
from jaxalign.report.sections import chapters
from jaxalign.results.tables import read_table
from tests.toys import Power, changed, cohort


def paragraph(folder):
    bibliography = Bibliography()
    written = methods_paragraph(Runs(folder).runs, Scoring("accuracy", ["permutation"]), bibliography)
    return bibliography.as_text(written), bibliography


def test_the_paragraph_says_what_ran_and_cites_just_that(study):
    text, bibliography = paragraph(study)
    for fact in (
        "240 trials of 8 subjects",
        "4 channels (C3, Cz, C4, Pz) at 32 Hz",
        "Each trial had 32 samples",
        "The trials for testing were 80 of class 0, 80 of class 1 and 80 of class 2",
        "Euclidean alignment (He and Wu, 2020)",
    ):
        assert fact in text
    assert "The trials were aligned by session" in text
    assert not re.search("Networks|filtered|calibration|except", text)
    keys = re.findall(r"(?m)^@\w+\{(\w+),", bibliography.as_bibtex())
    assert sorted(keys) == ["barachant2012", "blankertz2008", "he2020", "holm1979", "jaxalign"]


@pytest.mark.slow
def test_the_paragraph_of_a_sweep_with_a_network(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.study.run.write_report", lambda _: None)
    settings = {"model": Power(), "align": "none", "epochs": 2, "mixup": True, "causal": True, "targets": "2"}
    run_study(changed(cohort(2, times=64), sfreq=64), sweep={"band": ["4-8", "8-20"]}, out=tmp_path, **settings)
    text, _ = paragraph(tmp_path)
    for fact in (
        "filtered from 4 to 8 Hz or band-pass filtered from 8 to 20 Hz (Butterworth of order 4, forwards only)",
        "our own model Power",
        "AdamW (learning rate 0.03; cosine schedule; weight decay 1e-05) for 2 epochs",
        "Testing was limited to subject 2.",
        "except for mixup = True",
    ):
        assert fact in text
    assert "stopped" not in text


@pytest.mark.slow
def test_the_paragraph_claims_nothing_that_only_some_or_no_pipelines_did(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.study.run.write_report", lambda _: None)
    trials = load(changed(cohort(2, trials=24, times=64), sfreq=64), band=(4, 30))
    sweep = {"calibration": [4, 8], "notch": [20, "default"]}
    run_study(trials, model="mdm", align="euclidean-calibrated", band=(8, 13), sweep=sweep, out=tmp_path)
    text, _ = paragraph(tmp_path)
    assert "Offline" not in text
    for fact in (
        "The training trials were aligned by session",
        "30 Hz (Butterworth of order 4, forwards and backwards). Each trial, on its own, was band-pass filtered from 8",
        "notch filtered at 20 Hz (forwards and backwards) (with notch 20)",
        "scored on the trials that followed the largest calibration",
    ):
        assert fact in text


def test_kappa_is_no_percentage(study, tmp_path):
    kappa = report.summarise(report.read_scores(study), "kappa")["mean"].max()
    (chapter,) = chapters(Runs(study), "kappa", None)
    assert f"kappa is {kappa:.3f}," in " ".join(chapter.answer.details)
    axes = chapter.sections[0].figures["boxes"]().axes[0]
    assert (axes.get_xlabel(), axes.get_xticks().max() <= 1) == ("Cohen's kappa", True)


def test_the_answer_names_a_pipeline_that_predicts_one_class(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.study.run.write_report", lambda _: None)
    models = {"mdm": "mdm", "dummy": DummyClassifier()}
    run_study(cohort(3), model=models, align="euclidean", out=tmp_path, progress=False)
    (chapter,) = chapters(Runs(tmp_path), "accuracy", None)
    assert chapter.answer.details[-1].endswith("all of a subject's trials: dummy euclidean (3 of 3 subjects).")


def test_every_built_in_method_has_a_name_and_its_references():
    assert set(method_names.MODELS) == set(catalogue.MODELS)
    assert set(method_names.ALIGNMENTS) >= set(catalogue.ALIGNMENTS) - {"none"}
    assert set(method_names.PROTOCOLS) == set(catalogue.PROTOCOLS)
    bibliography = Bibliography()
    for _, *keys in (method_names.MODELS | method_names.ALIGNMENTS | method_names.USES_OF_THE_TARGET).values():
        cited = bibliography.as_text(bibliography.cite(*keys))
        assert len(re.findall(r"[A-Z][\w -]+\.?, 20\d\d", cited)) == len(keys)


@pytest.mark.slow
def test_a_dataset_is_credited_to_those_who_made_it():
    bibliography = Bibliography()
    assert (
        bibliography.as_text(bibliography.cite_dataset("PhysionetMI"))
        == " (Schalk et al., 2004; Goldberger et al., 2000)"
    )
    assert bibliography.as_text(bibliography.cite_dataset("Lee2019_MI")) == " (Lee et al., 2019)"
    assert "10.1093/gigascience/giz002" in bibliography.as_bibtex()


@pytest.mark.parametrize(
    "text",
    [
        "pipeline,subject,accuracy\nTheirs,1,0.5\nTheirs,2,0.75\nTheirs,99,0.1\nPaper,,0.625\n",
        "\ufeffTable 2\r\nPipeline;Subject;Accuracy;Dataset\r\nTheirs;01;50,0;toy\r\nTheirs;02;75;toy\r\n"
        "Paper;;62,5;TOY\r\nTheirs;3;;toy\r\nTheirs;1;99;other\r\n",
        "pipeline,subject,session,accuracy\nTheirs,1,a,0.4\nTheirs,1,b,0.6\nTheirs,2,a,0.75\nPaper,,,0.625\n",
        "pipeline,subject,accuracy\nTheir\xa0net,1.0,0.5\nTheir net,2.0,0.75\nPaper,,0.625\n",
    ],
)
def test_baselines_as_people_save_them(study, tmp_path, text):
    (tmp_path / "theirs.csv").write_bytes(text.encode())
    found = read_baselines(tmp_path / "theirs.csv", report.read_scores(study), "accuracy")
    assert found.scores[["subject", "accuracy"]].to_numpy().tolist() == [["1", 0.5], ["2", 0.75]]
    assert found.scores["pipeline"].nunique() == 1
    assert found.means.to_numpy().tolist() == [["toy", "Paper", 0.625]]
    assert ("subject 99" in found.notes[-1]) == (",99," in text)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"accuracy": None, "score": [0.5, 0.6]}, "rename it to accuracy"),
        ({"accuracy": [0.5, 60]}, "give shares"),
        ({"accuracy": ["a", "b"]}, "holds text"),
        ({"subject": ["S1", "S2"]}, "unknown subject 'S1'"),
        ({"subject": None}, "several scores without a subject"),
        ({"pipeline": "mdm none"}, "another name"),
        ({"dataset": "other"}, "unknown dataset"),
    ],
)
def test_baselines_that_do_not_fit(study, columns, message):
    columns = {"pipeline": "theirs", "subject": [1, 2], "accuracy": [0.5, 0.6]} | columns
    frame = pd.DataFrame({name: values for name, values in columns.items() if values is not None})
    with pytest.raises(InputError, match=message):
        report.write_report(study, baselines=frame)


@pytest.fixture(scope="module")
def written(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    rows = [f'"[50%] & <b>_Müller$",{subject},0.4' for subject in range(1, 9)]
    (out / "theirs.csv").write_text("\n".join(["pipeline,subject,accuracy", *rows, "Paper,,0.7"]), "utf-8")
    assert main(["report", str(study), "--baselines", str(out / "theirs.csv"), "--out", str(out)]) == 0
    return out


@pytest.mark.slow
def test_foreign_scores_stand_beside_ours(study, written):
    summary = read_table(written / "tables/summary.csv").set_index("pipeline")
    assert summary.loc["Paper", ["mean", "saw"]].tolist() == [0.7, "not known"]
    tests = pd.read_csv(written / "tables/comparisons.csv").query("baseline.str.contains('Müller')")
    np.testing.assert_allclose(tests["difference"], report.summarise(report.read_scores(study))["mean"] - 0.4)
    page = (written / "report.html").read_text("utf-8")
    assert page.index("Under the protocol leave-one-subject-out") < page.index("<table>")
    assert "<b>" not in page


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex") or not shutil.which("bibtex"), reason="LaTeX is not installed")
def test_latex_compiles_the_tables_the_paragraph_and_all_references(written):
    tables = [rf"\input{{tables/{path.name}}}\par" for path in sorted(written.glob("tables/*.tex"))]
    assert len(tables) > 6
    names = [f"tangent-lr euclidean-calibrated rpa [calibration {n}; leave-one-subject-out]" for n in range(12)]
    wide = latex_table([Column("pipeline", names, False), *(Column(name, ["100.0"] * 12, True) for name in names)])
    tall = latex_table([Column("pipeline", names * 9, False), Column("p", ["0.1"] * 108, True)])
    tables = [r"\setlength{\parindent}{0pt}", *tables, wide, tall]
    (written / "all.bib").write_text(resources.files("jaxalign.report").joinpath("references.bib").read_text())
    for references, extra in (("references", ""), ("all", r"\nocite{*}")):
        ending = rf"{extra}\bibliographystyle{{plain}}\bibliography{{{references}}}\end{{document}}"
        start = r"\documentclass{article}\usepackage{booktabs}\begin{document}{\sloppy\input{methods}\par}"
        (written / "paper.tex").write_text("\n".join([start, *tables, ending]))
        latex = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"]
        for command in (latex, ["bibtex", "paper"], latex, latex):
            done = subprocess.run(command, cwd=written, capture_output=True, errors="replace", timeout=120)
            assert done.returncode == 0, done.stdout[-2000:]
            assert "Warning--" not in done.stdout
        assert "undefined" not in done.stdout
        assert "Overfull \\hbox" not in done.stdout.partition("paper.bbl")[0]
        assert "Overfull \\vbox" not in done.stdout


def test_a_split_table_keeps_an_interval_together():
    for before in range(1, 12):
        fill = [Column("accuracy", ["100.0"], True)] * before
        interval = [Column("from", ["1.0"], True), Column("to", ["2.0"], True, stays_with_previous=True)]
        assert "from & to" in latex_table([Column("pipeline", ["csp-lda euclidean"], False), *fill, *interval])


@pytest.mark.slow
def test_the_paragraph_names_only_the_tests_that_ran_and_counts_rejections(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.report.plots.style.rendered", lambda _: {"png": b""})
    trials = cohort(3)
    trials.X[0] *= 1000
    run_study(trials, model="mdm", align="none", reject=float(np.ptp(trials.X[1:], axis=-1).max() + 1), out=tmp_path)
    alone = (tmp_path / "methods.tex").read_text()
    assert "We rejected 1 trial in which" in alone
    assert "compared" not in alone

    theirs = pd.DataFrame({"pipeline": "theirs", "subject": trials.subjects, "accuracy": [0.6, 0.7, 0.65]})
    report.write_report(tmp_path, baselines=theirs)
    beside = (tmp_path / "methods.tex").read_text()
    assert "one-tailed permutation tests, in both" in beside
    assert "scores of theirs were obtained elsewhere" in beside


@pytest.mark.slow
@pytest.mark.parametrize(("classes", "mirrored"), [(["left_hand", "right_hand"], True), (["a", "b"], False)])
def test_the_paragraph_says_what_auto_decided_and_what_a_classical_model_did(classes, mirrored, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.study.run.write_report", lambda _: None)
    trials = cohort(2, ch_names=["C3", "Cz", "C4", "Pz"])
    run_study(changed(trials, y=np.array(classes)[trials.y]), model="mdm", mirror="auto", out=tmp_path / "mirror")
    text = paragraph(tmp_path / "mirror")[0]
    assert ("mirror" in text) == ("trained on mirror images" in text) == mirrored
    assert "standardised" not in text
    run_study(trials, model="csp-lda", align="adabn", out=tmp_path / "adabn")
    assert "the features were standardised" in paragraph(tmp_path / "adabn")[0]


@pytest.mark.slow
def test_the_paragraph_names_a_model_that_adapts_by_itself_and_a_partial_rejection(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.study.run.write_report", lambda _: None)
    models = {
        name: make_pipeline(Covariances("oas"), TangentSpace(tsupdate=name == "updated"), LogisticRegression(C=0.01))
        for name in ("fixed", "updated")
    }
    run_study(cohort(2), model=models, align="none", sweep={"reject": [None, 1000]}, out=tmp_path)
    text = paragraph(tmp_path)[0]
    assert "By itself, updated adapted to the target's unlabelled trials" in text
    assert "exceeded 1000 of the data's units (with reject 1000)." in text
