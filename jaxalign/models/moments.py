"""The count, mean and variance of features, for each group of trials.

`weights` is `(groups, trials of a group)`: groups are equal runs of successive trials, and padding has the weight 0.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array


class Moments(NamedTuple):
    """The statistics of features in each group. `samples` is `(groups, 1)`, and the others `(groups, features)`."""

    samples: Any
    mean: Any
    variance: Any  # divided by the number of samples

    def merge(self, other: "Moments") -> "Moments":
        """Of both sets of samples (Chan, Golub and LeVeque). If neither has any, the result is `self`."""
        total = self.samples + other.samples
        share, gap = other.samples / (total + (total == 0)), other.mean - self.mean
        variance = (1 - share) * self.variance + share * other.variance + share * (1 - share) * gap * gap
        return Moments(total, (1 - share) * self.mean + share * other.mean, variance)

    def weighted(self, weight: Any) -> "Moments":
        return self._replace(samples=weight * self.samples)

    @property
    def unbiased(self) -> Array:
        return self.variance * self.samples / jnp.maximum(self.samples - 1, 1)


def per_trial(values: Array, trials: int) -> Array:
    """`(groups, features)` as rows that broadcast against the trials."""
    return values if len(values) == 1 else jnp.repeat(values, trials // len(values), axis=0)


def averaged(sums: Array, times: int, weights: Array) -> tuple[Array, Array]:
    """Each group's number of samples, and its mean from sums over time `(trials, features)`."""
    count = times * weights.sum(1, keepdims=True)
    return count, (sums.reshape(*weights.shape, -1) * weights[..., None]).sum(1) / jnp.maximum(count, 1)


def moments(x: Array, weights: Array) -> Moments:
    """Of `(trials, features, times)`."""
    count, mean = averaged(x.sum(2), x.shape[2], weights)
    deviations = ((x - per_trial(mean, len(x))[..., None]) ** 2).sum(2)
    return Moments(count, mean, averaged(deviations, x.shape[2], weights)[1])


def moments_of_sums(sums: Array, squares: Array, times: int, weights: Array) -> Moments:
    """The same in one pass, from sums over time `(trials, features)`. It loses digits if the mean dwarfs the spread."""
    count, mean = averaged(sums, times, weights)
    return Moments(count, mean, jnp.maximum(averaged(squares, times, weights)[1] - mean**2, 0))
