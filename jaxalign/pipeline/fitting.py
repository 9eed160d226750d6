"""`fit_all`: the one function by which studies, decoders and estimators fit their pipelines."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxalign.config import limits
from jaxalign.config.alignment import UNALIGNED
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.pipeline import choosing, search, stages
from jaxalign.pipeline.assembly import Assembly
from jaxalign.pipeline.predicting import use_of
from jaxalign.pipeline.runner import TrainedFold


class Fitted(NamedTuple):
    """A pipeline, fitted on every fold.

    Attributes:
        folds: A finished job for each fold and seed. After fine-tuning, there is one for each target.
        tables: By name, the tables of what this stage chose.
    """

    pipeline: PipelineSpec
    folds: list[TrainedFold]
    tables: dict[str, choosing.Rows]


def _in_order_of_work(pipelines: Sequence[PipelineSpec]) -> list[PipelineSpec]:
    """Only one aligned copy of the signals fits in memory, so all that needs one copy is done before the next."""
    inputs = list(dict.fromkeys(pipeline.input for pipeline in pipelines))
    inputs.sort(key=lambda input: input.method.built_in != UNALIGNED.built_in)

    def place(pipeline: PipelineSpec) -> tuple[int, ...]:
        alignment = pipeline.alignment
        return inputs.index(pipeline.input), pipeline != pipeline.base, alignment.is_adaptive, alignment.is_calibrated

    return sorted(pipelines, key=place)


class _Fitter:
    """Fits each stage once, however many pipelines share it."""

    def __init__(self, assembly: Assembly, seeds: Sequence[int] | None, one_choice: bool, predicts: bool) -> None:
        self._assembly = assembly
        self._seeds = seeds
        self._one_choice = one_choice
        self._predicts = predicts
        self._stages: dict[PipelineSpec, Fitted] = {}
        self._transfer: dict[PipelineSpec, choosing.TransferScores] = {}

    def _uses(self, stage: PipelineSpec) -> list[str]:
        """The predictions that the models of a first stage will be asked for."""
        if not self._predicts:
            return []
        votes = self._assembly.votes
        users = [one for one in self._assembly.pipelines if one.stages and one.stages[0].unnamed == stage.unnamed]
        return list(dict.fromkeys(use_of(candidate, votes) for one in users for candidate in one.candidates))

    def _with_donors(self, pipeline: PipelineSpec, runs: list[stages.Run]) -> tuple[list[stages.Run], choosing.Rows]:
        if not pipeline.donors:
            return runs, []
        individual = choosing.individual_of(pipeline)
        if individual not in self._transfer:
            seeds = list(dict.fromkeys(run.seed for run in runs))
            self._transfer[individual] = choosing.transfer_scores(self._assembly, individual, seeds)
        cohort = self._assembly.source.cohort
        chosen = []
        table: choosing.Rows = []
        for run in runs:
            fold, rows = choosing.best_donors(cohort, self._transfer[individual], run.fold, run.seed, pipeline.donors)
            chosen.append(run._replace(fold=fold))
            table += rows
        return chosen, table

    def _from_the_start(self, pipeline: PipelineSpec) -> Fitted:
        assembly = self._assembly
        seeds = self._seeds or assembly.seeds(pipeline)
        _check_size(pipeline, len(seeds) * len(assembly.folds))
        runs = [stages.Run(fold, seed) for seed, fold in itertools.product(seeds, assembly.folds)]
        runs, donors = self._with_donors(pipeline, runs)
        one_choice = self._one_choice and len({one.input for one in pipeline.candidates}) > 1
        runs, grid = search.choose(assembly, pipeline, runs, one_choice)
        trained = stages.train(assembly, pipeline, runs, self._uses(pipeline))
        return Fitted(pipeline, stages.calibrate(assembly, pipeline, trained), {"donors": donors, "search": grid})

    def fit(self, pipeline: PipelineSpec) -> Fitted:
        fitted = None
        for stage in pipeline.stages:
            if stage.unnamed in self._stages:
                fitted = self._stages[stage.unnamed]
            elif fitted is None:
                fitted = self._from_the_start(stage)
            else:
                fitted = Fitted(stage, stages.calibrate(self._assembly, stage, fitted.folds), {})
            self._stages[stage.unnamed] = fitted
        assert fitted is not None
        return fitted._replace(pipeline=pipeline)


def _check_size(pipeline: PipelineSpec, runs: int) -> None:
    points = len(pipeline.search.points)
    jobs = runs * (points * pipeline.search.folds if points > 1 else 1)
    limits.check_count(jobs, limits.MOST_JOBS, "models to train for one pipeline", "use fewer seeds, folds or values")


def fit_all(
    pipelines: Sequence[PipelineSpec],
    assembly: Assembly,
    *,
    seeds: Sequence[int] | None = None,
    one_alignment: bool = False,
) -> Iterator[Fitted]:
    """Fit the pipelines on the assembly's folds, and give each as soon as it is fitted.

    A pipeline's folds and seeds train together, and pipelines that differ only after training share their models.
    Each comes while its aligned signals are in memory, so use it before you ask for the next.

    Args:
        pipelines: Pipelines of the assembly, or stages of those. An ensemble is neither, since it only votes.
        assembly: Their signals, folds and runners.
        seeds: In place of each pipeline's own.
        one_alignment: A search that changes the alignment makes one choice for all folds and seeds.
    """
    predicts = any(len(fold.test) for fold in assembly.folds)
    fitter = _Fitter(assembly, seeds, one_alignment, predicts)
    for pipeline in _in_order_of_work(pipelines):
        yield fitter.fit(pipeline)
