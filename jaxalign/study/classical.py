"""CSP + LDA, and tangent space + logistic regression. pyRiemann and scikit-learn fit them; plain arrays are kept."""

import time
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import softmax

from jaxalign.cpu import in_threads, one_thread_lapack
from jaxalign.errors import InputError
from jaxalign.host import cores
from jaxalign.study.views import View
from jaxalign.training.jobs import Job, Result
from jaxalign.training.trainer import Keeper

_COMPONENTS = 8


def _features(variables: dict[str, np.ndarray], covariances: np.ndarray) -> np.ndarray:
    from pyriemann.geometry.tangentspace import tangent_space

    if "filters" in variables:
        return np.log(((variables["filters"] @ covariances) * variables["filters"]).sum(-1))
    return tangent_space(covariances, variables["reference"])


def _fitted(name: str, covariances: np.ndarray, labels: np.ndarray, classes: int) -> dict[str, np.ndarray]:
    from pyriemann.spatialfilters import CSP
    from pyriemann.tangentspace import TangentSpace
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.linear_model import LogisticRegression

    if name == "csp-lda":
        variables = {"filters": CSP(_COMPONENTS).fit(covariances, labels).filters_}
        linear = LinearDiscriminantAnalysis()
    else:
        variables = {"reference": TangentSpace().fit(covariances).reference_}
        linear = LogisticRegression(max_iter=1000)
    linear.fit(_features(variables, covariances), labels)
    kernel, bias = np.zeros((classes, linear.coef_.shape[1])), np.full(classes, -np.inf)
    rows = linear.classes_[-len(linear.coef_) :]  # of two classes, the first keeps a logit of zero
    bias[linear.classes_] = 0
    kernel[rows], bias[rows] = linear.coef_, linear.intercept_
    return variables | {"kernel": kernel, "bias": bias}


class ClassicalLearner:
    """These have no epochs and no seed, so they are fitted once, on the training and validation trials together."""

    def __init__(self, name: str, classes: int) -> None:
        self._name, self._classes = name, classes
        self._known: weakref.WeakKeyDictionary[View, np.ndarray] = weakref.WeakKeyDictionary()

    def check(self, shape: tuple[int, ...], classes: int) -> None:
        if shape[1] < 2:
            raise InputError(f"{self._name} needs two channels or more; choose more channels or a network.")

    def epochs(self, finetune: str) -> int:
        return 1

    def _covariances(self, view: View) -> np.ndarray:
        if view not in self._known:
            self._known.clear()
            self._known[view] = view.covariances(np.arange(len(view.x)))
        return self._known[view]

    def _fit(self, covariances: np.ndarray, labels: np.ndarray, job: Job) -> Result:
        trials = np.sort(np.concatenate([np.asarray(job.train, int), np.asarray(job.validation, int)]))
        try:
            variables = _fitted(
                self._name, covariances[trials].astype(float) * job.scale**2, labels[trials], self._classes
            )
        except (ValueError, np.linalg.LinAlgError):  # silent trials, or a single class
            variables = {}
        return Result(variables, job.scale, np.zeros((0, 4), np.float32), not variables)

    def fit(self, view: View, labels: np.ndarray, jobs: Mapping[str, Job], keeper: Keeper, finetune: str) -> None:
        covariances = self._covariances(view)
        with one_thread_lapack():
            in_threads(lambda key: keeper.finish(key, self._fit(covariances, labels, jobs[key])), jobs, cores())

    def rehearse(
        self, view: View, labels: np.ndarray, jobs: Mapping[str, Job], finetune: str
    ) -> tuple[dict[str, Any], Result]:
        lanes = min(cores(), len(jobs))
        for _ in range(2):  # the first pays for imports
            began = time.perf_counter()
            result = self._fit(self._covariances(view), labels, next(iter(jobs.values())))
        seconds = (time.perf_counter() - began) * -(-len(jobs) // lanes)
        return {"placement": "threads", "devices": 1, "in_flight": lanes, "seconds": seconds}, result

    def predict(self, view: View, result: Result, trials: np.ndarray, draw: int | None = None) -> np.ndarray:
        variables, covariances = result.variables, self._covariances(view)[trials].astype(float) * result.scale**2
        try:
            with np.errstate(all="ignore"):
                return softmax(_features(variables, covariances) @ variables["kernel"].T + variables["bias"], axis=1)
        except (ValueError, np.linalg.LinAlgError):
            return np.full((len(trials), self._classes), np.nan)
