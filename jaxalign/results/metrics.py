"""Scores as scikit-learn defines them. Its own functions take milliseconds, and a study can need 100,000 calls."""

from typing import Any

import numpy as np


def area_under_curve(positive: np.ndarray, score: np.ndarray) -> float:
    """The chance that a positive trial scores above a negative one, with ties counted half."""
    negatives = np.sort(score[~positive])
    below = sum(np.searchsorted(negatives, score[positive], side).sum() for side in ("left", "right"))  # type: ignore[call-overload]
    return float(below / (2 * positive.sum() * len(negatives)))


def confusion(labels: np.ndarray, predicted: np.ndarray, classes: int) -> np.ndarray:
    """The number of trials, with the true classes down and the predicted ones across."""
    return np.bincount(labels * classes + predicted, minlength=classes**2).reshape(classes, classes)


def _kappa(counts: np.ndarray) -> float:
    """Cohen's kappa. It is NaN if all labels and all predictions are of one class."""
    agreement, by_chance = np.trace(counts) / counts.sum(), counts.sum(0) @ counts.sum(1) / counts.sum() ** 2
    return float((agreement - by_chance) / (1 - by_chance)) if by_chance < 1 else np.nan


def _macro_f1(counts: np.ndarray) -> float:
    """The mean F1 score of the classes that occur among the labels or the predictions."""
    mentions = counts.sum(0) + counts.sum(1)
    return float(np.mean(2 * np.diag(counts)[mentions > 0] / mentions[mentions > 0]))


def balanced_accuracy(labels: np.ndarray, predicted: np.ndarray) -> float:
    """The mean recall of the classes that occur among the labels."""
    right = predicted == labels
    return float(np.mean([right[labels == label].mean() for label in np.unique(labels)]))


def score(labels: np.ndarray, probabilities: np.ndarray, predicted: np.ndarray | None = None) -> dict[str, Any]:
    """From class numbers and `(trials, classes)`. The AUC of many classes is the mean of one against the rest.

    `predicted` is the most probable class by default.
    """
    if predicted is None:
        predicted = probabilities.argmax(1)
    present = np.unique(labels)
    classes = probabilities.shape[1]
    counts = confusion(labels, predicted, classes)
    sizes = counts.sum(1)
    scores = {
        "trials": len(labels),
        "accuracy": float(np.mean(predicted == labels)),
        "balanced_accuracy": balanced_accuracy(labels, predicted),
        "kappa": _kappa(counts),
        "f1": _macro_f1(counts),
        "class_balance": float(sizes.min() / sizes.max()),
    }
    if len(present) < classes:
        return scores | {
            "roc_auc": np.nan,
            "note": f"no AUC: the scored trials hold {len(present)} of {classes} classes",
        }
    positives = [1] if classes == 2 else range(classes)
    areas = [area_under_curve(labels == label, probabilities[:, label]) for label in positives]
    return scores | {"roc_auc": float(np.mean(areas)), "note": ""}
