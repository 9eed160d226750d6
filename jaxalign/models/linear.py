"""A linear model on features of each trial. The classical models predict through it."""

from typing import Any, ClassVar

import flax.linen as nn
import jax.numpy as jnp
from jax import Array, lax

from jaxalign.linalg.arrays import matmul
from jaxalign.linalg.covariances import covariance
from jaxalign.linalg.spectral import inv_sqrtm
from jaxalign.linalg.squaring import logarithms
from jaxalign.linalg.tangent import to_triangle
from jaxalign.models.moments import moments, per_trial
from jaxalign.models.norm_statistics import statistics_for_norms


def log_power(filters: Array, covariances: Array) -> Array:
    power = (matmul(filters, covariances) * filters).sum(-1)
    return jnp.log(jnp.where(power == 0, 1, power))


def tangent_vectors(reference: Array, covariances: Array) -> Array:
    """A silent trial gets the vector zero."""
    silent = ~covariances.any((1, 2))
    covariances = jnp.where(silent[:, None, None], reference, covariances)
    return jnp.where(silent[:, None], 0, to_triangle(logarithms(inv_sqrtm(reference), covariances)))


_FEATURES = {"filters": log_power, "reference": tangent_vectors}
"""By the name of the parameter that they need."""


class Linear(nn.Module):
    """The log power under the spatial `filters`, or the tangent vector at the `reference`, times `kernel`, plus `bias`.

    It is fitted elsewhere. Under latent alignment, each group's features become z-scores. Under adaptive batch norm,
    they get the `mean` and the `deviation` that they had in training. Subclasses have other features.
    """

    degree: ClassVar[int] = 2  # the power of a trial's gain by which its summary grows

    @nn.nowrap
    def summarise(self, x: Array) -> Array:
        """What the features need of each trial. It depends on nothing that is fitted, so all folds share it."""
        return covariance(x, centre=True, shrinkage="oas")

    @nn.nowrap
    def features(self, params: Any, summaries: Array) -> Array:
        (name,) = _FEATURES.keys() & params.keys()
        return _FEATURES[name](params[name], summaries)

    def __call__(self, x: Array) -> Array:
        params, statistics = self.variables["params"], statistics_for_norms()
        features = self.features(params, self.summarise(x))
        if statistics is not None and (statistics.latent or "mean" in params):
            batch, zeros = moments(features[..., None], statistics.weights(features.dtype)), 0 * params["kernel"][0]
            used = statistics.merged((*self.path, "features"), batch, zeros, zeros + 1)
            features = (features - per_trial(used.mean, len(x))) * per_trial(
                lax.rsqrt(statistics.spread(used, 1e-8)), len(x)
            )
            features = features if statistics.latent else params["mean"] + params["deviation"] * features
        return matmul(features, params["kernel"].T) + params["bias"]


class Distances(Linear):
    """Its features are the squared Riemannian distances to the `centres`."""

    @nn.nowrap
    def features(self, params: Any, summaries: Array) -> Array:
        return lax.map(lambda centre: (tangent_vectors(centre, summaries) ** 2).sum(-1), params["centres"]).T
