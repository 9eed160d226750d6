"""Choices made by a score: of donors and of voters. None reads the label of a trial that it is tested on."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxalign.config.metrics import NUMBER_METRICS
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.pipeline import stages
from jaxalign.pipeline.assembly import Assembly
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.pipeline.predicting import predict
from jaxalign.pipeline.runner import OFFLINE

Rows = list[dict[str, Any]]


class Score(NamedTuple):
    """How well a model did. Scores compare by accuracy, and in a tie by the mean probability of the right class.

    In a regression, they are the mean absolute and the mean squared error, both negated.
    """

    accuracy: float
    confidence: float

    @property
    def shown(self) -> float:
        return np.nan if self == _FAILED else abs(self.accuracy)


_FAILED = Score(-np.inf, -np.inf)  # less than any other


def score_of(labels: np.ndarray, probabilities: np.ndarray, metric: str) -> Score:
    """Under the metric `balanced_accuracy`, every class counts alike in both parts of the score."""
    if not np.isfinite(probabilities).all():
        return _FAILED
    if metric in NUMBER_METRICS:
        errors = probabilities[:, 0] - labels
        return Score(-float(np.abs(errors).mean()), -float(np.mean(errors**2)))
    weights = 1 / np.bincount(labels)[labels] if metric == "balanced_accuracy" else None
    accuracy = np.average(probabilities.argmax(1) == labels, weights=weights)
    confidence = np.average(probabilities[np.arange(len(labels)), labels], weights=weights)
    return Score(round(float(accuracy), 12), float(confidence))  # rounded, so that equal counts tie


def mean_score(scores: Sequence[Score]) -> Score:
    return _FAILED if _FAILED in scores else Score(*np.mean(scores, axis=0))


def ranking(scores: Sequence[Score]) -> list[int]:
    """Positions, the best first. Of equals, the earlier comes first."""
    return sorted(range(len(scores)), key=scores.__getitem__, reverse=True)


TransferScores = dict[tuple[int, str, str], Score]
"""By seed, source and target, the score of the source's individual model on the target."""


def individual_of(pipeline: PipelineSpec) -> PipelineSpec:
    """The base by which its donors are judged. They are chosen before any search, so under its first candidate."""
    base = pipeline.candidate(pipeline.search.first_point).unnamed.base
    return dataclasses.replace(base, donors=None)


def transfer_scores(assembly: Assembly, individual: PipelineSpec, seeds: Sequence[int]) -> TransferScores:
    cohort = assembly.source.cohort
    runs = []
    for seed, source in itertools.product(seeds, cohort.subjects):
        own = cohort.of(source)
        runs.append(stages.Run(Fold(source, own, np.setdiff1d(cohort.kept, own)), seed))
    trained = stages.train(assembly, individual, runs, [OFFLINE], "donor")
    scores = {}
    for one in trained:
        (prediction,) = predict(assembly, individual, [one])
        test = one.fold.test
        for target in cohort.subjects_of(test):
            rows = cohort.subject[test] == target
            score = score_of(cohort.labels[test[rows]], prediction.probabilities[rows], individual.search.choose_by)
            scores[one.job.seed, one.fold.name, target] = score
    return scores


def best_donors(cohort: Cohort, scores: TransferScores, fold: Fold, seed: int, count: int) -> tuple[Fold, Rows]:
    """The fold, cut to the training subjects whose models do best on its other training subjects. Also their table."""
    sources = cohort.subjects_of(fold.train)
    means = [mean_score([scores[seed, source, other] for other in sources if other != source]) for source in sources]
    best = [sources[position] for position in ranking(means)[:count]]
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
    voters = ranking(scores)[:count]
    weights = np.exp([max(scores[voter].accuracy, -1) for voter in voters])
    weights /= weights.sum()
    shares = np.tensordot(weights, np.eye(test.shape[-1])[test[voters].argmax(-1)], 1)
    sound = scores[voters[-1]] != _FAILED and np.isfinite(test[voters]).all()
    return shares if sound else shares * np.nan, dict(zip(voters, weights.tolist(), strict=True))
