"""The Euclidean whitener of one group: `R^-1/2` on the directions that hold signal, and zero on the others.

In float32 a covariance cannot tell an empty direction (rounding leaves up to 2e-7 of the strongest) from a weak real
one (down to 1e-8). The signals can. So where the spectrum is wide, they are roughly whitened and measured again.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxalign.linalg.arrays import congruence, magnitude, matmul, mix, symmetric, trace, widest
from jaxalign.linalg.covariances import cross_covariance
from jaxalign.linalg.frechet import keeping_its_rule, solve_sylvester, variation

_FLAT = 1e-6  # a channel under this share of the loudest one's amplitude holds no signal
# One pass is enough if no eigenvalue of the correlation is under this share of the largest. It depends on the bytes of
# the type that the small matrices are factored in. On real EEG, either leaves the result white to 4e-4 or better.
_NARROW = {4: 1e-3, 8: 5e-5}
_FLOOR = 1e-5  # the rough whitening treats weaker directions as if they were this strong
_EMPTY = 1e-8  # a direction under this share of the strongest holds no signal
_SAFE_POWER = (1e-18, 1e24)  # between these, no product that matters leaves the range of float32


class Whitening(NamedTuple):
    """A group's whitener, and what was measured in finding it."""

    matrix: Array
    null: Array  # the projector on the empty directions
    power: Array  # of each trial, in an arbitrary unit; it carries no gradient
    each: Array | None = None  # the covariance of each whitened trial, if asked for


class _Basis(NamedTuple):
    """The eigendecomposition of a group's mean covariance, in which derivatives are taken."""

    vectors: Array  # eigenvectors of the mean covariance, strongest first
    roots: Array  # square roots of its eigenvalues
    kept: Array


def _mean_covariance(x: Array, y: Array, mask: Array) -> tuple[Array, Array]:
    """The mean over the masked trials, and each of them."""
    each = jnp.where(mask[:, None, None], cross_covariance(x, y), 0)
    return each.sum(0) / mask.sum(), each


def _scaled_covariance(x: Array, mask: Array) -> tuple[Array, Array, Array]:
    """The mean and single covariances of `x / unit`, and the unit. Only extreme signals are really rescaled."""

    def rescaled() -> tuple[Array, Array, Array]:
        unit = magnitude(jnp.where(mask[:, None, None], x, 0)).reshape(())
        return *_mean_covariance(x / unit, x / unit, mask), unit

    mean, each = _mean_covariance(x, x, mask)
    safe = (trace(mean) > _SAFE_POWER[0]) & (trace(mean) < _SAFE_POWER[1])
    return lax.cond(safe, lambda: (mean, each, jnp.ones_like(mean[0, 0])), rescaled)


def _whiten(x: Array, mask: Array, with_each: bool) -> tuple[Whitening, _Basis]:
    mean, each, unit = _scaled_covariance(x, mask)
    power = trace(each)
    finite = jnp.isfinite(mean).all()
    mean = widest(jnp.where(finite, mean, 0))  # only the small matrices widen; the signals keep their type

    amplitude = jnp.sqrt(jnp.diag(mean))
    live = amplitude > _FLAT * amplitude.max()
    gain = jnp.where(live, 1 / jnp.where(live, amplitude, 1), 0)
    values, vectors = jnp.linalg.eigh(mean * gain * gain[:, None])
    strongest = jnp.maximum(values[-1], 1)
    roots = jnp.sqrt(jnp.maximum(values, _FLOOR * strongest))
    # `forward` whitens, `backward` undoes it, and the mean covariance is backward @ backward.T.
    forward, backward = vectors.mT * gain / roots[:, None], (amplitude * live)[:, None] * vectors * roots

    def measured_again() -> tuple[Array, Array, Array, Array | None]:
        rough = mix((forward / unit).astype(x.dtype), x)
        mean, each = _mean_covariance(rough, rough, mask)
        left, turn = jnp.linalg.eigh(widest(jnp.where(finite, mean, 0)))
        signal = left > _EMPTY / _FLOOR
        size = jnp.sqrt(jnp.where(signal, left, 1))
        step = turn.mT * (signal / size)[:, None]
        undone = matmul(backward, turn) * signal * size
        return matmul(step, forward), undone, signal, congruence(step, each) if with_each else None

    if with_each:  # one pass is too rough for single trials
        forward, backward, signal, white = measured_again()
    else:
        narrow = values[0] > _NARROW[mean.dtype.itemsize] * strongest
        forward, backward, signal, white = lax.cond(
            narrow, lambda: (forward, backward, values > 0, None), measured_again
        )

    # All whiteners differ by a rotation. The SVD finds the one that makes this one symmetric.
    axes, roots, turn = jnp.linalg.svd(backward)
    kept = jnp.arange(len(roots)) < signal.sum()
    null = matmul(axes * ~kept, axes.mT)
    rotation = matmul(axes * kept, turn)
    matrix = matmul(rotation, forward)
    matrix = (matrix - matmul(matrix, null)) / unit
    white = None if white is None else congruence(rotation, white)
    found = Whitening(jnp.where(finite, matrix, jnp.nan), null, power, white), axes, roots * unit
    whitening, axes, roots = jax.tree.map(lambda leaf: leaf.astype(x.dtype), found)
    return whitening, _Basis(axes, roots, kept)


def euclidean_whitening(x: Array, mask: Array, with_each: bool = False) -> Whitening:
    """Whitening of the trials `(trials, channels, times)` that `mask` marks. NaN if they are not finite."""
    return _differentiable(x, mask, *_whiten(lax.stop_gradient(x), mask, with_each))


@jax.custom_jvp
def _differentiable(x: Array, mask: Array, whitening: Whitening, basis: _Basis) -> Whitening:
    """`whitening`, with its derivative by `x`."""
    return whitening


@_differentiable.defjvp
def _whitening_jvp(primals: Any, tangents: Any) -> tuple[Whitening, Whitening]:
    """The derivative at a fixed rank, in terms of `W = R^-1/2` and the null projector `N`, so it has one itself.

    `dN = -2 sym(W² dR N)` and `dW = Z + 2 sym(W³ dR N)`, where `Z R^1/2 + R^1/2 Z = -W dR W`.
    All matrices are in the basis of `R`'s eigenvectors. Signals are whitened first, so no power of the unit appears.
    """
    (x, mask, _, (vectors, roots, kept)), dx = primals, tangents[0]
    whitening = keeping_its_rule(lambda: _differentiable(*primals))
    x = jnp.where(mask[:, None, None], x, 0)
    roots = jnp.where(kept, roots, jnp.where(kept[0], roots[0], 1))
    project = vectors.mT / roots[:, None]
    white = mix(project, x)
    d_mean = 2 * symmetric(_mean_covariance(mix(project, dx), white, mask)[0])

    matrix = jnp.diag(kept / roots) + congruence(vectors.mT, variation(whitening.matrix))
    null = jnp.diag(~kept) + congruence(vectors.mT, variation(whitening.null))
    unitless = matrix * roots

    def square_root() -> Array:
        """`R W`, filled up in the empty directions so that it has an inverse."""
        mean = _mean_covariance(white, white, mask)[0]
        return symmetric(roots[:, None] * matmul(mean, unitless.mT)) + roots[0] * null

    within = solve_sylvester(square_root, roots, -congruence(unitless, d_mean))
    across = matmul(matmul(matrix, unitless), matmul(d_mean, roots[:, None] * null))
    d_matrix = congruence(vectors, within + 2 * symmetric(matmul(matrix, across)))
    d_null = congruence(vectors, -2 * symmetric(across))
    d_each = None
    if whitening.each is not None:
        d_white = mix(d_matrix, x) + mix(whitening.matrix, dx)
        d_each = 2 * symmetric(_mean_covariance(d_white, mix(whitening.matrix, x), mask)[1])
    return whitening, Whitening(d_matrix, d_null, jnp.zeros_like(whitening.power), d_each)
