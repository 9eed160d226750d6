"""Scores for sessions that lack a class, from predictions that are pooled until they hold every class.

By itself, such a session has no balanced accuracy: a model that always names its class would get 100%.
So it is pooled with the other sessions of its subject, and a subject who lacks a class is pooled with everybody.
The plain accuracy stays that of the session.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxalign.results.metrics import score

POOLED_METRICS = ("balanced_accuracy", "roc_auc", "kappa", "f1")

POOLED_SUBJECTS = "pooled_subjects"
"""The column with the number of subjects that were pooled, in every row of a pipeline that needed it."""

_ONE_PREDICTOR = ["pipeline", "seed", "source"]


def jackknife_column(metric: str) -> str:
    """Pooled subjects share one score, so intervals and tests take each subject's value from this column."""
    return f"{metric}_jackknife"


class Predictions(NamedTuple):
    """The columns of a table of predictions, with classes as numbers."""

    labels: np.ndarray
    probabilities: np.ndarray
    predicted: np.ndarray

    @classmethod
    def of(cls, table: pd.DataFrame, classes: list[str]) -> "Predictions":
        numbers = pd.Index(classes)
        return cls(
            labels=numbers.get_indexer(table["label"].astype(str)),
            probabilities=table.reindex(columns=[f"p_{name}" for name in classes]).to_numpy(),
            predicted=numbers.get_indexer(table["predicted"].astype(str)),
        )

    def take(self, rows: np.ndarray) -> "Predictions":
        return Predictions(*(column[rows] for column in self))

    def metrics(self) -> np.ndarray:
        """The values of `POOLED_METRICS`, which are NaN for fewer than two classes."""
        if len(np.unique(self.labels)) < 2:
            return np.full(len(POOLED_METRICS), np.nan)
        scores = score(*self)
        return np.array([scores[name] for name in POOLED_METRICS])


def widening(has_class: np.ndarray) -> np.ndarray:
    """For each subject, Student's quantile for the subjects of its rarest class, over that for all subjects.

    Three patients among ten people pin down the patients' recall no better than three do (Cochran and Cox, 1950).
    """
    from scipy.stats import t

    rarest = np.where(has_class, has_class.sum(0), len(has_class)).min(1)
    return np.asarray(t.ppf(0.975, rarest - 1) / t.ppf(0.975, len(has_class) - 1))


def _jackknife(values: np.ndarray, lacks: np.ndarray, pooled_without: np.ndarray, has_class: np.ndarray) -> np.ndarray:
    """Pseudo-values `(subjects, metrics)` of the mean over subjects, centred on that mean.

    Args:
        values: Each subject's scores. They are the pooled ones for a subject who lacks a class.
        lacks: Which subjects do.
        pooled_without: For each subject, the pooled scores of all the others.
        has_class: Whether each subject has trials of each class.
    """
    own = np.where(lacks[:, None], 0, values)
    other_lacking = (lacks.sum() - lacks)[:, None]
    sums_without = own.sum(0) - own + np.where(other_lacking, other_lacking * pooled_without, 0)
    deviations = sums_without.mean(0) - sums_without
    return values.mean(0) + widening(has_class)[:, None] * deviations


def _pooled_predictor(scores: pd.DataFrame, predictions: Predictions, subjects: np.ndarray) -> pd.DataFrame:
    """The rows of one pipeline, seed and source."""
    scores = scores.copy()
    metrics = list(POOLED_METRICS)
    names = scores["subject"].unique()
    trials = {name: subjects == name for name in names}
    classes = np.unique(predictions.labels)
    has_class = np.array([np.isin(classes, predictions.labels[trials[name]]) for name in names])
    lacks = has_class.sum(1) < len(classes)
    of_everybody = predictions.metrics()
    for name, lacks_a_class in zip(names, lacks, strict=True):
        rows = scores["subject"] == name
        if lacks_a_class:
            scores.loc[rows, metrics] = of_everybody
            scores.loc[rows, "note"] = "pooled over subjects, since this one lacks a class"
        elif (scores.loc[rows, "class_balance"] == 0).any():
            scores.loc[rows, metrics] = predictions.take(trials[name]).metrics()
            if rows.sum() > 1:
                scores.loc[rows, "note"] = "pooled over this subject's sessions, since one lacks a class"
    if not lacks.any():
        return scores

    values = scores.groupby("subject", sort=False)[metrics].mean().to_numpy()
    pooled_without = np.array([predictions.take(~trials[name]).metrics() for name in names])
    pseudo_values = _jackknife(values, lacks, pooled_without, has_class)
    if has_class.sum(0).min() < 2:
        pseudo_values[:] = np.nan  # one subject shows nothing of how a class varies between subjects
    place = pd.Index(names).get_indexer(scores["subject"])
    scores[POOLED_SUBJECTS] = len(names)
    scores[[jackknife_column(name) for name in metrics]] = pseudo_values[place]
    return scores


def pooled(scores: pd.DataFrame, predictions: pd.DataFrame, classes: list[str]) -> pd.DataFrame:
    """The scores of one study, where each session that lacks a class has those of its pool."""
    if not (scores["class_balance"] == 0).any():
        return scores
    scores = scores.drop(columns=[POOLED_SUBJECTS, *map(jackknife_column, POOLED_METRICS)], errors="ignore")
    as_numbers = Predictions.of(predictions, classes)
    subjects = predictions["subject"].to_numpy(str)
    trials_of = predictions.groupby(_ONE_PREDICTOR).indices
    is_scored = scores["class_balance"].notna()
    parts = [scores[~is_scored]] if not is_scored.all() else []
    for key, rows in scores[is_scored].groupby(_ONE_PREDICTOR, sort=False):
        trials = trials_of[key]
        parts.append(_pooled_predictor(rows, as_numbers.take(trials), subjects[trials]))
    return pd.concat(parts).loc[scores.index]
