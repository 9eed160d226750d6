import base64
import html.parser
import shutil

import numpy as np
import pandas as pd
import pytest

from jaxalign import InputError, run_study
from jaxalign.cli.main import main
from jaxalign.plot import scalp_maps
from jaxalign.report import read_scores, write_report
from jaxalign.report.contrasts import contrasts
from jaxalign.report.latex import latex_text
from jaxalign.results.tables import read_table
from tests.toys import Power, changed, cohort

NAMES = ["<b>", "=1+1", "a_b%", "../x", "$x^$"]
PLAIN = cohort(subjects=5)
DATA = changed(PLAIN, subject=np.repeat(NAMES, 24), y=np.array(["=left", "<i>"])[PLAIN.y], name="../<script>")


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    common = {"model": {"_net$<u>": Power()}, "epochs": 4, "progress": False}
    run_study(DATA, out=folder / "shared", mc_dropout=2, search_rate="0.01,0.1", search_folds=2, **common)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxalign.study.run.write_report", lambda _: None)
        run_study(DATA, out=folder / "individual", protocol="individual", ensemble=3, calibration=8, **common)
        run_study(DATA, out=folder / "failed", learning_rate=1e30, **common)
        for name, data in (("other", cohort(3, seed=1)), ("namesake", cohort(3, seed=2)), ("classical", DATA)):
            run_study(data, out=folder / name, model="csp-lda", progress=False)
    return folder


def test_a_run_writes_one_page_in_which_labels_stay_text(runs):
    page = Page(runs / "shared/report.html")
    assert set(NAMES) <= set(page.texts)
    assert not page.tags & {"b", "i", "u", "script", "link"}
    assert {"nothing", "all unlabelled trials", "Search", "What each fold chose", "Uncertainty"} <= set(page.texts)
    figures = ["boxes", "subjects", "chance", "confusion", "curves", "losses", "significance", "dispersion"]
    for name, link in zip(figures, page.links, strict=True):
        png = (runs / f"shared/figures/{name}.png").read_bytes()
        assert link == "data:image/png;base64," + base64.b64encode(png).decode()
        assert (runs / f"shared/figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    assert set(read_table(runs / "shared/tables/subjects.csv")["subject"]) == set(NAMES)
    assert r"a\_b\% & " in (runs / "shared/tables/subjects.tex").read_text()


def test_latex_text():
    assert latex_text("[a] <b>\n\\x & {$}") == r"{[}a{]} \textless{}b\textgreater{} \textbackslash{}x \& \{\$\}"


def test_joined_runs_are_scored_on_common_trials_and_told_apart(runs):
    scores = read_scores([runs / "shared", runs / "individual", runs / "shared"])
    assert set(scores["trials"]) == {16}
    rows = scores.query("protocol != 'individual' and alignment == 'none'")
    trials = read_table(runs / "shared/predictions.csv").query("alignment == 'none' and trial % 24 >= 8")
    wanted = (trials["label"] == trials["predicted"]).groupby(trials["subject"]).mean()
    assert dict(zip(rows["subject"], rows["accuracy"], strict=True)) == wanted.to_dict()
    assert scores["pipeline"].nunique() == 6
    shared_none, shared_aligned, none, none_vote, aligned, aligned_vote = scores["pipeline"].unique()
    assert "none [individual; " in none
    assert set(contrasts(scores)) == {
        *[(shared_aligned, shared_none), (aligned, none), (aligned_vote, none_vote)],
        *[(none_vote, none), (aligned_vote, aligned), (none, shared_none), (aligned, shared_aligned)],
    }


def test_a_pipeline_without_a_near_baseline_is_tested_against_the_unaligned_one():
    kinds = [("none", "plain"), ("euclidean", "plain"), ("adaptive", "running")]
    scores = pd.DataFrame(kinds, columns=["alignment", "variant"]).assign(model="mdm", pipeline=["a", "b", "c"])
    assert contrasts(scores) == [("b", "a"), ("c", "a")]


@pytest.mark.slow
def test_the_command_joins_runs(runs, tmp_path):
    folders = [str(runs / name) for name in ("individual", "classical", "other")]
    assert main(["report", *folders, "--out", str(tmp_path / "both"), "--metric", "roc_auc"]) == 0
    page = Page(tmp_path / "both/report.html")
    assert {"all datasets", "Transfer between subjects", "Donors and receivers", "ROC AUC (%)"} <= set(page.texts)
    assert "scored again on the 80" in page.text
    assert [path.name for path in tmp_path.iterdir()] == ["both"]


def test_other_trials_under_one_name_are_not_mixed(runs):
    assert read_scores([runs / "other", runs / "namesake"])["dataset"].nunique() == 2


def test_a_run_whose_folds_all_failed_says_so(runs):
    assert "10 scores are missing" in Page(write_report(runs / "failed")).text


def test_folders_that_cannot_be_reported(runs, tmp_path):
    with pytest.raises(InputError, match="not a study folder"):
        write_report(tmp_path)
    shutil.copy(runs / "shared/config.json", tmp_path)
    with pytest.raises(InputError, match="has not finished"):
        write_report(tmp_path)
    (tmp_path / "scores.csv").write_bytes((runs / "shared/scores.csv").read_bytes() + b",,Total,,,,,,,,3.2\r\n")
    with pytest.raises(InputError, match="has changed since"):
        write_report(tmp_path)
    with pytest.raises(InputError, match="Did you mean 'roc_auc'"):
        write_report(runs / "shared", metric="rocauc")


@pytest.mark.parametrize("channels", ["TP9 AF7 AF8 TP10", "Fz Cz Pz Oz", "T7 C3 Cz C4 T8", "F3 F4 P3 P4"])
def test_scalp_maps_of_a_few_sites_on_a_circle_or_a_line(channels):
    names = channels.split()
    figure = scalp_maps(
        pd.DataFrame({"pipeline": "net", "channel": names, "weight": np.arange(len(names)) + 1.0}), "filters"
    )
    assert np.isfinite(figure.axes[0].images[0].get_array()).any()
