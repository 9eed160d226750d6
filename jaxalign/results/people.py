"""Scores for labels that belong to people. A person's windows vote, and each person then counts once."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxalign.config.metrics import CLASS_METRICS, NUMBER_METRICS
from jaxalign.results.metrics import score
from jaxalign.results.numbers import score_numbers
from jaxalign.results.pooling import POOLED_SUBJECTS, Predictions, jackknife_column, widening

DEPENDENCE = math.sqrt(2)
"""By how much a score of cross-validation varies more than one of independent people would.

Each person is tested, and also trains the models that test the others. So a chance likeness of two people with like
labels counts twice: once for each. For a linear model without any effect, that doubles the variance.
"""

ALL_SESSIONS = "all"

_ONE_PREDICTOR = ["pipeline", "seed"]
_ONE_PERSON = [*_ONE_PREDICTOR, "subject"]

Scorer = Callable[[np.ndarray], dict[str, float]]
"""From the places of some people to their scores."""


def are_of_people(scores: pd.DataFrame) -> bool:
    """Whether each row of these scores is one person, with a `label` and what was `predicted`."""
    return isinstance(scores, pd.DataFrame) and "predicted" in scores


def _votes(predictions: pd.DataFrame, classes: list[str]) -> pd.DataFrame:
    """For each person, the mean of the windows' probabilities or numbers."""
    outputs = [f"p_{name}" for name in classes] or ["predicted"]
    by_person = predictions.reindex(columns=[*_ONE_PERSON, "label", *outputs]).groupby(_ONE_PERSON, sort=False)
    votes = by_person[["label"]].first().join(by_person[outputs].mean())
    if classes:
        votes["predicted"] = np.array(classes)[votes[outputs].to_numpy().argmax(1)]
    return votes[list(dict.fromkeys(["label", "predicted", *outputs]))]


def _one_row_a_person(scores: pd.DataFrame) -> pd.DataFrame:
    """A person has failed if any of their sessions has."""
    failed_first = scores.sort_values("status", key=lambda status: status == "ok", kind="stable")
    rows = failed_first.drop_duplicates(_ONE_PERSON).sort_index()
    windows = scores.groupby(_ONE_PERSON)["trials"].transform("sum")
    return rows.assign(session=ALL_SESSIONS, trials=windows, note=rows["note"].mask(rows["status"] == "ok", ""))


def _pseudo_values(scorer: Scorer, metrics: list[str], widths: np.ndarray) -> pd.DataFrame:
    """The jackknife's value of each person. Their mean is the score, and their spread gives its interval."""
    people = np.arange(len(widths))
    of_all = pd.Series(scorer(people))[metrics].astype(float)
    without_each = pd.DataFrame([scorer(np.delete(people, person)) for person in people])[metrics]
    deviations = (len(people) - 1) * (without_each.mean(skipna=False) - without_each)
    widened = DEPENDENCE * deviations.mul(widths, axis=0)
    return of_all + widened - widened.mean()


def _with_scores(rows: pd.DataFrame, classes: list[str]) -> pd.DataFrame:
    """The people of one pipeline and seed. Accuracy and error are each person's own, and the rest are those of all."""
    widths = np.ones(len(rows))
    if classes:
        votes = Predictions.of(rows, classes)
        metrics = list(CLASS_METRICS)
        own = {"accuracy": (votes.labels == votes.predicted).astype(float)}
        has_class = votes.labels[:, None] == np.unique(votes.labels)
        widths = widening(has_class) if has_class.sum(0).min() > 1 else widths * np.nan

        def scorer(people: np.ndarray) -> dict[str, float]:
            return score(*votes.take(people))
    else:
        labels = rows["label"].to_numpy(float)
        predicted = rows["predicted"].to_numpy(float)
        metrics = list(NUMBER_METRICS)
        own = {"mae": np.abs(predicted - labels)}

        def scorer(people: np.ndarray) -> dict[str, float]:
            return score_numbers(labels[people], predicted[people])

    of_all = {name: value for name, value in scorer(np.arange(len(rows))).items() if name not in ("trials", "note")}
    rows = rows.assign(**of_all | own, **{POOLED_SUBJECTS: len(rows)})
    columns = list(map(jackknife_column, metrics))
    rows[columns] = _pseudo_values(scorer, metrics, widths).to_numpy() if len(rows) > 1 else np.nan
    return rows


def scored_by_person(scores: pd.DataFrame, predictions: pd.DataFrame, classes: list[str]) -> pd.DataFrame:
    """From a row for each session to one for each person. A regression has no `classes`."""
    people = _one_row_a_person(scores).join(_votes(predictions, classes), on=_ONE_PERSON)
    is_scored = people["status"] == "ok"
    parts = [_with_scores(rows, classes) for _, rows in people[is_scored].groupby(_ONE_PREDICTOR, sort=False)]
    if not is_scored.all():
        parts.append(people[~is_scored])
    return pd.concat(parts).sort_index().reset_index(drop=True)
