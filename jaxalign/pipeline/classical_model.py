"""The built-in linear models on covariances. They predict as a Flax module, so they stream and are stored as one."""

from typing import Any

import numpy as np

from jaxalign.config.pipelines import NETWORK_SETTINGS
from jaxalign.errors import InputError
from jaxalign.models.aligned import Aligned
from jaxalign.models.building import build_model
from jaxalign.models.classical import LinearOnCovariances
from jaxalign.models.linear import Linear
from jaxalign.pipeline.aligned_data import AlignedData
from jaxalign.pipeline.model import ModelSetup, OneStepModel
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.inference import Predictor
from jaxalign.training.jobs import Job, Result


class ClassicalModel(OneStepModel):
    """A `LinearOnCovariances`. It draws no random numbers, so each fold is fitted once."""

    abilities = frozenset({"norm statistics"})
    seeds = 1
    ignored_settings = (*NETWORK_SETTINGS, "seeds")

    def __init__(self, setup: ModelSetup) -> None:
        super().__init__(setup)
        self._method: LinearOnCovariances = build_model(setup.plugin, setup.context)
        network = Aligned(Linear(), latent=True, input_norm="none") if setup.alignment.latent else Linear()
        self.predictor = Predictor(ModelAdapter(network))

    @staticmethod
    def accepts(value: Any) -> bool:
        return isinstance(value, LinearOnCovariances)

    def check(self, adabn: bool) -> None:
        if self.setup.shape[0] < 2:
            raise InputError(f"{self.setup.plugin} needs two channels or more; choose more channels or a network.")

    def fit_one(self, data: AlignedData, trials: np.ndarray, job: Job) -> dict[str, np.ndarray] | None:
        cohort = self.setup.cohort
        if len(np.unique(cohort.labels[trials])) < 2 and (cohort.mirror is None or not len(trials)):
            return None
        covariances = data.shared_covariances_of(trials).astype(float) * job.scale**2
        labels, groups = cohort.labels[trials], cohort.session_numbers[trials]
        if cohort.mirror is not None:
            channels, classes = cohort.mirror
            covariances = np.concatenate([covariances, covariances[:, channels[:, None], channels]])
            labels = np.concatenate([labels, classes[labels]])
            groups = np.concatenate([groups, -1 - groups])  # each mirrored session is a group of its own
        latent_groups = groups if self.setup.alignment.latent else None
        try:
            return self._method.variables(
                covariances, labels, len(cohort.classes), latent_groups, self.setup.study.class_weights
            )
        except (ValueError, np.linalg.LinAlgError):  # too few trials, or covariances that cannot be told apart
            return None

    def variables(self, result: Result) -> Any:
        params = {name: np.asarray(value, np.float32) for name, value in result.variables.items()}
        return {"params": {"network": params} if self.setup.alignment.latent else params}
