"""What a held-out subject may and may not influence, under every protocol."""

import numpy as np
import pytest
from sklearn.model_selection import GroupKFold

from jaxalign import load_weights, run_study
from jaxalign.results.tables import read_table
from tests.own_methods import PowerNNX, Recolour, add_noise, mdm
from tests.toys import Power, changed, cohort, flat

NAMES = ["C3", "C4", "Cz", "Pz"]
DATA = cohort(subjects=4, sessions=2, trials=16, ch_names=NAMES)
CALIBRATES = np.arange(len(DATA.y)) % 16 < 6
COMMON = {"model": [Power(), "csp-lda"], "epochs": 3, "finetune_epochs": 3, "calibration": 6, "align_by": 8}
ONLINE = {"align": "none,euclidean,euclidean-online"}
PROTOCOLS = {
    "fine-tuning": {
        "align": "none,riemannian,riemannian-online",
        "finetune": "none,probe,full",
        "mc_dropout": 2,
    },
    "inside": {"align": "latent,adabn-online,cholesky", "batches": "balanced", "input_norm": "fixed", "mirror": "0=1"},
    "adaptive": {
        "align": "adaptive",
        "stream": "buffer",
        "finetune": "none,full",
        "finetune_on": "target",
        "targets": 1,
    },
    "choices": {"align": "none", "donors": "all,2", "search_rate": "0.001,0.1", "search_folds": 2},
    "k-fold": {"protocol": "k-fold", "folds": 2, **ONLINE},
    "to the cohort": {"align": "barycentre,barycentre-online,monge", "targets": 1},
    "cross-session": {"protocol": "cross-session", "search_decay": "0,5", "search_folds": 2, "align": "euclidean"},
    "own": {
        "protocol": GroupKFold(2),
        "model": [PowerNNX, mdm()],
        "align": [{"mine": Recolour()}, "mine-online,mine+adaptive"],
        "stream": "running",
        "augment": add_noise,
    },
    "individual": {"protocol": "individual", "ensemble": "1,2", **ONLINE},
}


def outcome(trials, folder, settings):
    """For the first session of subject 1: the weights behind each score, and the probabilities of each trial."""
    scores = run_study(trials, out=folder, progress=False, **COMMON | settings)
    assert (scores["status"] == "ok").all()
    target = "subject == '1' and session == '0'"
    weights = {
        (row.pipeline, row.source): flat(vars(load_weights(folder / row.weights)))
        for row in scores.query(f"{target} and weights != ''").itertuples()
    }
    return weights, read_table(folder / "predictions.csv").query(target), scores.query(target)


@pytest.fixture(
    scope="module",
    params=[
        name if name in ("k-fold", "individual") else pytest.param(name, marks=pytest.mark.slow) for name in PROTOCOLS
    ],
)
def case(request, tmp_path_factory):
    settings = PROTOCOLS[request.param]
    held = (DATA.subject == "1") & ((DATA.session == "0") | (request.param != "cross-session"))
    return settings, held, outcome(DATA, tmp_path_factory.mktemp("run"), settings)


def same(weights, others):
    return {key: np.array_equal(weights[key], others[key], equal_nan=True) for key in weights}


def test_the_targets_labels_reach_only_the_metric_and_declared_calibration(case, tmp_path):
    settings, held, (weights, predictions, scores) = case
    found = outcome(changed(DATA, y=np.where(held & ~CALIBRATES, 1 - DATA.y, DATA.y)), tmp_path / "scored", settings)
    assert all(same(weights, found[0]).values())
    assert found[1].drop(columns="label").equals(predictions.drop(columns="label"))
    assert np.allclose(found[2]["accuracy"], 1 - scores["accuracy"])

    if {"finetune", "ensemble"} & set(settings):
        found = outcome(changed(DATA, y=np.where(held, 1 - DATA.y, DATA.y)), tmp_path / "all", settings)
        moved = predictions["pipeline"][predictions["p_1"] != found[1]["p_1"]]
        assert set() < set(moved) <= set(scores["pipeline"][scores["saw"].str.contains(r"\blabelled")])


def test_the_targets_signals_change_no_weight(case, tmp_path):
    settings, held, (weights, predictions, scores) = case
    # Fine-tuning declares the calibration trials, and under offline alignment their reference holds later trials.
    tunes = "finetune" in settings
    noise = 50 * np.random.default_rng(1).standard_normal(DATA.X.shape)
    replaced = held & ~(CALIBRATES & tunes)
    found = outcome(changed(DATA, X=np.where(replaced[:, None, None], noise, DATA.X)), tmp_path, settings)
    moved = {pipeline for (pipeline, _), equal in same(weights, found[0]).items() if not equal}
    declared = scores.query("weights != '' and saw == 'all unlabelled trials and labelled calibration trials'")
    assert moved == set(declared["pipeline"])
    assert scores["saw"].str.contains("other sessions").all() == (settings.get("protocol") == "cross-session")
    assert not np.allclose(found[1]["p_1"], predictions["p_1"])


@pytest.mark.slow
def test_online_predictions_do_not_depend_on_other_scored_trials(tmp_path):
    X = DATA.X.copy()
    X[7] *= 5
    before, after = (
        outcome(data, tmp_path / name, ONLINE)[1] for name, data in (("a", DATA), ("b", changed(DATA, X=X)))
    )
    moved = before[(before["p_1"] != after["p_1"]) & (before["trial"] != 7)]
    assert set(moved["alignment"]) == {"euclidean"}


@pytest.mark.slow
def test_class_confusion_learns_from_the_targets_signals_and_not_from_its_labels(tmp_path):
    settings, held = {"align": "mcc", "batches": "balanced", "targets": 1, "model": Power()}, DATA.subject == "1"
    others = changed(DATA, y=np.where(held, 0, DATA.y)), changed(DATA, X=DATA.X * (1 + held)[:, None, None])
    clean, relabelled, louder = (outcome(data, tmp_path / str(n), settings) for n, data in enumerate((DATA, *others)))
    assert [*same(clean[0], relabelled[0]).values(), *same(clean[0], louder[0]).values()] == [True, False]
    assert set(clean[2]["saw"]) == {"all unlabelled trials, which change weights"}
    outcome(DATA, tmp_path / "contexts", settings | {"analyse": "imbalance", "context": 4})
    assert not (tmp_path / "contexts/imbalance.csv").exists(), "it would seem to withstand any imbalance"


@pytest.mark.slow
def test_whole_sessions_calibrate(tmp_path):
    settings = COMMON | {"calibration": None, "calibration_sessions": 1, "targets": 1, "progress": False}
    settings |= {"model": Power(), "align": "euclidean+adabn-online", "finetune": "probe"}
    later = changed(DATA, X=np.concatenate([DATA.X[:24], 3 * DATA.X[24:32], DATA.X[32:]]))
    for name, data in (("a", DATA), ("b", later)):
        run_study(data, out=tmp_path / name, **settings)
    before, after = (read_table(tmp_path / name / "predictions.csv") for name in "ab")
    assert before["trial"].tolist() == list(range(16, 32))
    assert (before["p_1"] == after["p_1"]).tolist() == [True] * 8 + [False] * 8


@pytest.mark.slow
def test_shuffled_labels_score_at_chance():
    data = cohort(subjects=6, trials=100)
    shuffled = changed(data, y=np.random.default_rng(0).permutation(data.y))
    real, chance = (
        run_study(trials, model=[Power(), "tangent-lr"], epochs=30, progress=False)
        .groupby("pipeline")["accuracy"]
        .mean()
        for trials in (data, shuffled)
    )
    assert (real > 0.8).all()
    assert (abs(chance - 0.5) < 3 * 0.5 / 600**0.5).all()
