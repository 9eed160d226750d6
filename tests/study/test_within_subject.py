"""The protocol within-subject, and folds with fewer training subjects."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import accuracy_score

from jaxalign import AlignmentWarning, InputError, Trials, load_weights, run_study
from jaxalign.results.tables import read_table
from jaxalign.study.one_study import checked_folds
from tests.toys import Power, changed, cohort, flat, study_value

DATA = changed(cohort(subjects=2, sessions=2), run=np.tile(np.repeat([1, 2], 12), 4))
WITHIN = {"protocol": "within-subject", "progress": False}


def folds_of(trials, **settings):
    return checked_folds(trials, study_value(**settings), set())[1]


def test_folds_hold_out_whole_runs_in_their_order():
    folds = folds_of(DATA, protocol="within-subject", folds=3, targets="2")
    assert [fold.test.tolist() for fold in folds] == [list(range(*ends)) for ends in ((48, 72), (72, 84), (84, 96))]
    for fold in folds:
        assert sorted([*fold.train, *fold.test]) == list(range(48, 96))


def test_a_single_run_is_cut_into_stretches_of_whole_blocks():
    trials = changed(cohort(subjects=1, trials=40), block=np.arange(40) // 4)
    folds = folds_of(trials, protocol="within-subject", folds=4)
    assert np.concatenate([fold.test for fold in folds]).tolist() == list(range(40))
    assert [len(fold.test) for fold in folds] == [12, 8, 12, 8]


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "csp-lda", "align": "none,euclidean,barycentre", "align_by": "subject"},
        pytest.param({"model": Power(), "align": "euclidean,latent", "epochs": 3}, marks=pytest.mark.slow),
    ],
    ids=["classical", "network"],
)
def test_a_tested_part_shapes_no_weights(settings, tmp_path):
    X, y = DATA.X.copy(), DATA.y.copy()
    X[:12], y[:12] = 5 * X[:12, ::-1], 1 - y[:12]
    weights = []
    for name, trials in (("before", DATA), ("after", changed(DATA, X=X, y=y, run=DATA.run))):
        scores = run_study(trials, out=tmp_path / name, targets="1", **WITHIN, **settings)
        paths = scores.query("session == '0'")["weights"].str.split("; ")
        weights.append([[flat(load_weights(tmp_path / name / path).variables) for path in pair] for pair in paths])
    for (tested, trained), (tested_again, trained_again) in zip(*weights, strict=True):
        np.testing.assert_array_equal(tested, tested_again)
        assert not np.array_equal(trained, trained_again)


def test_a_session_gets_one_score_from_all_its_parts(tmp_path):
    scores = run_study(DATA, out=tmp_path, model="csp-lda", combine=True, **WITHIN)
    trials = read_table(tmp_path / "predictions.csv")
    assert (len(scores), set(scores["trials"])) == (3 * 4, {24})
    assert set(scores.query("alignment == 'none'")["saw"]) == {"labelled trials of the other folds"}
    for row in scores.itertuples():
        own = trials.query("pipeline == @row.pipeline and subject == @row.subject and session == @row.session")
        assert row.accuracy == pytest.approx(accuracy_score(own["label"], own["predicted"]))
    assert scores["accuracy"].mean() > 0.9


def test_it_is_paired_with_cross_subject_pipelines_on_the_same_trials():
    both = "leave-one-subject-out,within-subject"
    scores = run_study(DATA, model="csp-lda", align="none,euclidean-online", calibration=6, protocol=both, folds=2)
    assert scores["pipeline"].unique().tolist() == [
        "csp-lda none [leave-one-subject-out]",
        "csp-lda euclidean-online [leave-one-subject-out]",
        "csp-lda none [within-subject]",
    ]
    assert set(scores["trials"]) == {18}
    assert ("csp-lda none [within-subject]", "csp-lda none [leave-one-subject-out]") in scores.attrs["comparisons"]


def test_copied_trials_and_tiny_parts_are_refused():
    one = cohort(subjects=1, times=64)
    twice = Trials(np.tile(one.X, (2, 1, 1)), np.tile(one.y, 2), "1", run=np.repeat([1, 2], 24))
    with pytest.raises(InputError, match="would leak"):
        run_study(twice, model="csp-lda", **WITHIN)
    with pytest.raises(InputError, match="lower folds"):
        run_study(one, model="csp-lda", folds=20, **WITHIN)
    with pytest.raises(InputError, match="no pipeline is left"):
        run_study(one, model="csp-lda", align="adaptive", **WITHIN)


def test_subsets_of_training_subjects_are_nested_and_differ_between_folds():
    trials = cohort(subjects=8, trials=8)
    chosen = pd.DataFrame(
        {
            count: [set(trials.subject[fold.train]) for fold in folds_of(trials, training_subjects=count)]
            for count in (2, 5, 7)
        }
    )
    for target, (two, five, seven) in zip(trials.subjects, chosen.itertuples(index=False), strict=True):
        assert (len(two), len(five)) == (2, 5)
        assert two < five < seven == set(trials.subjects) - {target}
    assert len(set(map(frozenset, chosen[2]))) > 4
    with pytest.raises(InputError, match="lower training_subjects"):
        folds_of(trials, training_subjects=8)


def test_parts_of_one_class_are_warned_of_without_any_alignment(tmp_path):
    trials = cohort(2, trials=40, y=np.arange(80) // 20 % 2)
    with pytest.warns(AlignmentWarning, match="8 of 10 tested parts of sessions hold one class only"):
        run_study(
            trials, model="mdm", align="none", protocol="within-subject", dry_run=True, out=tmp_path, accept="sorted"
        )
