"""scikit-learn estimators as models. Each job fits a clone, on the trials as they were loaded or aligned."""

import contextlib
import functools
import io
import random
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import softmax

from jaxalign.config.adaptation import FineTuning
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.user_code import running_user_code
from jaxalign.errors import InputError
from jaxalign.models.building import build_model
from jaxalign.pipeline import responses
from jaxalign.pipeline.aligned_data import AlignedData
from jaxalign.pipeline.model import NETWORK_SETTINGS, ModelSetup, OneStepModel
from jaxalign.runtime.seeds import seed_words
from jaxalign.runtime.threads import one_thread_lapack
from jaxalign.storage.origins import Origin
from jaxalign.training.inference import Signals
from jaxalign.training.jobs import Job

_FIX = "it gets an array (trials, channels, times) and class numbers from 0, or the labels of a regression"
_NOISE_TRIALS_A_CLASS = 16


@dataclass(eq=False)
class FittedEstimator:
    """What stands in for the variables of a network.

    Attributes:
        transductive: It was found to predict a trial differently in the company of other trials.
    """

    estimator: Any
    classes_seen: np.ndarray
    transductive: bool = False


@dataclass(frozen=True, eq=False)
class EstimatorAdapter:
    """Predicts with a `FittedEstimator`, behind the interfaces of `Predictor` and `ModelAdapter`."""

    name: str
    classes: int
    dtype: type

    jittable = False
    by_group = True  # it may adapt to the trials of one call, so it never gets those of two sessions

    @property
    def adapter(self) -> "EstimatorAdapter":
        return self

    def _scores(self, fitted: FittedEstimator, x: np.ndarray) -> np.ndarray:
        """Probabilities of the classes that it has seen, from the most telling method that it has."""
        estimator = fitted.estimator
        if hasattr(estimator, "predict_proba"):
            return np.asarray(estimator.predict_proba(x))
        if hasattr(estimator, "decision_function"):
            margins = np.asarray(estimator.decision_function(x))
            return softmax(np.stack([np.zeros_like(margins), margins], 1) if margins.ndim == 1 else margins, 1)
        return np.asarray(estimator.predict(x))[:, None] == fitted.classes_seen

    def _numbers(self, fitted: FittedEstimator, x: np.ndarray) -> np.ndarray:
        with running_user_code(f"predicting with the model {self.name!r}", _FIX), jax.disable_jit(False):
            return np.asarray(fitted.estimator.predict(np.array(x, self.dtype)), np.float32).reshape(len(x), 1)

    def probabilities(self, fitted: FittedEstimator, x: np.ndarray) -> np.ndarray:
        """Or the one column of a regression."""
        if self.classes == 1:
            return self._numbers(fitted, x)
        with running_user_code(f"predicting with the model {self.name!r}", _FIX), jax.disable_jit(False):
            scores = self._scores(fitted, np.array(x, self.dtype))
        if scores.shape == (len(x), self.classes):
            found = scores.astype(np.float32)
        elif scores.shape == (len(x), len(fitted.classes_seen)):
            found = np.zeros((len(x), self.classes), np.float32)
            found[:, fitted.classes_seen] = scores
        else:
            raise InputError(
                f"the model {self.name!r} gives the shape {scores.shape} for {len(x)} trials of {self.classes} "
                "classes, expected a column for each class; set its number of classes."
            )
        if (found < 0).any() or (np.abs(found.sum(1) - 1) > 1e-2).any():
            # braindecode's predict_proba passes on the network's logits.
            return softmax(found, 1)
        return found

    def __call__(
        self, fitted: FittedEstimator, x: Signals, trials: np.ndarray, *unused: Any, **no_statistics: Any
    ) -> np.ndarray:
        found = self.probabilities(fitted, x[trials])
        half = trials[: (len(trials) + 1) // 2]
        if len(half) > 1 and not fitted.transductive:
            alone = self.probabilities(fitted, x[half])
            fitted.transductive = not np.allclose(alone, found[: len(half)], atol=1e-4, equal_nan=True)
        return found

    def measure(
        self, fitted: FittedEstimator, x: Any, mask: Any, prior: Any, norms: bool
    ) -> tuple[Any, dict[str, Any]]:
        found = np.zeros((len(x), self.classes), np.float32)
        rows = np.asarray(mask, bool)
        trials = np.asarray(x)[rows]
        found[rows] = self.probabilities(fitted, trials) if np.isfinite(trials).all() else np.nan
        return jnp.asarray(found), {}

    def count_classes(self, fitted: FittedEstimator, shape: tuple[int, ...]) -> int:
        return self.classes

    def blank_moments(self, fitted: FittedEstimator, shape: tuple[int, ...], norms: bool) -> dict[str, Any]:
        return {}


def _uses_torch(estimator: Any) -> bool:
    parts = [estimator, *estimator.get_params().values()]
    packages = {kind.__module__.partition(".")[0] for part in parts for kind in type(part).__mro__}
    return bool(packages & {"skorch", "torch"})


@contextlib.contextmanager
def _quiet_and_seeded() -> Iterator[None]:
    """For a fit that leaves no trace: not in the terminal, and not in the global random numbers."""
    numpy_state = np.random.get_state()  # noqa: NPY002
    python_state = random.getstate()
    np.random.seed(0)  # noqa: NPY002
    random.seed(0)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()), one_thread_lapack():
            yield
    finally:
        np.random.set_state(numpy_state)  # noqa: NPY002
        random.setstate(python_state)


def _with_equal_classes(estimator: Any, y: np.ndarray) -> np.ndarray | slice:
    """Make the classes count alike, by the estimator's own parameter if it has one. Gives the trials to fit on."""
    classes, counts = np.unique(y, return_counts=True)
    equal = {"class_weight": "balanced", "priors": np.full(len(classes), 1 / len(classes))}
    parameters = {name: value for name, value in estimator.get_params().items() if name.split("__")[-1] in equal}
    if parameters:
        unset = [name for name, value in parameters.items() if value is None]
        estimator.set_params(**{name: equal[name.split("__")[-1]] for name in unset})
        return slice(None)
    repeated = [np.resize(np.flatnonzero(y == label), counts.max()) for label in classes]
    return np.sort(np.concatenate(repeated))


class EstimatorModel(OneStepModel):
    """A scikit-learn classifier or regressor. A fitted one could only be stored by pickle, so it is never stored."""

    abilities = frozenset({"refitting"})
    storable = False
    takes_scale = False  # it is to give the numbers that it gives outside a study
    ignored_settings: tuple[str, ...] = (*NETWORK_SETTINGS, "baseline_scale")

    def __init__(self, setup: ModelSetup) -> None:
        super().__init__(setup)
        self._estimator = build_model(self.method, setup.context)
        self._torch = _uses_torch(self._estimator)
        parameters = self._estimator.get_params()
        self._unseeded = [name for name in parameters if name.endswith("random_state") and parameters[name] is None]
        self.draws_random_numbers = self._torch or bool(self._unseeded)
        if not self.draws_random_numbers:
            self.ignored_settings += ("seeds",)
        # PyTorch has one random generator for all threads, so folds in parallel could not be repeated.
        # It spreads each fold over the cores itself.
        self.in_parallel = not self._torch
        dtype = np.float32 if self._torch else np.float64
        self._predictor = EstimatorAdapter(self.method.name, len(setup.cohort.classes), dtype)

    @property
    def predictor(self) -> EstimatorAdapter:
        return self._predictor

    @staticmethod
    def accepts(value: Any) -> bool:
        return hasattr(value, "fit") and hasattr(value, "get_params")

    def _clone(self) -> Any:
        from sklearn.base import clone

        with running_user_code(f"cloning the model {self.method.name!r}", "follow scikit-learn's conventions"):
            return clone(self._estimator)

    def check(self, pipeline: PipelineSpec) -> None:
        from sklearn.base import is_classifier, is_regressor

        estimator = self._clone()
        if not any(hasattr(estimator, name) for name in ("predict_proba", "decision_function", "predict")):
            raise InputError(f"the model {self.method.name!r} cannot predict; end it with a classifier.")
        if hasattr(estimator, "__sklearn_tags__") and (is_classifier(estimator) or is_regressor(estimator)):
            self.require_the_task(is_regressor(estimator))

    @contextlib.contextmanager
    def _seeded_clone(self, job: Job) -> Iterator[Any]:
        seed = int(seed_words(job.seed, job.name)[0])
        estimator = self._clone()
        if self._unseeded:
            estimator.set_params(**dict.fromkeys(self._unseeded, seed))
        if not self._torch:
            yield estimator
            return
        torch = sys.modules["torch"]
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            yield estimator

    def _predictions_for_noise(self, count: int) -> np.ndarray:
        """Of a clone that was fitted on so many simulated trials, for some others."""
        classes = self.predictor.classes
        x, y = responses.labelled_noise(self.setup.shape, max(classes, 2), count + _NOISE_TRIALS_A_CLASS * classes)
        with _quiet_and_seeded(), self._seeded_clone(Job("noise", ())) as estimator:
            estimator.fit(x[:count].astype(self.predictor.dtype), y[:count])
            return self.predictor.probabilities(FittedEstimator(estimator, np.arange(classes)), x[count:])

    @functools.cached_property
    def _response(self) -> list[float]:
        """It is empty if the estimator takes no noise. If it has a fault, the first fold names that."""
        for count in (_NOISE_TRIALS_A_CLASS * self.predictor.classes, len(self.setup.cohort.labels)):
            with contextlib.suppress(Exception):  # it may need more trials, as for many components
                probabilities = self._predictions_for_noise(count)
                return responses.sketch(probabilities - probabilities.mean())
        return []

    def origin(self, finetune: FineTuning) -> Origin:
        return Origin("", [self._response])

    def fit_one(self, data: AlignedData, trials: np.ndarray, job: Job) -> FittedEstimator:
        cohort = self.setup.cohort
        x: np.ndarray = data.x[trials].astype(self.predictor.dtype, copy=False)
        y = cohort.targets[trials].astype(self.predictor.dtype if cohort.predicts_numbers else np.int64)
        if cohort.mirror is not None:
            x = np.concatenate([x, x[:, cohort.mirror.channels]])
            y = np.concatenate([y, cohort.mirror.classes[y]])
        what = f"fitting the model {self.method.name!r} on fold {job.name!r}"
        with self._seeded_clone(job) as estimator, running_user_code(what, _FIX):
            weighs = not cohort.predicts_numbers and self.setup.pipeline.training.weighs_classes(np.bincount(y))
            rows = _with_equal_classes(estimator, y) if weighs else slice(None)
            estimator.fit(x[rows], y[rows])
        return FittedEstimator(estimator, np.unique(y))
