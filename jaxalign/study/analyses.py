"""The dispersion between subjects, and the analyses of Bakas et al. (2023). No score depends on them."""

import itertools
import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist
from scipy.stats import multinomial

from jaxalign.config.pipeline import PipelineSpec
from jaxalign.errors import InputError
from jaxalign.pipeline.aligned_data import AlignedData
from jaxalign.pipeline.assembly import Assembly
from jaxalign.pipeline.cohort import Cohort, grouped
from jaxalign.pipeline.runner import TrainedFold
from jaxalign.runtime.seeds import generator

_MOST_COMPOSITIONS = 2500
_MOST_SUBJECTS = 11  # in the plot of latent distributions
_MOST_TRIALS = 256  # of each subject there

Rows = Iterator[dict[str, Any]]


def dispersion(data: AlignedData, cohort: Cohort, trials: np.ndarray) -> dict[str, float]:
    """The mean Frobenius distance between subjects' mean covariances, also as a share of their mean norm."""
    by_subject = grouped(trials, cohort.subject).values()
    means = np.array([data.covariances_of(own).mean(0, float).ravel() for own in by_subject])
    distance = float(pdist(means).mean()) if len(means) > 1 else np.nan
    return {"dispersion": distance, "relative_dispersion": distance / (np.linalg.norm(means, axis=1).mean() or np.nan)}


def compositions(size: int, classes: int) -> np.ndarray:
    """Every way to share `size` trials among the classes."""
    count = math.comb(size + classes - 1, classes - 1)
    if count > _MOST_COMPOSITIONS:
        raise InputError(
            f"{size} trials of {classes} classes make {count} contexts, over the limit of {_MOST_COMPOSITIONS}; "
            "lower context."
        )
    cuts = itertools.combinations_with_replacement(range(size + 1), classes - 1)
    return np.array([np.diff([0, *cut, size]) for cut in cuts])


def check(asked: Collection[str], context: int, assembly: Assembly) -> list[str]:
    """Raise before any training if an analysis cannot be made. Gives notes of the models that sit one out."""
    cohort = assembly.source.cohort
    if cohort.predicts_numbers and {"imbalance", "filters"} & set(asked):
        raise InputError("the analyses of imbalance and of filters need classes; leave them out of a regression.")
    if "imbalance" in asked:
        compositions(context, len(cohort.classes))
    if "filters" in asked and cohort.ch_names is None:
        raise InputError("the analysis of filters needs channel names; add ch_names to the data.")
    notes = []
    for runner in assembly.runners:
        model = runner.model
        alignment = model.setup.pipeline.alignment
        if asked and not model.storable:
            notes.append(f"The analyses leave out {model.method}, since they need stored weights.")
        elif "latent" in asked and "gradients" not in model.abilities:
            notes.append(
                f"Left out for {model.method}, since it needs a network: the analysis of latent distributions."
            )
        if "filters" in asked and alignment.method.is_own:
            notes.append(
                f"The scalp maps leave out the alignment {alignment.method}, since its channels need not lie at the "
                "electrodes."
            )
        elif "filters" in asked and alignment.cholesky:
            notes.append("Under cholesky, the scalp maps show filters but no patterns, since it whitens each batch.")
    return list(dict.fromkeys(notes))


def has_imbalance(assembly: Assembly, spec: PipelineSpec) -> bool:
    """Class confusion is left out, since its weights have seen the whole session."""
    return spec.alignment.is_offline and not spec.alignment.mcc and assembly.runner(spec).model.storable


def has_latent(assembly: Assembly, spec: PipelineSpec) -> bool:
    return spec.alignment.is_offline and "gradients" in assembly.runner(spec).model.abilities


def imbalance(assembly: Assembly, spec: PipelineSpec, trained: list[TrainedFold], size: int) -> Rows:
    """The plain and the balanced accuracy on a context that is aligned by itself, for each share of the classes in it.

    The labels choose the contexts. A class with too few trials repeats some.
    """
    cohort = assembly.source.cohort
    raw = assembly.source.unaligned().x
    shares = compositions(size, len(cohort.classes))
    chances = multinomial.pmf(shares, size, np.full(len(cohort.classes), 1 / len(cohort.classes)))
    for one in trained:
        pipeline = one.fitted(spec.alignment.adabn)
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


def latent(assembly: Assembly, spec: PipelineSpec, trained: TrainedFold) -> Rows:
    """For each normalisation layer of one network, the subjects' Gaussians in the plane of classical scaling."""
    from sklearn.decomposition import PCA

    cohort = assembly.source.cohort
    pipeline = trained.fitted()
    x = assembly.data(spec.candidate(trained.point).input).for_fold(trained.fold).x
    if pipeline is None:
        return
    held = cohort.subjects_of(trained.fold.test)
    others = cohort.subjects_of(trained.fold.train) if spec.alignment.method.is_own else cohort.subjects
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
            (centre_x, centre_y) = points.mean(0)
            ((xx, xy), (_, yy)) = np.cov(points.T, bias=True)
            names = {"depth": depth, "layer": layer.removeprefix("network/"), "subject": subject}
            yield names | {"held": subject in held, "x": centre_x, "y": centre_y, "xx": xx, "xy": xy, "yy": yy}
