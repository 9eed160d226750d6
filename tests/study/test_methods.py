"""Latent, adaptive and combined pipelines in a study, and their analyses in its report."""

import shutil

import numpy as np
import pytest
from scipy import stats

from jaxalign import InputError, Trials, report, run_study
from jaxalign.config.alignment import parse_alignment
from jaxalign.config.front_door import read_keywords
from jaxalign.data.mirror import find_mirror
from jaxalign.results.tables import read_table
from tests.toys import Power, changed, cohort

NAMES = ["C3", "C4", "Cz", "Pz"]
DATA = cohort(subjects=6, trials=24, classes=3, ch_names=NAMES)
SETTINGS = {
    **{"model": [Power(3), "csp-lda"], "align": "none,latent,adaptive", "stream": "running,running+shuffled"},
    **{"protocol": "k-fold", "folds": 3, "epochs": 15, "combine": True, "seeds": 2, "mirror": "0=1"},
    **{"analyse": "imbalance,filters,latent", "context": 6, "progress": False},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    run_study(DATA, out=(folder := tmp_path_factory.mktemp("run")), **SETTINGS)
    return folder


def test_names_are_canonical_and_clashes_are_refused():
    typed = ["Latent + Euclidean", "euclidean+adaptive", "adaptive+latent", "adabn-online", "none+adaptive"]
    names = ["euclidean+latent", "adaptive", "latent+adaptive", "adabn-online", "none+adaptive"]
    assert [str(parse_alignment(name)) for name in typed] == names
    for align, cause in {
        "latnet": "Did you mean 'latent'",
        "latent+adabn": "exclude",
        "mcc+adaptive": "neither",
    }.items():
        with pytest.raises(InputError, match=cause):
            read_keywords({"align": align})


def test_a_recipe_gives_way_to_the_users_settings():
    study, _ = read_keywords({"recipe": "simpleconv", "epochs": 3, "mixup": False})
    assert (study.batch_size, study.epochs, study.mixup) == (288, 3, False)


@pytest.mark.slow
def test_combined_is_the_mean_of_all_models_and_declares_what_they_saw(folder):
    table = read_table(folder / "predictions.csv")
    means = table.groupby(["trial", table["model"] == "combined"])["p_0"].mean().unstack()
    np.testing.assert_allclose(means[True], means[False], atol=1e-6)
    assert (
        report.read_scores(folder).query("model == 'combined'")["saw"].str.startswith("all unlabelled trials and").all()
    )


@pytest.mark.slow
def test_it_resumes(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "run")
    shutil.rmtree(next(copy.glob("weights/power_latent*")))
    run_study(DATA, out=copy, **SETTINGS)
    assert (copy / "predictions.csv").read_bytes() == (folder / "predictions.csv").read_bytes()


@pytest.mark.slow
def test_the_analyses_and_their_report(folder):
    scores, contexts = report.read_scores(folder), read_table(folder / "imbalance.csv")
    weighted = report.weighted_accuracy(folder).set_index("pipeline")
    latent = contexts.query("pipeline == 'Power latent'")
    assert latent.query("n_0 == 2 and n_1 == 2")["chance"].iloc[0] == pytest.approx(90 / 3**6)
    assert weighted.loc["Power latent", "weighted"] == pytest.approx(
        np.average(latent["accuracy"], weights=latent["chance"])
    )
    equal_classes = latent.query("n_0 == n_1 == n_2")
    np.testing.assert_allclose(equal_classes["balanced_accuracy"], equal_classes["accuracy"])
    assert not np.allclose(latent["balanced_accuracy"], latent["accuracy"])
    assert weighted.loc["Power latent", "one_class"] < 0.6 < weighted.loc["Power none", "one_class"]

    ends = report.session_curves(folder).query("trials == 24").set_index("pipeline")["accuracy"]
    np.testing.assert_allclose(ends, scores.groupby("pipeline")["accuracy"].mean()[ends.index])
    shuffled = read_table(folder / "predictions.csv").query("variant == 'running+shuffled' and seed == 0")[:24]
    assert sorted(shuffled["position"]) == list(range(24)) != shuffled["position"].tolist()

    folds = scores.pivot_table("accuracy", "fold", "pipeline")
    (test,) = report.compare_folds(scores, pairs=[("Power latent", "Power none")]).itertuples()
    assert test.p == pytest.approx(stats.ttest_rel(folds["Power latent"], folds["Power none"]).pvalue)

    centres = read_table(folder / "latent.csv").groupby("pipeline").apply(lambda rows: rows[["x", "y"]].std().sum())
    assert centres["Power latent"] < centres["Power none"] / 5
    page = report.write_report(folder).read_text()
    for title in ("Over the session", "Class imbalance", "Spatial filters", "Latent distributions", "over folds"):
        assert title in page


def test_a_huge_trial_is_flagged_in_the_scores():
    X = DATA.X.copy()
    X[5] *= 1e3
    scores = run_study(
        changed(DATA, X=X), model="csp-lda", align="adaptive", stream="window", targets=1, progress=False
    )
    assert scores[["subject", "note"]].values.tolist() == [["1", "1 flagged trials are guessed"]]


def test_a_whole_dataset_is_held_out():
    rows = [DATA.subject <= "2", DATA.subject > "2"]
    pool = {
        name: Trials(
            10 * DATA.X[some][:, order], DATA.y[some], DATA.subject[some], sfreq=100, ch_names=np.array(NAMES)[order]
        )
        for name, some, order in zip("ab", rows, ([0, 1, 2, 3], [2, 1, 0]), strict=True)
    }
    scores = run_study(pool, model="csp-lda", align="euclidean", protocol="leave-one-dataset-out", progress=False)
    assert scores["subject"].tolist() == ["a/1", "a/2", "b/3", "b/4", "b/5", "b/6"]
    assert scores["fold"].tolist() == list("aabbbb")
    assert scores["accuracy"].min() > 0.9


def test_a_recording_under_two_subjects_is_refused():
    X = DATA.X.copy()
    X[24:48] = np.round(1e3 * X[:24])
    with pytest.raises(InputError, match=r"24 trials of subject '1'.* also in subject '2'.* leak"):
        run_study(changed(DATA, X=X), model="csp-lda", progress=False)


@pytest.mark.parametrize(
    ("channels", "classes", "wanted"),
    [
        ("Fc5.,Cz,EEG FC6-Ref,T3,T8", "feet,left_hand,right_hand", ([2, 1, 0, 4, 3], [0, 2, 1])),
        ("TP9,AF7,AF8,TP10", "Left,Right", ([3, 2, 1, 0], [1, 0])),
        ("C3,C4", "feet,right_hand", "'right_hand' has no mirror image"),
        ("C3,C4", "nontarget,target", "no mirror image"),
        ("C3,Cz", "left,right", "no partner"),
        ("E1,E2", "left,right", "no place"),
    ],
)
def test_mirroring_goes_by_names(channels, classes, wanted):
    mirror, (note,) = find_mirror(["auto"], channels.split(","), classes.split(","))
    assert (mirror is None and wanted in note) if isinstance(wanted, str) else [*map(list, mirror)] == list(wanted)
