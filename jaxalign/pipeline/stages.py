"""The two stages of fitting a pipeline: training on each fold, and learning from each target's calibration trials."""

import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from jaxalign.config.arguments import Arguments, as_json
from jaxalign.config.options import shown
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.search import OF_A_JOB
from jaxalign.pipeline.assembly import Assembly
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.pipeline.model import FoldJob
from jaxalign.pipeline.rotation import RotatedToTargets
from jaxalign.pipeline.runner import TrainedFold
from jaxalign.runtime.seeds import generator
from jaxalign.training.jobs import Job


class Run(NamedTuple):
    """One model to train: a fold, a seed, and a point of the pipeline's search."""

    fold: Fold
    seed: int
    point: Arguments = Arguments()


WithAPoint = TypeVar("WithAPoint", Run, TrainedFold)


def by_candidate(pipeline: PipelineSpec, items: Sequence[WithAPoint]) -> dict[PipelineSpec, list[int]]:
    """The places of the items that are one ordinary pipeline, and so can be worked on together."""
    candidates = {point: pipeline.candidate(point) for point in dict.fromkeys(item.point for item in items)}
    places: dict[PipelineSpec, list[int]] = {}
    for place, item in enumerate(items):
        places.setdefault(candidates[item.point], []).append(place)
    return places


def _title(base: PipelineSpec, purpose: str, point: Arguments) -> str:
    values = [f"{path}={shown(as_json(value))}" for path, value in point.items() if path not in OF_A_JOB]
    return " ".join(filter(None, [base.name, purpose, *values]))


def _train_candidate(
    assembly: Assembly, base: PipelineSpec, runs: Sequence[Run], uses: Sequence[str], purpose: str
) -> list[TrainedFold]:
    runner = assembly.runner(base)
    data = assembly.data(base.input)
    name_of = runner.job_namer(base)
    names = []
    jobs = {}
    for fold, seed, point in runs:
        hyperparameters = {name: point[name] for name in OF_A_JOB if name in point}
        words: list[object] = [purpose, fold.name, f"seed {seed}"]
        if purpose == "search":  # one fold then has several jobs
            words += [point.get(name, getattr(base.training, name)) for name in OF_A_JOB]
        names.append(name_of(fold, *words))
        jobs[names[-1]] = runner.new_job(data, fold, seed, **hyperparameters)
    trained = runner.fit(base, _title(base, purpose, runs[0].point), data, jobs, uses)
    return [trained[name]._replace(point=run.point) for name, run in zip(names, runs, strict=True)]


def train(
    assembly: Assembly, pipeline: PipelineSpec, runs: Sequence[Run], uses: Sequence[str], purpose: str = ""
) -> list[TrainedFold]:
    """The pipeline's models before they meet a target, in the order of the runs.

    `uses` names the predictions that they will be asked for. `purpose` sets apart those that only serve a choice.
    """
    trained: dict[int, TrainedFold] = {}
    for candidate, places in by_candidate(pipeline, runs).items():
        found = _train_candidate(assembly, candidate.base, [runs[place] for place in places], uses, purpose)
        trained |= zip(places, found, strict=True)
    return [trained[place] for place in range(len(runs))]


def _targets(cohort: Cohort, base: TrainedFold) -> Iterator[tuple[tuple[str, ...], Fold]]:
    """Each set of the base's test trials that shares its calibration trials, as a fold."""
    for unit, test in cohort.calibration_units(base.fold.test).items():
        yield unit, base.fold._replace(test=test)


def _fine_tuning_job(pipeline: PipelineSpec, base: TrainedFold, fold: Fold, name: str) -> Job:
    """It trains on from the base, on the target's calibration trials and maybe on those of the training subjects."""
    cohort = base.runner.cohort
    start = base.result()
    sources = validation = fold.test[:0]
    if pipeline.finetune.uses_training_subjects:
        random = generator(base.job.seed, "validation", name)
        sources, validation = cohort.split(cohort.calibration(fold.train), pipeline.preparation.validation, random)
    return dataclasses.replace(
        base.job,
        name=name,
        train=np.concatenate([sources, cohort.calibration(fold.test)]),
        validation=validation,
        scale=start.scale,
        start=start.variables,
        unlabelled=(),
    )


def _refitting_job(pipeline: PipelineSpec, base: TrainedFold, fold: Fold, name: str) -> Job:
    """It fits a classical model anew, on the target's calibration trials and maybe on the fold's training trials."""
    sources = fold.train if pipeline.finetune.uses_training_subjects else fold.test[:0]
    train = np.union1d(sources, base.runner.cohort.calibration(fold.test))
    return dataclasses.replace(base.job, name=name, train=train, validation=())


def _calibrate_candidate(
    assembly: Assembly, pipeline: PipelineSpec, bases: Sequence[TrainedFold]
) -> list[list[TrainedFold]]:
    """For each base, a model for each of its targets. A network that failed stands for its own fine-tuned ones."""
    runner = assembly.runner(pipeline)
    name_of = runner.job_namer(pipeline)
    finetune = pipeline.finetune
    new_job = _fine_tuning_job if finetune.trains_further else _refitting_job
    jobs = {}
    for base in bases:
        if finetune.trains_further and base.result().failed:
            continue
        for unit, fold in _targets(runner.cohort, base):
            job = new_job(pipeline, base, fold, " ".join(map(repr, unit)))
            jobs[name_of(fold, *unit, f"seed {job.seed}")] = FoldJob(job, fold)

    data = assembly.data(pipeline.input, pipeline.alignment.is_calibrated)
    if finetune.rotates:
        data = RotatedToTargets(data, runner.cohort)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Convergence not reached", module="pyriemann.optimization")  # of the rotation
        trained = runner.fit(pipeline, pipeline.name, data, jobs)

    def of_target(base: TrainedFold, unit: tuple[str, ...], fold: Fold) -> TrainedFold:
        found = trained.get(name_of(fold, *unit, f"seed {base.job.seed}"), base)
        return found._replace(fold=fold, point=base.point)

    return [[of_target(base, unit, fold) for unit, fold in _targets(runner.cohort, base)] for base in bases]


def calibrate(assembly: Assembly, pipeline: PipelineSpec, bases: Sequence[TrainedFold]) -> list[TrainedFold]:
    """The pipeline's models after they have learnt from the labels of calibration trials, if it uses those."""
    if not pipeline.finetune.is_used:
        return list(bases)
    by_base: dict[int, list[TrainedFold]] = {}
    for candidate, places in by_candidate(pipeline, bases).items():
        found = _calibrate_candidate(assembly, candidate.fitted, [bases[place] for place in places])
        by_base |= zip(places, found, strict=True)
    return [one for place in range(len(bases)) for one in by_base[place]]
