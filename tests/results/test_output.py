"""Only what we wrote, and nobody has changed since, is replaced or removed."""

import os

import numpy as np
import pytest

from jaxalign import InputError, run_study
from jaxalign.report import write_report
from jaxalign.results.output import EARLIER, RECORD, Output
from jaxalign.storage import decoder_file, folder
from jaxalign.study.one_study import no_report, run_one_study
from tests.toys import cohort

SETTINGS = {"model": "mdm", "align": "none", "targets": "1"}


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.report.plots.style.rendered", lambda draw: {"png": bytes(24)})
    run_one_study(cohort(2), tmp_path / "study", False, False, SETTINGS, no_report)
    return tmp_path / "study"


def contents(place):
    return {path.name: path.read_text() for path in place.iterdir() if path.name != RECORD}


def test_our_file_is_replaced_until_somebody_edits_it(tmp_path):
    Output(tmp_path).write("a.tex", "first")
    Output(tmp_path).write("a.tex", "second")
    assert contents(tmp_path) == {"a.tex": "second"}
    (tmp_path / "a.tex").write_text("mine")
    Output(tmp_path).write("a.tex", "third")
    Output(tmp_path).write("a.tex", "fourth")
    assert contents(tmp_path) == {"a.tex": "mine", "a.new.tex": "fourth"}
    (tmp_path / "a.new.tex").write_text("mine too")
    Output(tmp_path).write("a.tex", "fifth")
    assert contents(tmp_path) == {"a.tex": "mine", "a.new.tex": "mine too", "a.new-2.tex": "fifth"}


def test_a_report_goes_beside_the_files_of_a_paper(study, tmp_path):
    paper = tmp_path / "paper"
    paper.mkdir()
    own = [paper / name for name in ("references.bib", "report.html", "figures")]
    for path in own:
        path.write_text("mine")
    with pytest.warns(UserWarning, match="references.new.bib"):
        page = write_report(study, paper)
    assert page == paper / "report.new.html"
    assert [path.read_text() for path in own] == ["mine"] * 3
    assert list(paper.glob("figures.new/*.png"))


def test_a_growing_study_keeps_edits_and_renews_the_rest(study):
    write_report(study)
    (study / "methods.tex").write_text("my words")
    (study / "scores.csv").write_text("my totals")
    with pytest.warns(UserWarning, match="edited") as told:
        run_study(cohort(2), out=study, progress=False, **(SETTINGS | {"targets": "1,2"}))
    assert len(told) == 2
    assert (study / "methods.tex").read_text() == "my words"
    assert (study / "scores.edited.csv").read_text() == "my totals"
    assert len((study / "scores.csv").read_text().splitlines()) == 3
    assert [path.name for path in study.rglob("*.new.*")] == ["methods.new.tex"]


def test_the_report_of_an_earlier_release_is_replaced_but_for_later_edits(study):
    page = write_report(study)
    before = page.read_bytes()
    (study / RECORD).unlink()
    (study / "references.bib").write_text("mine")
    os.utime(study / "references.bib", (0, page.stat().st_mtime + 1))
    with pytest.warns(UserWarning, match="references.new.bib"):
        assert write_report(study, metric="kappa") == page
    assert page.read_bytes() != before
    assert (study / EARLIER / "report.html").read_bytes() == before
    assert (study / "references.bib").read_text() == "mine"
    assert [path.name for path in study.rglob("*.new.*")] == ["references.new.bib"]


def test_a_decoder_replaces_only_an_intact_decoder(tmp_path):
    def save(path, classes):
        decoder_file.write(path, {"classes": classes, "alignment": {"reference": "none"}, "network": []}, {})

    path = tmp_path / "a.npz"
    save(path, [0, 1])
    save(path, [1, 2])
    assert decoder_file.read(path)[0]["classes"] == [1, 2]
    annotated = path.read_bytes() + b"my note"
    np.savez(path, X=np.zeros(3), header='{"format": 1}')
    for other in (path.read_bytes(), annotated, b"a recording"):
        path.write_bytes(other)
        with pytest.raises(InputError, match="is not a decoder as jaxalign wrote it"):
            save(path, [0, 1])
        assert path.read_bytes() == other


def test_removing_a_training_folder_leaves_a_study_and_the_users_files(study):
    folder.remove(study)
    assert list(study.glob("weights/*"))
    for path in [*study.glob("*.csv"), study / RECORD]:
        path.unlink()
    (study / "weights" / "notes.npz").write_text("mine")
    folder.remove(study)
    assert sorted(path.name for path in study.rglob("*")) == ["notes.npz", "weights"]
