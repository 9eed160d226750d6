"""Where on the scalp a model's spatial filters take their signal from. No score depends on it."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxalign.config.pipeline import PipelineSpec
from jaxalign.linalg.covariances import covariance
from jaxalign.models.network import spatial_filters
from jaxalign.pipeline.aligned_data import AlignedData
from jaxalign.pipeline.assembly import Assembly
from jaxalign.pipeline.runner import TrainedFold
from jaxalign.pipeline.stages import by_candidate

_EMPTY = 1e-6  # a direction with less than this share of the strongest one's power holds only rounding errors
_TRIALS_AT_ONCE = 256

_covariances = functools.partial(covariance, centre=True)


def _passing_signal(filters: np.ndarray, mean_covariance: np.ndarray) -> np.ndarray:
    """Without the filters that lie in a direction without signal, as an average reference or a flat channel leaves.

    Such a filter passes only rounding errors, whose pattern and contrast mean nothing.
    """
    power, directions = np.linalg.eigh(mean_covariance)
    in_empty = ((filters @ directions[:, power < _EMPTY * power[-1]]) ** 2).sum(1)
    passes = in_empty <= 0.99 * (filters**2).sum(1)
    return filters[passes] if passes.any() else filters


def _evoked_covariance(data: AlignedData, by_class: list[np.ndarray]) -> np.ndarray:
    """The covariance of the channels that comes from the differences between the classes' mean trials."""
    means = []
    for trials in by_class:
        batches = (trials[start : start + _TRIALS_AT_ONCE] for start in range(0, len(trials), _TRIALS_AT_ONCE))
        means.append(np.sum([data.x[batch].sum(0, float) for batch in batches], 0) / len(trials))
    counts = np.array([len(trials) for trials in by_class])
    differences = means - np.average(means, 0, counts)
    differences -= differences.mean(-1, keepdims=True)  # as the trials' covariances are centred
    return np.average(differences @ differences.mT, 0, counts) / differences.shape[-1]


def _contrast(filters: np.ndarray, class_covariances: np.ndarray, evoked: np.ndarray, by_chance: float) -> np.ndarray:
    """How much each filter's output differs between the classes, in its power and in its mean over trials.

    The two terms weigh as they do in the Kullback-Leibler divergence of two Gaussians.
    `by_chance` is the share of the power by which the means of random classes would differ.
    """
    power = np.maximum(np.einsum("fc,kcd,fd->kf", filters, class_covariances, filters), np.finfo(float).tiny)
    evoked_share = np.einsum("fc,cd,fd->f", filters, evoked, filters) / power.mean(0)
    return np.log(power).var(0) + 2 * np.maximum(evoked_share - by_chance, 0)


def _pattern(filters: np.ndarray, mean_covariance: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    """The mean absolute pattern of the filters, each at unit length (Haufe et al., 2014).

    Most filters pass only noise, so each counts by its contrast.
    """
    patterns = filters @ mean_covariance
    lengths = np.linalg.norm(patterns, axis=1, keepdims=True)
    return np.average(np.abs(patterns / np.where(lengths > 0, lengths, 1)), 0, contrast if contrast.any() else None)


def _maps_of_fold(
    filters: np.ndarray, data: AlignedData, trials: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's weight in the filters, and in their patterns on these training trials."""
    members = [labels == label for label in np.unique(labels)]
    each = data.summaries_of(trials, _covariances, "covariances")
    class_covariances = np.array([each[rows].mean(0, float) for rows in members])
    passing = _passing_signal(filters, class_covariances.mean(0))
    evoked = _evoked_covariance(data, [trials[rows] for rows in members])
    contrast = _contrast(passing, class_covariances, evoked, by_chance=(len(members) - 1) / len(trials))
    return np.abs(passing).mean(0), _pattern(passing, class_covariances.mean(0), contrast)


def _filters_of(trained: TrainedFold) -> Any:
    fitted = trained.fitted()
    if fitted is None:
        return None
    return spatial_filters(fitted.predictor.adapter.inner_params(fitted.variables["params"]))


def filters(assembly: Assembly, pipeline: PipelineSpec, trained: list[TrainedFold]) -> Iterator[dict[str, Any]]:
    """Each channel's mean absolute weight in the spatial filters and in their patterns, over all folds.

    A pattern is a filter times the covariance of the fold's aligned training trials.
    A model without spatial filters has no rows, and nor has a user's alignment, whose channels may be any mixtures.
    `cholesky` whitens inside the network, so the covariance that its filters meet is not known, and it has no patterns.
    """
    if pipeline.alignment.method.is_own or not assembly.runner(pipeline).model.storable:
        return
    cohort = assembly.source.cohort
    names = cohort.ch_names or ()
    maps = []
    for candidate, places in by_candidate(pipeline, trained).items():
        data = assembly.data(candidate.input)
        for one in (trained[place] for place in places):
            found = _filters_of(one)
            if found is not None and found.shape[1] == len(names):
                trials = one.fold.train
                aligned = data.for_fold(one.fold)
                maps.append(_maps_of_fold(np.asarray(found, float), aligned, trials, cohort.labels[trials]))
    if maps:
        for name, weight, pattern in zip(names, *np.mean(maps, 0), strict=True):
            yield {
                "channel": name,
                "weight": float(weight),
                "pattern": np.nan if pipeline.alignment.cholesky else float(pattern),
            }
