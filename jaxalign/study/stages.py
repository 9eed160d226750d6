"""The stages of one model under one alignment method: training, fine-tuning, prediction and voting."""

import dataclasses
import itertools
from typing import Any, NamedTuple

import numpy as np

from jaxalign.results.files import file_name
from jaxalign.study import choices
from jaxalign.study.ledger import Ledger
from jaxalign.study.pipelines import Pipeline
from jaxalign.study.protocols import Fold, split
from jaxalign.study.views import View
from jaxalign.study.workshop import Workshop
from jaxalign.training.jobs import Job


class Trained(NamedTuple):
    key: str
    fold: Fold
    seed: int
    hyperparameters: dict[str, Any]


def _fit(shop: Workshop, view: View, ledger: Ledger, pipeline: Pipeline, jobs: dict[str, Job]) -> None:
    stage = pipeline.name.removeprefix(f"{shop.model} {shop.method}").strip(" -")
    shop.fit(stage, view, jobs, pipeline.finetune)
    for key, job in jobs.items():
        ledger.curve(shop.result(key).curve, **pipeline.columns, fold=job.name, seed=job.seed)


def train(shop: Workshop, view: View, ledger: Ledger, folds: list[Fold]) -> dict[str | int, list[Trained]]:
    """The networks that this workshop's pipelines share, for each number of donors."""
    merits = choices.transfer(shop, view) if shop.study.donors != ("all",) else {}
    trained = {}
    for count in shop.study.donors:
        pipeline = Pipeline(shop.model, shop.method, count)
        stage = pipeline.variant.removeprefix("plain")
        chosen = {}
        for seed, fold in itertools.product(shop.seeds, folds):
            chosen[fold.name, seed], table = (
                choices.donors(shop, merits, fold, seed, count) if isinstance(count, int) else (fold, [])
            )
            ledger.note("donors", table, **pipeline.columns)
        points, table = choices.search(shop, view, chosen, stage)
        ledger.note("search", table, **pipeline.columns)
        trained[count] = [
            Trained(file_name(shop.model, shop.method, stage, name, f"seed {seed}"), fold, seed, points[name, seed])
            for (name, seed), fold in chosen.items()
        ]
        jobs = {one.key: shop.job(view, one.fold, one.seed, **one.hyperparameters) for one in trained[count]}
        _fit(shop, view, ledger, pipeline, jobs)
    return trained


def _fine_tune(shop: Workshop, view: View, ledger: Ledger, pipeline: Pipeline, trained: list[Trained]) -> list[Trained]:
    """A network per target session, trained further on its calibration trials and on those of the training subjects."""
    cohort, jobs, tuned = shop.cohort, {}, []
    for one in trained:
        base, sources = shop.result(one.key), one.fold.pool[cohort.calibrates[one.fold.pool]]
        for (subject, session), held in cohort.sessions(one.fold.held).items():
            name = f"{subject!r} {session!r}"
            key = file_name(shop.model, pipeline.alignment, pipeline.variant, subject, session, f"seed {one.seed}")
            tuned.append(one._replace(key=one.key if base.failed else key, fold=one.fold._replace(held=held)))
            if not base.failed:
                kept, validation = split(cohort, sources, shop.study.validation, one.seed, name)
                trials = np.concatenate([kept, held[cohort.calibrates[held]]])
                jobs[key] = Job(
                    name, trials, validation, one.seed, base.scale, start=base.variables, **one.hyperparameters
                )
    if jobs:
        _fit(shop, view, ledger, pipeline, jobs)
    return tuned


def _vote(shop: Workshop, ledger: Ledger, pipeline: Pipeline, seed: int, singles: dict[str, np.ndarray]) -> None:
    cohort = shop.cohort
    for (subject, session), trials in cohort.sessions(cohort.kept).items():
        sources = [source for source in singles if source != subject]
        found, first = np.array([singles[source][trials] for source in sources]), cohort.calibrates[trials]
        shares, weights = choices.vote(cohort.labels[trials[first]], found[:, first], found[:, ~first], pipeline.voters)
        ledger.predicted(pipeline, seed, trials[~first], shares)
        rows = ({"source": sources[voter], "weight": weight} for voter, weight in weights.items())
        ledger.note("voters", rows, **pipeline.columns, subject=subject, session=session, seed=seed)


def predict(shop: Workshop, view: View, ledger: Ledger, pipeline: Pipeline, trained: list[Trained]) -> None:
    """Enter the pipeline's predictions, and those of the ensembles over it."""
    study, individual = shop.study, shop.study.protocol == "individual"
    trained = trained if pipeline.finetune == "none" else _fine_tune(shop, view, ledger, pipeline, trained)
    for seed in shop.seeds if shop.plan is None else ():
        singles = {}
        for key, fold, _, _ in (one for one in trained if one.seed == seed):
            result = shop.result(key)
            probabilities = shop.probabilities(view, result, fold.held)
            passes = range(seed * study.mc_dropout, (seed + 1) * study.mc_dropout) if shop.is_network else ()
            draws = np.array([shop.probabilities(view, result, fold.held, draw) for draw in passes]) if passes else None
            ledger.predicted(pipeline, seed, fold.held, probabilities, draws, fold.name if individual else "", key)
            if study.ensemble:
                singles[fold.name] = np.full((len(view.x), probabilities.shape[1]), np.nan)
                singles[fold.name][fold.held] = probabilities
        for voters in study.ensemble or ():
            _vote(shop, ledger, dataclasses.replace(pipeline, voters=voters), seed, singles)
