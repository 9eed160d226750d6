"""Alignment of one group of trials by any method: the pure kernel under every public function."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxalign.alignment.euclidean import euclidean_whitening
from jaxalign.alignment.riemannian import riemannian_whitening
from jaxalign.errors import unknown
from jaxalign.linalg.arrays import magnitude, mix, trace
from jaxalign.linalg.covariances import centred

METHODS = ("euclidean", "riemannian")
_LOUDEST_ALLOWED = 3.0  # the robust reference turns a trial down to this many times the typical power


@dataclass(frozen=True)
class Method:
    """How a group's reference is found."""

    name: str
    centre: bool = False
    robust: bool = False
    tol: float | None = None

    def __post_init__(self) -> None:
        if self.name not in METHODS:
            raise unknown("alignment method", self.name, METHODS)


class WhitenerInfo(NamedTuple):
    """What finding a whitener showed, for each group."""

    finite: Array  # False if the reference holds NaN or infinity, or no trial
    rank: Array  # directions that hold signal
    loudest: Array  # power of the loudest trial over the mean power of the others
    converged: Array  # of the Riemannian mean; always True for the Euclidean one
    iterations: Array
    regularised: Array  # trials whose singular covariance got a ridge


def _turned_down(x: Array, mask: Array) -> Array:
    """Trials scaled so that none is much louder than the rest, judged channel by channel against the median."""
    x = jnp.where(mask[:, None, None], x, 0)
    power = ((x / magnitude(x)) ** 2).mean(-1)
    ordered = jnp.sort(jnp.where(mask[:, None], power, jnp.inf), axis=0)
    typical = ordered[(mask.sum() - 1) // 2]
    live = typical > 1e-12 * typical.max()
    excess = (live * power * jnp.exp(-jnp.log(jnp.where(live, typical, 1)))).sum(-1) / jnp.maximum(live.sum(), 1)
    return x * (jnp.maximum(excess / _LOUDEST_ALLOWED, 1) ** -0.5)[:, None, None]


def _loudest(power: Array, mask: Array) -> Array:
    others = jnp.where(jnp.arange(len(power)) == power.argmax(), 0, power).sum()
    return jnp.where(others > 0, power.max() * (mask.sum() - 1) / jnp.where(others > 0, others, 1), 1)


def group_whitener(x: Array, mask: Array, method: Method) -> tuple[Array, WhitenerInfo]:
    """The whitener of the trials `(trials, channels, times)` that `mask` marks."""
    x = centred(x) if method.centre else x
    x = _turned_down(x, mask) if method.robust else x
    if method.name == "riemannian":
        whitening, search, regularised = riemannian_whitening(x, mask, method.tol)
        converged, iterations = search.converged, search.iterations
    else:
        whitening = euclidean_whitening(x, mask)
        converged, iterations, regularised = jnp.array(True), jnp.array(0), jnp.array(0)
    rank = x.shape[1] - jnp.round(trace(whitening.null)).astype(int)
    finite = jnp.isfinite(whitening.matrix).all()
    return whitening.matrix, WhitenerInfo(
        finite, rank, _loudest(whitening.power, mask), converged, iterations, regularised
    )


def group_aligned(x: Array, mask: Array, method: Method) -> tuple[Array, WhitenerInfo]:
    """All the group's trials, whitened by the reference of those that `mask` marks."""
    matrix, info = group_whitener(x, mask, method)
    return mix(matrix, centred(x) if method.centre else x), info
