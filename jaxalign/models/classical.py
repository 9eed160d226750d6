"""The classical baselines. pyRiemann and scikit-learn fit them, and `Linear` predicts from the plain arrays."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

_CSP_FILTERS = 8


def _z_scores(features: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each group's features, standardised by themselves."""
    for group in np.unique(groups):
        rows = groups == group
        centred = features[rows] - features[rows].mean(0)
        features[rows] = centred / np.sqrt((centred**2).sum(0) / max(rows.sum() - 1, 1) + 1e-8)
    return features


class LinearOnCovariances(ABC):
    """A linear classifier on features of each trial's covariance."""

    @abstractmethod
    def features(self, covariances: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The training trials' features, and the variables from which `Linear` computes those of others."""

    @abstractmethod
    def classifier(self, features: np.ndarray, labels: np.ndarray, balanced: bool) -> tuple[Any, np.ndarray | float]:
        """A fitted linear classifier of scikit-learn, and what to add to the logits of its classes."""

    def variables(
        self, covariances: np.ndarray, labels: np.ndarray, classes: int, groups: np.ndarray | None, balanced: bool
    ) -> dict[str, np.ndarray]:
        """The parameters of `Linear`.

        Args:
            covariances: Of the training trials.
            labels: Their class numbers.
            classes: The number of logits.
            groups: Each trial's group under latent alignment, and else None.
            balanced: Give all classes the same weight.
        """
        features, variables = self.features(covariances, labels)
        variables |= {"mean": features.mean(0), "deviation": features.std(0)}
        linear, offset = self.classifier(features if groups is None else _z_scores(features, groups), labels, balanced)
        kernel, bias = np.zeros((classes, linear.coef_.shape[1])), np.full(classes, -np.inf)
        rows = linear.classes_[-len(linear.coef_) :]  # of two classes, the first keeps a logit of zero
        bias[linear.classes_] = 0
        kernel[rows], bias[rows] = linear.coef_, linear.intercept_
        bias[linear.classes_] += offset
        return variables | {"kernel": kernel, "bias": bias}


class CspLda(LinearOnCovariances):
    """Common spatial patterns, and linear discriminant analysis of their log power."""

    def features(self, covariances: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        from pyriemann.spatialfilters import CSP

        csp = CSP(_CSP_FILTERS).fit(covariances, labels)
        return csp.transform(covariances), {"filters": csp.filters_}

    def classifier(self, features: np.ndarray, labels: np.ndarray, balanced: bool) -> tuple[Any, np.ndarray | float]:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

        lda = LinearDiscriminantAnalysis().fit(features, labels)
        # The priors are made equal afterwards, so that the covariance is still the one that all trials give.
        return lda, -np.log(lda.priors_) if balanced else 0.0


class TangentRegression(LinearOnCovariances):
    """Tangent vectors at the Riemannian mean, and logistic regression."""

    def features(self, covariances: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        from pyriemann.tangentspace import TangentSpace

        space = TangentSpace().fit(covariances)
        return space.transform(covariances), {"reference": space.reference_}

    def classifier(self, features: np.ndarray, labels: np.ndarray, balanced: bool) -> tuple[Any, np.ndarray | float]:
        from sklearn.linear_model import LogisticRegression

        regression = LogisticRegression(max_iter=1000, class_weight="balanced" if balanced else None)
        return regression.fit(features, labels), 0.0


CSP_LDA = CspLda()
TANGENT_LR = TangentRegression()
