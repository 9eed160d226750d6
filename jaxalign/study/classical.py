"""CSP + LDA, and tangent space + logistic regression. pyRiemann and scikit-learn fit them; plain arrays are kept."""

import time
from collections.abc import Mapping
from typing import Any

import flax.linen as nn
import numpy as np

from jaxalign.errors import InputError
from jaxalign.models.aligned import Aligned
from jaxalign.models.linear import Linear
from jaxalign.runtime.resources import cores
from jaxalign.runtime.threads import in_threads, one_thread_lapack
from jaxalign.study.cohort import Cohort
from jaxalign.study.views import View
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.inference import Predictor
from jaxalign.training.jobs import Job, Result
from jaxalign.training.trainer import Checkpointer

_COMPONENTS = 8


def _z_scores(features: np.ndarray, groups: np.ndarray) -> np.ndarray:
    for rows in (groups == group for group in np.unique(groups)):
        centred = features[rows] - features[rows].mean(0)
        features[rows] = centred / np.sqrt((centred**2).sum(0) / max(rows.sum() - 1, 1) + 1e-8)
    return features


def _fitted(
    name: str, covariances: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, classes: int, balanced: bool
) -> dict[str, np.ndarray]:
    from pyriemann.spatialfilters import CSP
    from pyriemann.tangentspace import TangentSpace
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.linear_model import LogisticRegression

    if name == "csp-lda":
        step, linear = CSP(_COMPONENTS).fit(covariances, labels), LinearDiscriminantAnalysis()
        variables = {"filters": step.filters_}
    else:
        step = TangentSpace().fit(covariances)
        linear = LogisticRegression(max_iter=1000, class_weight="balanced" if balanced else None)
        variables = {"reference": step.reference_}
    features = step.transform(covariances)
    variables |= {"mean": features.mean(0), "deviation": features.std(0)}
    linear.fit(features if groups is None else _z_scores(features, groups), labels)
    kernel, bias = np.zeros((classes, linear.coef_.shape[1])), np.full(classes, -np.inf)
    rows = linear.classes_[-len(linear.coef_) :]  # of two classes, the first keeps a logit of zero
    bias[linear.classes_] = 0
    kernel[rows], bias[rows] = linear.coef_, linear.intercept_
    if balanced and name == "csp-lda":  # equal priors, under the covariance that all trials give
        bias[linear.classes_] -= np.log(linear.priors_)
    return variables | {"kernel": kernel, "bias": bias}


def classical_network(latent: bool) -> nn.Module:
    return Aligned(Linear(), latent=True, input_norm="none") if latent else Linear()


class ClassicalLearner:
    """These have no epochs and no seed, so they are fitted once, on the training and validation trials together."""

    def __init__(self, name: str, classes: int, latent: bool, balanced: bool) -> None:
        self._name, self._classes, self._latent, self._balanced = name, classes, latent, balanced
        self.predictor = Predictor(ModelAdapter(classical_network(latent)))

    def check(self, shape: tuple[int, ...], classes: int, adapt: bool) -> None:
        if shape[1] < 2:
            raise InputError(f"{self._name} needs two channels or more; choose more channels or a network.")

    def epochs(self, finetune: str) -> int:
        return 1

    def _fit(self, covariances: np.ndarray, cohort: Cohort, job: Job) -> Result:
        trials = np.sort(np.concatenate([np.asarray(job.train, int), np.asarray(job.validation, int)]))
        covariances = covariances[trials].astype(float) * job.scale**2
        labels, groups = cohort.labels[trials], cohort.group[trials]
        if cohort.mirror is not None:
            channels, classes = cohort.mirror
            covariances = np.concatenate([covariances, covariances[:, channels[:, None], channels]])
            labels, groups = np.concatenate([labels, classes[labels]]), np.concatenate([groups, ~groups])
        try:
            variables = _fitted(
                self._name, covariances, labels, groups if self._latent else None, self._classes, self._balanced
            )
        except (ValueError, np.linalg.LinAlgError):  # silent trials, or a single class
            variables = {}
        return Result(variables, job.scale, np.zeros((0, 4), np.float32), not variables)

    def fit(
        self, view: View, cohort: Cohort, jobs: Mapping[str, Job], checkpointer: Checkpointer, finetune: str
    ) -> None:
        covariances = view.covariances
        with one_thread_lapack():
            in_threads(lambda key: checkpointer.finish(key, self._fit(covariances, cohort, jobs[key])), jobs, cores())

    def estimate_time(
        self, view: View, cohort: Cohort, jobs: Mapping[str, Job], finetune: str
    ) -> tuple[dict[str, Any], Result]:
        workers = min(cores(), len(jobs))
        for _ in range(2):  # the first pays for imports
            began = time.perf_counter()
            result = self._fit(view.covariances, cohort, next(iter(jobs.values())))
        seconds = (time.perf_counter() - began) * -(-len(jobs) // workers)
        return {"placement": "threads", "devices": 1, "in_flight": workers, "seconds": seconds}, result

    def variables(self, result: Result) -> Any:
        """As the predictor's network takes them."""
        params = {name: np.asarray(value, np.float32) for name, value in result.variables.items()}
        return {"params": {"network": params} if self._latent else params}
