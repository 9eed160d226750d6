"""Choosing among a pipeline's candidates, inside each fold's training trials.

Each candidate is an ordinary pipeline, and is fitted on inner folds just as any is on a study's folds.
So its alignment learns anew on each, from that inner fold's training trials alone.
"""

import collections
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxalign.config import brackets
from jaxalign.config.arguments import Arguments, as_json
from jaxalign.config.options import shown
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.search import OF_A_JOB
from jaxalign.errors import InputError
from jaxalign.pipeline import stages
from jaxalign.pipeline.assembly import Assembly
from jaxalign.pipeline.choosing import Rows, Score, mean_score, ranking, score_of
from jaxalign.pipeline.cohort import Cohort, Fold, grouped
from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.pipeline.predicting import predict, use_of
from jaxalign.pipeline.runner import TrainedFold
from jaxalign.pipeline.stages import Run

InnerScores = dict[tuple[str, int, Arguments], Score]
"""By the name of an inner fold, the seed and the point."""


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


def _as_scored(cohort: Cohort, pipeline: PipelineSpec, runs: Sequence[Run]) -> PipelineSpec:
    """The pipeline, or its base if an inner fold could hold out no calibration trials with trials to score."""
    pipeline = dataclasses.replace(pipeline, mc_dropout=0)
    if not pipeline.searches_by_itself or not cohort.calibrates.any():
        return pipeline
    too_small = [run.fold for run in runs if len(cohort.calibration_units(run.fold.train)) < 2]
    if too_small and pipeline.search.acts_after_training:
        raise InputError(
            f"fold {too_small[0].name!r} trains on one session or calibration, so a search has no other on which to "
            "try arguments of stream or finetune; sweep them instead."
        )
    return pipeline.base if too_small else pipeline


def _batches(pipeline: PipelineSpec) -> list[list[Arguments]]:
    """The points whose jobs can be fitted together."""
    if pipeline.finetune.is_used:
        return [[point] for point in pipeline.search.points]
    by_candidate = collections.defaultdict(list)
    for point in pipeline.search.points:
        by_candidate[pipeline.candidate(point)].append(point)
    return list(by_candidate.values())


def _named_apart(trained: TrainedFold) -> TrainedFold:
    """A fine-tuned model is named after its target, which many inner folds have in common."""
    fold = trained.fold
    return trained._replace(fold=fold._replace(identity=fingerprint(fold.name, fold.identity)))


def _inner_scores(assembly: Assembly, pipeline: PipelineSpec, runs: Sequence[Run]) -> InnerScores:
    """Fit the runs, which are of one candidate, and score each on its inner fold's test trials."""
    cohort = assembly.source.cohort
    uses = [use_of(pipeline.candidate(runs[0].point), assembly.votes)]
    bases = stages.train(assembly, pipeline, runs, uses, "search")
    trained = stages.calibrate(assembly, pipeline, [_named_apart(base) for base in bases])
    labels = collections.defaultdict(list)
    probabilities = collections.defaultdict(list)
    for one, prediction in zip(trained, predict(assembly, pipeline, trained), strict=True):
        test = one.fold.test
        is_scored = ~cohort.calibrates[test] if pipeline.searches_by_itself else np.ones(len(test), bool)
        run = one.fold.name, one.job.seed, one.point
        labels[run].append(cohort.labels[test[is_scored]])
        probabilities[run].append(prediction.probabilities[is_scored])
    metric = pipeline.search.choose_by
    return {run: score_of(np.concatenate(labels[run]), np.concatenate(probabilities[run]), metric) for run in labels}


def _cell(value: Any) -> Any:
    """A number stays one. All else stands as the user would type it."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return brackets.written(None) if value is None else shown(as_json(value))


def _rows(pipeline: PipelineSpec, run: Run, scores: Sequence[Score], best: Arguments) -> Iterator[dict[str, Any]]:
    points = pipeline.search.points
    fixed = {}
    if any(name in best for name in OF_A_JOB):  # a grid of one of the two still shows the other
        fixed = {name: getattr(pipeline.training, name) for name in OF_A_JOB}
    for point, score in zip(points, scores, strict=True):
        values = fixed | {path: _cell(value) for path, value in point.items()}
        yield {"fold": run.fold.name, "seed": run.seed, **values, "accuracy": score.shown, "chosen": point == best}


def choose(
    assembly: Assembly, pipeline: PipelineSpec, runs: Sequence[Run], one_choice: bool = False
) -> tuple[list[Run], Rows]:
    """The runs, each with the point that does best on its inner folds. Also the table of all points' scores.

    With `one_choice`, all runs take the point that does best on the inner folds of all.
    """
    points = pipeline.search.points
    if len(points) == 1:
        return [run._replace(point=points[0]) for run in runs], []
    cohort = assembly.source.cohort
    pipeline = _as_scored(cohort, pipeline, runs)
    inner = [inner_folds(cohort, run.fold, pipeline.search.folds) for run in runs]
    scores: InnerScores = {}
    for batch in _batches(pipeline):
        inner_runs = [
            Run(fold, run.seed, point)
            for run, folds in zip(runs, inner, strict=True)
            for fold in folds
            for point in batch
        ]
        scores |= _inner_scores(assembly, pipeline, inner_runs)

    means = [
        [mean_score([scores[fold.name, run.seed, point] for fold in folds]) for point in points]
        for run, folds in zip(runs, inner, strict=True)
    ]
    over_all_runs = [mean_score(of_a_point) for of_a_point in zip(*means, strict=True)]
    chosen = []
    table: Rows = []
    for run, own_means in zip(runs, means, strict=True):
        best = points[ranking(over_all_runs if one_choice else own_means)[0]]
        chosen.append(run._replace(point=best))
        table += _rows(pipeline, run, own_means, best)
    return chosen, table
