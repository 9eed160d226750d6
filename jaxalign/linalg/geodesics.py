"""The shortest path between two covariance matrices."""

import functools
from typing import Literal

import jax
from jax import Array
from jax.typing import ArrayLike

from jaxalign.errors import unknown
from jaxalign.linalg.arrays import as_float, matmul, symmetric
from jaxalign.linalg.decomposed import Decomposed
from jaxalign.linalg.inputs import as_array
from jaxalign.linalg.pairs import as_pair, common_batch
from jaxalign.linalg.tangent import coloured_exponential, whitened_logarithm
from jaxalign.linalg.wasserstein import nearest_factors


def _riemannian(a: Array, b: Array, fraction: Array) -> Array:
    start = Decomposed(a)
    return coloured_exponential(fraction * whitened_logarithm(b, start), start)


def _wasserstein(a: Array, b: Array, fraction: Array) -> Array:
    start, end = nearest_factors(Decomposed(a), Decomposed(b))
    factor = (1 - fraction) * start + fraction * end
    return symmetric(matmul(factor, factor.mT))


_METRICS = {"riemannian": _riemannian, "wasserstein": _wasserstein}


@functools.partial(jax.jit, static_argnames="metric")
def _geodesic(a: Array, b: Array, fraction: Array, metric: str) -> Array:
    (a, b), fraction = as_pair(a, b), as_float(fraction)
    common_batch(a.shape[:-2], b.shape[:-2], fraction.shape)
    return _METRICS[metric](a, b, fraction.astype(a.dtype)[..., None, None])


def geodesic(
    a: ArrayLike, b: ArrayLike, fraction: ArrayLike, *, metric: Literal["riemannian", "wasserstein"] = "riemannian"
) -> Array:
    """Compute the matrix at a fraction `t` of the shortest path from the covariance `A` to the covariance `B`.

    Under the affine-invariant metric it is `A^1/2 (A^-1/2 B A^-1/2)^t A^1/2`. Under the Bures-Wasserstein metric it is
    `M A M`, where `M = (1 - t) I + t T`, and `T` is the `transport_map` from `A` to `B`.

    Args:
        a: The start `A`, as `(..., n, n)`. A Riemannian path stays empty in the directions in which `a` is empty.
        b: The end `B`, as `(..., n, n)`.
        fraction: A number, or an array `(...)`: 0 gives `a`, 1 gives `b`, and 0.5 their mean. Values outside that range
            extrapolate. The leading axes of all three arguments broadcast.
        metric: `"riemannian"` or `"wasserstein"`.

    Returns:
        Matrices `(..., n, n)`.

    Raises:
        InputError: If the metric is unknown, or if the shapes of the arguments do not fit each other.

    Examples:
        >>> import jaxalign, numpy as np
        >>> jaxalign.geodesic(np.eye(2), 16 * np.eye(2), [0, 0.25, 0.5, 1])[:, 0, 0].round(3).tolist()
        [1.0, 2.0, 4.0, 16.0]

    References:
        Bhatia (2007), Positive Definite Matrices, chapter 6.
    """
    if metric not in _METRICS:
        raise unknown("metric", metric, _METRICS)
    return _geodesic(as_array(a), as_array(b), as_array(fraction), metric)
