"""The built-in alignments, as subclasses of the class that users subclass too."""

from dataclasses import dataclass
from typing import Any

from jax import Array

from jaxalign.alignment import running
from jaxalign.alignment.functions import whitener
from jaxalign.alignment.group import Method, group_whitener
from jaxalign.alignment.method import AlignmentMethod


class NoAlignment(AlignmentMethod):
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
class WhitenByMean(AlignmentMethod):
    """Whitens a group by a mean of its trials' covariances.

    Attributes:
        mean: The `method` of `jaxalign.whitener`.
        running_mean: The step of that mean's running form.
    """

    mean: str
    running_mean: running.Step

    def fit(self, trials: Any, learnt: Any) -> Array:
        return whitener(trials, self.mean)

    def fit_masked(self, trials: Array, mask: Array, learnt: Any) -> Array:
        return group_whitener(trials, mask, Method(self.mean))[0]

    def start(self, shape: tuple[int, int], learnt: Any) -> running.Reference:
        return running.blank_reference(shape[0])

    def update(self, state: running.Reference, trial: Array, decay: float) -> running.Reference:
        return running.advanced(state, trial, self.running_mean, decay)

    def estimate(self, state: running.Reference, learnt: Any) -> Array:
        return running.whitening(state).matrix


NO_ALIGNMENT = NoAlignment()
EUCLIDEAN = WhitenByMean("euclidean", running.along_straight_line)
RIEMANNIAN = WhitenByMean("riemannian", running.along_geodesic)
