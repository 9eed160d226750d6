"""The stages of one model under one alignment method: training, fine-tuning, prediction and voting."""

import dataclasses
import itertools

import numpy as np

from jaxalign.results.files import file_name
from jaxalign.study import analyses, choices, streams
from jaxalign.study.ledger import Ledger, uncertainty
from jaxalign.study.pipelines import Pipeline
from jaxalign.study.protocols import Fold, split
from jaxalign.study.views import View
from jaxalign.study.workshop import Trained, Workshop
from jaxalign.training.jobs import Job


def _fit(shop: Workshop, view: View, ledger: Ledger, pipeline: Pipeline, jobs: dict[str, Job]) -> None:
    stage = pipeline.name.removeprefix(f"{shop.model} {shop.how}").strip(" -")
    shop.fit(stage, view, jobs, pipeline.finetune)
    for key, job in jobs.items():
        ledger.curve(shop.result(key).curve, **pipeline.columns, fold=job.name, seed=job.seed)


def train(shop: Workshop, view: View, ledger: Ledger, folds: list[Fold]) -> None:
    """The networks that this workshop's pipelines share, for each number of donors."""
    merits = choices.transfer(shop, view) if shop.study.donors != ("all",) else {}
    for count in shop.study.donors:
        pipeline = Pipeline(shop.model, shop.how, count)
        stage = pipeline.variant.removeprefix("plain")
        chosen = {}
        for seed, fold in itertools.product(shop.seeds, folds):
            chosen[fold.name, seed], table = (
                choices.donors(shop, merits, fold, seed, count) if isinstance(count, int) else (fold, [])
            )
            ledger.note("donors", table, **pipeline.columns)
        points, table = choices.search(shop, view, chosen, stage)
        ledger.note("search", table, **pipeline.columns)
        trained = shop.trained[pipeline] = [
            Trained(file_name(shop.model, shop.how, stage, name, f"seed {seed}"), fold, seed, points[name, seed])
            for (name, seed), fold in chosen.items()
        ]
        jobs = {one.key: shop.job(view, one.fold, one.seed, **one.hyperparameters) for one in trained}
        _fit(shop, view, ledger, pipeline, jobs)
        if "filters" in (shop.study.analyse or ()) and shop.plan is None:
            ledger.note("filters", analyses.filters(shop, trained), **pipeline.columns)


def fine_tune(shop: Workshop, view: View, ledger: Ledger, pipeline: Pipeline) -> None:
    """A network for each of the target's calibrations, trained further on it, and on those of the training subjects."""
    cohort, study, jobs, tuned = shop.cohort, shop.study, {}, []
    for one in shop.trained[Pipeline(shop.model, shop.how, pipeline.donors)]:
        base, sources = shop.result(one.key), one.fold.pool[cohort.calibrates[one.fold.pool]]
        for unit, held in cohort.calibrations(one.fold.held).items():
            name = " ".join(map(repr, unit))
            key = file_name(shop.model, pipeline.how, pipeline.variant, *unit, f"seed {one.seed}")
            tuned.append(one._replace(key=one.key if base.failed else key, fold=one.fold._replace(held=held)))
            if not base.failed:
                both = study.finetune_on == "both"
                kept, validation = split(cohort, sources, study.validation, one.seed, name) if both else (held[:0],) * 2
                trials = np.concatenate([kept, held[cohort.calibrates[held]]])
                jobs[key] = Job(
                    name, trials, validation, one.seed, base.scale, start=base.variables, **one.hyperparameters
                )
    if jobs:
        _fit(shop, view, ledger, pipeline, jobs)
    shop.trained[pipeline] = tuned


def _vote(shop: Workshop, ledger: Ledger, pipeline: Pipeline, seed: int, singles: dict[str, np.ndarray]) -> None:
    cohort = shop.cohort
    for unit, trials in cohort.calibrations(cohort.kept).items():
        sources = [source for source in singles if source != unit[0]]
        found, first = np.array([singles[source][trials] for source in sources]), cohort.calibrates[trials]
        shares, weights = choices.vote(cohort.labels[trials[first]], found[:, first], found[:, ~first], pipeline.voters)
        ledger.predicted(pipeline, seed, trials[~first], shares)
        rows = ({"source": sources[voter], "weight": weight} for voter, weight in weights.items())
        ledger.note("voters", rows, **pipeline.columns, subject=unit[0], session="".join(unit[1:]), seed=seed)


def _at_once(shop: Workshop, view: View, pipeline: Pipeline, one: Trained) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    result, count = shop.result(one.key), shop.study.mc_dropout * shop.is_network
    draws = [None, *range(one.seed * count, (one.seed + 1) * count)]
    found = [shop.probabilities(view, result, one.fold.held, pipeline.how, draw) for draw in draws]
    return found[0], uncertainty(np.array(found[1:])) if count else {}


def predict(shop: Workshop, view: View, ledger: Ledger, pipeline: Pipeline) -> None:
    """Enter the pipeline's predictions, and those of the ensembles over it. An adaptive one takes the raw view."""
    study, individual = shop.study, shop.study.protocol == "individual"
    for seed in shop.seeds:
        trained, singles = [one for one in shop.trained[pipeline.fitted] if one.seed == seed], {}
        if pipeline.how.timing == "adaptive":
            found = streams.streamed(shop, view, pipeline, trained)
        else:
            found = [_at_once(shop, view, pipeline, one) for one in trained]
        for (key, fold, _, _), (probabilities, more) in zip(trained, found, strict=True):
            names = {"fold": fold.name, "source": fold.name * individual, "weights": f"weights/{key}"}
            ledger.predicted(pipeline, seed, fold.held, probabilities, more, **names)
            if study.ensemble:
                singles[fold.name] = np.full((len(view.x), probabilities.shape[1]), np.nan)
                singles[fold.name][fold.held] = probabilities
        for voters in study.ensemble or ():
            _vote(shop, ledger, dataclasses.replace(pipeline, voters=voters), seed, singles)
