"""The classical baselines. pyRiemann and scikit-learn fit them, and a `Linear` predicts from the plain arrays."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from jaxalign.errors import InputError
from jaxalign.models.linear import Distances, Linear

_CSP_FILTERS = 8


def _z_scores(features: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each group's features, standardised by themselves."""
    for group in np.unique(groups):
        rows = groups == group
        centred = features[rows] - features[rows].mean(0)
        features[rows] = centred / np.sqrt((centred**2).sum(0) / max(rows.sum() - 1, 1) + 1e-8)
    return features


class Task(NamedTuple):
    """What a classical model is told of the study, before it is fitted."""

    model: str
    classes: tuple[str, ...]
    sfreq: float | None
    band: tuple[float, ...] | None  # the settings of these names
    frequencies: tuple[str, ...] | None

    def known_rate(self) -> float:
        if self.sfreq is None:
            raise InputError(f"{self.model} filters by the sampling rate, which is unknown; add sfreq to the data.")
        return float(self.sfreq)


Variables = dict[str, np.ndarray]
Weights = tuple[np.ndarray, np.ndarray]
"""A kernel `(classes, features)` and a bias `(classes,)`, for the classes that the training trials have."""


def weights_of(linear: Any) -> Weights:
    """Of a fitted linear classifier of scikit-learn. Of two classes, the first keeps a logit of zero."""
    missing = len(linear.classes_) - len(linear.coef_)
    return np.pad(linear.coef_, [(missing, 0), (0, 0)]), np.pad(linear.intercept_, (missing, 0))


def discriminant(features: np.ndarray, labels: np.ndarray, balanced: bool, **options: Any) -> Weights:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    lda = LinearDiscriminantAnalysis(**options).fit(features, labels)
    kernel, bias = weights_of(lda)
    # The priors are made equal afterwards, so that the covariance is still the one that all trials give.
    return kernel, bias - np.log(lda.priors_) if balanced else bias


def regression(features: np.ndarray, labels: np.ndarray, balanced: bool, **options: Any) -> Weights:
    from sklearn.linear_model import LogisticRegression

    logistic = LogisticRegression(max_iter=1000, class_weight="balanced" if balanced else None, **options)
    return weights_of(logistic.fit(features, labels))


def tangent_features(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The tangent vectors at the Riemannian mean, and that mean."""
    from pyriemann.tangentspace import TangentSpace

    space = TangentSpace().fit(covariances)
    return space.transform(covariances), space.reference_


class ClassicalMethod(ABC):
    """A linear classifier on features of each trial.

    Attributes:
        network: Summarises trials for `features`, and predicts from the variables.
        notes: What the user should know of it before training.
    """

    network: Linear = Linear()
    notes: tuple[str, ...] = ()

    def for_task(self, task: Task) -> Self:
        """The method with the settings that follow from this task."""
        return self

    @abstractmethod
    def features(self, summaries: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, Variables]:
        """The training trials' features, and the variables from which the network computes those of others."""

    @abstractmethod
    def classifier(self, features: np.ndarray, labels: np.ndarray, balanced: bool) -> Weights:
        """With `balanced`, all classes have the same weight."""

    def variables(
        self, summaries: np.ndarray, labels: np.ndarray, classes: int, groups: np.ndarray | None, balanced: bool
    ) -> Variables:
        """The parameters of the network.

        Args:
            summaries: Of the training trials.
            labels: Their class numbers.
            classes: The number of logits.
            groups: Each trial's group under latent alignment, and else None.
            balanced: Give all classes the same weight.
        """
        features, variables = self.features(summaries, labels)
        variables |= {"mean": features.mean(0), "deviation": features.std(0)}
        kernel, bias, present = np.zeros((classes, features.shape[1])), np.full(classes, -np.inf), np.unique(labels)
        features = features if groups is None else _z_scores(features, groups)
        kernel[present], bias[present] = self.classifier(features, labels, balanced)
        return variables | {"kernel": kernel, "bias": bias}


class CspLda(ClassicalMethod):
    """Common spatial patterns, and linear discriminant analysis of their log power."""

    def features(self, summaries: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, Variables]:
        from pyriemann.spatialfilters import CSP

        csp = CSP(_CSP_FILTERS).fit(summaries, labels)
        return csp.transform(summaries), {"filters": csp.filters_}

    def classifier(self, features: np.ndarray, labels: np.ndarray, balanced: bool) -> Weights:
        return discriminant(features, labels, balanced)


class TangentRegression(ClassicalMethod):
    """Tangent vectors at the Riemannian mean, and logistic regression."""

    def features(self, summaries: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, Variables]:
        vectors, reference = tangent_features(summaries)
        return vectors, {"reference": reference}

    def classifier(self, features: np.ndarray, labels: np.ndarray, balanced: bool) -> Weights:
        return regression(features, labels, balanced)


class MinimumDistance(ClassicalMethod):
    """The class whose Riemannian mean is nearest. A logit is minus the squared distance, whatever the class's size."""

    network = Distances()

    def features(self, summaries: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, Variables]:
        from pyriemann import classification

        fitted = classification.MDM().fit(summaries, labels)
        return fitted.transform(summaries) ** 2, {"centres": fitted.covmeans_}

    def classifier(self, features: np.ndarray, labels: np.ndarray, balanced: bool) -> Weights:
        return -np.eye(features.shape[1]), np.zeros(features.shape[1])


MDM = MinimumDistance()
CSP_LDA = CspLda()
TANGENT_LR = TangentRegression()
