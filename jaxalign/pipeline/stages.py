"""The two stages of fitting a pipeline: training on each fold, and learning from each target's calibration trials."""

import dataclasses
import itertools
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxalign.config import limits
from jaxalign.config.pipelines import PipelineSpec
from jaxalign.pipeline import selection
from jaxalign.pipeline.aligned_data import Aligned
from jaxalign.pipeline.cohort import Fold, generator
from jaxalign.pipeline.model import FoldJob
from jaxalign.pipeline.rotation import RotatedToTargets
from jaxalign.pipeline.runner import ModelRunner, TrainedFold, new_job


class Trained(NamedTuple):
    """The outcome of a stage: a finished job for each fold and seed, and the tables of what they chose."""

    folds: list[TrainedFold]
    tables: dict[str, selection.Rows]


def _check_size(runner: ModelRunner, folds: int) -> None:
    study = runner.study
    points = len(study.search_rate or [None]) * len(study.search_decay or [None])
    searches = points > 1 and "search_rate" not in runner.model.ignored_settings
    jobs = runner.model.seeds * folds * (points * study.search_folds if searches else 1)
    limits.check_count(jobs, limits.MOST_JOBS, "models to train for one pipeline", "use fewer seeds, folds or values")


def train(
    runner: ModelRunner,
    data: Aligned,
    spec: PipelineSpec,
    folds: Sequence[Fold],
    uses: Sequence[str] = (),
    transfer: selection.TransferScores | None = None,
) -> Trained:
    """Train a base pipeline, after choosing its donors by `transfer` and its hyperparameters by a search."""
    _check_size(runner, len(folds))
    seeded, donors = [], selection.Rows()
    for seed, fold in itertools.product(range(runner.model.seeds), folds):
        if isinstance(spec.donors, int):
            fold, rows = selection.best_donors(runner.cohort, transfer or {}, fold, seed, spec.donors)
            donors += rows
        seeded.append((fold, seed))
    points, grid = selection.search(runner, data, seeded, spec.variant)
    jobs = {
        runner.key(fold, spec.variant, fold.name, f"seed {seed}"): new_job(runner.model, data, fold, seed, **point)
        for (fold, seed), point in zip(seeded, points, strict=True)
    }
    return Trained(runner.fit(spec.variant, data, jobs, uses), {"donors": donors, "search": grid})


def fine_tune(
    runner: ModelRunner, data: Aligned, spec: PipelineSpec, bases: Sequence[TrainedFold]
) -> list[TrainedFold]:
    """A network for each calibration of each target, trained further on it and maybe on those of the training subjects.

    A fold whose base failed keeps that base.
    """
    cohort, study, tuned, jobs = runner.cohort, runner.study, [], {}
    for base in bases:
        start, seed = runner.result(base.key), base.job.seed
        for unit, test in cohort.calibration_units(base.fold.test).items():
            fold, name = base.fold._replace(test=test), " ".join(map(repr, unit))
            if start.failed:
                tuned.append(base._replace(fold=fold))
                continue
            sources, validation = test[:0], test[:0]
            if study.finetune_on == "both":
                random = generator(seed, "validation", name)
                sources, validation = cohort.split(cohort.calibration(fold.train), study.validation, random)
            job = dataclasses.replace(
                base.job,
                name=name,
                train=np.concatenate([sources, cohort.calibration(test)]),
                validation=validation,
                scale=start.scale,
                start=start.variables,
                unlabelled=(),
            )
            key = runner.key(fold, spec.variant, *unit, f"seed {seed}", alignment=spec.alignment)
            jobs[key] = FoldJob(job, fold)
            tuned.append(TrainedFold(key, fold, dataclasses.replace(job, start=None)))
    if jobs:
        runner.fit(_calibration_stage(spec), data, jobs, (), spec.finetune, spec.name)
    return tuned


def refit(runner: ModelRunner, data: Aligned, spec: PipelineSpec, bases: Sequence[TrainedFold]) -> list[TrainedFold]:
    """A classical model for each calibration of each target, fitted on it and maybe on the fold's training trials."""
    cohort, jobs = runner.cohort, {}
    for base in bases:
        for unit, test in cohort.calibration_units(base.fold.test).items():
            fold = base.fold._replace(test=test)
            sources = fold.train if runner.study.finetune_on == "both" else test[:0]
            train = np.union1d(sources, cohort.calibration(test))
            job = dataclasses.replace(base.job, name=" ".join(map(repr, unit)), train=train, validation=())
            key = runner.key(fold, spec.variant, *unit, f"seed {job.seed}", alignment=spec.alignment)
            jobs[key] = FoldJob(job, fold)
    if spec.finetune == "rpa":
        data = RotatedToTargets(data, cohort)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Convergence not reached", module="pyriemann.optimization")  # of the rotation
        return runner.fit(_calibration_stage(spec), data, jobs, (), spec.finetune, spec.name)


def _calibration_stage(spec: PipelineSpec) -> str:
    return f"online {spec.variant}" if spec.alignment.timing == "online" else spec.variant
