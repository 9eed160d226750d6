"""Whether pipelines predict the labels of people better than chance, by permuting those labels."""

import numpy as np
import pandas as pd

from jaxalign.config.metrics import TRAINING_MEAN
from jaxalign.errors import InputError
from jaxalign.report.statistics import holm, predicts_numbers
from jaxalign.results.people import DEPENDENCE, are_of_people

PERMUTATIONS = 9_999
_AT_ONCE = 1_000_000  # people times permutations
_TIE = 1e-12
_COLUMNS = ["dataset", "pipeline", "subjects", "metric", "score", "chance", "p", "p_if_perfect"]


def _strata(folds: np.ndarray) -> np.ndarray:
    """The people whose labels change places: those of one fold, or everybody if folds mostly hold one person."""
    numbers = pd.factorize(folds)[0]
    return numbers if len(numbers) >= 2 * (numbers.max() + 1) else np.zeros_like(numbers)


def _terms(labels: np.ndarray, predicted: np.ndarray, of_numbers: bool) -> tuple[np.ndarray, np.ndarray]:
    """Two arrays with a row for each person, whose products add up to the score, in the mean over the seeds.

    `predicted` has a column for each seed. The score is the correlation, or the balanced accuracy.
    """
    if of_numbers:
        centred = [values - values.mean(0) for values in (labels[:, None].astype(float), predicted.astype(float))]
        truth, guesses = (values / np.maximum(np.linalg.norm(values, axis=0), _TIE) for values in centred)
        return truth, guesses.mean(1, keepdims=True)
    classes = np.unique(labels)
    is_of_class = labels[:, None] == classes
    return is_of_class / is_of_class.sum(0) / len(classes), (predicted[..., None] == classes).mean(1)


def _permuted_scores(truth: np.ndarray, guesses: np.ndarray, strata: np.ndarray) -> np.ndarray:
    random = np.random.default_rng(0)
    by_stratum = np.argsort(strata, kind="stable")
    step = max(_AT_ONCE // truth.size, 1)
    scores = []
    for start in range(0, PERMUTATIONS, step):
        count = min(step, PERMUTATIONS - start)
        orders = np.argsort(strata + random.random((count, len(strata))), axis=1)
        scores.append(np.einsum("pnk,nk->p", truth[orders], guesses[by_stratum]))
    return np.concatenate(scores)


def _against_permutations(people: pd.DataFrame, predicted: np.ndarray, of_numbers: bool) -> dict[str, float]:
    truth, guesses = _terms(people["label"].to_numpy(), predicted, of_numbers)
    score = float((truth * guesses).sum())
    permuted = _permuted_scores(truth, guesses, _strata(people["fold"].to_numpy()))
    chance = permuted.mean()
    as_cross_validated = chance + DEPENDENCE * (permuted - chance)
    p = (1 + np.sum(as_cross_validated >= score - _TIE)) / (1 + PERMUTATIONS)
    return {"score": score, "chance": chance, "p": p}


def _tested(rows: pd.DataFrame, of_numbers: bool) -> dict[str, object]:
    """One pipeline, on the people for whom all its seeds have a prediction."""
    predicted = rows.pivot(index="subject", columns="seed", values="predicted").dropna()
    people = rows.drop_duplicates("subject").set_index("subject").loc[predicted.index]
    return {
        "subjects": len(people),
        "metric": "correlation" if of_numbers else "balanced_accuracy",
        **_against_permutations(people, predicted.to_numpy(), of_numbers),
        "p_if_perfect": _against_permutations(people, people[["label"]].to_numpy(), of_numbers)["p"],
    }


def chance_test(scores: pd.DataFrame) -> pd.DataFrame:
    """Test whether each pipeline predicts the labels of people better than chance.

    The labels are permuted among the people of each fold, and the predictions stay as they are.
    The spread of those scores is widened by the root of 2, since each person also trains the models of the other folds.

    Args:
        scores: From `run_study` or `read_scores`, of a study in which each subject has one label.

    Returns:
        A row per dataset and pipeline, with its `score` over people, the mean under permutation as `chance`, the
        one-tailed `p`, and `p_holm`, which is corrected over that dataset's rows. The `metric` is the balanced
        accuracy, or in a regression the correlation. `p_if_perfect` is the `p` of predicting every label exactly, so
        it shows whether these people are enough for any result to pass.

    Raises:
        InputError: If the scores are not those of people.

    Examples:
        >>> import jaxalign
        >>> settings = dict(subjects="1-6", channels="P1,Pz,P2,POz", model="tangent-lr", progress=False)
        >>> scores = jaxalign.run_study("simulated", label="group", **settings)
        >>> jaxalign.report.chance_test(scores)[["pipeline", "subjects"]].values.tolist()
        [['tangent-lr none', 6]]
    """
    if not are_of_people(scores):
        raise InputError("expected the scores of a study with one label a subject; for trials, use chance_bounds.")
    scored = scores[(scores["status"] == "ok") & (scores["model"] != TRAINING_MEAN)]
    rows = [
        {"dataset": dataset, "pipeline": pipeline, **_tested(own, predicts_numbers(scores))}
        for (dataset, pipeline), own in scored.groupby(["dataset", "pipeline"], sort=False)
    ]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return table.assign(p_holm=table.groupby("dataset")["p"].transform(lambda p: holm(p.to_numpy())))
