"""Choices made by a score: hyperparameters, donors and voters. None reads the label of a trial that it is tested on."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxalign.pipeline.aligned_data import Aligned
from jaxalign.pipeline.cohort import Cohort, Fold, grouped
from jaxalign.pipeline.runner import OFFLINE, ModelRunner, new_job

Rows = list[dict[str, Any]]


class Score(NamedTuple):
    """How well a model did. Scores compare by accuracy, and in a tie by the mean probability of the right class."""

    accuracy: float
    confidence: float

    @property
    def shown(self) -> float:
        return np.nan if self == _FAILED else self.accuracy


_FAILED = Score(-1.0, -1.0)  # less than any other


def score_of(labels: np.ndarray, probabilities: np.ndarray, metric: str) -> Score:
    """Under the metric `balanced_accuracy`, every class counts alike in both parts of the score."""
    if not np.isfinite(probabilities).all():
        return _FAILED
    weights = 1 / np.bincount(labels)[labels] if metric == "balanced_accuracy" else None
    accuracy = np.average(probabilities.argmax(1) == labels, weights=weights)
    confidence = np.average(probabilities[np.arange(len(labels)), labels], weights=weights)
    return Score(round(float(accuracy), 12), float(confidence))  # rounded, so that equal counts tie


def _mean_score(scores: Sequence[Score]) -> Score:
    return _FAILED if _FAILED in scores else Score(*np.mean(scores, axis=0))


def _ranking(scores: Sequence[Score]) -> list[int]:
    """Positions, the best first. Of equals, the earlier comes first."""
    return sorted(range(len(scores)), key=scores.__getitem__, reverse=True)


def inner_folds(cohort: Cohort, fold: Fold, count: int) -> list[Fold]:
    """Folds inside the training trials: over their subjects, else their sessions, else stretches of the one session."""
    units = list(grouped(fold.train, cohort.subject).values())
    if len(units) == 1:
        units = list(cohort.sessions(fold.train).values())
    if len(units) == 1:
        units = cohort.stretches(fold.train, count)
    folds = []
    for number in range(min(count, len(units))):
        test = np.sort(np.concatenate(units[number::count]))
        folds.append(Fold(f"{fold.name} inner {number}", np.setdiff1d(fold.train, test), test, fold.identity))
    return folds


def search(
    runner: ModelRunner, data: Aligned, folds: Sequence[tuple[Fold, int]], stage: str
) -> tuple[list[dict[str, Any]], Rows]:
    """For each fold and seed, the grid point that does best on its inner folds. Also the grid's table."""
    study = runner.study
    if "search_rate" in runner.model.ignored_settings or not (study.search_rate or study.search_decay):
        return [{}] * len(folds), []
    grid = list(
        itertools.product(study.search_rate or [study.learning_rate], study.search_decay or [study.weight_decay])
    )

    def chosen(rate: float | None, decay: float) -> dict[str, Any]:
        return {"learning_rate": rate, "weight_decay": decay if study.search_decay else None}

    if len(grid) == 1:
        return [chosen(*grid[0])] * len(folds), []
    jobs, keys = {}, dict[tuple[int, Any], list[str]]()
    for place, (fold, seed) in enumerate(folds):
        for inner, point in itertools.product(inner_folds(runner.cohort, fold, study.search_folds), grid):
            key = runner.key(inner, stage, "search", inner.name, f"seed {seed}", *point)
            jobs[key] = new_job(runner.model, data, inner, seed, **chosen(*point))
            keys.setdefault((place, point), []).append(key)
    scores = {
        one.key: score_of(runner.cohort.labels[one.fold.test], runner.offline_probabilities(data, one), study.choose_by)
        for one in runner.fit(f"{stage} search".strip(), data, jobs, [OFFLINE])
    }

    best_points, table = [], []
    for place, (fold, seed) in enumerate(folds):
        means = [_mean_score([scores[key] for key in keys[place, point]]) for point in grid]
        best = grid[_ranking(means)[0]]
        best_points.append(chosen(*best))
        for point, mean in zip(grid, means, strict=True):
            row = {"fold": fold.name, "seed": seed, "learning_rate": point[0], "weight_decay": point[1]}
            table.append(row | {"accuracy": mean.shown, "chosen": point == best})
    return best_points, table


TransferScores = dict[tuple[int, str, str], Score]
"""By seed, source and target, the score of the source's individual model on the target."""


def transfer_scores(runner: ModelRunner, data: Aligned) -> TransferScores:
    cohort, jobs = runner.cohort, {}
    for seed, source in itertools.product(range(runner.model.seeds), cohort.subjects):
        fold = Fold(source, cohort.of(source), np.setdiff1d(cohort.kept, cohort.of(source)))
        jobs[runner.key(fold, "donor", source, f"seed {seed}")] = new_job(runner.model, data, fold, seed)
    scores = {}
    for one in runner.fit("individual", data, jobs, [OFFLINE]):
        test, probabilities = one.fold.test, runner.offline_probabilities(data, one)
        for target in cohort.subjects_of(test):
            rows = cohort.subject[test] == target
            score = score_of(cohort.labels[test[rows]], probabilities[rows], runner.study.choose_by)
            scores[one.job.seed, one.fold.name, target] = score
    return scores


def best_donors(cohort: Cohort, scores: TransferScores, fold: Fold, seed: int, count: int) -> tuple[Fold, Rows]:
    """The fold, cut to the training subjects whose models do best on its other training subjects. Also their table."""
    sources = cohort.subjects_of(fold.train)
    means = [_mean_score([scores[seed, source, other] for other in sources if other != source]) for source in sources]
    best = [sources[position] for position in _ranking(means)[:count]]
    table = [
        {"fold": fold.name, "seed": seed, "source": source, "accuracy": mean.shown, "chosen": source in best}
        for source, mean in zip(sources, means, strict=True)
    ]
    return fold._replace(train=cohort.of(*best)), table


def vote(
    calibration_labels: np.ndarray, calibration: np.ndarray, test: np.ndarray, count: int, metric: str
) -> tuple[np.ndarray, dict[int, float]]:
    """The shares of a hard vote by the best models on the calibration trials, each weighted by exp(its accuracy).

    `calibration` and `test` are probabilities `(models, trials, classes)`. Also gives each voter's weight.
    """
    scores = [score_of(calibration_labels, probabilities, metric) for probabilities in calibration]
    voters = _ranking(scores)[:count]
    weights = np.exp([scores[voter].accuracy for voter in voters])
    weights /= weights.sum()
    shares = np.tensordot(weights, np.eye(test.shape[-1])[test[voters].argmax(-1)], 1)
    sound = scores[voters[-1]] != _FAILED and np.isfinite(test[voters]).all()
    return shares if sound else shares * np.nan, dict(zip(voters, weights.tolist(), strict=True))
