"""What fitting a group's transform showed. Errors and warnings are made from it."""

from typing import Any, NamedTuple


class WhitenerInfo(NamedTuple):
    """What finding a whitener showed, for each group."""

    finite: Any  # False if the reference holds NaN or infinity, or no trial
    rank: Any  # directions that hold signal
    loudest: Any = 1.0  # power of the loudest trial over the mean power of the others
    converged: Any = True  # of the Riemannian mean; always True for the Euclidean one
    iterations: Any = 0
    regularised: Any = 0  # trials whose singular covariance got a ridge
