"""The plug for alignment methods. The built-in ones and the user's are subclasses of one class."""

from collections.abc import Callable, Sequence
from typing import Any


class AlignmentMethod:
    """The fuller form of an alignment, for methods that a function from trials to a matrix cannot express.

    Only `fit` is required. Override `learn` to learn from the fold's training subjects, and `apply` for a transform
    that is not a matrix. Define `start`, `update` and `estimate` for a running update.

    Each method returns what it finds. It is called on a copy of the object, so nothing that it stores on `self`
    reaches another fold or person. The same arguments must always give the same result.

    Arrays arrive as NumPy copies in float64, so the code may use NumPy, SciPy or JAX.

    Example:
        >>> import numpy as np
        >>> class ToCohortPower(AlignmentMethod):
        ...     def learn(self, groups, labels):
        ...         return np.mean([trials.std((0, 2)) for trials in groups], 0)
        ...
        ...     def fit(self, trials, learnt):
        ...         return np.diag(learnt / trials.std((0, 2)))
    """

    def learn(self, groups: Sequence[Any], labels: Sequence[Any] | None) -> Any:
        """What the method takes from one fold's training subjects. The other methods get it as `learnt`.

        Args:
            groups: The trials `(trials, channels, times)` of each training group. No trial of the target is in them.
            labels: The class numbers of each group's trials, or None if the caller has none.

        Returns:
            Anything. A decoder can store arrays and numbers, also in dicts, lists and tuples.
        """
        return None

    def fit(self, trials: Any, learnt: Any) -> Any:
        """The transform of one group, from those of its unlabelled trials that the protocol allows.

        Args:
            trials: `(trials, channels, times)`.
            learnt: What `learn` returned.

        Returns:
            A matrix `(new channels, channels)`. With your own `apply`, any arrays whose shapes all groups share.
        """
        raise NotImplementedError

    def apply(self, transform: Any, trial: Any) -> Any:
        """One trial `(channels, times)` under its group's transform. The result may have another shape.

        If the method learns, write this with `jax.numpy` or array operators, so that all folds can train at once.
        """
        return transform @ trial

    def start(self, shape: tuple[int, int], learnt: Any) -> Any:
        """The running state before a session's first trial of this shape: arrays whose shapes never change."""
        raise NotImplementedError

    def update(self, state: Any, trial: Any, decay: float) -> Any:
        """The running state with one more trial, after the weight of the earlier ones is multiplied by `decay`."""
        raise NotImplementedError

    def estimate(self, state: Any, learnt: Any) -> Any:
        """The transform that the running state stands for, in the form that `fit` returns."""
        raise NotImplementedError

    def fit_masked(self, trials: Any, mask: Any, learnt: Any) -> Any:
        """Like `fit` on `trials[mask]`, but without shapes that depend on the mask.

        Defining it declares that all but `learn` can run under `jax.jit`. Streams are then compiled whole.
        """
        raise NotImplementedError


class MatrixFunction(AlignmentMethod):
    """The short form of an alignment: a function from a group's trials to a matrix."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def fit(self, trials: Any, learnt: Any) -> Any:
        return self.function(trials)
