import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxalign import InputError
from jaxalign.report import compare, convergence, summarise, to_moabb, transfer_matrix, transferability
from jaxalign.report.answer import answer, findings
from jaxalign.report.statistics import holm, permutation_p


def scores_of(subjects, dataset="d", gains=(0, 0.03, 0.08), seed=0):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product(
        [[dataset], list("abc"[: len(gains)]), map(str, range(subjects)), ["0", "1"], [0, 1]],
        names=["dataset", "pipeline", "subject", "session", "seed"],
    )
    values = np.reshape(gains, (-1, 1, 1)) + rng.uniform(0.5, 0.8, (subjects, 1))
    values = values + 0.08 * rng.standard_normal((len(gains), subjects, 4))
    return pd.DataFrame({"accuracy": values.ravel()}, index).reset_index()


@pytest.mark.parametrize(("sizes", "tolerance"), [((9,), 1e-9), ((7, 12), 1e-9), ((16,), 0.015), ((25, 6), 0.003)])
def test_tests_agree_with_moabbs(sizes, tolerance):
    from moabb.analysis.meta_analysis import compute_dataset_statistics, find_significant_differences

    scores = pd.concat([scores_of(size, f"set {n}", seed=n) for n, size in enumerate(sizes)])
    np.random.seed(0)  # noqa: NPY002  (MOABB draws from the global generator)
    wanted, found = compute_dataset_statistics(to_moabb(scores)), compare(scores)
    each = found.merge(wanted, left_on=["dataset", "pipeline", "baseline"], right_on=["dataset", "pipe1", "pipe2"])
    assert len(each) == 6 * len(sizes)
    np.testing.assert_allclose(each["p_x"], each["p_y"], atol=tolerance)
    np.testing.assert_allclose(each["smd_x"], each["smd_y"])
    p, smd = find_significant_differences(wanted)
    for row in found.tail(6).itertuples():
        assert row.dataset == ("all datasets" if len(sizes) > 1 else "set 0")
        assert row.p == pytest.approx(p.loc[row.pipeline, row.baseline], abs=tolerance)
        assert row.smd == pytest.approx(smd.loc[row.pipeline, row.baseline])


def test_moabb_can_plot_the_converted_scores():
    from moabb.analysis.plotting import paired_plot

    (points,) = paired_plot(to_moabb(scores_of(5)), "a", "b").axes[0].collections[:1]
    assert len(points.get_offsets()) == 5


def test_ties_count_against_the_claim():
    differences = np.array([3, -1, -2, 1, 4, 0, 2])
    wanted = stats.permutation_test([differences], np.sum, permutation_type="samples", alternative="greater").pvalue
    assert permutation_p((30 + differences) / 45 - 30 / 45) == wanted


def test_sampled_sign_flips_match_the_exact_test():
    assert permutation_p(np.r_[np.ones(19), -np.ones(11)]) == pytest.approx(stats.binom.sf(18, 30, 0.5), abs=0.004)


def test_holm():
    np.testing.assert_allclose(holm(np.array([0.04, 0.005, 0.03, 0.6, 0.01])), [0.09, 0.025, 0.09, 0.6, 0.04])


def test_intervals_are_over_subjects_not_seeds():
    scores = scores_of(8)
    means = scores.groupby(["subject", "pipeline"])["accuracy"].mean().unstack()
    one, pair = summarise(scores).iloc[0], compare(scores, pairs=[("c", "a")]).iloc[0]
    assert [one["low"], one["high"]] == pytest.approx(stats.ttest_1samp(means["a"], 0).confidence_interval())
    assert [pair["low"], pair["high"]] == pytest.approx(stats.ttest_rel(means["c"], means["a"]).confidence_interval())


def test_a_subject_with_a_failed_session_is_not_paired():
    scores = scores_of(8)
    scores.loc[scores.eval("pipeline == 'b' and subject == '2' and session == '0'"), "accuracy"] = np.nan
    assert summarise(scores)["subjects"].tolist() == [8, 7, 8]
    assert compare(scores, pairs=[("b", "a"), ("c", "a")])["subjects"].tolist() == [7, 8]
    with pytest.raises(InputError, match="twice"):
        compare(pd.concat([scores, scores]))


@pytest.mark.parametrize(
    ("subjects", "gain", "words"),
    [
        (12, 0.15, "points above a (95% interval +"),
        (12, -0.15, "Hurt: b is 1"),
        (12, 0, "Not shown"),
        (3, 0.15, "Add subjects"),
    ],
)
def test_the_answer_follows_the_tests(subjects, gain, words):
    scores = scores_of(subjects, gains=(0, gain))
    said = answer("d", findings(scores, "accuracy", [("b", "a")], "d"), summarise(scores), "accuracy")
    assert words in " ".join([said.lead, *said.details])


def test_convergence_counts_epochs_to_the_unaligned_accuracy():
    accuracies = {
        ("none", "1"): [0.5, 0.6, 0.7, 0.8, 0.8],
        ("none", "2"): [0.5, 0.6],  # stopped early
        ("euclidean", "1"): [0.6, 0.75, 0.9],
        ("riemannian", "1"): [0.6, 0.6, 0.6],
    }
    curves = pd.DataFrame(
        {"pipeline": name, "alignment": name, "fold": fold, "epoch": epoch, "validation_accuracy": value}
        for (name, fold), values in accuracies.items()
        for epoch, value in enumerate(values, start=1)
    ).assign(dataset="d", model="m", variant="plain", seed=0, validation_loss=1.0)
    found = convergence(curves)[["target", "epochs", "baseline_epochs", "saved"]]
    np.testing.assert_allclose(found, [[0.7, 2, 4, 0.5], [0.7, np.nan, 4, np.nan]])


def test_transfer_goes_from_rows_to_columns():
    matrix = np.random.default_rng(0).uniform(size=(4, 4)) + np.diag([np.nan] * 4)
    scores = pd.DataFrame(
        {"source": str(source), "subject": str(target), "accuracy": matrix[source, target]}
        for target in range(4)
        for source in range(4)
        if source != target
    ).assign(dataset="d", pipeline="p")
    np.testing.assert_allclose(transfer_matrix(scores, "p"), matrix)
    gives, takes = np.nanmean(matrix, 1), np.nanmean(matrix, 0)
    wanted = np.c_[gives, takes, np.full(4, stats.pearsonr(gives, takes).statistic)]
    np.testing.assert_allclose(transferability(scores).iloc[:, 3:], wanted)
