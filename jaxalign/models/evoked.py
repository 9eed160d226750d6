"""xDAWN covariances, their tangent vectors and logistic regression, for evoked responses such as the P300."""

from dataclasses import dataclass
from typing import Any, ClassVar

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from jaxalign.arguments import FEATURES, argument
from jaxalign.linalg.xdawn import xdawn_covariance, xdawn_filters
from jaxalign.models.classical import INVERSE_PENALTY, ClassicalMethod, Examples, Variables, riemannian_centre
from jaxalign.models.classifiers import Weights, regression
from jaxalign.models.linear import Linear, tangent_vectors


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


@dataclass(frozen=True)
class XdawnRegression(ClassicalMethod):
    """As pyRiemann's `XdawnCovariances(estimator="oas")`, `TangentSpace` and scikit-learn's `LogisticRegression`.

    Attributes:
        filters: The number of spatial filters for each class. There are never more than channels.
        c: The inverse of the L2 penalty.
    """

    filters: int = argument(3, FEATURES)
    c: float = argument(1.0, INVERSE_PENALTY)

    network = EvokedTangents()

    def learn(self, examples: Examples) -> Variables:
        x, weights, classes = examples.summaries, examples.weights, examples.members.shape[1]
        # Padding that stands at each channel's mean, and has no class, adds to no covariance.
        level = (weights[:, None] * x.mean(2)).sum(0) / weights.sum()
        levelled = jnp.where(weights[:, None, None] > 0, x, level[:, None])
        labels = jnp.where(weights > 0, examples.members.argmax(1), classes)
        xdawn = xdawn_filters(levelled, labels, min(self.filters, x.shape[1]), classes=range(classes))
        reference = riemannian_centre(xdawn_covariance(x, xdawn, shrinkage="oas"), weights)
        return {"filters": xdawn.filters, "evoked": xdawn.evoked, "reference": reference}

    def last_layer(self, features: Array, examples: Examples, balanced: Array, present: tuple[int, ...]) -> Weights:
        return regression(features, examples.members, balanced, penalty=1 / self.c)


XDAWN_LR = XdawnRegression()
