"""The classical models that predict a number: ridge regression on tangent vectors, or on the log power under SPoC."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxalign.arguments import FEATURES, argument, between, exactly, no_argument
from jaxalign.linalg.arrays import congruence, einsum, identity_like, matmul, widest
from jaxalign.models.classical import INNER_FOLDS, ClassicalMethod, Examples, Task, Variables, riemannian_centre
from jaxalign.models.classifiers import Weights
from jaxalign.models.filter_bank import BANDS, Bands, check_band
from jaxalign.models.linear import Linear
from jaxalign.models.ssvep import BandTangents

PENALTIES = np.logspace(-3, 7, 21)
"""The values that `alpha="auto"` chooses from."""

Penalty = float | Literal["auto"]

_PENALTY = between(1e-8, 1e12) | exactly("auto")


def _ridge_path(features: Array, values: Array, weights: Array, penalties: Array) -> Weights:
    """A kernel and a bias for each penalty, from the trials of weight 1. It decomposes the smaller Gram matrix."""
    feature_means = matmul(weights, features) / weights.sum()
    mean_value = matmul(weights, values) / weights.sum()
    x = weights[:, None] * (features - feature_means)
    y = weights * (values - mean_value)
    has_few_trials = len(x) < x.shape[1]
    gram = matmul(x, x.T) if has_few_trials else matmul(x.T, x)
    right_side = y if has_few_trials else matmul(y, x)
    eigenvalues, vectors = jnp.linalg.eigh(gram)
    shrunk = matmul(right_side, vectors) / (jnp.maximum(eigenvalues, 0) + penalties[:, None])
    solutions = matmul(shrunk, vectors.T)
    kernels = matmul(solutions, x) if has_few_trials else solutions
    return kernels, mean_value - matmul(kernels, feature_means)


def _best_penalty(features: Array, values: Array, weights: Array, parts: Array) -> Array:
    """The one with the least squared error on each part, after fitting to the other parts."""
    penalties = jnp.asarray(PENALTIES, features.dtype)

    def errors_on(part: Array) -> Array:
        tested = weights * (parts == part)
        kernels, biases = _ridge_path(features, values, weights - tested, penalties)
        residuals = matmul(kernels, features.T) + biases[:, None] - values
        return matmul(residuals**2, tested)

    errors = lax.map(errors_on, jnp.arange(INNER_FOLDS)).sum(0)
    return penalties[errors.argmin()]


def ridge(features: Array, examples: Examples, alpha: Penalty) -> Weights:
    """Least squares with the L2 penalty `alpha`, as scikit-learn's `Ridge`."""
    features = widest(features)
    values = widest(examples.values)
    weights = widest(examples.weights)
    penalty = _best_penalty(features, values, weights, examples.parts) if alpha == "auto" else alpha
    return _ridge_path(features, values, weights, jnp.full(1, penalty, features.dtype))


def spoc_filters(covariances: Array, values: Array, weights: Array, count: int) -> Array:
    """As rows, the filters whose power covaries most with the values (Dähne et al., 2014)."""
    covariances = widest(covariances)
    shares = widest(weights) / weights.sum()
    centred = widest(values) - matmul(shares, widest(values))
    factor = jnp.linalg.cholesky(einsum("n,nij->ij", shares, covariances))
    whitener = solve_triangular(factor, identity_like(factor), lower=True)
    covarying = einsum("n,nij->ij", shares * centred, covariances)
    strengths, vectors = jnp.linalg.eigh(congruence(whitener, covarying))
    strongest = jnp.argsort(-jnp.abs(strengths))[:count]
    return matmul(vectors.T[strongest], whitener)


@dataclass(frozen=True)
class RidgeMethod(ClassicalMethod):
    """Ridge regression on the features that a subclass learns.

    Attributes:
        alpha: The L2 penalty. `"auto"` chooses it on inner folds of whole training subjects.
    """

    alpha: Penalty = argument("auto", _PENALTY)

    predicts_numbers = True

    def last_layer(self, features: Array, examples: Examples, balanced: Array, present: tuple[int, ...]) -> Weights:
        return ridge(features, examples, self.alpha)


@dataclass(frozen=True)
class TangentRidge(RidgeMethod):
    """Tangent vectors at the Riemannian mean, and ridge regression (Sabbagh et al., 2020).

    Attributes:
        bands: The edges of a filter bank in Hz, each band with its own tangent vector. By default there is no bank.
    """

    bands: Bands | None = argument(None, BANDS)
    network: Linear = no_argument(Linear())

    def for_task(self, task: Task) -> Self:
        if self.bands is None:
            return self
        for band in self.bands:
            check_band(band, task)
        return replace(self, network=BandTangents(self.bands, task.known_rate()))

    def learn(self, examples: Examples) -> Variables:
        if self.bands is None:
            return {"reference": riemannian_centre(examples.summaries, examples.weights)}
        bands = examples.summaries.swapaxes(0, 1)
        return {"reference": lax.map(lambda band: riemannian_centre(band, examples.weights), bands)}


@dataclass(frozen=True)
class Spoc(RidgeMethod):
    """Source power comodulation, and ridge regression on the log power of its sources.

    Attributes:
        filters: The number of spatial filters. There are never more than channels.
    """

    filters: int = argument(4, FEATURES)

    def learn(self, examples: Examples) -> Variables:
        return {"filters": spoc_filters(examples.summaries, examples.values, examples.weights, self.filters)}


TANGENT_RIDGE = TangentRidge()
SPOC = Spoc()
