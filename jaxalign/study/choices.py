"""Choices made by a score: hyperparameters, donors and voters. None reads the label of a trial that it is tested on."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxalign.results.files import file_name
from jaxalign.study.protocols import Fold, individual, inner_folds
from jaxalign.study.views import View
from jaxalign.study.workshop import Workshop


def merit(labels: np.ndarray, probabilities: np.ndarray) -> tuple[float, float]:
    """Accuracy, and for ties the mean probability of the right class. A failed model has less than any other."""
    if not np.isfinite(probabilities).all():
        return -1.0, -1.0
    return float((probabilities.argmax(1) == labels).mean()), float(
        probabilities[np.arange(len(labels)), labels].mean()
    )


def ranking(merits: Sequence[Any]) -> list[int]:
    """Positions, the best first. Of equals, the earlier comes first."""
    return sorted(range(len(merits)), key=lambda position: tuple(merits[position]), reverse=True)


def _mean_merit(merits: Sequence[tuple[float, float]]) -> np.ndarray:
    return np.mean(merits, axis=0) if min(merits)[0] >= 0 else np.full(2, -1.0)


def search(
    shop: Workshop, view: View, folds: dict[tuple[str, int], Fold], stage: str
) -> tuple[dict[tuple[str, int], dict[str, Any]], list[dict[str, Any]]]:
    """For each fold and seed, the grid point that does best on inner folds of its pool. Also the grid's table."""
    study, labels = shop.study, shop.cohort.labels
    grid = [
        {"learning_rate": rate, "weight_decay": decay}
        for rate, decay in itertools.product(
            study.search_rate or [study.learning_rate], study.search_decay or [study.weight_decay]
        )
    ]
    if len(grid) == 1 or not shop.is_network:
        return dict.fromkeys(folds, grid[0]), []

    def key(fold: Fold, seed: int, point: dict[str, Any]) -> str:
        return file_name(shop.model, shop.how, stage, "search", fold.name, f"seed {seed}", *point.values())

    inner = {at: inner_folds(shop.cohort, fold, study.search_folds) for at, fold in folds.items()}
    jobs = {
        key(fold, seed, point): shop.job(view, fold, seed, **point)
        for (_, seed), nested in inner.items()
        for fold, point in itertools.product(nested, grid)
    }
    shop.fit(f"{stage} search".strip(), view, jobs)

    chosen, table = {}, []
    for (name, seed), nested in inner.items():
        merits = [
            _mean_merit(
                [
                    merit(labels[f.held], shop.probabilities(view, shop.result(key(f, seed, point)), f.held))
                    for f in nested
                ]
            )
            for point in grid
        ]
        best = chosen[name, seed] = grid[ranking(merits)[0]]
        table += [
            {"fold": name, "seed": seed, **point, "accuracy": np.nan if score < 0 else score, "chosen": point is best}
            for point, (score, _) in zip(grid, merits, strict=True)
        ]
    return chosen, table


def transfer(shop: Workshop, view: View) -> dict[tuple[int, str, str], tuple[float, float]]:
    """The merit of each seed's individual model of each source on each other subject."""
    cohort = shop.cohort
    keys = {
        (seed, fold.name): (file_name(shop.model, shop.how, "donor", fold.name, f"seed {seed}"), fold)
        for seed, fold in itertools.product(shop.seeds, individual(cohort))
    }
    shop.fit("individual", view, {key: shop.job(view, fold, seed) for (seed, _), (key, fold) in keys.items()})
    merits = {}
    for (seed, source), (key, fold) in keys.items():
        probabilities = shop.probabilities(view, shop.result(key), fold.held)
        for target in set(cohort.subjects) - {source}:
            rows = cohort.subject[fold.held] == target
            merits[seed, source, target] = merit(cohort.labels[fold.held[rows]], probabilities[rows])
    return merits


def donors(
    shop: Workshop, merits: dict[tuple[int, str, str], tuple[float, float]], fold: Fold, seed: int, count: int
) -> tuple[Fold, list[dict[str, Any]]]:
    """The fold with its pool cut to the subjects whose models do best on the rest of the pool. Also their table."""
    present = set(shop.cohort.subject[fold.pool].tolist())
    sources = [subject for subject in shop.cohort.subjects if subject in present]
    means = [_mean_merit([merits[seed, source, other] for other in sources if other != source]) for source in sources]
    best = [sources[position] for position in ranking(means)[:count]]
    table = [
        {
            "fold": fold.name,
            "seed": seed,
            "source": source,
            "accuracy": np.nan if mean < 0 else mean,
            "chosen": source in best,
        }
        for source, (mean, _) in zip(sources, means, strict=True)
    ]
    return fold._replace(pool=shop.cohort.of(*best)), table


def vote(
    calibration_labels: np.ndarray, calibration: np.ndarray, test: np.ndarray, count: int
) -> tuple[np.ndarray, dict[int, float]]:
    """The shares of a hard vote by the best models on the calibration trials, each weighted by exp(its accuracy).

    `calibration` and `test` are probabilities `(models, trials, classes)`. Also gives each voter's weight.
    """
    merits = [merit(calibration_labels, probabilities) for probabilities in calibration]
    voters = ranking(merits)[:count]
    weights = np.exp([merits[voter][0] for voter in voters])
    weights /= weights.sum()
    shares = np.tensordot(weights, np.eye(test.shape[-1])[test[voters].argmax(-1)], 1)
    sound = merits[voters[-1]][0] >= 0 and np.isfinite(test[voters]).all()
    return shares if sound else shares * np.nan, dict(zip(voters, weights.tolist(), strict=True))
