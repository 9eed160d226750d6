"""Means, intervals and paired tests. The subject is the unit: seeds and sessions are averaged first."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from jaxalign.config.classes import EVEN_BALANCE
from jaxalign.config.metrics import CLASS_METRICS, METRICS, NUMBER_METRICS, direction_of, range_of
from jaxalign.errors import InputError, unknown
from jaxalign.report.primary import EXPLORATORY, Primary, is_among, primary_of, with_chosen
from jaxalign.report.run import repetition
from jaxalign.results.people import DEPENDENCE, are_of_people
from jaxalign.results.pooling import POOLED_SUBJECTS, jackknife_column

ALL_DATASETS = "all datasets"
WILCOXON_FROM = 20  # subjects
_EXACT_UP_TO = 20  # subjects
_DRAWS = 100_000
_TIE = 1e-12  # scores are ratios of counts, so sums that differ by less are equal
_TELLING_GAP = 0.02  # between the plain and the balanced accuracy
_COMPARISON = (
    *("dataset", "pipeline", "baseline", "subjects", "wins", "losses", "difference", "low", "high", "smd", "test"),
    "p",
)


def predicts_numbers(scores: pd.DataFrame) -> bool:
    return isinstance(scores, pd.DataFrame) and "mae" in scores


def metrics_of(scores: pd.DataFrame) -> dict[str, str]:
    return NUMBER_METRICS if predicts_numbers(scores) else CLASS_METRICS


def usual_metric(scores: pd.DataFrame) -> str:
    """Accuracy, balanced if the classes of any dataset are unequal within its sessions. For numbers, the error."""
    if predicts_numbers(scores):
        return "mae"
    if are_of_people(scores):
        return "balanced_accuracy"
    if not isinstance(scores, pd.DataFrame) or not {"dataset", "pipeline", "balanced_accuracy"} <= set(scores):
        return "accuracy"
    if "class_balance" in scores:
        balance = scores.groupby(["dataset", "pipeline"])["class_balance"]
        unequal = (balance.mean() < EVEN_BALANCE) | (balance.min() == 0)
    else:  # a table from elsewhere shows unequal classes only by what they do to the accuracy
        gap = scores.get("accuracy", np.inf) - scores["balanced_accuracy"]
        unequal = gap.groupby([scores["dataset"], scores["pipeline"]]).mean().abs() > _TELLING_GAP
    return "balanced_accuracy" if unequal.any() else "accuracy"


def is_pooled(scores: pd.DataFrame) -> bool:
    """Whether any of these scores come from the pooled predictions of several subjects."""
    return POOLED_SUBJECTS in scores and bool(scores[POOLED_SUBJECTS].notna().any())


def session_scores(scores: pd.DataFrame, metric: str) -> pd.Series:
    """The mean over the seeds, sources and folds that did not fail."""
    if metric not in METRICS:
        raise unknown("metric", metric, METRICS)
    if metric not in scores and metric not in metrics_of(scores):
        raise InputError(f"{metric} is no score for these labels; choose from {', '.join(metrics_of(scores))}.")
    keys = ["dataset", "pipeline", "subject", "session"]
    if missing := [name for name in (*keys, metric) if name not in scores]:
        raise InputError(f"the scores have no column {missing[0]!r}; pass what run_study or read_scores returns.")
    identity = scores[[*keys, *(name for name in ("source", "seed") if name in scores)]]
    if identity.assign(fold=repetition(scores)).duplicated().any():
        raise InputError("the scores hold a pipeline twice; join studies with read_scores, which tells them apart.")
    return scores.groupby(keys, sort=False, dropna=False)[metric].mean()


def subject_scores(scores: pd.DataFrame, metric: str) -> dict[str, pd.DataFrame]:
    """For each dataset, subjects by pipelines. A pipeline that lacks a session of a subject has no score for it."""
    tables = {}
    for dataset, values in session_scores(scores, metric).groupby("dataset", sort=False):
        sessions = values.unstack("pipeline").dropna(how="all")
        means = sessions.groupby("subject").mean().mask(sessions.isna().groupby("subject").any())
        tables[dataset] = means.reindex(index=values.index.unique("subject"), columns=values.index.unique("pipeline"))
    return tables


def _subject_samples(scores: pd.DataFrame, metric: str) -> dict[str, pd.DataFrame]:
    """Like `subject_scores`, for intervals and tests. Subjects who share a pooled score give pseudo-values."""
    if jackknife_column(metric) in scores:
        values = scores[metric].where(scores[POOLED_SUBJECTS].isna(), scores[jackknife_column(metric)])
        scores = scores.assign(**{metric: values})
    return subject_scores(scores, metric)


def _own_scores(scores: pd.DataFrame, metric: str) -> dict[str, pd.DataFrame]:
    """What each subject alone scored, with more as better. Subjects who share a score have their accuracy or error."""
    values = direction_of(metric) * scores[metric]
    if POOLED_SUBJECTS in scores:
        own = -scores["mae"] if predicts_numbers(scores) else scores["accuracy"]
        values = values.where(scores[POOLED_SUBJECTS].isna(), own)
    return subject_scores(scores.assign(**{metric: values}), metric)


def _mean_and_interval(samples: list[np.ndarray], weights: np.ndarray) -> tuple[float, float, float]:
    """A weighted mean of means, with Student's 95% interval at Satterthwaite's degrees of freedom."""
    counts = np.array([len(sample) for sample in samples])
    mean = float(weights @ [sample.mean() for sample in samples]) if counts.all() else np.nan
    if counts.min() < 2:
        return mean, np.nan, np.nan
    variances = weights**2 * [sample.var(ddof=1) for sample in samples] / counts
    if variances.sum() < _TIE**2:
        return mean, mean, mean
    half = stats.t.ppf(0.975, variances.sum() ** 2 / (variances**2 / (counts - 1)).sum()) * variances.sum() ** 0.5
    return mean, mean - half, mean + half


def _interval_of_a_share(
    score: float, sample: np.ndarray, most_people: float, bounds: tuple[float, float]
) -> tuple[float, float]:
    """Wilson's, for as many people as would give this sample's variance. Student's would vanish at a perfect score."""
    lowest, highest = bounds
    share = (score - lowest) / (highest - lowest)
    variance = sample.var(ddof=1) / len(sample) / (highest - lowest) ** 2
    people = min(share * (1 - share) / variance, most_people) if variance > _TIE else most_people
    pull = stats.t.ppf(0.975, len(sample) - 1) ** 2 / people
    centre = (share + pull / 2) / (1 + pull)
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return lowest + (highest - lowest) * (centre - half), lowest + (highest - lowest) * (centre + half)


def _most_people(scores: pd.DataFrame, dataset: str) -> float:
    """As how many independent people a dataset's can count at most: its rarest class limits what they show."""
    sizes = scores[scores["dataset"] == dataset].drop_duplicates("subject")["label"].value_counts()
    return float(len(sizes) ** 2 / (1 / sizes).sum() / DEPENDENCE**2)


def summarise(scores: pd.DataFrame, metric: str | None = None) -> pd.DataFrame:
    """Each pipeline's mean score over subjects, after averaging each subject's seeds and sessions.

    Args:
        scores: From `run_study` or `read_scores`.
        metric: A column of the scores, such as `"kappa"` (default: accuracy, balanced if the classes are unequal).

    Returns:
        A row per dataset and pipeline: `subjects`, `mean`, `std`, and Student's 95% interval from `low` to `high`.
        If each subject has one label, the score is that of all people, and the interval comes from a jackknife.

    Raises:
        InputError: For an unknown metric, or scores that hold a pipeline twice.

    Examples:
        >>> import jaxalign
        >>> scores = jaxalign.run_study("simulated", subjects="1-3", model="csp-lda", progress=False)
        >>> jaxalign.report.summarise(scores)[["pipeline", "subjects"]].values.tolist()
        [['csp-lda none', 3], ['csp-lda euclidean', 3]]
    """
    metric = metric or usual_metric(scores)
    bounds = range_of(metric)
    samples = _subject_samples(scores, metric)
    rows = []
    for dataset, table in subject_scores(scores, metric).items():
        for pipeline, column in table.items():
            sample = samples[dataset][pipeline].dropna()
            _, low, high = _mean_and_interval([sample.to_numpy()], np.ones(1))
            if are_of_people(scores) and metric in CLASS_METRICS and len(sample) > 1:
                low, high = _interval_of_a_share(column.mean(), sample, _most_people(scores, dataset), bounds)
            interval = np.clip([low, high], *bounds)
            rows.append((dataset, pipeline, column.count(), column.mean(), sample.std(), *interval))
    return pd.DataFrame(rows, columns=["dataset", "pipeline", "subjects", "mean", "std", "low", "high"])


def by_dataset(scores: pd.DataFrame, metric: str | None = None) -> pd.DataFrame:
    """One table of several datasets: each pipeline's mean score over the subjects of each.

    Args:
        scores: From `read_scores`, of studies on several datasets.
        metric: A column of the scores, such as `"kappa"` (default: accuracy, balanced if the classes are unequal).

    Returns:
        The pipelines down, and the datasets across. A pipeline that did not run on a dataset has NaN there.

    Raises:
        InputError: For an unknown metric, or scores that hold a pipeline twice.

    Examples:
        >>> import jaxalign
        >>> for name, subjects in (("first", "1-2"), ("second", "3-4")):
        ...     _ = jaxalign.run_study("simulated", subjects=subjects, model="csp-lda", out=name, progress=False)
        >>> jaxalign.report.by_dataset(jaxalign.report.read_scores(["first", "second"])).columns.tolist()
        ['simulated [subjects 1,2]', 'simulated [subjects 3,4]']
    """
    return across_datasets(summarise(scores, metric), "mean")


def across_datasets(summary: pd.DataFrame, column: str) -> pd.DataFrame:
    """One column of `summarise`, with the pipelines down and the datasets across, both in their order."""
    table = summary.pivot(index="pipeline", columns="dataset", values=column)
    return table.reindex(index=summary["pipeline"].unique(), columns=summary["dataset"].unique())


def permutation_p(differences: np.ndarray) -> float:
    """The share of sign flips whose sum is at least the observed one. SciPy's test takes seconds for 19 subjects."""
    if len(differences) <= _EXACT_UP_TO:
        flipped = np.zeros(1)
        for difference in differences:
            flipped = np.concatenate([flipped, flipped + difference])
    else:
        flips = np.random.default_rng(0).integers(2, size=(_DRAWS - 1, len(differences)), dtype=np.uint8)
        flipped = np.append(np.einsum("ds,s->d", flips, differences), 0)
    # Stouffer's method cannot take a p-value of 1.
    return min(int((flipped <= _TIE).sum()), len(flipped) - 1) / len(flipped)


def _wilcoxon_p(differences: np.ndarray) -> float:
    differences = differences.round(12)
    p = stats.wilcoxon(differences, alternative="greater").pvalue if differences.any() else 0.5
    return float(np.clip(p, np.nextafter(0, 1), np.nextafter(1, 0)))


def holm(p: np.ndarray) -> np.ndarray:
    """P-values that bound the chance of any false claim among them (Holm, 1979)."""
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return adjusted


def _tested(differences: np.ndarray, perm_cutoff: int) -> dict[str, Any]:
    mean, spread = differences.mean(), differences.std(ddof=1)
    constant = 0.0 if abs(mean) < _TIE else np.copysign(np.inf, mean)
    test = "permutation" if len(differences) < perm_cutoff else "wilcoxon"
    p = permutation_p(differences) if test == "permutation" else _wilcoxon_p(differences)
    return {"smd": mean / spread if spread > _TIE else constant, "test": test, "p": p}


def _described(samples: list[np.ndarray], weights: np.ndarray) -> dict[str, Any]:
    mean, low, high = _mean_and_interval(samples, weights)
    return {"subjects": sum(map(len, samples)), "difference": mean, "low": low, "high": high}


def _wins_and_losses(gaps: pd.Series) -> dict[str, int]:
    return {"wins": int((gaps > _TIE).sum()), "losses": int((gaps < -_TIE).sum())}


def _one_sample(differences: pd.Series, perm_cutoff: int) -> dict[str, Any]:
    sample = differences.to_numpy()
    return _described([sample], np.ones(1)) | _tested(sample, perm_cutoff)


def _by_stouffer(tests: list[dict[str, Any]], samples: list[np.ndarray]) -> dict[str, Any]:
    """The tests of several datasets as one, each weighted by the root of its number of subjects."""
    weights = np.sqrt([test["subjects"] for test in tests])
    weights /= weights.sum()
    p = stats.combine_pvalues([test["p"] for test in tests], "stouffer", weights).pvalue
    smd = sum(float(weight) * float(test["smd"]) for weight, test in zip(weights, tests, strict=True))
    return _described(samples, weights) | {"smd": smd, "test": "stouffer", "p": p}


def _corrected(tests: pd.DataFrame, families: list[str]) -> pd.DataFrame:
    """With Holm's correction within the rows that agree in these columns."""
    return tests.assign(p_holm=tests.groupby(families)["p"].transform(lambda p: holm(p.to_numpy())))


def _with_families(tests: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
    """With the column `family`, if any of the tests is a primary one."""
    primary = {dataset: primary_of(scores, dataset) for dataset in tests["dataset"].unique()}
    families = []
    for row in tests.itertuples():
        pairs, family = primary[row.dataset]
        families.append(family if is_among((row.pipeline, row.baseline), pairs) else EXPLORATORY)
    if set(families) <= {EXPLORATORY}:
        return _corrected(tests, ["dataset"])
    return _corrected(tests.assign(family=families), ["dataset", "family"])


def compare(
    scores: pd.DataFrame,
    metric: str | None = None,
    *,
    pairs: Iterable[tuple[str, str]] | None = None,
    primary: Primary | None = None,
    perm_cutoff: int = WILCOXON_FROM,
    same_people: bool | None = None,
) -> pd.DataFrame:
    """Paired one-tailed tests that `pipeline` beats `baseline`, over the subjects that have both scores.

    Args:
        scores: From `run_study` or `read_scores`.
        metric: A column of the scores, such as `"kappa"` (default: accuracy, balanced if the classes are unequal).
        pairs: The `(pipeline, baseline)` to test (default: all, in both directions).
        primary: The comparisons that matter most: a pipeline against each other one, or a pair as `"A vs B"`, or a
            list of these. By default they are those that the study planned, unless you give `pairs`. `[]` names none.
        perm_cutoff: From this many subjects on, Wilcoxon's test replaces the permutation test, as in MOABB.
        same_people: Whether subjects of one name in several datasets may be one person. By default they may, if the
            scores are from `read_scores` and the datasets are not public ones that are known to hold other people.

    Returns:
        A row per dataset and pair, with the mean `difference`, its 95% interval from `low` to `high`, the standardised
        mean difference `smd`, `p`, and `p_holm`, which is corrected over that dataset's rows. A pair that several
        datasets have also gets a row for `"all datasets"`, by Stouffer's method. With `same_people`, that row tests
        each person's mean difference instead, so that nobody counts twice.

        For `mae`, the lower error wins: `difference` is then negative, and `smd` positive.

        With primary comparisons, each `family` is corrected by itself. It is `"planned"` for those that the study
        named, `"primary"` for any that are named only here, and `"exploratory"` for the rest.

    Raises:
        InputError: For an unknown metric or pipeline, or scores that hold a pipeline twice.

    References:
        Jayaram and Barachant (2018), MOABB: trustworthy algorithm benchmarking for BCIs.

    Notes:
        The permutation test is exact up to 20 subjects, and takes 100,000 draws above that. Stouffer's method weights a
        dataset by the square root of its number of subjects.
        Subjects who lack a class are tested on their jackknife pseudo-values, whose deviation is widened by Student's
        quantile for the subjects of their class.

        The results agree with MOABB's `compute_dataset_statistics` and `find_significant_differences`, apart from three
        details. MOABB samples permutations from 14 subjects on, lets rounding break ties, and takes the direction of
        its Wilcoxon test from the mean difference instead of the ranks.

    Examples:
        >>> import jaxalign
        >>> scores = jaxalign.run_study("simulated", subjects="1-3", model="csp-lda", progress=False)
        >>> tests = jaxalign.report.compare(scores, pairs=[("csp-lda euclidean", "csp-lda none")])
        >>> tests[["subjects", "test"]].values.tolist()
        [[3, 'permutation']]
    """
    metric = metric or usual_metric(scores)
    direction = direction_of(metric)
    tables = {dataset: direction * table for dataset, table in _subject_samples(scores, metric).items()}
    own_scores = _own_scores(scores, metric)
    if are_of_people(scores):  # most pairs of people tie, which ranks would not bear
        perm_cutoff = len(scores) + 1
    if same_people is None:
        same_people = scores.attrs.get("same_people", False)
    known = scores["pipeline"].unique().tolist()
    rows = []
    for pair in dict.fromkeys(itertools.permutations(known, 2) if pairs is None else pairs):
        if strange := [name for name in pair if name not in known]:
            raise unknown("pipeline", strange[0], known)
        names = {"pipeline": pair[0], "baseline": pair[1]}
        gaps = {
            dataset: (table[pair[0]] - table[pair[1]]).dropna()
            for dataset, table in tables.items()
            if set(pair) <= set(table)
        }
        gaps = {dataset: differences for dataset, differences in gaps.items() if len(differences) > 1}
        own_gaps = {name: (own_scores[name][pair[0]] - own_scores[name][pair[1]])[gaps[name].index] for name in gaps}
        each = [
            {"dataset": name, **names, **_one_sample(gaps[name], perm_cutoff), **_wins_and_losses(own_gaps[name])}
            for name in gaps
        ]
        rows += each
        if len(each) < 2:
            continue
        all_own_gaps = pd.concat(own_gaps.values())
        if same_people:
            all_own_gaps = all_own_gaps.groupby(level=0).mean()
            by_person = pd.concat(gaps.values()).groupby(level=0, sort=False).mean()
            combined = _one_sample(by_person, perm_cutoff)
        else:
            combined = _by_stouffer(each, [differences.to_numpy() for differences in gaps.values()])
        rows.append({"dataset": ALL_DATASETS, **names, **combined, **_wins_and_losses(all_own_gaps)})
    order = [*tables, ALL_DATASETS]
    table = pd.DataFrame(sorted(rows, key=lambda row: order.index(row["dataset"])), columns=list(_COMPARISON))
    if direction < 0:
        table = table.assign(difference=-table["difference"], low=-table["high"], high=-table["low"])
    if pairs is not None and primary is None:
        return _corrected(table, ["dataset"])
    return _with_families(table, with_chosen(scores, primary))


def compare_folds(
    scores: pd.DataFrame, metric: str | None = None, *, pairs: Iterable[tuple[str, str]] | None = None
) -> pd.DataFrame:
    """Paired two-tailed t-tests over folds, each scored by the mean of its subjects.

    Args:
        scores: From `run_study` or `read_scores`.
        metric: A column of the scores, such as `"kappa"` (default: accuracy, balanced if the classes are unequal).
        pairs: The `(pipeline, baseline)` to test (default: all, in both directions).

    Returns:
        A row per dataset and pair has the pipeline's `mean` and `std` over the `folds`, the `difference`, `t` and `p`.
        No correction is applied.

    Raises:
        InputError: For an unknown metric or pipeline, or if a subject is in several folds.

    References:
        Bakas et al. (2023), Latent alignment with deep set EEG decoders.

    Examples:
        >>> import jaxalign
        >>> settings = dict(subjects="1-4", model="csp-lda", protocol="k-fold", folds=2, progress=False)
        >>> jaxalign.report.compare_folds(jaxalign.run_study("simulated", **settings))["folds"].tolist()
        [2, 2]
    """
    if "fold" not in scores or (scores.groupby(["dataset", "subject"])["fold"].nunique() > 1).any():
        raise InputError(
            "expected scores in which each subject is in one fold; use studies of k-fold with the same folds."
        )
    known, rows = scores["pipeline"].unique().tolist(), []
    pairs = list(itertools.permutations(known, 2) if pairs is None else pairs)
    for name in (name for pair in pairs for name in pair if name not in known):
        raise unknown("pipeline", name, known)
    for dataset, table in _subject_samples(scores, metric or usual_metric(scores)).items():
        folds = scores[scores["dataset"] == dataset].groupby("subject")["fold"].first()
        for pipeline, baseline in (pair for pair in pairs if set(pair) <= set(table)):
            both = table[[pipeline, baseline]].dropna().groupby(folds).mean()
            if len(gaps := both[pipeline] - both[baseline]) > 1:
                t, p = stats.ttest_1samp(gaps, 0) if gaps.std() > _TIE else (np.nan, np.nan)
                rows.append(
                    (
                        dataset,
                        pipeline,
                        baseline,
                        len(gaps),
                        both[pipeline].mean(),
                        both[pipeline].std(),
                        gaps.mean(),
                        t,
                        p,
                    )
                )
    return pd.DataFrame(
        rows, columns=["dataset", "pipeline", "baseline", "folds", "mean", "std", "difference", "t", "p"]
    )


def to_moabb(scores: pd.DataFrame, metric: str | None = None) -> pd.DataFrame:
    """The scores as the results frame that `moabb.analysis` takes, with seeds averaged and missing scores left out.

    Args:
        scores: From `run_study` or `read_scores`.
        metric: A column of the scores, such as `"kappa"` (default: accuracy, balanced if the classes are unequal).

    Returns:
        A row per dataset, pipeline, subject and session, with the metric as `score`. `time`, `samples` and `channels`
        are NaN, since scores do not hold them.

    Raises:
        InputError: For an unknown metric, or scores that hold a pipeline twice.

    Examples:
        >>> import jaxalign
        >>> scores = jaxalign.run_study("simulated", subjects="1-3", model="csp-lda", progress=False)
        >>> jaxalign.report.to_moabb(scores, "roc_auc").shape
        (12, 9)
    """
    table = session_scores(scores, metric or usual_metric(scores)).dropna().rename("score").reset_index()
    sessions = table.groupby(["dataset", "subject"])["session"].transform("nunique")
    columns = ["score", "time", "samples", "subject", "session", "channels", "n_sessions", "dataset", "pipeline"]
    return table.assign(n_sessions=sessions).reindex(columns=columns)
