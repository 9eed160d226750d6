"""The scores of a regression, as scikit-learn and SciPy define them."""

from typing import Any

import numpy as np
import pandas as pd

_NEED_A_SPREAD = ["r2", "correlation"]
_ONE_SUBJECT = ["pipeline", "seed", "source", "subject"]


def score_numbers(labels: np.ndarray, predicted: np.ndarray) -> dict[str, Any]:
    """R² is NaN if the labels are all alike. The correlation is too, and also if the predictions are."""
    labels = np.asarray(labels, float)
    predicted = np.asarray(predicted, float)
    errors = predicted - labels
    scores = {"trials": len(labels), "mae": np.abs(errors).mean(), "r2": np.nan, "correlation": np.nan, "note": ""}
    if not np.ptp(labels):
        return scores | {"note": "no r2 or correlation: the scored trials have one label"}
    scores["r2"] = 1 - np.mean(errors**2) / labels.var()
    if np.ptp(predicted):
        scores["correlation"] = np.corrcoef(labels, predicted)[0, 1]
    return scores


def pooled_over_sessions(scores: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
    """Where a session has one label, its subject's R² and correlation come from all the subject's sessions."""
    lacks_a_spread = scores["r2"].isna() & scores["mae"].notna()
    if not lacks_a_spread.any():
        return scores
    scores = scores.copy()
    trials_of = predictions.groupby(_ONE_SUBJECT).indices
    for key, rows in scores[scores["mae"].notna()].groupby(_ONE_SUBJECT):
        if len(rows) > 1 and lacks_a_spread[rows.index].any():
            own = predictions.iloc[trials_of[key]]
            pooled = score_numbers(own["label"], own["predicted"])
            scores.loc[rows.index, _NEED_A_SPREAD] = [pooled[name] for name in _NEED_A_SPREAD]
            scores.loc[rows.index, "note"] = pooled["note"] or "pooled over this subject's sessions"
    return scores
