"""The scores that a study computes."""

import math

CLASS_METRICS = {
    "accuracy": "accuracy",
    "balanced_accuracy": "balanced accuracy",
    "roc_auc": "ROC AUC",
    "kappa": "Cohen's kappa",
    "f1": "macro F1",
}

NUMBER_METRICS = {
    "mae": "mean absolute error",
    "r2": "R\N{SUPERSCRIPT TWO}",
    "correlation": "correlation",
}

METRICS = CLASS_METRICS | NUMBER_METRICS
"""By the name of each column, what a sentence calls it."""

TRAINING_MEAN = "training mean"
"""The pipeline that stands beside all others in a regression. It predicts the mean label of its fold's training."""

_RANGES = {"kappa": (-1.0, 1.0), "mae": (0.0, math.inf), "r2": (-math.inf, 1.0), "correlation": (-1.0, 1.0)}


def range_of(metric: str) -> tuple[float, float]:
    return _RANGES.get(metric, (0.0, 1.0))


def direction_of(metric: str) -> int:
    """1 if a higher score is better, and -1 for an error."""
    return -1 if metric == "mae" else 1


def score_column(metric: str) -> str:
    """The column of `search.csv` that holds the scores of a search by this metric."""
    return metric if metric in NUMBER_METRICS else "accuracy"
