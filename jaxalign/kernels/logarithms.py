"""The mean logarithm of float32 matrices, which is the gradient of the search for their Riemannian mean."""

from typing import NamedTuple

import numpy as np

from jaxalign.kernels.launch import blocks_of_a_sum, launch, left_factor
from jaxalign.kernels.layout import SPARE_ROWS, tiles

_LEAST_BLOCK_PRODUCTS = 1 << 15  # matrices times their size cubed; less work than this is not worth sharing
_LEAST_BLOCK_MATRICES = 3


class Series(NamedTuple):
    """`-log(x) = constant + Σ weights[k] (1 - x)^(2^k)` for `0 < x <= largest`."""

    constant: float
    weights: np.ndarray
    largest: float
    vanished: float  # the sum stops when the diagonal of a power adds up to less than this


class MeanLogarithm(NamedTuple):
    """The logarithms of a set of matrices, in float64."""

    mean: np.ndarray  # NaN if the series of any matrix did not end, as for one that is singular or nearly so
    variances: np.ndarray  # of the eigenvalues of each logarithm
    terms: np.ndarray  # of each series: about 3 more than the octaves from the least eigenvalue to the norm


def mean_logarithm(factor: np.ndarray, matrices: np.ndarray, series: Series) -> MeanLogarithm:
    """Of `log(F C Fᵀ)` over the contiguous float32 matrices `C` of `(k, n, n)`."""
    count, size, _ = matrices.shape
    dtype = matrices.dtype
    assert matrices.shape[1:] == factor.shape == (size, size)
    pitch = size + -size % (tiles().vector_bytes // dtype.itemsize)
    transposed = np.zeros((size, pitch), dtype)
    transposed[:, :size] = factor.T

    blocks = blocks_of_a_sum(min(count * size**3 // _LEAST_BLOCK_PRODUCTS, count // _LEAST_BLOCK_MATRICES))
    totals = np.zeros((blocks, size, pitch))
    units = np.empty(count)
    variances = np.empty(count)
    terms = np.empty(count, np.int64)
    launch(
        "squaring.logarithms",
        *(matrices, count, size, pitch, left_factor(factor, dtype), transposed),
        *(series.weights, len(series.weights), np.array([series.largest, series.vanished])),
        *(totals, units, variances, terms),
        blocks=blocks,
        dtype=dtype,
        narrow=3 * (size + SPARE_ROWS) * pitch,
        wide=1,
    )
    if terms.max() > len(series.weights):
        return MeanLogarithm(np.full((size, size), np.nan), variances, terms)
    total = totals.sum(0)[:, :size]
    mean = (total + total.T) / (2 * count)
    weights_taken = series.weights.cumsum(dtype=np.float64)[terms - 1]
    mean.flat[:: size + 1] += (np.log(units) - weights_taken).sum() / count - series.constant
    return MeanLogarithm(mean, variances, terms)
