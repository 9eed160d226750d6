"""xDAWN covariances, their tangent vectors and logistic regression, for evoked responses such as the P300."""

from typing import Any, ClassVar

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxalign.linalg.xdawn import xdawn_covariance, xdawn_filters
from jaxalign.models.classical import ClassicalMethod, Variables, Weights, regression, tangent_features
from jaxalign.models.linear import Linear, tangent_vectors

_FILTERS_A_CLASS = 3


class EvokedTangents(Linear):
    """Its features are the tangent vectors, at the `reference`, of the covariances under `filters` and `evoked`."""

    degree: ClassVar[int] = 1

    @nn.nowrap
    def summarise(self, x: Array) -> Array:
        return jnp.asarray(x)

    @nn.nowrap
    def features(self, params: Any, summaries: Array) -> Array:
        covariances = xdawn_covariance(summaries, (params["filters"], params["evoked"]), shrinkage="oas")
        return tangent_vectors(params["reference"], covariances)


class XdawnRegression(ClassicalMethod):
    """As pyRiemann's `XdawnCovariances(3, estimator="oas")`, `TangentSpace` and scikit-learn's `LogisticRegression`."""

    network = EvokedTangents()

    def features(self, summaries: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, Variables]:
        x = summaries.astype(np.float32)
        xdawn = xdawn_filters(x, labels, min(_FILTERS_A_CLASS, x.shape[1]))
        vectors, reference = tangent_features(np.asarray(xdawn_covariance(x, xdawn, shrinkage="oas"), float))
        return vectors, {
            "filters": np.asarray(xdawn.filters),
            "evoked": np.asarray(xdawn.evoked),
            "reference": reference,
        }

    def classifier(self, features: np.ndarray, labels: np.ndarray, balanced: bool) -> Weights:
        return regression(features, labels, balanced)


XDAWN_LR = XdawnRegression()
