"""The plug for alignment methods. The built-in ones and the user's are subclasses of one class."""

from collections.abc import Callable, Sequence
from typing import Any


class AlignmentMethod:
    """The base class for your own alignment method.

    Pass an instance as `align` to `run_study` or `train_decoder`.
    If your method only turns a group's trials into a matrix, you can pass a plain function instead.

    Only `fit` is required.
    Override `learn` to learn from the training subjects, and `apply` for a transform that is not a matrix.
    Define `start`, `update` and `estimate` for a running update, which decodes trial by trial at a constant cost.

    Each method must return what it finds, and the same arguments must always give the same result.
    It is called on a copy of the object, so nothing that it stores on `self` reaches another fold or subject.
    Arrays arrive as NumPy copies in float64, so the code may use NumPy, SciPy or JAX.

    Examples:
        >>> import jaxalign, numpy as np
        >>> class ToCohortPower(jaxalign.AlignmentMethod):
        ...     def learn(self, groups, labels):
        ...         return np.mean([trials.std((0, 2)) for trials in groups], 0)
        ...
        ...     def fit(self, trials, learnt):
        ...         return np.diag(learnt / trials.std((0, 2)))
        >>> *training, new = np.random.default_rng(0).normal(size=(3, 20, 4, 100))
        >>> method = ToCohortPower()
        >>> transform = method.fit(50 * new, method.learn(training, None))
        >>> round(float(method.apply(transform, 50 * new[0]).std()))
        1
    """

    def learn(self, groups: Sequence[Any], labels: Sequence[Any] | None) -> Any:
        """Learn from the training subjects of one fold. By default nothing is learnt.

        Args:
            groups: The trials `(trials, channels, times)` of each training group. No trial of the target is in them.
            labels: The class numbers of each group's trials, or None if the caller has none.

        Returns:
            Any value, which the other methods get as `learnt`. A decoder's file can hold arrays and numbers, also in
                dicts, lists and tuples.
        """
        return None

    def fit(self, trials: Any, learnt: Any) -> Any:
        """Compute the transform of one group, from those of its unlabelled trials that the protocol allows.

        Args:
            trials: The group's trials `(trials, channels, times)`.
            learnt: What `learn` returned.

        Returns:
            A matrix `(new channels, channels)`. With your own `apply`, it may be any arrays whose shapes are the same
                for all groups.
        """
        raise NotImplementedError

    def apply(self, transform: Any, trial: Any) -> Any:
        """Align one trial by its group's transform. By default this is `transform @ trial`.

        If the method learns, write this with `jax.numpy` or array operators, so that all folds can train at once.

        Args:
            transform: What `fit` or `estimate` returned.
            trial: One trial `(channels, times)`.

        Returns:
            The aligned trial, which may have another number of channels or samples.
        """
        return transform @ trial

    def start(self, shape: tuple[int, int], learnt: Any) -> Any:
        """Make the running state that a session has before its first trial.

        Args:
            shape: The `(channels, times)` of a trial.
            learnt: What `learn` returned.

        Returns:
            The state, as arrays whose shapes never change.
        """
        raise NotImplementedError

    def update(self, state: Any, trial: Any, decay: float) -> Any:
        """Add one trial to the running state.

        Args:
            state: What `start` or the last `update` returned.
            trial: One unaligned trial `(channels, times)`.
            decay: The factor by which to multiply the weight of the earlier trials first. At 1, nothing is forgotten.

        Returns:
            The new state, in the shapes of the old one.
        """
        raise NotImplementedError

    def estimate(self, state: Any, learnt: Any) -> Any:
        """Compute the transform from the trials that the running state has taken in.

        Args:
            state: What the last `update` returned.
            learnt: What `learn` returned.

        Returns:
            The transform, in the form that `fit` returns.
        """
        raise NotImplementedError

    def fit_masked(self, trials: Any, mask: Any, learnt: Any) -> Any:
        """Compute what `fit` gives for `trials[mask]`, without any shape that depends on the mask.

        Defining it declares that every method except `learn` can run under `jax.jit`.
        Each step of decoding trial by trial is then compiled as a whole.

        Args:
            trials: Trials `(trials, channels, times)`.
            mask: `(trials,)`, True for the trials that count.
            learnt: What `learn` returned.

        Returns:
            The transform, in the form that `fit` returns.
        """
        raise NotImplementedError


class MatrixFunction(AlignmentMethod):
    """The short form of an alignment: a function from a group's trials to a matrix."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def fit(self, trials: Any, learnt: Any) -> Any:
        return self.function(trials)
