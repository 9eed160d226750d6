"""The built-in linear models. They predict as a Flax module, so they stream and are stored as one."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxalign.alignment.reference_groups import group_numbers
from jaxalign.config.adaptation import FineTuning
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.errors import InputError
from jaxalign.models.aligned import Aligned as AlignedNetwork
from jaxalign.models.building import build_model
from jaxalign.models.classical import INNER_FOLDS, ClassicalMethod, Task
from jaxalign.models.linear import Linear
from jaxalign.pipeline.aligned_data import Aligned, AlignedData
from jaxalign.pipeline.classical_fitting import TrainingSet, fit_folds
from jaxalign.pipeline.model import NETWORK_SETTINGS, FoldJob, ModelSetup, OneStepModel
from jaxalign.pipeline.reuse import Borrowed, first_alike
from jaxalign.runtime.resources import free_memory, require_memory
from jaxalign.runtime.threads import device_memory, local_devices
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.inference import Predictor
from jaxalign.training.jobs import Job, Result
from jaxalign.training.placement import BATCHED_PLACEMENTS, choose
from jaxalign.training.trainer import Checkpointer, Results

_COPIES_ON_THE_HOST = 3  # of the summaries: the shared ones, and one fold's with and without padding
_COPIES_IN_A_BATCH = 24  # for each fold, with its mirror image and the working arrays of a Riemannian mean


@functools.cache
def _bytes_a_summary(network: Linear, shape: tuple[int, int]) -> int:
    one = jax.eval_shape(network.summarise, jax.ShapeDtypeStruct((1, *shape), np.float32))
    return one.size * one.dtype.itemsize


class ClassicalModel(OneStepModel):
    """A `ClassicalMethod`. It draws no random numbers, so each fold is fitted once."""

    abilities = frozenset({"norm statistics", "refitting"})
    draws_random_numbers = False
    ignored_settings = (*NETWORK_SETTINGS, "seeds")

    def __init__(self, setup: ModelSetup) -> None:
        super().__init__(setup)
        cohort = setup.cohort
        task = Task(self.method.name, tuple(map(str, cohort.classes)), cohort.sfreq, cohort.band)
        method: ClassicalMethod = build_model(self.method, setup.context)
        self.require_the_task(method.predicts_numbers)
        self._method = method.for_task(task)
        self._latent = setup.pipeline.alignment.latent
        linear = self._method.network
        network = AlignedNetwork(linear, latent=True, input_norm="none") if self._latent else linear
        self._predictor = Borrowed(lambda: first_alike(Predictor(ModelAdapter(network)), network, setup.shape))

    @property
    def predictor(self) -> Predictor:
        return self._predictor()

    @staticmethod
    def accepts(value: Any) -> bool:
        return isinstance(value, ClassicalMethod)

    def check(self, pipeline: PipelineSpec) -> None:
        if self.setup.shape[0] < 2:
            raise InputError(f"{self.method} needs two channels or more; choose more channels or a network.")
        filters = self.method.arguments.get("filters", 0)
        if filters > self.setup.shape[0]:  # a default gives way to few channels, but a paper would state this number
            raise InputError(f"{self.method} has {filters} filters for {self.setup.shape[0]} channels; lower filters.")
        size = _COPIES_ON_THE_HOST * self._summary_bytes()
        require_memory(size, f"the features of {self.method}", "choose fewer channels or subjects")

    def _summary_bytes(self) -> int:
        """Of all the trials."""
        return _bytes_a_summary(self._method.network, self.setup.shape) * len(self.setup.cohort.labels)

    @property
    def notes(self) -> list[str]:
        return list(self._method.notes)

    def _summaries(self, data: AlignedData, trials: np.ndarray, scale: float, mirrored: bool) -> np.ndarray:
        network = self._method.network
        mirror = self.setup.cohort.mirror
        channels = mirror.channels if mirrored and mirror is not None else slice(None)
        summaries = data.summaries_of(trials, lambda x: network.summarise(x[:, channels]), (network, mirrored))
        return summaries * np.float32(scale**network.degree)

    def _regression_set(self, data: AlignedData, trials: np.ndarray, scale: float) -> TrainingSet:
        cohort = self.setup.cohort
        parts = group_numbers(cohort.inner_parts(trials, INNER_FOLDS), len(cohort.labels))
        return TrainingSet(
            summaries=self._summaries(data, trials, scale, mirrored=False),
            labels=cohort.labels[trials],
            groups=cohort.session_numbers[trials] if self._latent else None,
            values=cohort.targets[trials],
            parts=parts[trials].astype(np.int32),
        )

    def _training_set(self, data: AlignedData, trials: np.ndarray, scale: float) -> TrainingSet | None:
        """None if it would have fewer than two classes."""
        cohort = self.setup.cohort
        labels = cohort.labels[trials]
        groups = cohort.session_numbers[trials]
        if cohort.values is not None:
            return self._regression_set(data, trials, scale) if len(trials) > 1 else None
        if cohort.mirror is not None:
            labels = np.concatenate([labels, cohort.mirror.classes[labels]])
            groups = np.concatenate([groups, -1 - groups])  # each mirrored session is a group of its own
        if len(np.unique(labels)) < 2:
            return None
        summaries = self._summaries(data, trials, scale, mirrored=False)
        if cohort.mirror is not None:
            summaries = np.concatenate([summaries, self._summaries(data, trials, scale, mirrored=True)])
        balanced = self.setup.pipeline.training.weighs_classes(np.bincount(labels))
        return TrainingSet(summaries, labels, groups if self._latent else None, balanced)

    def _fit_folds(self, folds: list[TrainingSet]) -> list[dict[str, np.ndarray] | None]:
        return fit_folds(self._method, folds, len(self.setup.cohort.classes))

    def fit_one(self, data: AlignedData, trials: np.ndarray, job: Job) -> dict[str, np.ndarray] | None:
        fold = self._training_set(data, trials, job.scale)
        return None if fold is None else self._fit_folds([fold])[0]

    def _batch_width(self) -> int:
        """The folds of one call. It is 1 where folds run on threads or one after another."""
        execution = self.setup.execution
        devices = local_devices()
        if choose(execution.placement, devices) not in BATCHED_PLACEMENTS:
            return 1
        room = min(device_memory(devices[0]), free_memory()) // (_COPIES_IN_A_BATCH * self._summary_bytes())
        return max(1, min(room, execution.parallel or room))

    def _fit_batch(self, data: Aligned, jobs: Mapping[str, FoldJob]) -> Results:
        by_classes: dict[tuple[int, ...], dict[str, TrainingSet]] = {}
        for key, (job, fold) in jobs.items():
            trials = self._training_set(data.for_fold(fold), self._fitted_on(job), job.scale)
            if trials is None:
                yield key, self._as_result(None, job)
            else:
                by_classes.setdefault(trials.present, {})[key] = trials
        for folds in by_classes.values():
            for key, variables in zip(folds, self._fit_folds(list(folds.values())), strict=True):
                yield key, self._as_result(variables, jobs[key].job)

    def fit(
        self, data: Aligned, jobs: Mapping[str, FoldJob], checkpointer: Checkpointer, finetune: FineTuning
    ) -> Results:
        width = self._batch_width()
        if width == 1:
            yield from super().fit(data, jobs, checkpointer, finetune)
            return
        keys = list(jobs)
        for start in range(0, len(keys), width):
            yield from self._fit_batch(data, {key: jobs[key] for key in keys[start : start + width]})

    def variables(self, result: Result) -> Any:
        params = {name: np.asarray(value, np.float32) for name, value in result.variables.items()}
        return {"params": {"network": params} if self._latent else params}
