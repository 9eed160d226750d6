"""The classical baselines, as pure functions of a fold's trials. A `Linear` predicts from the arrays that they fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxalign.arguments import FEATURES, SHRINKAGE, argument, between, check_arguments
from jaxalign.errors import InputError
from jaxalign.linalg.csp import csp_filters
from jaxalign.linalg.means import riemannian_mean
from jaxalign.models.classifiers import Shrinkage, Weights, discriminant, mean_and_variance, regression
from jaxalign.models.linear import Distances, Linear

_MEAN_TOLERANCE = 1e-4  # for each channel

INVERSE_PENALTY = between(1e-8, 1e8)
"""The values of `c`, which is scikit-learn's `C`."""

INNER_FOLDS = 5
"""On so many parts of its training trials, a regression chooses its penalty."""

Variables = dict[str, Array]


class Examples(NamedTuple):
    """A fold's training trials, padded.

    Attributes:
        summaries: What the method's network makes of each trial.
        members: `(trials, classes)`, one-hot over the classes that occur. A row of zeros marks padding.
        groups: Under latent alignment, each trial's group as a number from 0. Otherwise None.
        values: In a regression, each trial's label. The members then have one column.
        parts: In a regression, the number of the inner fold that tests each trial.
    """

    summaries: Any
    members: Any
    groups: Any
    values: Any = None
    parts: Any = None

    @property
    def weights(self) -> Array:
        return self.members.sum(1)


def riemannian_centre(covariances: Array, weights: Array) -> Array:
    """The Riemannian mean, under a tolerance that grows with the channels, as its rounding error does."""
    return riemannian_mean(covariances, weights, tol=_MEAN_TOLERANCE * covariances.shape[-1]).mean


def _z_scores(features: Array, examples: Examples) -> Array:
    """Each group's features, standardised by themselves."""

    def own_groups_sum(values: Array) -> Array:
        sums = jax.ops.segment_sum(examples.weights[:, None] * values, examples.groups, len(values))
        return sums[examples.groups]

    sizes = own_groups_sum(jnp.ones_like(features[:, :1]))
    centred = features - own_groups_sum(features) / sizes
    return centred * lax.rsqrt(own_groups_sum(centred**2) / jnp.maximum(sizes - 1, 1) + 1e-8)


class Task(NamedTuple):
    """What a classical model is told of the study, before it is fitted."""

    model: str
    classes: tuple[str, ...]
    sfreq: float | None
    band: tuple[float, ...] | None  # the setting of this name

    @property
    def pass_band(self) -> tuple[float, ...] | None:
        """The two edges of the trials' filter, if it has both."""
        return self.band if self.band and len(self.band) == 2 else None

    def known_rate(self) -> float:
        if self.sfreq is None:
            raise InputError(f"{self.model} filters by the sampling rate, which is unknown; add sfreq to the data.")
        return float(self.sfreq)


class ClassicalMethod(ABC):
    """A linear model on features of each trial.

    Attributes:
        network: Summarises trials for `learn`, and predicts from the variables.
        notes: What the user should know of it before training.
        predicts_numbers: Whether it is a regression, and no classifier.
    """

    network: Linear = Linear()
    notes: tuple[str, ...] = ()
    predicts_numbers = False

    def __post_init__(self) -> None:
        check_arguments(self)

    def for_task(self, task: Task) -> Self:
        """The method with the settings that follow from this task."""
        return self

    @abstractmethod
    def learn(self, examples: Examples) -> Variables:
        """The variables from which the network computes a trial's features."""

    @abstractmethod
    def last_layer(self, features: Array, examples: Examples, balanced: Array, present: tuple[int, ...]) -> Weights:
        """The weights of the classes that occur, or of the number. See `variables` for the last two arguments."""

    def variables(self, present: tuple[int, ...], examples: Examples, balanced: Array) -> Variables:
        """The parameters of the network. They are not finite if the trials allow no fit.

        Args:
            present: The class number of each column of the members.
            examples: The training trials.
            balanced: Give all classes the same weight.
        """
        variables = self.learn(examples)
        features = self.network.features(variables, examples.summaries)
        mean, variance = mean_and_variance(features, examples.weights)
        features = features if examples.groups is None else _z_scores(features, examples)
        kernel, bias = self.last_layer(features, examples, balanced, present)
        return variables | {"mean": mean, "deviation": jnp.sqrt(variance), "kernel": kernel, "bias": bias}


@dataclass(frozen=True)
class CspLda(ClassicalMethod):
    """Common spatial patterns, and linear discriminant analysis of their log power.

    Attributes:
        filters: The number of spatial filters. There are never more than channels.
        shrinkage: Of the discriminant's covariance, as in scikit-learn.
    """

    filters: int = argument(8, FEATURES)
    shrinkage: Shrinkage = argument(None, SHRINKAGE)

    def learn(self, examples: Examples) -> Variables:
        return {"filters": csp_filters(examples.summaries, examples.members, self.filters)}

    def last_layer(self, features: Array, examples: Examples, balanced: Array, present: tuple[int, ...]) -> Weights:
        return discriminant(features, examples.members, balanced, self.shrinkage)


@dataclass(frozen=True)
class TangentRegression(ClassicalMethod):
    """Tangent vectors at the Riemannian mean, and logistic regression with the L2 penalty `1 / c`."""

    c: float = argument(1.0, INVERSE_PENALTY)

    def learn(self, examples: Examples) -> Variables:
        return {"reference": riemannian_centre(examples.summaries, examples.weights)}

    def last_layer(self, features: Array, examples: Examples, balanced: Array, present: tuple[int, ...]) -> Weights:
        return regression(features, examples.members, balanced, penalty=1 / self.c)


@dataclass(frozen=True)
class MinimumDistance(ClassicalMethod):
    """The class whose Riemannian mean is nearest. A logit is minus the squared distance, whatever the class's size."""

    network = Distances()

    def learn(self, examples: Examples) -> Variables:
        return {"centres": lax.map(lambda own: riemannian_centre(examples.summaries, own), examples.members.T)}

    def last_layer(self, features: Array, examples: Examples, balanced: Array, present: tuple[int, ...]) -> Weights:
        return -jnp.eye(len(present)), jnp.zeros(len(present))


MDM = MinimumDistance()
CSP_LDA = CspLda()
TANGENT_LR = TangentRegression()
