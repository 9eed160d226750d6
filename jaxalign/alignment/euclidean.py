"""The Euclidean whitener of one group: `R^-1/2` on the directions that hold signal, and zero on the others.

In float32 a covariance cannot tell an empty direction (rounding leaves up to 2e-7 of the strongest) from a weak real
one (down to 1e-8). The signals can. So where the spectrum is wide, they are roughly whitened and measured again.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxalign.linalg.arrays import (
    congruence,
    identity_like,
    in_chunks,
    magnitude,
    matmul,
    mix,
    precise_matmul,
    symmetric,
    trace,
    widest,
)
from jaxalign.linalg.covariances import cross_covariance
from jaxalign.linalg.frechet import keeping_its_rule, solve_sylvester, variation

FLAT = 1e-6  # a channel under this share of the loudest one's amplitude holds no signal
# One pass is enough if no eigenvalue of the correlation is under this share of the largest. On real EEG, that leaves
# the result white to 4e-4 or better.
_NARROW = 5e-5
_FLOOR = 1e-5  # the rough whitening treats weaker directions as if they were this strong
EMPTY = 1e-8  # a direction under this share of the strongest holds no signal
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


def _masked_mean(each: Array, mask: Array) -> tuple[Array, Array]:
    """The mean of the masked trials' covariances, and each of them. Those of the other trials become zero."""
    each = jnp.where(mask[:, None, None], each, 0)
    return each.sum(0) / mask.sum(), each


def _mean_covariance(x: Array, y: Array, mask: Array) -> tuple[Array, Array]:
    return _masked_mean(cross_covariance(x, y), mask)


def _measure(x: Array, mask: Array, sizes: Array | None, change: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The mean and single covariances of `change(x / sizes)`, without a changed copy of all trials."""

    def covariances(chunk: Array, sizes: Array | None) -> Array:
        changed = change(_divided(chunk, sizes))
        return cross_covariance(changed, changed)

    return _masked_mean(in_chunks(covariances, x, sizes), mask)


def _divided(x: Array, sizes: Array | None) -> Array:
    if sizes is None:
        return x
    unit = magnitude(sizes)  # taken out first, since the gradient of a division squares the divisor
    return x / unit * jnp.exp(-jnp.log(sizes / unit))[:, None, None]


def _scaled_covariance(x: Array, mask: Array, sizes: Array | None) -> tuple[Array, Array, Array]:
    """The mean and single covariances of `x / sizes / unit`, and the unit. Only extreme signals are really rescaled."""

    def rescaled() -> tuple[Array, Array, Array]:
        unit = magnitude(jnp.where(mask[:, None, None], x, 0)).reshape(())
        return *_measure(x, mask, None, lambda chunk: chunk / unit), unit

    mean, each = _measure(x, mask, sizes, lambda chunk: chunk)
    unscaled = mean, each, jnp.ones_like(mean[0, 0])
    safe = (trace(mean) > _SAFE_POWER[0]) & (trace(mean) < _SAFE_POWER[1])
    return lax.cond(safe, lambda: unscaled, rescaled) if sizes is None else unscaled


def _refined(forward: Array, backward: Array, mean: Array) -> tuple[Array, Array]:
    """A whitener of `mean` and its inverse, without the error that an `eigh` in float32 leaves in weak directions."""
    scale = magnitude(jnp.sqrt(jnp.diag(mean))[:, None], (1,))  # powers of two, so that scaling rounds nothing
    scaled_forward = forward * scale.mT
    seen = matmul(scaled_forward, precise_matmul(mean / scale / scale.mT, scaled_forward.mT))
    identity = identity_like(mean)
    excess = symmetric(seen) - identity
    square = matmul(excess, excess)
    inverse_root, root = identity - excess / 2 + 3 * square / 8, identity + excess / 2 - square / 8
    return matmul(inverse_root, forward), matmul(backward, root)


def _whiten(x: Array, mask: Array, sizes: Array | None) -> tuple[Whitening, _Basis]:
    with_each = sizes is not None
    mean, each, unit = _scaled_covariance(x, mask, sizes)
    power = trace(each)
    finite = jnp.isfinite(mean).all()
    mean = widest(jnp.where(finite, mean, 0))  # only the small matrices widen; the signals keep their type

    amplitude = jnp.sqrt(jnp.diag(mean))
    live = amplitude > FLAT * amplitude.max()
    gain = jnp.where(live, 1 / jnp.where(live, amplitude, 1), 0)
    values, vectors = jnp.linalg.eigh(mean * gain * gain[:, None])
    strongest = jnp.maximum(values[-1], 1)
    roots = jnp.sqrt(jnp.maximum(values, _FLOOR * strongest))
    # `forward` whitens, `backward` undoes it, and the mean covariance is backward @ backward.T.
    forward, backward = vectors.mT * gain / roots[:, None], (amplitude * live)[:, None] * vectors * roots

    def measured_again() -> tuple[Array, Array, Array, Array | None]:
        rough = (forward / unit).astype(x.dtype)
        mean, each = _measure(x, mask, sizes, lambda chunk: mix(rough, chunk))
        left, turn = jnp.linalg.eigh(widest(jnp.where(finite, mean, 0)))
        signal = left > EMPTY / _FLOOR
        size = jnp.sqrt(jnp.where(signal, left, 1))
        step = turn.mT * (signal / size)[:, None]
        undone = matmul(backward, turn) * signal * size
        return matmul(step, forward), undone, signal, congruence(step, each) if with_each else None

    def measured_once() -> tuple[Array, Array, Array, None]:
        whitener, inverse = _refined(forward, backward, mean) if mean.dtype == jnp.float32 else (forward, backward)
        return whitener, inverse, values > 0, None

    if with_each:  # one pass is too rough for single trials
        forward, backward, signal, white = measured_again()
    else:
        forward, backward, signal, white = lax.cond(values[0] > _NARROW * strongest, measured_once, measured_again)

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


def euclidean_whitening(x: Array, mask: Array) -> Whitening:
    """Whitening of the trials `(trials, channels, times)` that `mask` marks. NaN if they are not finite."""
    return _differentiable(x, mask, *_whiten(lax.stop_gradient(x), mask, None))


def whitening_at_equal_power(x: Array, mask: Array, sizes: Array) -> Whitening:
    """The same for trials that are divided by their `sizes`, with the covariance of each whitened trial."""
    found = _whiten(lax.stop_gradient(x), mask, lax.stop_gradient(sizes))
    return _differentiable(_divided(jnp.where(mask[:, None, None], x, 0), sizes), mask, *found)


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
