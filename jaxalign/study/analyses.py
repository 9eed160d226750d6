"""The analyses of Bakas et al. (2023), as rows for the run folder's tables. No score depends on them."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.stats import multinomial

from jaxalign.adaptive.forms import decoded_together
from jaxalign.config.settings import Study
from jaxalign.errors import InputError
from jaxalign.models.network import channel_weights
from jaxalign.study.cohort import Cohort, generator
from jaxalign.study.pipelines import Pipeline
from jaxalign.study.views import View
from jaxalign.study.workshop import Trained, Workshop
from jaxalign.training.inference import compiled

_MOST_COMPOSITIONS = 2500
_MOST_SUBJECTS, _MOST_TRIALS = 11, 256  # in the plot of latent distributions, and of each subject there

Rows = Iterator[dict[str, Any]]


def compositions(size: int, classes: int) -> np.ndarray:
    """Every way to share `size` trials among the classes."""
    if (count := math.comb(size + classes - 1, classes - 1)) > _MOST_COMPOSITIONS:
        raise InputError(
            f"{size} trials of {classes} classes make {count} contexts, over the limit of {_MOST_COMPOSITIONS}; "
            "lower context."
        )
    cuts = itertools.combinations_with_replacement(range(size + 1), classes - 1)
    return np.array([np.diff([0, *cut, size]) for cut in cuts])


def check(cohort: Cohort, study: Study) -> None:
    """Raise before any training if an analysis cannot be made."""
    if "imbalance" in (study.analyse or ()):
        compositions(study.context, len(cohort.classes))
    if "filters" in (study.analyse or ()) and cohort.ch_names is None:
        raise InputError("the analysis of filters needs channel names; add ch_names to the data.")


def imbalance(shop: Workshop, raw: View, pipeline: Pipeline, trained: list[Trained]) -> Rows:
    """The accuracy on a context that is aligned by itself, for each share of the classes in it.

    The labels choose the contexts. A class with too few trials repeats some.
    """
    cohort, how, adapter = shop.cohort, pipeline.how, shop.learner.predictor.adapter
    shares = compositions(shop.study.context, len(cohort.classes))
    chances = multinomial.pmf(shares, shop.study.context, np.full(shares.shape[1], 1 / shares.shape[1]))
    decode = compiled(lambda *arrays: decoded_together(adapter, how.reference, how.adabn, *arrays))
    everything = np.ones(shop.study.context, bool)
    for one in trained:
        result = shop.result(one.key)
        for (subject, session), trials in cohort.sessions(one.fold.held[~cohort.calibrates[one.fold.held]]).items():
            by_class = [trials[cohort.labels[trials] == label] for label in range(len(cohort.classes))]
            if result.failed or not all(map(len, by_class)):
                continue
            random, variables = generator(one.seed, "contexts", subject, session), shop.learner.variables(result)
            for counts, chance in zip(shares, chances, strict=True):
                context = np.concatenate(
                    [np.resize(random.permutation(of), n) for of, n in zip(by_class, counts, strict=True)]
                )
                found = np.asarray(decode(variables, raw.x[context], everything, np.float32(result.scale)))
                yield {
                    **{"subject": subject, "session": session, "fold": one.fold.name, "seed": one.seed},
                    **{f"n_{name}": count for name, count in zip(cohort.classes, counts, strict=True)},
                    **{"chance": chance, "accuracy": (found.argmax(1) == cohort.labels[context]).mean()},
                }


def filters(shop: Workshop, trained: list[Trained]) -> Rows:
    """Each channel's mean absolute weight in the spatial filters, over all folds. A model without any has no rows."""
    adapter, results = shop.learner.predictor.adapter, [shop.result(one.key) for one in trained]
    each = [
        channel_weights(adapter.inner_params(shop.learner.variables(one)["params"]))
        for one in results
        if not one.failed
    ]
    names = shop.cohort.ch_names or ()
    if each and each[0] is not None and len(each[0]) == len(names):
        for name, weight in zip(names, np.mean(np.array(each), 0), strict=True):
            yield {"channel": name, "weight": float(weight)}


def latent(shop: Workshop, view: View, pipeline: Pipeline, first: Trained) -> Rows:
    """For each normalisation layer of one network, the subjects' Gaussians in the plane of classical scaling."""
    from sklearn.decomposition import PCA

    cohort, result = shop.cohort, shop.result(first.key)
    held = set(cohort.subject[first.fold.held].tolist())
    subjects = sorted(cohort.subjects, key=lambda subject: subject not in held)[:_MOST_SUBJECTS]
    if result.failed or not shop.is_network:
        return
    sessions = [next(iter(cohort.sessions(cohort.of(subject)).values())) for subject in subjects]
    found = [
        shop.learner.predictor.latents(result.variables, view.x, trials, result.scale, pipeline.how.adabn)
        for trials in sessions
    ]
    for depth, layer in enumerate(found[0]):
        each = [one[layer][:: -(-len(one[layer]) // _MOST_TRIALS)] for one in found]
        plane = PCA(2, svd_solver="full").fit(np.concatenate(each))  # for Euclidean distances, the two are the same
        for subject, points in zip(subjects, map(plane.transform, each), strict=True):
            (x, y), ((xx, xy), (_, yy)) = points.mean(0), np.cov(points.T, bias=True)
            names = {
                "depth": depth,
                "layer": layer.removeprefix("network/"),
                "subject": subject,
                "held": subject in held,
            }
            yield names | {"x": x, "y": y, "xx": xx, "xy": xy, "yy": yy}
