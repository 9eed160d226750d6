"""Alignment of one group of trials by any method: the pure kernel under every public function."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxalign.alignment.euclidean import Whitening, euclidean_whitening
from jaxalign.alignment.riemannian import riemannian_whitening
from jaxalign.alignment.robust import clipped
from jaxalign.alignment.shrinkage import Shrinkage, estimated_share, scatter_of, shrunk_whitener
from jaxalign.config.options import named, share_or_auto
from jaxalign.errors import InputError, unknown
from jaxalign.linalg.arrays import in_chunks, mix, trace
from jaxalign.linalg.covariances import centred


def _arithmetic_mean(x: Array, mask: Array, tol: float | None) -> tuple[Whitening, Array, Array, Array]:
    return euclidean_whitening(x, mask), jnp.array(True), jnp.array(0), jnp.array(0)


def _riemannian_mean(x: Array, mask: Array, tol: float | None) -> tuple[Whitening, Array, Array, Array]:
    whitening, search, regularised = riemannian_whitening(x, mask, tol)
    return whitening, search.converged, search.iterations, regularised


METHODS = {"euclidean": _arithmetic_mean, "riemannian": _riemannian_mean}
"""Each gives the whitening, whether it converged, its iterations, and the number of regularised trials."""

_ELSEWHERE = {"shrunk": "set shrinkage=0.1"} | {
    name: f"call jaxalign.{name}_align" for name in ("barycentre", "transport", "partial", "monge", "scale")
}


@dataclass(frozen=True)
class Method:
    """How a group's reference is found."""

    name: str
    centre: bool = False
    robust: bool = False
    tol: float | None = None
    shrinkage: Shrinkage = None

    def __post_init__(self) -> None:
        if callable(self.name):
            raise InputError("got a function as the method; pass your own alignment to estimators.Aligner or a study.")
        if self.name in _ELSEWHERE:
            raise InputError(f"{self.name!r} is no mean to whiten by; {_ELSEWHERE[self.name]}.")
        if self.name not in METHODS:
            raise unknown("alignment method", self.name, METHODS)
        if self.shrinkage is not None:
            object.__setattr__(self, "shrinkage", named("shrinkage", share_or_auto, self.shrinkage))


class WhitenerInfo(NamedTuple):
    """What finding a whitener showed, for each group."""

    finite: Array  # False if the reference holds NaN or infinity, or no trial
    rank: Array  # directions that hold signal
    loudest: Array  # power of the loudest trial over the mean power of the others
    converged: Array  # of the Riemannian mean; always True for the Euclidean one
    iterations: Array
    regularised: Array  # trials whose singular covariance got a ridge


def _loudest(power: Array, mask: Array) -> Array:
    others = jnp.where(jnp.arange(len(power)) == power.argmax(), 0, power).sum()
    return jnp.where(others > 0, power.max() * (mask.sum() - 1) / jnp.where(others > 0, others, 1), 1)


def group_whitener(x: Array, mask: Array, method: Method) -> tuple[Array, WhitenerInfo]:
    """The whitener of the trials `(trials, channels, times)` that `mask` marks."""
    x = centred(x) if method.centre else x
    x = clipped(x, mask) if method.robust else x
    whitening, converged, iterations, regularised = METHODS[method.name](x, mask, method.tol)
    rank = x.shape[1] - jnp.round(trace(whitening.null)).astype(int)
    finite = jnp.isfinite(whitening.matrix).all()
    matrix = whitening.matrix
    if method.shrinkage:
        share = estimated_share(scatter_of(x, mask)) if method.shrinkage == "auto" else method.shrinkage
        matrix = shrunk_whitener(whitening, share)
    return matrix, WhitenerInfo(finite, rank, _loudest(whitening.power, mask), converged, iterations, regularised)


def whitened(matrix: Array, x: Array, centre: bool) -> Array:
    return mix(matrix, centred(x) if centre else x)


def group_aligned(x: Array, mask: Array, method: Method) -> tuple[Array, WhitenerInfo]:
    """All the group's trials, whitened by the reference of those that `mask` marks."""
    matrix, info = group_whitener(x, mask, method)
    return in_chunks(lambda chunk: whitened(matrix, chunk, method.centre), x), info
