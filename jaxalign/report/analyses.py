"""Convergence, transfer between subjects, and uncertainty."""

import numpy as np
import pandas as pd

from jaxalign.errors import InputError, unknown
from jaxalign.report.contrasts import kinds_in, nearest
from jaxalign.report.statistics import usual_metric
from jaxalign.results.metrics import area_under_curve

_FINE_TUNED = r"(?:[^;]*\+)?(?:probe|full)(?:$|[(;])"  # in the column `variant`, before any settings


def from_scratch(curves: pd.DataFrame) -> pd.DataFrame:
    """The curves that have validation, without those of fine-tuning and of folds that failed."""
    sound = np.isfinite(curves["validation_loss"].astype(float))
    sound = sound.groupby([curves[name] for name in ("dataset", "pipeline", "fold", "seed")]).transform("all")
    return curves[sound.astype(bool) & ~curves["variant"].astype(str).str.match(_FINE_TUNED)]


def by_epoch(curves: pd.DataFrame, column: str) -> pd.DataFrame:
    """One pipeline's epochs by its folds and seeds. A fold that has stopped keeps its last value."""
    return curves.pivot(index="epoch", columns=["fold", "seed"], values=column).ffill()


def convergence(curves: pd.DataFrame) -> pd.DataFrame:
    """How soon each aligned pipeline's mean validation accuracy reaches the `target` at which the unaligned one ends.

    Args:
        curves: From `read_curves`.

    Returns:
        A row per dataset and aligned pipeline. `epochs` is NaN if it never gets there. `baseline_epochs` is when the
        unaligned pipeline itself first got there, and `saved` is `1 - epochs / baseline_epochs`.

    References:
        Junqueira et al. (2024), A systematic evaluation of Euclidean alignment with deep learning for EEG decoding.

    Examples:
        >>> import jaxalign
        >>> _ = jaxalign.run_study("simulated", subjects="1-2", model="eegnet", epochs=2, out="nets", progress=False)
        >>> table = jaxalign.report.convergence(jaxalign.report.read_curves("nets"))
        >>> table[["pipeline", "baseline"]].values.tolist()
        [['eegnet euclidean', 'eegnet none']]
    """
    rows = []
    for dataset, table in from_scratch(curves).groupby("dataset", sort=False):
        means = {name: by_epoch(one, "validation_accuracy").mean(axis=1) for name, one in table.groupby("pipeline")}
        kinds = kinds_in(table)
        for own in kinds:
            if (baseline := nearest(kinds, own, alignment="none")) not in (None, own["pipeline"]):
                target = means[baseline].iloc[-1]
                first = [means[name].index[means[name] >= target].min() for name in (own["pipeline"], baseline)]
                rows.append((dataset, own["pipeline"], baseline, target, *first, 1 - first[0] / first[1]))
    return pd.DataFrame(
        rows, columns=["dataset", "pipeline", "baseline", "target", "epochs", "baseline_epochs", "saved"]
    )


def transfer_matrix(scores: pd.DataFrame, pipeline: str, metric: str | None = None) -> pd.DataFrame:
    """How well the model of each single subject does on each other subject.

    Args:
        scores: Of one dataset, from a study with the protocol `individual`.
        pipeline: The name of one of its pipelines.
        metric: A column of the scores, such as `"kappa"` (default: accuracy, balanced if the classes are unequal).

    Returns:
        A square table, with the source subjects down and the target subjects across. Its diagonal is NaN.

    Raises:
        InputError: For other scores, or an unknown pipeline.

    Examples:
        >>> import jaxalign
        >>> settings = dict(subjects="1-3", model="csp-lda", protocol="individual", progress=False)
        >>> scores = jaxalign.run_study("simulated", **settings)
        >>> jaxalign.report.transfer_matrix(scores, "csp-lda euclidean").shape
        (3, 3)
    """
    metric = metric or usual_metric(scores)
    rows = scores[scores["source"] != ""]
    if rows["dataset"].nunique() != 1:
        raise InputError("expected the scores of one dataset, from a study with the protocol individual.")
    if pipeline not in set(rows["pipeline"]):
        raise unknown("pipeline", pipeline, rows["pipeline"].unique())
    rows = rows[rows["pipeline"] == pipeline]
    order = rows["subject"].unique()
    matrix = rows.groupby(["source", "subject"])[metric].mean().unstack()
    return matrix.reindex(index=order, columns=order).rename_axis(index="source", columns="target")


def transferability(scores: pd.DataFrame, metric: str | None = None) -> pd.DataFrame:
    """How good each subject is as a source for others, and as a target of theirs.

    Args:
        scores: From a study with the protocol `individual`.
        metric: A column of the scores, such as `"kappa"` (default: accuracy, balanced if the classes are unequal).

    Returns:
        A row per dataset, pipeline and subject. `transferability` is the mean score of its model on the others, and
        `receivability` that of their models on it. `correlation` is Pearson's between the two, over the subjects.

    References:
        Junqueira et al. (2024), A systematic evaluation of Euclidean alignment with deep learning for EEG decoding.

    Examples:
        >>> import jaxalign
        >>> settings = dict(subjects="1-3", model="csp-lda", protocol="individual", progress=False)
        >>> len(jaxalign.report.transferability(jaxalign.run_study("simulated", **settings)))
        6
    """
    metric = metric or usual_metric(scores)
    columns = ["dataset", "pipeline", "subject", "transferability", "receivability", "correlation"]
    rows = []
    for (dataset, pipeline), table in scores[scores["source"] != ""].groupby(["dataset", "pipeline"], sort=False):
        matrix = transfer_matrix(table, pipeline, metric)
        gives, takes = matrix.mean(axis=1), matrix.mean(axis=0)
        with np.errstate(all="ignore"):
            correlation = gives.corr(takes, min_periods=3)
        rows += [(dataset, pipeline, subject, gives[subject], takes[subject], correlation) for subject in matrix]
    return pd.DataFrame(rows, columns=columns)


def uncertainty(predictions: pd.DataFrame) -> pd.DataFrame:
    """The mean entropy of right and of wrong predictions, and the area under the curve for telling them apart."""
    rows = []
    for pipeline, table in predictions.dropna(subset="entropy").groupby("pipeline", sort=False):
        wrong, entropy = table["label"] != table["predicted"], table["entropy"]
        area = area_under_curve(wrong.to_numpy(), entropy.to_numpy()) if wrong.nunique() == 2 else np.nan
        rows.append((pipeline, entropy[~wrong].mean(), entropy[wrong].mean(), area))
    return pd.DataFrame(rows, columns=["pipeline", "entropy_right", "entropy_wrong", "error_auc"])
