"""The user's splitters and functions as protocols, under the checks that the built-in ones pass."""

import numpy as np
import pytest
from sklearn.model_selection import (
    GroupKFold,
    GroupShuffleSplit,
    KFold,
    LeaveOneGroupOut,
    LeavePGroupsOut,
    StratifiedGroupKFold,
)

from jaxalign import InputError, load_weights, report, run_study
from tests.own_methods import predictions_of
from tests.toys import Power, changed, cohort, flat

DATA = cohort(subjects=4, sessions=2, trials=12)


def last_session(trials):
    """Train on everything else, the target's first session included."""
    for subject in trials["subject"].unique():
        test = (trials["subject"] == subject) & (trials["session"] == "1")
        yield ~test, test


def test_leave_one_group_out_is_leave_one_subject_out():
    settings = {"model": Power(), "align": "euclidean", "epochs": 2}
    (wanted, built_in), (found, own) = (
        predictions_of(DATA, **settings),
        predictions_of(DATA, protocol=LeaveOneGroupOut(), **settings),
    )
    assert np.array_equal(found["Power euclidean"], wanted["Power euclidean"])
    assert own[["fold", "saw"]].equals(built_in[["fold", "saw"]])
    assert set(own["protocol"]) == {"LeaveOneGroupOut"}


def test_a_function_gets_no_labels_and_may_name_its_folds():
    def halves(trials):
        assert list(trials) == ["subject", "session", "run"]
        first = np.flatnonzero(trials["subject"] <= "2")
        return {"early": (np.setdiff1d(trials.index, first), first)}

    _, scores = predictions_of(DATA, model="csp-lda", align="none", protocol=halves)
    assert scores[["subject", "fold"]].drop_duplicates().values.tolist() == [["1", "early"], ["2", "early"]]


def test_training_on_the_targets_other_sessions_is_declared():
    _, scores = predictions_of(DATA, model="csp-lda", protocol=last_session)
    assert set(scores["saw"]) == {"labelled other sessions", "labelled other sessions and all unlabelled trials"}
    assert set(scores["session"]) == {"1"}


@pytest.mark.slow
def test_a_subject_may_be_tested_in_several_folds(tmp_path):
    settings = {
        "model": Power(),
        "align": "euclidean-online,adaptive",
        "stream": "running",
        "epochs": 2,
        "calibration": 4,
    }
    settings |= {"protocol": LeavePGroupsOut(2), "finetune": "none,probe", "finetune_epochs": 1, "progress": False}
    scores = run_study(DATA, out=tmp_path, **settings)
    assert len(report.read_scores(tmp_path)) == len(scores) == 4 * 6 * 4
    tuned = scores.query("pipeline == 'Power euclidean-online probe' and subject == '1' and session == '0'")
    assert len({flat(load_weights(tmp_path / path).variables).tobytes() for path in tuned["weights"]}) == 3
    means = scores.groupby("pipeline", sort=False)["accuracy"].mean()
    np.testing.assert_allclose(report.summarise(scores)["mean"], means)
    np.testing.assert_allclose(report.session_curves(tmp_path).query("trials == 8")["accuracy"], means)
    assert report.write_report(tmp_path).exists()


def test_a_folder_refuses_other_folds_under_the_same_name(tmp_path):
    run_study(DATA, model="csp-lda", protocol=GroupKFold(2), out=tmp_path, progress=False)
    with pytest.raises(InputError, match="other folds"):
        run_study(DATA, model="csp-lda", protocol=GroupKFold(4), out=tmp_path, progress=False)


COPIED = changed(DATA, X=np.concatenate([DATA.X[:12], DATA.X[:12], DATA.X[24:]]))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"protocol": KFold(3, shuffle=True, random_state=0)}, "only a part of subject '1', session '0'"),
        ({"protocol": lambda trials: [(trials.index, trials.index[:12])]}, "in both train and test"),
        ({"protocol": lambda trials: [(trials.index[12:], [])]}, "no test trial"),
        ({"protocol": lambda trials: [(["1"], ["2"])]}, "expected row numbers from 0 to 95"),
        ({"protocol": lambda trials: [trials.index]}, r"a pair \(train, test\)"),
        ({"protocol": lambda trials: []}, "no fold"),
        ({"protocol": lambda trials: [(trials["label"] == 0, trials["label"] == 1)]}, "no labels"),
        ({"protocol": StratifiedGroupKFold(2)}, "no labels"),
        ({"protocol": GroupShuffleSplit(20, test_size=1)}, "random_state=0"),
        ({"protocol": last_session, "align_by": "subject"}, "align by session"),
        ({"protocol": last_session, "calibration_sessions": 1}, "leave calibration_sessions out"),
        ({"protocol": last_session, "donors": 1}, "leave donors out"),
        ({"protocol": last_session, "data": COPIED}, "leak test trials into training"),
        ({"calibration_sessions": 1, "align": "euclidean-online", "data": COPIED}, "leak test trials into calibration"),
    ],
)
@pytest.mark.filterwarnings("ignore:The groups parameter")
def test_leaks_and_faults_are_refused_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        run_study(**({"data": DATA} | settings), model="csp-lda", out=tmp_path / "run", progress=False)
    assert not (tmp_path / "run").exists()
