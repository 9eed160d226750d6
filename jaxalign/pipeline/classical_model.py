"""The built-in linear models. They predict as a Flax module, so they stream and are stored as one."""

from typing import Any

import jax
import numpy as np

from jaxalign.config.pipelines import NETWORK_SETTINGS
from jaxalign.errors import InputError
from jaxalign.models.aligned import Aligned
from jaxalign.models.building import build_model
from jaxalign.models.classical import ClassicalMethod, Task
from jaxalign.pipeline.aligned_data import AlignedData
from jaxalign.pipeline.model import ModelSetup, OneStepModel
from jaxalign.runtime.resources import require_memory
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.inference import Predictor
from jaxalign.training.jobs import Job, Result

_BYTES_A_VALUE = 12  # the shared summaries in float32, and one fold's in float64


class ClassicalModel(OneStepModel):
    """A `ClassicalMethod`. It draws no random numbers, so each fold is fitted once."""

    abilities = frozenset({"norm statistics"})
    seeds = 1
    ignored_settings = (*NETWORK_SETTINGS, "seeds")

    def __init__(self, setup: ModelSetup) -> None:
        super().__init__(setup)
        cohort, study = setup.cohort, setup.study
        task = Task(setup.plugin.name, tuple(map(str, cohort.classes)), cohort.sfreq, study.band, study.frequencies)
        self._method: ClassicalMethod = build_model(setup.plugin, setup.context).for_task(task)
        linear = self._method.network
        network = Aligned(linear, latent=True, input_norm="none") if setup.alignment.latent else linear
        self.predictor = Predictor(ModelAdapter(network))

    @staticmethod
    def accepts(value: Any) -> bool:
        return isinstance(value, ClassicalMethod)

    def check(self, adabn: bool) -> None:
        if self.setup.shape[0] < 2:
            raise InputError(f"{self.setup.plugin} needs two channels or more; choose more channels or a network.")
        one = jax.eval_shape(self._method.network.summarise, jax.ShapeDtypeStruct((1, *self.setup.shape), np.float32))
        size = one.size * len(self.setup.cohort.labels) * _BYTES_A_VALUE
        require_memory(size, f"the features of {self.setup.plugin}", "choose fewer channels or subjects")

    @property
    def notes(self) -> list[str]:
        return list(self._method.notes)

    def _summaries(self, data: AlignedData, trials: np.ndarray, scale: float, mirrored: bool) -> np.ndarray:
        network, mirror = self._method.network, self.setup.cohort.mirror
        channels = mirror.channels if mirrored and mirror is not None else slice(None)
        summaries = data.summaries_of(trials, lambda x: network.summarise(x[:, channels]), (network, mirrored))
        return summaries.astype(float) * scale**network.degree

    def fit_one(self, data: AlignedData, trials: np.ndarray, job: Job) -> dict[str, np.ndarray] | None:
        cohort = self.setup.cohort
        if len(np.unique(cohort.labels[trials])) < 2 and (cohort.mirror is None or not len(trials)):
            return None
        summaries = self._summaries(data, trials, job.scale, mirrored=False)
        labels, groups = cohort.labels[trials], cohort.session_numbers[trials]
        if cohort.mirror is not None:
            summaries = np.concatenate([summaries, self._summaries(data, trials, job.scale, mirrored=True)])
            labels = np.concatenate([labels, cohort.mirror.classes[labels]])
            groups = np.concatenate([groups, -1 - groups])  # each mirrored session is a group of its own
        latent_groups = groups if self.setup.alignment.latent else None
        try:
            return self._method.variables(
                summaries, labels, len(cohort.classes), latent_groups, self.setup.study.class_weights
            )
        except (ValueError, np.linalg.LinAlgError):  # too few trials, or covariances that cannot be told apart
            return None

    def variables(self, result: Result) -> Any:
        params = {name: np.asarray(value, np.float32) for name, value in result.variables.items()}
        return {"params": {"network": params} if self.setup.alignment.latent else params}
