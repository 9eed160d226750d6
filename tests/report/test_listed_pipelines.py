"""The report of pipelines with labels, arguments, settings and searches of their own."""

import dataclasses
import json
import re

import flax.linen as nn
import numpy as np
import optax
import pandas as pd
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from jaxalign import AlignmentMethod, Method, Pipeline, plot, report, run_study
from jaxalign.cli.printing import print_scores
from jaxalign.config.keywords import Keywords
from jaxalign.report.citations import Bibliography
from jaxalign.report.methods import Scoring, methods_paragraph
from jaxalign.report.runs import Runs
from tests.toys import changed, cohort

TRIALS = cohort(3, trials=12)


@dataclasses.dataclass
class Gain(AlignmentMethod):
    power: float = 1.0
    description = "a <b>partial</b> gain, 100% ours"
    citation = "@misc{doe31, author = {Doe, J.}, year = 2031}"

    def fit(self, trials, learnt):
        return np.diag(trials.std((0, 2)) ** -self.power)


class Variance(nn.Module):
    @nn.compact
    def __call__(self, x):
        return nn.Dense(2)(x.var(-1))


def study(folder, trials=TRIALS, **settings):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxalign.study.run.write_report", lambda _: None)
        run_study(trials, out=folder, progress=False, **settings)
    return folder


def paragraph(folder):
    bibliography = Bibliography()
    return bibliography.as_text(methods_paragraph(Runs(folder).runs, Scoring("accuracy"), bibliography))


@pytest.fixture(scope="module")
def listed(tmp_path_factory):
    pipelines = [
        Pipeline("csp-lda(filters=2)", Gain(0.123), search={"align.power": [0.5, 1.0]}, label="ours"),
        Pipeline("mdm", "shrunk", align_by="subject", robust=True, search={"align.shrinkage": [0.3, "auto"]}),
        Pipeline("mdm", "none", label="plain [v2], 5%"),
    ]
    return study(tmp_path_factory.mktemp("listed"), pipelines=pipelines, primary="ours vs mdm shrunk")


def test_each_sentence_is_true_of_the_pipelines_that_it_names(listed):
    text = paragraph(listed)
    for fact in (
        "with filters = 2, and the alignment Gain (a <b>partial</b> gain, 100% ours) (Doe, 2031).",
        "For the pipeline ours, the trials were aligned by session.",
        "For the pipeline mdm shrunk, the trials were aligned by subject.",
        "For the pipeline mdm shrunk, each fold chose align.shrinkage (0.3 or auto) by the mean balanced accuracy",
        "except for robust = True for the pipeline mdm shrunk.",
    ):
        assert fact in text
    assert "0.123" not in text
    chosen = pd.read_csv(listed / "search.csv").query("chosen and pipeline == 'ours'")["align.power"]
    for value, count in chosen.value_counts().items():
        assert f"align.power = {value:g} ({['once', 'twice', '3 times'][count - 1]})" in text


def test_the_page_compares_all_listed_pipelines_and_shows_their_searches(listed, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.report.plots.style.rendered", lambda _: {"png": b""})
    page = report.write_report(listed, tmp_path).read_text("utf-8")
    assert "<b>" not in page
    assert r"100\% ours) \cite{doe31}" in (tmp_path / "methods.tex").read_text("utf-8")
    assert Gain.citation in (tmp_path / "references.bib").read_text("utf-8")
    tests = pd.read_csv(tmp_path / "tables/comparisons.csv")
    assert tests["family"].tolist() == ["planned", "exploratory", "exploratory"]
    assert tests.loc[0, ["pipeline", "baseline"]].tolist() == ["ours", "mdm shrunk"]
    grid = pd.read_csv(tmp_path / "tables/search.csv", dtype=str, keep_default_na=False)
    assert grid[["align.power", "align.shrinkage"]].sum(axis=1).tolist() == ["0.5", "1", "0.3", "auto"]
    assert grid["chosen"].astype(int).sum() == len(pd.read_csv(tmp_path / "tables/choices.csv")) == 6


def test_the_terminal_shows_labelled_pipelines_in_one_table(listed, capsys):
    print_scores(report.read_scores(listed))
    printed = capsys.readouterr().out
    assert printed.count("accuracy in %") == 1
    assert re.search(r"subject +ours +shrunk +5%", printed)


def test_a_new_setting_reaches_the_paragraph_by_itself(listed, monkeypatch):
    defaults = Keywords().as_json()
    monkeypatch.setattr(Keywords, "as_json", lambda _: defaults | {"clipping": None})
    runs = Runs(listed).runs
    runs[0].records["ours"]["settings"]["clipping"] = 0.5
    assert "clipping = 0.5 for the pipeline ours" in methods_paragraph(runs, Scoring("accuracy"), Bibliography())


def test_a_sweep_over_an_argument_labels_only_the_pipelines_that_follow_it(tmp_path):
    pipelines = [Pipeline("mdm", Gain(), label="ours"), Pipeline("mdm", Gain(), label="fixed", **{"align.power": 0.7})]
    study(tmp_path, pipelines=pipelines, sweep={"align.power": [0.5, 1]}, primary="ours", targets="1,2")
    scores = report.read_scores(tmp_path)
    assert set(scores["pipeline"]) == {"ours [align.power 0.5]", "ours [align.power 1]", "fixed"}
    assert (report.compare(scores)["family"] == "planned").sum() == 4
    curve, level = plot.sweep(scores, "align.power").axes[0].lines
    np.testing.assert_allclose(curve.get_xdata(), [0.5, 1], atol=0.01)
    assert np.ptp(level.get_ydata()) == 0
    text = paragraph(tmp_path)
    assert "with power = 0.5 or 1. The pipeline fixed" in text
    assert "The argument align.power took the values 0.5 and 1 for the pipeline ours." in text
    assert text.count("partial") == 1


def test_a_swept_shorthand_does_not_label_a_method_with_that_argument_in_brackets(tmp_path):
    study(tmp_path, model="mdm", align="shrunk(shrinkage=0.3),shrunk", sweep={"shrinkage": [0.3, 0.5]}, targets="1")
    names = {"mdm shrunk(shrinkage=0.3)", "mdm shrunk [shrinkage 0.3]", "mdm shrunk [shrinkage 0.5]"}
    assert set(report.read_scores(tmp_path)["pipeline"]) == names


def test_joined_namesakes_show_the_argument_and_the_setting_in_which_they_differ(tmp_path):
    first = Pipeline("mdm", Gain(0.25), label="ours")
    second = Pipeline("mdm", Gain(0.5), label="ours", align_by="subject")
    folders = [
        study(tmp_path / str(number), pipelines=[one], targets="1") for number, one in enumerate([first, second])
    ]
    assert report.read_scores(folders)["pipeline"].unique().tolist() == [
        "ours [align.power 0.25; align_by session]",
        "ours [align.power 0.5; align_by subject]",
    ]


def test_the_vote_of_the_users_alignment_meets_those_of_its_rivals(tmp_path):
    study(tmp_path, model="mdm,csp-lda", align=["euclidean", Gain()], combine="alignment", targets="1")
    pairs = [pair for pair in report.read_scores(tmp_path).attrs["comparisons"] if pair[0] == "combined Gain"]
    assert {baseline for _, baseline in pairs} == {"mdm Gain", "csp-lda Gain", "combined euclidean"}
    assert "For each alignment, a combined pipeline averaged" in paragraph(tmp_path)


def test_an_estimator_stands_as_it_prints_without_a_value_for_what_was_searched(tmp_path):
    model = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(C=0.123))
    study(tmp_path, model=model, align="none", search={"model.logisticregression.C": [0.5, 2]}, targets="1")
    assert "0.123" in json.dumps(json.loads((tmp_path / "config.json").read_text())["own_code"])
    text = paragraph(tmp_path)
    assert "Covariances(estimator='oas')" in text
    assert "LogisticRegression(C=searched)" in text
    assert "0.123" not in text


def test_namesakes_on_two_datasets_share_a_row_only_if_the_user_chose_the_same(tmp_path):
    def folder(name, trials, power, model, by, search):
        pipelines = [
            Pipeline("mdm", Gain(power), label="argument"),
            Pipeline(model, "none", label="method"),
            Pipeline("mdm", "euclidean", label="setting", align_by=by),
            Pipeline("mdm", "shrunk", label="search", search={"align.shrinkage": search}),
            Pipeline("mdm", "scale", label="same", align_by=6),
            Pipeline("mdm", "euclidean", label="open"),
        ]
        return study(tmp_path / name, changed(trials, name=name), pipelines=pipelines, combine=True, targets="1,2")

    first = folder("a", TRIALS, 0.25, "mdm", "session", [0.1])
    second = folder("b", changed(TRIALS, X=TRIALS.X[..., ::-1]), 0.5, "csp-lda", "subject", [0.3])
    config = json.loads((second / "config.json").read_text())
    config["defaults"]["align_by"] = config["settings"]["align_by"] = "subject"  # as other data would have it
    (second / "config.json").write_text(json.dumps(config))
    scores = report.read_scores([first, second])
    table = report.by_dataset(scores)
    assert table.dropna().index.tolist() == ["same", "open"]
    assert table.index[table["b"].isna()].tolist() == [
        "argument [align.power 0.25]",
        "method [methods mdm]",
        "setting [align_by session]",
        "search [align.shrinkage searched in 0.1]",
        f"combined [as in {first}]",
    ]
    assert set(report.compare(scores).query("dataset == 'all datasets'")["pipeline"]) == {"same", "open"}
    assert len(Runs([first, second]).comparisons("a")) == len(report.read_scores(first).attrs["comparisons"])


def test_a_sweep_that_reaches_no_pipeline_is_not_told_and_repeats_no_search(tmp_path):
    pipeline = Pipeline("mdm", "shrunk", align_by="subject", search={"align.shrinkage": [0.1, 0.3]}, label="ours")
    study(tmp_path, pipelines=[pipeline], sweep={"align_by": [6, "session"]}, targets="1,2")
    text = paragraph(tmp_path)
    assert "took the values" not in text
    assert "In 2 searches, the pipeline ours chose" in text


def test_a_method_keeps_its_description_under_each_name(tmp_path):
    text = paragraph(study(tmp_path / "names", model="mdm", align={"one": Gain(), "other": Gain(0.5)}, targets="1"))
    for name in ("one", "other"):
        assert f"the alignment {name} ({Gain.description}) (Doe, 2031)" in text


def test_a_vote_names_its_calibrated_and_fine_tuned_members(tmp_path):
    settings = dict(model="mdm", align="none,euclidean-calibrated", finetune="none,refit", calibration=6, targets="1")
    text = paragraph(study(tmp_path, combine=True, combine_only="euclidean-calibrated", **settings))
    members = "mdm euclidean-calibrated was calibrated; and mdm euclidean-calibrated refit was calibrated and refitted."
    assert f"Among the members of the pipeline combined, {members}" in text


def sgd(learning_rate):
    return optax.sgd(learning_rate)


@pytest.mark.slow
def test_the_paragraph_gives_what_reaches_the_users_optimiser(tmp_path):
    optimisers = {
        "a": dict(optimiser=optax.lion, learning_rate=0.02, weight_decay=0.1, schedule="constant"),
        "b": dict(optimiser=Method(sgd, description="plain descent")),
        "c": dict(optimiser=optax.sgd(0.1)),
    }
    pipelines = [Pipeline(Variance, "none", label=label, **settings) for label, settings in optimisers.items()]
    text = paragraph(study(tmp_path, pipelines=pipelines, epochs=1, targets="1"))
    assert re.search(r"the optimiser lion with [^(]*\(learning rate 0.02; constant schedule; weight decay 0.1\)", text)
    assert "(plain descent) (learning rate 0.001; cosine schedule)" in text
    assert "trained by a ready-made optimiser for 1 epoch" in text
    assert "our own optimiser" not in text


def test_a_figure_never_cuts_two_names_to_the_same_text():
    names = [f"{'eegnet(f1=4, dropout=0.5) ' * 4}[align.power {power}]" for power in (1, 2)]
    scores = pd.DataFrame({"dataset": "a", "pipeline": names, "subject": "1", "session": "0", "accuracy": 0.5})
    labels = plot.scores(scores, width="single").axes[0].get_yticklabels()
    assert [label.get_text()[-2:] for label in labels] == ["1]", "2]"]
