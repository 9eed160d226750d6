"""Planned comparisons are a family of their own, and those named afterwards are never called planned."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from jaxalign import InputError, report, run_study
from jaxalign.cli.main import main
from jaxalign.report.primary import chosen_pairs
from jaxalign.report.runs import Runs
from jaxalign.report.sections import chapters
from jaxalign.report.statistics import holm
from tests.toys import cohort

PAIR = "mdm euclidean vs csp-lda none"


def copy_of(study, folder, primary, **data):
    shutil.copytree(study, folder, ignore=shutil.ignore_patterns("weights"))
    config = json.loads((folder / "config.json").read_text())
    config["settings"]["primary"] = primary
    config["planned"] = primary
    config["data"] |= data
    (folder / "config.json").write_text(json.dumps(config))
    return folder


@pytest.fixture(scope="module")
def planned(study, tmp_path_factory):
    return copy_of(study, tmp_path_factory.mktemp("primary") / "planned", [PAIR])


def test_a_planned_pair_is_corrected_for_its_two_directions_alone(study, planned):
    (chapter,) = chapters(Runs(planned), "accuracy", None)
    (unplanned,) = chapters(Runs(study), "accuracy", None)
    found, before = (one.sections[1].sheet.table for one in (chapter, unplanned))
    assert found["family"].tolist() == ["planned", "exploratory", "exploratory"]
    assert found.loc[0, "p_holm"] == 2 * found.loc[0, "p"] < 0.05
    assert found["p_holm"].tolist()[1:] == before["p_holm"].tolist()
    assert "family" not in before
    assert chapter.answer.lead.startswith("Planned, came out ahead: mdm euclidean is")
    assert chapter.answer.details[0].startswith("Exploratory, ")


def test_compare_corrects_each_family_by_itself(study, planned):
    tests = report.compare(report.read_scores(planned))
    assert tests["family"].value_counts().to_dict() == {"exploratory": 10, "planned": 2}
    for _, family in tests.groupby("family"):
        np.testing.assert_array_equal(family["p_holm"], holm(family["p"].to_numpy()))
    plain = report.compare(report.read_scores(study))
    assert report.compare(report.read_scores(planned), primary=[]).equals(plain)
    afterwards = report.compare(report.read_scores(study), primary="mdm none")
    assert afterwards["family"].value_counts().to_dict() == {"exploratory": 6, "primary": 6}
    with pytest.raises(InputError, match="Did you mean 'mdm none'"):
        report.compare(report.read_scores(study), primary="mdm non")


@pytest.mark.parametrize(
    ("added", "rival"), [({"align": "none,euclidean,scale"}, "mdm scale"), ({"combine": True}, "combined")]
)
def test_a_rival_that_joins_a_finished_study_was_not_planned(added, rival, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.report.plots.style.rendered", lambda _: {"png": b""})
    settings = dict(model="mdm", align="none,euclidean", primary="mdm euclidean", out=tmp_path, progress=False)
    assert "planned" in set(report.compare(run_study(cohort(3), **settings))["family"])
    scores = run_study(cohort(3), **settings | added)
    for table in (scores, report.read_scores(tmp_path)):
        assert set(report.compare(table)["family"]) == {"primary", "exploratory"}
    text = (tmp_path / "methods.tex").read_text()
    assert "We had planned to compare mdm euclidean with mdm none. After the study had run" in text
    assert f"primarily mdm euclidean with mdm none and {rival}." in text


def test_the_paragraph_tells_what_was_planned_from_what_was_chosen(planned, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.report.plots.style.rendered", lambda _: {"png": b""})
    assert main(["report", str(planned), "--primary", "mdm none vs csp-lda none", "--out", str(tmp_path)]) == 0
    text = (tmp_path / "methods.tex").read_text()
    assert "We had planned to compare mdm euclidean with csp-lda none. After the study had run, we chose" in text
    assert "instead to compare primarily mdm none with csp-lda none." in text
    assert set(pd.read_csv(tmp_path / "tables/comparisons.csv")["family"]) == {"primary", "exploratory"}


def test_a_pair_that_a_finished_study_was_given_later_is_not_planned(study, tmp_path):
    path = copy_of(study, tmp_path / "later", [PAIR]) / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"planned": None}))
    tests = report.compare(report.read_scores(path.parent))
    assert tests["family"].value_counts().to_dict() == {"exploratory": 10, "primary": 2}


def test_a_pair_is_planned_over_all_datasets_only_if_each_planned_it(study, planned, tmp_path):
    other = {"name": "other", "fingerprint": "other"}
    for primary, families in (([PAIR], {"toy", "other", "all datasets"}), (None, {"toy"})):
        scores = report.read_scores([planned, copy_of(study, tmp_path / str(bool(primary)), primary, **other)])
        assert set(report.compare(scores).query("family == 'planned'")["dataset"]) == families


@pytest.mark.parametrize("plan", [[PAIR], None])
@pytest.mark.parametrize("data", [{}, {"name": "other", "fingerprint": "other"}])
def test_a_study_without_primary_gets_none_from_a_join(study, tmp_path, monkeypatch, plan, data):
    monkeypatch.setattr("jaxalign.report.plots.style.rendered", lambda _: {"png": b""})
    path = copy_of(study, tmp_path / "with", [PAIR], **data) / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"planned": plan}))
    report.write_report([path.parent, study], tmp_path / "joined")
    _, with_primary, without = (tmp_path / "joined/methods.tex").read_text().split("\n\n")
    assert ("We had planned" in with_primary) == bool(plan)
    assert ("we chose" in with_primary) != bool(plan)
    assert "to compare" not in without
    tests = report.compare(report.read_scores([path.parent, study]))
    assert set(tests.query("family != 'exploratory'")["dataset"]) == {data.get("name", "toy")}


def test_a_name_stands_for_its_variants_against_the_baseline_under_like_settings():
    labels = {"ours": ["band a; align.alpha 1", "band a; align.alpha 2", "band b; align.alpha 1"]}
    labels["rival"] = ["band a; epochs 5", "band b; epochs 5"]
    rows = [(f"{name} [{label}]", label) for name in labels for label in labels[name]]
    scores = pd.DataFrame(rows, columns=["pipeline", "settings"])
    names = scores["pipeline"].tolist()
    assert chosen_pairs("ours", scores) == [(names[0], names[3]), (names[1], names[3]), (names[2], names[4])]
    assert chosen_pairs(f"{names[1]} vs {names[0]}", scores) == [(names[1], names[0])]


def test_one_table_spans_the_datasets(study, tmp_path):
    folders = [study, copy_of(study, tmp_path / "other", None, name="a_b", fingerprint="other")]
    scores = report.read_scores(folders)
    scores = scores[(scores["dataset"] == "toy") | (scores["model"] == "mdm")]
    table = report.by_dataset(scores)
    assert table.columns.tolist() == ["toy", "a_b"]
    assert table["a_b"].isna().tolist() == [True, True, False, False]
    np.testing.assert_allclose(table["toy"], report.summarise(report.read_scores(study))["mean"])
    sheet = chapters(Runs(folders), "accuracy", None)[0].sections[0].sheet
    assert r"pipeline & toy & SD & a\_b & SD" in sheet.latex()
    assert sheet.rows[0][:2] == ["csp-lda none", f"{100 * table.iloc[0, 0]:.1f}"]
