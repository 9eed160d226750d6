"""What a pipeline needs of a model of any kind: to fit many jobs, to predict, and to say what it supports."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxalign.config.methods import AlignmentSpec
from jaxalign.config.plugins import Plugin
from jaxalign.config.settings import Execution, Study
from jaxalign.models.building import ModelContext
from jaxalign.pipeline.aligned_data import Aligned, AlignedData
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.runtime.resources import cores
from jaxalign.runtime.threads import in_threads, one_thread_lapack
from jaxalign.storage.origins import Origin
from jaxalign.training.jobs import CURVE_COLUMNS, Job, Result
from jaxalign.training.trainer import Checkpointer


class FoldJob(NamedTuple):
    """A job, and the fold whose alignment its trials get."""

    job: Job
    fold: Fold


@dataclass(frozen=True, eq=False)
class ModelSetup:
    """All that a model is made from.

    Attributes:
        plugin: The value of `model`.
        alignment: The part of the alignment that shapes training.
        shape: Of an aligned trial.
        align_in_epoch: Applies one transform to one trial under `jit`, if each fold has its own transforms.
    """

    plugin: Plugin
    alignment: AlignmentSpec
    shape: tuple[int, int]
    cohort: Cohort
    study: Study
    execution: Execution
    align_in_epoch: Callable[[Any, Any], Any] | None = None

    @property
    def context(self) -> ModelContext:
        return ModelContext(len(self.cohort.classes), *self.shape, self.cohort.sfreq, self.study.dropout)


class Model(ABC):
    """One model under one alignment.

    Attributes:
        abilities: Those of `PipelineSpec.needs` that it has.
        storable: Whether a fitted one is plain arrays.
        takes_scale: Whether its trials get the factor that `AlignedData.scale` fits.
        always_adapts: Whether it takes statistics from each session of the target, even under no alignment.
        seeds: How many it fits for each fold.
        learning_rate: That of its training, unless a search chooses another. None if it is no network.
        ignored_settings: The settings that have no effect on it.
        context: What its class or factory is told.
        predictor: Gives probabilities from its `variables`.
    """

    abilities: ClassVar[frozenset[str]]
    storable: ClassVar[bool] = True
    takes_scale: ClassVar[bool] = True
    always_adapts: bool = False
    learning_rate: float | None = None
    seeds: int
    ignored_settings: tuple[str, ...]
    predictor: Any

    def __init__(self, setup: ModelSetup) -> None:
        self.setup, self.context = setup, setup.context

    @staticmethod
    @abstractmethod
    def accepts(value: Any) -> bool:
        """Whether a built model is of this kind."""

    @abstractmethod
    def check(self, adabn: bool) -> None:
        """Raise if it cannot be fitted to these trials, or if it cannot adapt its statistics and is asked to."""

    @abstractmethod
    def fit(self, data: Aligned, jobs: Mapping[str, FoldJob], checkpointer: Checkpointer, finetune: str) -> None:
        """Fit every job, and hand each result to the checkpointer."""

    @abstractmethod
    def estimate_time(self, data: Aligned, jobs: Mapping[str, FoldJob], finetune: str) -> tuple[dict[str, Any], Result]:
        """The row of a dry run's plan, and a result to stand in for those of the jobs."""

    def epochs(self, finetune: str) -> int:
        return 1

    def origin(self, finetune: str) -> Origin:
        """What the user's code in it computes. It is empty for built-in code, which the folder's arguments fix."""
        return Origin("", [])

    def variables(self, result: Result) -> Any:
        """As the predictor takes them."""
        return result.variables

    @property
    def notes(self) -> list[str]:
        """What the user should know of it before training."""
        return []


class OneStepModel(Model):
    """A model without epochs. It is fitted on the training and validation trials together, a job on each core."""

    in_parallel = True

    @abstractmethod
    def fit_one(self, data: AlignedData, trials: np.ndarray, job: Job) -> Any:
        """The variables, or nothing if these trials allow no fit."""

    def _fitted_on(self, job: Job) -> np.ndarray:
        trials = np.union1d(job.train, np.asarray(job.validation, int))
        return trials[~self.setup.cohort.silent[trials]]

    @staticmethod
    def _as_result(variables: Any, job: Job) -> Result:
        return Result(variables or {}, job.scale, np.zeros((0, len(CURVE_COLUMNS)), np.float32), not variables)

    def _result(self, data: Aligned, fold_job: FoldJob) -> Result:
        job, fold = fold_job
        return self._as_result(self.fit_one(data.for_fold(fold), self._fitted_on(job), job), job)

    def _workers(self, jobs: int) -> int:
        execution = self.setup.execution
        if execution.placement == "sequential" or not self.in_parallel:
            return 1
        return min(jobs, execution.parallel or cores())

    def fit(self, data: Aligned, jobs: Mapping[str, FoldJob], checkpointer: Checkpointer, finetune: str) -> None:
        def fit_job(key: str) -> None:
            checkpointer.finish(key, self._result(data, jobs[key]))

        with one_thread_lapack():
            in_threads(fit_job, jobs, self._workers(len(jobs)))

    def estimate_time(self, data: Aligned, jobs: Mapping[str, FoldJob], finetune: str) -> tuple[dict[str, Any], Result]:
        workers = self._workers(len(jobs))
        for _ in range(2):  # the first pays for imports
            began = time.perf_counter()
            result = self._result(data, next(iter(jobs.values())))
        seconds = (time.perf_counter() - began) * math.ceil(len(jobs) / workers)
        return {"placement": "threads", "devices": 1, "in_flight": workers, "seconds": seconds}, result
