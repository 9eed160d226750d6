"""The built-in alignments, as subclasses of the class that users subclass too."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxalign.alignment import monge, recolouring, running, shrinkage
from jaxalign.alignment.functions import whitener
from jaxalign.alignment.group import Method, group_whitener
from jaxalign.alignment.method import AlignmentMethod
from jaxalign.alignment.shrinkage import Scatter, Shrinkage
from jaxalign.alignment.to_cohort import mean_covariance, power_spectrum


class BuiltIn(AlignmentMethod):
    """A method that changes neither itself nor its arguments, so it needs no copies of them."""

    def fit(self, trials: Any, learnt: Any) -> Any:
        return _fit_compiled(self, trials, np.ones(len(trials), bool), learnt)


@functools.partial(jax.jit, static_argnums=0)
def _fit_compiled(method: BuiltIn, trials: Array, mask: Array, learnt: Any) -> Any:
    return method.fit_masked(trials, mask, learnt)


class NoAlignment(BuiltIn):
    """Leaves the trials as they are. Its transform and its running state are empty."""

    def fit(self, trials: Any, learnt: Any) -> tuple[()]:
        return ()

    def fit_masked(self, trials: Array, mask: Array, learnt: Any) -> tuple[()]:
        return ()

    def apply(self, transform: tuple[()], trial: Any) -> Any:
        return trial

    def start(self, shape: tuple[int, int], learnt: Any) -> tuple[()]:
        return ()

    def update(self, state: tuple[()], trial: Array, decay: float) -> tuple[()]:
        return ()

    def estimate(self, state: tuple[()], learnt: Any) -> tuple[()]:
        return ()


@dataclass(frozen=True)
class WhitenByMean(BuiltIn):
    """Whitens a group by a mean of its trials' covariances.

    Attributes:
        mean: The `method` of `jaxalign.whitener`.
        running_mean: The step of that mean's running form.
        shrinkage: As there. To estimate it, the running state is a pair that also holds the trials' scatter.
    """

    mean: str
    running_mean: running.Step
    shrinkage: Shrinkage = None

    def fit(self, trials: Any, learnt: Any) -> Array:
        return whitener(trials, self.mean, shrinkage=self.shrinkage)

    def fit_masked(self, trials: Array, mask: Array, learnt: Any) -> Array:
        return group_whitener(trials, mask, Method(self.mean, shrinkage=self.shrinkage))[0]

    def start(self, shape: tuple[int, int], learnt: Any) -> Any:
        reference = running.blank_reference(shape[0])
        return (reference, shrinkage.blank_scatter(shape[0])) if self.shrinkage == "auto" else reference

    def update(self, state: Any, trial: Array, decay: float) -> Any:
        if self.shrinkage != "auto":
            return running.advanced(state, trial, self.running_mean, decay)
        reference, scatter = state
        reference = running.advanced(reference, trial, self.running_mean, decay)
        return reference, shrinkage.scatter_with(scatter, trial, decay)

    def estimate(self, state: Any, learnt: Any) -> Array:
        if self.shrinkage == "auto":
            reference, scatter = state
            return shrinkage.shrunk_whitener(running.whitening(reference), shrinkage.estimated_share(scatter))
        whitening = running.whitening(state)
        return shrinkage.shrunk_whitener(whitening, self.shrinkage) if self.shrinkage else whitening.matrix


class FromScatter(BuiltIn):
    """A method whose matrix follows from the arithmetic mean of a group's covariances. Subclasses define `estimate`."""

    def fit_masked(self, trials: Array, mask: Array, learnt: Any) -> Array:
        return self.estimate(shrinkage.scatter_of(trials, mask), learnt)

    def start(self, shape: tuple[int, int], learnt: Any) -> Scatter:
        return shrinkage.blank_scatter(shape[0])

    def update(self, state: Scatter, trial: Array, decay: float) -> Scatter:
        return shrinkage.scatter_with(state, trial, decay)


class Scale(FromScatter):
    """Gives each group unit power, by one gain."""

    def estimate(self, state: Scatter, learnt: Any) -> Array:
        return recolouring.recolouring_matrix(recolouring.gain_alone, state, state.mean, None)


@dataclass(frozen=True)
class Recolour(FromScatter):
    """Takes a group's mean covariance to that of the training groups.

    Attributes:
        matrix: From the group's covariance and the target to the matrix.
        target: From the training groups' covariances to the target.
        shrinkage: Of the group's covariance.
    """

    matrix: recolouring.Recolouring
    target: Callable[[Array], Array] = recolouring.arithmetic_target
    shrinkage: Shrinkage = None

    def learn(self, groups: Sequence[Any], labels: Sequence[Any] | None) -> np.ndarray:
        return np.asarray(self.target(jnp.asarray(np.stack([mean_covariance(trials) for trials in groups]))))

    def estimate(self, state: Scatter, learnt: Any) -> Array:
        return recolouring.recolouring_matrix(self.matrix, state, learnt, self.shrinkage)


class Monge(BuiltIn):
    """Filters each channel to the training groups' spectrum. Its running state is a mean spectrum and its weight."""

    def learn(self, groups: Sequence[Any], labels: Sequence[Any] | None) -> np.ndarray:
        return np.asarray(monge.spectral_target(jnp.asarray(np.stack([power_spectrum(trials) for trials in groups]))))

    def fit_masked(self, trials: Array, mask: Array, learnt: Any) -> Array:
        return monge.monge_filters(monge.group_spectrum(trials, mask, monge.taps_of(learnt)), learnt)

    def apply(self, transform: Any, trial: Any) -> Array:
        return monge.filtered(transform, trial)

    def start(self, shape: tuple[int, int], learnt: Any) -> tuple[Array, Array]:
        return jnp.zeros(learnt.shape, jnp.float32), jnp.float32(0)

    def update(self, state: tuple[Array, Array], trial: Array, decay: float) -> tuple[Array, Array]:
        spectrum, weight = state[0], decay * state[1] + 1
        return spectrum + (monge.welch(trial, monge.taps_of(spectrum)) - spectrum) / weight, weight

    def estimate(self, state: tuple[Array, Array], learnt: Any) -> Array:
        return monge.monge_filters(state[0], learnt)


NO_ALIGNMENT = NoAlignment()
EUCLIDEAN = WhitenByMean("euclidean", running.along_straight_line)
RIEMANNIAN = WhitenByMean("riemannian", running.along_geodesic)
SHRUNK = WhitenByMean("euclidean", running.along_straight_line, shrinkage=0.1)
SCALE = Scale()
BARYCENTRE = Recolour(recolouring.whiten_and_colour)
TRANSPORT = Recolour(recolouring.transport, recolouring.wasserstein_target)
PARTIAL = Recolour(recolouring.halfway)
MONGE = Monge()
