"""The dispersion between subjects, and the analyses of Bakas et al. (2023). No score depends on them."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist
from scipy.stats import multinomial

from jaxalign.config.pipelines import PipelineSpec
from jaxalign.config.settings import Study
from jaxalign.errors import InputError
from jaxalign.linalg.covariances import covariance
from jaxalign.models.network import spatial_filters
from jaxalign.pipeline.aligned_data import Aligned, AlignedData
from jaxalign.pipeline.assembly import Assembly
from jaxalign.pipeline.cohort import Cohort, generator, grouped
from jaxalign.pipeline.runner import ModelRunner, TrainedFold

_MOST_COMPOSITIONS = 2500
_MOST_SUBJECTS, _MOST_TRIALS = 11, 256  # in the plot of latent distributions, and of each subject there

_covariances = functools.partial(covariance, centre=True)

_EMPTY = 1e-6  # a direction with less than this share of the strongest one's power holds only rounding errors

Rows = Iterator[dict[str, Any]]


def dispersion(data: AlignedData, cohort: Cohort, trials: np.ndarray) -> dict[str, float]:
    """The mean Frobenius distance between subjects' mean covariances, also as a share of their mean norm."""
    by_subject = grouped(trials, cohort.subject).values()
    means = np.array([data.covariances_of(own).mean(0, float).ravel() for own in by_subject])
    distance = float(pdist(means).mean()) if len(means) > 1 else np.nan
    return {"dispersion": distance, "relative_dispersion": distance / (np.linalg.norm(means, axis=1).mean() or np.nan)}


def compositions(size: int, classes: int) -> np.ndarray:
    """Every way to share `size` trials among the classes."""
    if (count := math.comb(size + classes - 1, classes - 1)) > _MOST_COMPOSITIONS:
        raise InputError(
            f"{size} trials of {classes} classes make {count} contexts, over the limit of {_MOST_COMPOSITIONS}; "
            "lower context."
        )
    cuts = itertools.combinations_with_replacement(range(size + 1), classes - 1)
    return np.array([np.diff([0, *cut, size]) for cut in cuts])


def check(cohort: Cohort, study: Study, assembly: Assembly) -> list[str]:
    """Raise before any training if an analysis cannot be made. Gives notes of the models that sit one out."""
    asked, notes = study.analyse or (), []
    if "imbalance" in asked:
        compositions(study.context, len(cohort.classes))
    if "filters" in asked and cohort.ch_names is None:
        raise InputError("the analysis of filters needs channel names; add ch_names to the data.")
    for (plugin, _), runner in assembly.runners.items():
        if asked and not runner.model.storable:
            notes.append(f"The analyses leave out {plugin}, since they need stored weights.")
        elif "latent" in asked and "gradients" not in runner.model.abilities:
            notes.append(f"Left out for {plugin}, since it needs a network: the analysis of latent distributions.")
    return list(dict.fromkeys(notes))


def has_imbalance(spec: PipelineSpec, runner: ModelRunner) -> bool:
    """Class confusion is left out, since its weights have seen the whole session."""
    return spec.alignment.timing == "offline" and not spec.alignment.mcc and runner.model.storable


def imbalance(runner: ModelRunner, spec: PipelineSpec, trained: list[TrainedFold]) -> Rows:
    """The plain and the balanced accuracy on a context that is aligned by itself, for each share of the classes in it.

    The labels choose the contexts. A class with too few trials repeats some.
    """
    cohort, size, raw = runner.cohort, runner.study.context, runner.source.unaligned().x
    shares = compositions(size, len(cohort.classes))
    chances = multinomial.pmf(shares, size, np.full(len(cohort.classes), 1 / len(cohort.classes)))
    for one in trained:
        pipeline = runner.pipeline(one, spec.alignment.adabn)
        for (subject, session), trials in cohort.sessions(cohort.scored(one.fold.test)).items():
            by_class = [trials[cohort.labels[trials] == label] for label in range(len(cohort.classes))]
            if pipeline is None or not all(map(len, by_class)):
                continue
            random = generator(one.job.seed, "contexts", subject, session)
            names = {"subject": subject, "session": session, "fold": one.fold.name, "seed": one.job.seed}
            for counts, chance in zip(shares, chances, strict=True):
                drawn = [np.resize(random.permutation(own), count) for own, count in zip(by_class, counts, strict=True)]
                context = np.concatenate(drawn)
                right = pipeline.predict_context(raw[context]).argmax(1) == cohort.labels[context]
                sizes = {f"n_{name}": count for name, count in zip(cohort.classes, counts, strict=True)}
                recalls = [right[cohort.labels[context] == label].mean() for label in np.flatnonzero(counts)]
                yield (
                    names | sizes | {"chance": chance, "accuracy": right.mean(), "balanced_accuracy": np.mean(recalls)}
                )


def _passing_signal(filters: np.ndarray, mean_covariance: np.ndarray) -> np.ndarray:
    """Without the filters that lie in a direction without signal, as an average reference or a flat channel leaves.

    Such a filter passes only rounding errors, whose pattern and contrast mean nothing.
    """
    power, directions = np.linalg.eigh(mean_covariance)
    in_empty = ((filters @ directions[:, power < _EMPTY * power[-1]]) ** 2).sum(1)
    passes = in_empty <= 0.99 * (filters**2).sum(1)
    return filters[passes] if passes.any() else filters


def _pattern(filters: np.ndarray, class_covariances: np.ndarray) -> np.ndarray:
    """The mean absolute pattern of the filters, each at unit length (Haufe et al., 2014).

    Most filters pass only noise. So each counts by the variance of its logarithmic power between the classes.
    """
    patterns = filters @ class_covariances.mean(0)
    lengths = np.linalg.norm(patterns, axis=1, keepdims=True)
    power = np.einsum("fc,kcd,fd->kf", filters, class_covariances, filters)
    contrast = np.log(np.maximum(power, np.finfo(float).tiny)).var(0)
    return np.average(np.abs(patterns / np.where(lengths > 0, lengths, 1)), 0, contrast if contrast.any() else None)


def filters(runner: ModelRunner, data: Aligned, trained: list[TrainedFold]) -> Rows:
    """Each channel's mean absolute weight in the spatial filters and in their patterns, over all folds.

    A pattern is a filter times the covariance of the fold's aligned training trials.
    A model without spatial filters has no rows.
    """
    adapter, names, weights, patterns = runner.model.predictor.adapter, runner.cohort.ch_names or (), [], []
    for one in trained:
        pipeline = runner.pipeline(one)
        found = None if pipeline is None else spatial_filters(adapter.inner_params(pipeline.variables["params"]))
        if found is not None and found.shape[1] == len(names):
            each = data.for_fold(one.fold).summaries_of(one.fold.train, _covariances, "covariances")
            labels = runner.cohort.labels[one.fold.train]
            by_class = np.array([each[labels == label].mean(0, float) for label in np.unique(labels)])
            passing = _passing_signal(np.asarray(found, float), by_class.mean(0))
            weights.append(np.abs(passing).mean(0))
            patterns.append(_pattern(passing, by_class))
    if weights:
        for name, weight, pattern in zip(names, np.mean(weights, 0), np.mean(patterns, 0), strict=True):
            yield {"channel": name, "weight": float(weight), "pattern": float(pattern)}


def latent(runner: ModelRunner, data: Aligned, spec: PipelineSpec, trained: TrainedFold) -> Rows:
    """For each normalisation layer of one network, the subjects' Gaussians in the plane of classical scaling."""
    from sklearn.decomposition import PCA

    cohort, pipeline, x = runner.cohort, runner.pipeline(trained), data.for_fold(trained.fold).x
    if pipeline is None:
        return
    held = cohort.subjects_of(trained.fold.test)
    others = cohort.subjects if spec.alignment.reference.built_in else cohort.subjects_of(trained.fold.train)
    subjects = list(dict.fromkeys([*held, *others]))[:_MOST_SUBJECTS]
    first_sessions = [next(iter(cohort.sessions(cohort.of(subject)).values())) for subject in subjects]
    features = [
        pipeline.predictor.latents(pipeline.variables, x, trials, pipeline.scale, spec.alignment.adabn)
        for trials in first_sessions
    ]
    for depth, layer in enumerate(features[0]):
        thinned = [one[layer][:: math.ceil(len(one[layer]) / _MOST_TRIALS)] for one in features]
        plane = PCA(2, svd_solver="full").fit(np.concatenate(thinned))  # for Euclidean distances, the two are the same
        for subject, points in zip(subjects, map(plane.transform, thinned), strict=True):
            (centre_x, centre_y), ((xx, xy), (_, yy)) = points.mean(0), np.cov(points.T, bias=True)
            names = {"depth": depth, "layer": layer.removeprefix("network/"), "subject": subject}
            yield names | {"held": subject in held, "x": centre_x, "y": centre_y, "xx": xx, "xy": xy, "yy": yy}
