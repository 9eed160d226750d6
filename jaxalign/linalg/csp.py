"""Common spatial patterns, in the form and the order that pyRiemann's `CSP` gives them.

Where its result depends on the order of the channels, this one does not.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxalign.linalg.arrays import congruence, einsum, identity_like, matmul, widest

_MOST_SWEEPS = 20
_SETTLED = 1e-6  # a sweep that gains less than this for each pair of rows is the last
_TIED = 1e-5  # shares that lie closer differ by rounding alone
_TILT = 1e-2


def _untied(filters: Array, shares: Array) -> tuple[Array, Array]:
    """The filters of these rising shares and their merits, with one choice made wherever shares are equal.

    Any rotation of such filters has the same share, as with the midline channels of mirrored trials. The one chosen
    makes them orthogonal, and ranks first the filter that passes the most power for its length.
    """
    starts_group = jnp.diff(shares, prepend=-1) > _TIED
    group = jnp.cumsum(starts_group)
    together = group[:, None] == group
    overlaps = jnp.where(together, matmul(filters, filters.T), 0)
    overlaps /= 2 * matmul(together.astype(filters.dtype), jnp.diag(overlaps))[:, None]
    # Each group's eigenvalues lie within a half above its number, so the groups keep their places.
    values, rotation = jnp.linalg.eigh(overlaps + jnp.diag(group.astype(filters.dtype)))
    is_tied = together.sum(1) > 1
    shared = matmul(together.astype(shares.dtype), shares) / together.sum(1)
    merits = jnp.abs(shared - 0.5) - jnp.where(is_tied, _TIED * (values - group), 0)
    return jnp.where(is_tied[:, None], matmul(rotation.T, filters), filters), merits


def _two_classes(means: Array) -> tuple[Array, Array]:
    """All filters as rows, and how far each one's share of power in the second class is from a half."""
    factor = jnp.linalg.cholesky(means.sum(0))
    whitener = solve_triangular(factor, identity_like(factor), lower=True)
    shares, vectors = jnp.linalg.eigh(congruence(whitener, means[1]))
    return _untied(matmul(vectors.T, whitener), shares)


def _pair_step(blocks: Array) -> tuple[Array, Array]:
    """Pham's (2001) transform of two rows that brings these 2 x 2 blocks nearer to diagonal, and what it gains."""
    first, second, shared = blocks[:, 0, 0], blocks[:, 1, 1], blocks[:, 0, 1]
    slopes = jnp.stack([(shared / first).mean(), (shared / second).mean()])
    rise, fall = (first / second).mean(), (second / first).mean()
    balance, spread = jnp.sqrt(rise / fall), jnp.sqrt(rise * fall)
    even = (balance * slopes[0] + slopes[1]) / (spread + 1)
    odd = (balance * slopes[0] - slopes[1]) / jnp.maximum(spread - 1, 1e-9)
    steps = jnp.stack([even + odd, (even - odd) / balance])
    off_diagonal = -steps / (1 + jnp.sqrt(1 - steps.prod()))
    transform = jnp.eye(2, dtype=blocks.dtype) + jnp.diag(off_diagonal)[:, ::-1]
    return transform, len(blocks) * (slopes * steps).sum() / 2


def _joint_diagonaliser(matrices: Array) -> Array:
    """Rows under which all the matrices are as nearly diagonal as sweeps over the pairs of rows make them."""
    pairs = np.stack(np.tril_indices(matrices.shape[-1], -1), 1)

    def turn(rows: Array, pair: Array) -> tuple[Array, Array]:
        two = rows[pair]
        blocks = ((two[:, None, :, None] * matrices).sum(2)[:, :, None] * two).sum(-1).swapaxes(0, 1)
        transform, gain = _pair_step(blocks)
        return rows.at[pair].set((transform[:, :, None] * two).sum(1)), gain

    def sweep(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rows, gains = lax.scan(turn, state[0], jnp.asarray(pairs))
        return rows, gains.sum(), state[2] + 1

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        _, gain, sweeps = state
        return (gain >= 2 * len(pairs) * _SETTLED) & (sweeps < _MOST_SWEEPS)

    start = identity_like(matrices), jnp.full((), jnp.inf, matrices.dtype), jnp.int32(0)
    return lax.while_loop(unfinished, sweep, start)[0]


def _many_classes(means: Array, priors: Array) -> tuple[Array, Array]:
    """All filters as rows, and what each one tells of the class (Grosse-Wentrup and Buss, 2008)."""
    filters = _joint_diagonaliser(means)
    power = (matmul(filters, means) * filters).sum(-1)
    total = power.mean(0)
    shares = power / total
    information = -matmul(priors, jnp.log(shares)) / 2 - 3 / 16 * matmul(priors, shares**2 - 1) ** 2
    return filters / jnp.sqrt(total)[:, None], information


def _by_power(covariances: Array, members: Array) -> Array:
    """The channels in the order of their power. Earlier trials count a little more, which tells mirror images apart."""
    is_real = members.sum(1)
    weights = is_real * (1 - _TILT * jnp.cumsum(is_real) / is_real.sum())
    return jnp.argsort(matmul(weights, widest(jnp.diagonal(covariances, axis1=1, axis2=2))))


def csp_filters(covariances: Array, members: Array, count: int) -> Array:
    """The best `count` filters as rows, or all if there are fewer channels.

    `members` `(trials, classes)` is one-hot, with rows of zeros for padding.
    """
    members = widest(members)
    sizes = members.sum(0)
    means = einsum("nk,nij->kij", members / sizes, widest(covariances))
    if len(means) == 2:
        filters, merits = _two_classes(means)
    else:  # the sweeps end in another place for each order of the channels, so they always get the same one
        order = _by_power(covariances, members)
        filters, merits = _many_classes(means[:, order][:, :, order], sizes / sizes.sum())
        filters = filters[:, jnp.argsort(order)]
    return filters[jnp.argsort(merits)[::-1][:count]]
