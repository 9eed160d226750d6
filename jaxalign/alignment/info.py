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


def loudest(power: Any, count: Any) -> Any:
    """From the power of each trial, in NumPy or JAX. All but `count` of them are left out, and have the power zero."""
    numpy = power.__array_namespace__()
    others = numpy.where(numpy.arange(len(power)) == power.argmax(), 0, power).sum()
    return numpy.where(others > 0, power.max() * (count - 1) / numpy.where(others > 0, others, 1), 1)
