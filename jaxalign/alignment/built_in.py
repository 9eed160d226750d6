"""The built-in alignments, as subclasses of the class that users subclass too."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxalign.alignment import monge, paths, recolouring, running, shrinkage
from jaxalign.alignment.arguments import traced
from jaxalign.alignment.euclidean import Whitening, euclidean_whitening
from jaxalign.alignment.info import WhitenerInfo
from jaxalign.alignment.method import AlignmentMethod
from jaxalign.alignment.on_cpu import recolouring as cpu_recolouring
from jaxalign.alignment.on_cpu import scatter as cpu_scatter
from jaxalign.alignment.on_cpu.euclidean import euclidean_whitener
from jaxalign.alignment.on_cpu.riemannian import riemannian_whitener
from jaxalign.alignment.on_cpu.scatter import Group
from jaxalign.alignment.procedure import Procedure
from jaxalign.alignment.riemannian import riemannian_whitening
from jaxalign.alignment.shrinkage import Scatter, Shrinkage
from jaxalign.arguments import SHRINKAGE, TAPS, Rule, argument, between, check_arguments, no_argument, number
from jaxalign.errors import InputError
from jaxalign.linalg.arrays import magnitude, mix, trace

_TOLERANCE = number("a number that is 0 or more", lambda value: 0 <= value < math.inf)
_ODD_TAPS = Rule(
    f"{TAPS.expected} that is odd, so that the filters delay nothing",
    lambda taps: TAPS.accepts(taps) and taps % 2 == 1,
)


def _loudest(power: Array, count: Array) -> Array:
    """From the power of each trial. All but `count` of them are left out, and have the power zero."""
    others = jnp.where(jnp.arange(len(power)) == power.argmax(), 0, power).sum()
    return jnp.where(others > 0, power.max() * (count - 1) / jnp.where(others > 0, others, 1), 1)


class BuiltIn(AlignmentMethod):
    """A method that changes neither itself nor its arguments, so it needs no copies of them.

    `fit_masked` is its definition.

    Attributes:
        has_cpu_twin: Its transform is a square matrix, which `fit_on_cpu` finds too.
        erases_a_lone_trial: It takes a group of one trial to the same covariance, whatever the trial's class.
        resists_loud_trials: One trial cannot take over a group's reference.
        only_measures: It is no alignment, and its transform is some measure of the group.
        whitens: It moves a group's mean covariance to the identity, or under shrinkage near it.
    """

    has_cpu_twin: ClassVar[bool] = False
    erases_a_lone_trial: ClassVar[bool] = False
    resists_loud_trials: ClassVar[bool] = False
    only_measures: ClassVar[bool] = False
    whitens: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_arguments(self)

    @property
    def gives_unit_power(self) -> bool:
        """Whether it gives every direction unit power, as whitening without shrinkage does."""
        return False

    def fit(self, trials: Any, learnt: Any) -> Any:
        return paths.transform_of_group(Procedure(self), trials, learnt)

    def fit_and_report(self, trials: Array, mask: Array, learnt: Any) -> tuple[Array, WhitenerInfo]:
        transform = self.fit_masked(trials, mask, learnt)
        marked = jnp.where(mask[:, None, None], lax.stop_gradient(trials), 0)
        power = ((marked / magnitude(marked)) ** 2).mean((1, 2))
        rank = trials.shape[1] * power.any()  # only silence is told apart
        return transform, WhitenerInfo(jnp.isfinite(transform).all(), rank, _loudest(power, mask.sum()))

    def fit_on_cpu(self, group: Group, learnt: Any) -> tuple[np.ndarray, WhitenerInfo]:
        """The twin of `fit_and_report`."""
        raise NotImplementedError

    def apply_to_all(self, transform: Array, trials: Array) -> Array:
        """`apply` for many trials, with one transform or with one for each."""
        return mix(transform, trials)

    def check_shape(self, shape: tuple[int, ...], learnt: Any) -> None:
        """Raise if what was learnt does not fit trials of this shape."""


class ToCohort(BuiltIn):
    """A method that learns a target, by averaging one measure of each training group."""

    def measure(self) -> BuiltIn:
        raise NotImplementedError

    def average(self, measures: Any) -> Any:
        """Over the first axis."""
        raise NotImplementedError

    def learn(self, groups: Iterable[Any], labels: Sequence[Any] | None, centre: bool = False) -> Any:
        """The target. It is a NumPy array, unless it is traced."""
        procedure = Procedure(self.measure(), centre)
        measures = [paths.transform_of_group(procedure, trials, None) for trials in groups]
        target = self.average(jnp.stack(measures) if traced(*measures) else np.stack(measures))
        return target if traced(target) else np.asarray(target)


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
    """Whitens a group by a mean of its trials' covariances. Subclasses say which mean.

    Attributes:
        shrinkage: As in `jaxalign.whitener`. To estimate it, the running state also holds the trials' scatter.
    """

    shrinkage: Shrinkage = argument(None, SHRINKAGE)

    has_cpu_twin: ClassVar[bool] = True
    erases_a_lone_trial: ClassVar[bool] = True
    whitens: ClassVar[bool] = True

    @property
    def gives_unit_power(self) -> bool:
        return not self.shrinkage

    def whitening(self, trials: Array, mask: Array) -> tuple[Whitening, dict[str, Array]]:
        """Before any shrinkage, with the fields of `WhitenerInfo` that describe the search for the mean."""
        raise NotImplementedError

    def running_step(self) -> running.Step:
        raise NotImplementedError

    def fit_and_report(self, trials: Array, mask: Array, learnt: Any) -> tuple[Array, WhitenerInfo]:
        whitening, search = self.whitening(trials, mask)
        info = WhitenerInfo(
            finite=jnp.isfinite(whitening.matrix).all(),
            rank=trials.shape[1] - jnp.round(trace(whitening.null)).astype(int),
            loudest=_loudest(whitening.power, mask.sum()),
            **search,
        )
        if not self.shrinkage:
            return whitening.matrix, info
        if self.shrinkage != "auto":
            return shrinkage.shrunk_whitener(whitening, self.shrinkage), info
        return shrinkage.shrunk_whitener(whitening, shrinkage.estimated_share(shrinkage.scatter_of(trials, mask))), info

    def fit_masked(self, trials: Array, mask: Array, learnt: Any) -> Array:
        return self.fit_and_report(trials, mask, learnt)[0]

    def start(self, shape: tuple[int, int], learnt: Any) -> Any:
        reference = running.blank_reference(shape[0])
        return (reference, shrinkage.blank_scatter(shape[0])) if self.shrinkage == "auto" else reference

    def update(self, state: Any, trial: Array, decay: float) -> Any:
        if self.shrinkage != "auto":
            return running.advanced(state, trial, self.running_step(), decay)
        reference, scatter = state
        reference = running.advanced(reference, trial, self.running_step(), decay)
        return reference, shrinkage.scatter_with(scatter, trial, decay)

    def estimate(self, state: Any, learnt: Any) -> Array:
        if self.shrinkage == "auto":
            reference, scatter = state
            return shrinkage.shrunk_whitener(running.whitening(reference), shrinkage.estimated_share(scatter))
        whitening = running.whitening(state)
        return shrinkage.shrunk_whitener(whitening, self.shrinkage) if self.shrinkage else whitening.matrix


@dataclass(frozen=True)
class Euclidean(WhitenByMean):
    """Whitens by the arithmetic mean."""

    def whitening(self, trials: Array, mask: Array) -> tuple[Whitening, dict[str, Array]]:
        return euclidean_whitening(trials, mask), {}

    def fit_on_cpu(self, group: Group, learnt: Any) -> tuple[np.ndarray, WhitenerInfo]:
        return euclidean_whitener(group, self.shrinkage)

    def running_step(self) -> running.Step:
        return running.along_straight_line


@dataclass(frozen=True)
class Riemannian(WhitenByMean):
    """Whitens by the affine-invariant mean, which is searched for to the tolerance `tol`."""

    tol: float | None = argument(None, _TOLERANCE)

    resists_loud_trials: ClassVar[bool] = True

    def whitening(self, trials: Array, mask: Array) -> tuple[Whitening, dict[str, Array]]:
        whitening, search, regularised = riemannian_whitening(trials, mask, self.tol)
        return whitening, {"converged": search.converged, "iterations": search.iterations, "regularised": regularised}

    def fit_on_cpu(self, group: Group, learnt: Any) -> tuple[np.ndarray, WhitenerInfo]:
        return riemannian_whitener(group, self.shrinkage, self.tol)

    def running_step(self) -> running.Step:
        return running.along_geodesic


class FromScatter(BuiltIn):
    """A method whose matrix follows from the arithmetic mean of a group's covariances."""

    has_cpu_twin: ClassVar[bool] = True

    def estimate_on_cpu(self, scatter: cpu_scatter.Scatter, learnt: Any, dtype: np.dtype) -> np.ndarray:
        """The twin of `estimate`. Subclasses define both."""
        raise NotImplementedError

    def fit_masked(self, trials: Array, mask: Array, learnt: Any) -> Array:
        return self.estimate(shrinkage.scatter_of(trials, mask), learnt)

    def fit_on_cpu(self, group: Group, learnt: Any) -> tuple[np.ndarray, WhitenerInfo]:
        scatter = cpu_scatter.scatter_of(group)
        matrix = self.estimate_on_cpu(scatter, learnt, group.signals.dtype)
        rank = len(matrix) if scatter.powers.any() else 0
        return matrix, WhitenerInfo(finite=True, rank=rank, loudest=cpu_scatter.loudest(scatter.powers))

    def start(self, shape: tuple[int, int], learnt: Any) -> Scatter:
        return shrinkage.blank_scatter(shape[0])

    def update(self, state: Scatter, trial: Array, decay: float) -> Scatter:
        return shrinkage.scatter_with(state, trial, decay)


class MeanCovariance(FromScatter):
    """Measures a group's mean covariance, by the paths of the alignments."""

    only_measures: ClassVar[bool] = True

    def estimate(self, state: Scatter, learnt: Any) -> Array:
        return state.mean

    def estimate_on_cpu(self, scatter: cpu_scatter.Scatter, learnt: Any, dtype: np.dtype) -> np.ndarray:
        return scatter.mean


class Scale(FromScatter):
    """Gives each group unit power, by one gain."""

    def estimate(self, state: Scatter, learnt: Any) -> Array:
        return recolouring.recolouring_matrix(recolouring.gain_alone, state, state.mean, None)

    def estimate_on_cpu(self, scatter: cpu_scatter.Scatter, learnt: Any, dtype: np.dtype) -> np.ndarray:
        return cpu_recolouring.recolouring_matrix(cpu_recolouring.gain_alone, scatter, scatter.mean, None, dtype)


@dataclass(frozen=True)
class Recolour(FromScatter, ToCohort):
    """Takes a group's mean covariance to that of the training groups.

    Attributes:
        matrix: From the group's covariance and the target to the matrix.
        matrix_on_cpu: Its twin.
        target: From the training groups' covariances to the target.
        shrinkage: Of the group's covariance.
    """

    matrix: recolouring.Recolouring = no_argument()
    matrix_on_cpu: cpu_recolouring.Recolouring = no_argument()
    target: Callable[[Array], Array] = no_argument(recolouring.arithmetic_target)
    shrinkage: Shrinkage = argument(None, SHRINKAGE)

    erases_a_lone_trial: ClassVar[bool] = True

    def measure(self) -> BuiltIn:
        return MEAN_COVARIANCE

    def average(self, measures: Any) -> Any:
        return self.target(measures)

    def estimate(self, state: Scatter, learnt: Any) -> Array:
        return recolouring.recolouring_matrix(self.matrix, state, learnt, self.shrinkage)

    def estimate_on_cpu(self, scatter: cpu_scatter.Scatter, learnt: Any, dtype: np.dtype) -> np.ndarray:
        return cpu_recolouring.recolouring_matrix(self.matrix_on_cpu, scatter, learnt, self.shrinkage, dtype)


@dataclass(frozen=True)
class RecolourInPart(Recolour):
    """Takes a group's mean covariance about `share` of the way to that of the training groups."""

    share: float = argument(0.5, between(0, 1))

    def estimate(self, state: Scatter, learnt: Any) -> Array:
        matrix = recolouring.part_of_the_way(self.matrix, self.share)
        return recolouring.recolouring_matrix(matrix, state, learnt, self.shrinkage)

    def estimate_on_cpu(self, scatter: cpu_scatter.Scatter, learnt: Any, dtype: np.dtype) -> np.ndarray:
        matrix = cpu_recolouring.part_of_the_way(self.matrix_on_cpu, self.share)
        return cpu_recolouring.recolouring_matrix(matrix, scatter, learnt, self.shrinkage, dtype)


@dataclass(frozen=True)
class PowerSpectrum(BuiltIn):
    """Measures a group's mean spectrum, from segments of `taps` samples. With `may_lower`, short trials lower it."""

    taps: int = monge.TAPS
    may_lower: bool = True

    only_measures: ClassVar[bool] = True

    def fit_masked(self, trials: Array, mask: Array, learnt: Any) -> Array:
        times = trials.shape[-1]
        if self.taps > times and not self.may_lower:
            raise InputError(f"got taps={self.taps} for trials of {times} samples; use fewer taps or a longer window.")
        return monge.group_spectrum(trials, mask, monge.taps_for(times, self.taps))


@dataclass(frozen=True)
class Monge(ToCohort):
    """Filters each channel to the training groups' spectrum. Its running state is a mean spectrum and its weight.

    Attributes:
        taps: The length of the filters, in samples. The default is 65, or as many as shorter trials hold.
    """

    taps: int | None = argument(None, _ODD_TAPS)

    def measure(self) -> BuiltIn:
        return PowerSpectrum() if self.taps is None else PowerSpectrum(self.taps, may_lower=False)

    def average(self, measures: Any) -> Any:
        return monge.spectral_target(measures)

    def fit_masked(self, trials: Array, mask: Array, learnt: Any) -> Array:
        return monge.monge_filters(monge.group_spectrum(trials, mask, monge.taps_of(learnt)), learnt)

    def apply(self, transform: Any, trial: Any) -> Array:
        return monge.filtered(transform, trial)

    def apply_to_all(self, transform: Array, trials: Array) -> Array:
        return monge.filtered(transform, trials)

    def check_shape(self, shape: tuple[int, ...], learnt: Any) -> None:
        if monge.taps_of(learnt) > shape[-1]:
            raise InputError(
                f"got trials of {shape[-1]} samples, and the filters that were learnt need {monge.taps_of(learnt)}; "
                "learn from trials as short as these."
            )

    def start(self, shape: tuple[int, int], learnt: Any) -> tuple[Array, Array]:
        return jnp.zeros(learnt.shape, jnp.float32), jnp.float32(0)

    def update(self, state: tuple[Array, Array], trial: Array, decay: float) -> tuple[Array, Array]:
        spectrum, weight = state[0], decay * state[1] + 1
        return spectrum + (monge.welch(trial, monge.taps_of(spectrum)) - spectrum) / weight, weight

    def estimate(self, state: tuple[Array, Array], learnt: Any) -> Array:
        return monge.monge_filters(state[0], learnt)


NO_ALIGNMENT = NoAlignment()
EUCLIDEAN = Euclidean()
RIEMANNIAN = Riemannian()
SHRUNK = Euclidean(shrinkage=0.1)
MEAN_COVARIANCE = MeanCovariance()
SCALE = Scale()
BARYCENTRE = Recolour(recolouring.whiten_and_colour, cpu_recolouring.whiten_and_colour)
TRANSPORT = Recolour(recolouring.transport, cpu_recolouring.transport, recolouring.wasserstein_target)
PARTIAL = RecolourInPart(recolouring.whiten_and_colour, cpu_recolouring.whiten_and_colour)
MONGE = Monge()
