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
from jaxalign.config.alignment import InputAlignment
from jaxalign.config.arguments import Arguments, as_json
from jaxalign.config.metrics import score_column
from jaxalign.config.options import shown
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.search import OF_A_JOB
from jaxalign.errors import InputError
from jaxalign.pipeline import stages
from jaxalign.pipeline.assembly import Assembly
from jaxalign.pipeline.choosing import Rows, Score, mean_score, ranking, score_of
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.pipeline.predicting import predict, use_of
from jaxalign.pipeline.runner import TrainedFold
from jaxalign.pipeline.stages import Run
from jaxalign.runtime import distributed

InnerScores = dict[tuple[str, int, Arguments], Score]
"""By the name of an inner fold, the seed and the point."""


def inner_folds(cohort: Cohort, fold: Fold, count: int) -> list[Fold]:
    """Folds inside the training trials."""
    return [
        Fold(f"{fold.name} inner {number}", np.setdiff1d(fold.train, test), test, fold.identity)
        for number, test in enumerate(cohort.inner_parts(fold.train, count))
    ]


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


def _batches_by_input(pipeline: PipelineSpec) -> list[list[list[Arguments]]]:
    """For each alignment of the input, the sets of points whose jobs can be fitted together."""
    found: dict[InputAlignment, dict[object, list[Arguments]]] = {}
    for point in pipeline.search.points:
        candidate = pipeline.candidate(point)
        batch = point if pipeline.finetune.is_used else candidate
        found.setdefault(candidate.input, {}).setdefault(batch, []).append(point)
    return [list(batches.values()) for batches in found.values()]


def _named_apart(trained: TrainedFold) -> TrainedFold:
    """A fine-tuned model is named after its target, which many inner folds have in common."""
    fold = trained.fold
    return trained._replace(fold=fold._replace(identity=fingerprint(fold.name, fold.identity)))


def _inner_scores(assembly: Assembly, pipeline: PipelineSpec, batches: Sequence[Sequence[Run]]) -> InnerScores:
    """Fit the runs, and score each on its inner fold's test trials.

    Each step may need the signals aligned in its own way, so all batches take one step before any takes the next.
    """
    cohort = assembly.source.cohort
    bases = []
    for runs in batches:
        uses = [use_of(pipeline.candidate(runs[0].point), assembly.votes)]
        bases.append([_named_apart(base) for base in stages.train(assembly, pipeline, runs, uses, "search")])
    trained = [one for batch in bases for one in stages.calibrate(assembly, pipeline, batch)]
    trials = collections.defaultdict(list)
    probabilities = collections.defaultdict(list)
    for one, prediction in zip(trained, predict(assembly, pipeline, trained), strict=True):
        test = one.fold.test
        is_scored = ~cohort.calibrates[test] if pipeline.searches_by_itself else np.ones(len(test), bool)
        run = one.fold.name, one.job.seed, one.point
        trials[run].append(test[is_scored])
        probabilities[run].append(prediction.probabilities[is_scored])
    scores = {}
    for run in trials:
        targets, outputs = cohort.as_scored(np.concatenate(trials[run]), np.concatenate(probabilities[run]))
        scores[run] = score_of(targets, outputs, pipeline.search.choose_by)
    return scores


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
        column = score_column(pipeline.search.choose_by)
        yield {"fold": run.fold.name, "seed": run.seed, **values, column: score.shown, "chosen": point == best}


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
    inner_runs = [Run(fold, run.seed) for run, folds in zip(runs, inner, strict=True) for fold in folds]
    for batches in _batches_by_input(pipeline):
        at_points = [[run._replace(point=point) for run in inner_runs for point in batch] for batch in batches]
        scores |= _inner_scores(assembly, pipeline, at_points)

    means = [
        [mean_score([scores[fold.name, run.seed, point] for fold in folds]) for point in points]
        for run, folds in zip(runs, inner, strict=True)
    ]
    over_all_runs = [mean_score(of_a_point) for of_a_point in zip(*means, strict=True)]
    places = [ranking(over_all_runs if one_choice else own_means)[0] for own_means in means]
    chosen = []
    table: Rows = []
    for run, own_means, place in zip(runs, means, distributed.as_the_first_has_it(places), strict=True):
        best = points[place]
        chosen.append(run._replace(point=best))
        table += _rows(pipeline, run, own_means, best)
    return chosen, table
