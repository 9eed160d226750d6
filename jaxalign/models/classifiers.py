"""Linear classifiers as pure functions. They fit what scikit-learn's do, which are their test.

All take `features` `(trials, features)` and `members` `(trials, classes)`, which is one-hot. A row of zeros in it
marks padding, so that folds of many sizes share a program and can be batched.
"""

from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array

from jaxalign.linalg.arrays import identity_like, matmul, trace, widest
from jaxalign.linalg.newton import minimise

Weights = tuple[Array, Array]
"""A kernel `(classes, features)` and a bias `(classes,)`."""

Shrinkage = float | Literal["auto"] | None

_EMPTY = 1e-8  # a direction of standardised features with less variance is left out


def mean_and_variance(features: Array, weights: Array) -> tuple[Array, Array]:
    """Of each feature, over the trials with these weights."""
    shares = (weights / weights.sum()).astype(features.dtype)
    mean = matmul(shares, features)
    return mean, matmul(shares, (features - mean) ** 2)


def _relative_to_first(kernel: Array, bias: Array) -> Weights:
    """Of two classes, the first keeps a logit of zero."""
    return (kernel - kernel[0], bias - bias[0]) if len(bias) == 2 else (kernel, bias)


def _deviation(variance: Array) -> Array:
    return jnp.sqrt(jnp.where(variance > 0, variance, 1))


def _scatter(centred: Array, weights: Array) -> Array:
    return matmul(centred.T * weights, centred) / weights.sum()


def _ledoit_wolf(centred: Array, weights: Array) -> Array:
    """The covariance of the standardised features is shrunk, and then gets their units back."""
    deviation = _deviation(mean_and_variance(centred, weights)[1])
    scores, count = centred / deviation, weights.sum()
    sample = _scatter(scores, weights)
    target = trace(sample) / len(sample) * identity_like(sample)
    noise = (matmul(weights, (scores**2).sum(1) ** 2) / count - (sample**2).sum()) / count
    distance = ((sample - target) ** 2).sum()
    share = jnp.clip(noise / jnp.where(distance > 0, distance, 1), 0, 1)
    return ((1 - share) * sample + share * target) * deviation * deviation[:, None]


def _pseudo_inverse(covariance: Array) -> Array:
    """NaN if no direction has any variance, as with one trial a class."""
    deviation = _deviation(jnp.diag(covariance))
    values, vectors = jnp.linalg.eigh(covariance / deviation / deviation[:, None])
    kept = values > jnp.maximum(_EMPTY, 10 * jnp.finfo(values.dtype).eps * values[-1])
    vectors = vectors / deviation[:, None]
    inverse = matmul(vectors * jnp.where(kept, 1 / values, 0), vectors.T)
    return jnp.where(kept.any(), inverse, jnp.nan)


def discriminant(features: Array, members: Array, balanced: Array, shrinkage: Shrinkage = None) -> Weights:
    """Linear discriminant analysis.

    `balanced` makes the priors equal, while the covariance is still the one that all trials give. `shrinkage` moves
    it that share of the way to a multiple of the identity.
    `"auto"` shrinks each class's by the rule of Ledoit and Wolf.
    """
    features, members = widest(features), widest(members)
    counts = members.sum(0)
    priors, means = counts / counts.sum(), matmul(members.T, features) / counts[:, None]
    centred = features - matmul(members, means)
    if shrinkage == "auto":
        pooled = (priors[:, None, None] * jax.vmap(_ledoit_wolf, (None, 1))(centred, members)).sum(0)
    else:
        pooled = _scatter(centred, members.sum(1))
        if shrinkage:
            target = trace(pooled) / len(pooled) * identity_like(pooled)
            pooled = (1 - shrinkage) * pooled + shrinkage * target
    centre = matmul(priors, means)
    kernel = matmul(means - centre, _pseudo_inverse(pooled))
    bias = -(kernel * (means + centre)).sum(1) / 2 + jnp.where(balanced, 0, jnp.log(priors))
    return _relative_to_first(kernel, bias)


def cross_entropy(logits: Array, members: Array, balanced: Array) -> Array:
    """The mean over the trials or, with `balanced`, over the classes' means."""
    shares = members / jnp.where(balanced, members.sum(0) * members.shape[1], members.sum())
    return -(shares * jax.nn.log_softmax(logits)).sum()


def regression(features: Array, members: Array, balanced: Array, penalty: Array | float = 1.0) -> Weights:
    """Logistic regression with an L2 penalty, which is the inverse of scikit-learn's `C`."""
    classes, members = members.shape[1], members.astype(features.dtype)
    mean = mean_and_variance(features, members.sum(1))[0]
    centred = features - mean  # this keeps the bias apart from the kernel, which saves steps
    # Two classes have one weight vector in scikit-learn, and here half of it each.
    strength = penalty / members.sum() * (1 if classes == 2 else 0.5)

    def loss(parameters: Array) -> Array:
        kernel, bias = parameters[:, 1:], parameters[:, 0]
        fit = cross_entropy(matmul(centred, kernel.T) + bias, members, balanced)
        return fit + strength * (kernel**2).sum() + bias.mean() ** 2  # the last term only picks one of equal biases

    parameters = minimise(loss, jnp.zeros((classes, 1 + features.shape[1]), features.dtype))
    kernel = parameters[:, 1:]
    return _relative_to_first(kernel, parameters[:, 0] - matmul(kernel, mean))
