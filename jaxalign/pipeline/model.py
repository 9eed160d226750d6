"""What a pipeline needs of a model of any kind: to fit many jobs, to predict, and to say what it supports."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from jaxalign.config.adaptation import FineTuning
from jaxalign.config.execution import Execution
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.training import Training
from jaxalign.errors import InputError
from jaxalign.models.building import ModelContext
from jaxalign.pipeline.aligned_data import Aligned, AlignedData
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.runtime.resources import cores
from jaxalign.runtime.threads import as_they_come, one_thread_lapack
from jaxalign.storage.origins import Origin
from jaxalign.training.jobs import CURVE_COLUMNS, Job, Result
from jaxalign.training.trainer import Checkpointer, Results

Value = TypeVar("Value")

NETWORK_SETTINGS = (
    *(name for name in Training.names() if name != "class_weights"),
    *("input_norm", "crop", "validation", "mc_dropout", "start", "freeze"),
)
"""The settings that have no effect on a model that is not a network."""


class FoldJob(NamedTuple):
    """A job, and the fold whose alignment its trials get."""

    job: Job
    fold: Fold


@dataclass(frozen=True, eq=False)
class ModelSetup:
    """All that a model is made from.

    Attributes:
        pipeline: The part of a pipeline that shapes training.
        shape: Of an aligned trial.
        cohort: As that pipeline meets it.
        for_one_subject: Whether it trains on one subject, to be tested on the others.
        align_in_epoch: Applies one transform to one trial under `jit`, if each fold has its own transforms.
    """

    pipeline: PipelineSpec
    shape: tuple[int, int]
    cohort: Cohort
    execution: Execution
    for_one_subject: bool = False
    align_in_epoch: Callable[[Any, Any], Any] | None = None

    @property
    def context(self) -> ModelContext:
        return ModelContext(len(self.cohort.classes), *self.shape, self.cohort.sfreq)


class Model(ABC):
    """One model under one alignment.

    Attributes:
        abilities: Those of `PipelineSpec.needs` that it has.
        storable: Whether a fitted one is plain arrays.
        takes_scale: Whether its trials get the factor that `AlignedData.scale` fits.
        always_adapts: Whether it takes statistics from each session of the target, even under no alignment.
        draws_random_numbers: Whether another seed gives another model.
        default_rate: Its learning rate, unless a setting or a search gives another. None if it is no network.
        ignored_settings: The settings that have no effect on it.
        context: What its class or factory is told.
    """

    abilities: ClassVar[frozenset[str]]
    storable: ClassVar[bool] = True
    takes_scale: ClassVar[bool] = True
    always_adapts: bool = False
    draws_random_numbers: bool = True
    default_rate: float | None = None
    ignored_settings: tuple[str, ...] = ()

    def __init__(self, setup: ModelSetup) -> None:
        self.setup = setup
        self.method = setup.pipeline.model
        self.context = setup.context

    @staticmethod
    @abstractmethod
    def accepts(value: Any) -> bool:
        """Whether a built model is of this kind."""

    @property
    @abstractmethod
    def predictor(self) -> Any:
        """Gives probabilities from its `variables`."""

    @abstractmethod
    def check(self, pipeline: PipelineSpec) -> None:
        """Raise if it cannot be fitted to these trials, or cannot do what this pipeline asks of it afterwards."""

    @abstractmethod
    def fit(
        self, data: Aligned, jobs: Mapping[str, FoldJob], checkpointer: Checkpointer, finetune: FineTuning
    ) -> Results:
        """Fit every job, and give each key with its result as soon as it has one."""

    @abstractmethod
    def estimate_time(
        self, data: Aligned, jobs: Mapping[str, FoldJob], finetune: FineTuning
    ) -> tuple[dict[str, Any], Result]:
        """The row of a dry run's plan, and a result to stand in for those of the jobs."""

    def require_the_task(self, predicts_numbers: bool) -> None:
        """For a model that predicts either classes or numbers."""
        if self.setup.cohort.predicts_numbers and not predicts_numbers:
            raise InputError(
                f"{self.method} is a classifier, and these labels are numbers to predict; choose tangent-ridge, spoc, "
                "a network or a scikit-learn regressor, or set task to classification."
            )
        if predicts_numbers and not self.setup.cohort.predicts_numbers:
            raise InputError(
                f"{self.method} is a regressor, and these labels are classes; choose a classifier, or set task to "
                "regression."
            )

    def epochs(self, finetune: FineTuning) -> int:
        return 1

    @property
    def learning_rate(self) -> float | None:
        return self.default_rate and (self.setup.pipeline.training.learning_rate or self.default_rate)

    def origin(self, finetune: FineTuning) -> Origin:
        """What the user's code in it computes. It is empty for built-in code, which the folder's arguments fix."""
        return Origin("", [])

    def variables(self, result: Result) -> Any:
        """As the predictor takes them."""
        return result.variables

    def describe_start(self, seeds: range) -> dict[str, Any]:
        """For the record, what the models of these seeds take from the pipeline's start. Only networks take any."""
        return {}

    @property
    def notes(self) -> list[str]:
        """What the user should know of it before training."""
        return []


class OneStepModel(Model):
    """A model without epochs. It is fitted on the training and validation trials together, a job on each core."""

    ignored_settings: tuple[str, ...] = NETWORK_SETTINGS
    in_parallel = True

    @abstractmethod
    def fit_one(self, data: AlignedData, trials: np.ndarray, job: Job) -> Any:
        """The variables, or nothing if these trials allow no fit."""

    def _fitted_on(self, job: Job) -> np.ndarray:
        trials = np.union1d(job.train, np.asarray(job.validation, int))
        return trials[~self.setup.cohort.silent[trials]]

    @staticmethod
    def _as_result(variables: Any, job: Job) -> Result:
        no_curve = np.zeros((0, len(CURVE_COLUMNS)), np.float32)
        return Result(variables or {}, job.scale, no_curve, failed=not variables)

    def result_of(self, data: Aligned, fold_job: FoldJob) -> Result:
        job, fold = fold_job
        variables = self.fit_one(data.for_fold(fold), self._fitted_on(job), job)
        return self._as_result(variables, job)

    def _workers(self, jobs: int) -> int:
        execution = self.setup.execution
        if execution.placement == "sequential" or not self.in_parallel:
            return 1
        return min(jobs, execution.parallel or cores())

    def for_each(self, keys: list[str], work: Callable[[str], Value]) -> Generator[tuple[str, Value], None, None]:
        """Each key with what `work` makes of it, from as many threads as this model allows."""
        with one_thread_lapack():
            yield from as_they_come(lambda key: [(key, work(key))], keys, self._workers(len(keys)))

    def fit(
        self, data: Aligned, jobs: Mapping[str, FoldJob], checkpointer: Checkpointer, finetune: FineTuning
    ) -> Results:
        return self.for_each(list(jobs), lambda key: self.result_of(data, jobs[key]))

    def estimate_time(
        self, data: Aligned, jobs: Mapping[str, FoldJob], finetune: FineTuning
    ) -> tuple[dict[str, Any], Result]:
        workers = self._workers(len(jobs))
        for _ in range(2):  # the first pays for imports
            began = time.perf_counter()
            result = self.result_of(data, next(iter(jobs.values())))
        seconds = (time.perf_counter() - began) * math.ceil(len(jobs) / workers)
        return {"placement": "threads", "devices": 1, "in_flight": workers, "seconds": seconds}, result
