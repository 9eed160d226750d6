"""Plain float64 twins of the kernels, and inputs for them."""

import numpy as np
import scipy.linalg


def signals(seed=0, shape=(24, 8, 128), weakest=0.1):
    """float32 noise, mixed by a rotation with gains from 1 down to `weakest`."""
    rng = np.random.default_rng(seed)
    channels = shape[-2]
    rotation = np.linalg.qr(rng.standard_normal((channels, channels)))[0]
    return (rotation * np.geomspace(1, weakest, channels) @ rng.standard_normal(shape)).astype(np.float32)


def spd(seed=0, shape=(), n=5, condition=30.0):
    rng = np.random.default_rng(seed)
    vectors = np.linalg.qr(rng.standard_normal((*shape, n, n)))[0]
    return vectors * np.geomspace(1, 1 / condition, n) @ vectors.mT * rng.uniform(0.5, 2, (*shape, 1, 1))


def covariances(x):
    x = np.asarray(x, np.float64)
    return x @ x.mT / x.shape[-1]


def spectrum(x):
    """Eigenvalues of the mean covariance, rising."""
    return np.linalg.eigvalsh(covariances(x).mean(-3))


def inv_sqrtm(matrix):
    return np.linalg.inv(scipy.linalg.sqrtm(matrix))


def euclidean(x, reference=slice(None)):
    return inv_sqrtm(covariances(x[reference]).mean(0)) @ x


def error(found, wanted):
    """Relative to the norm of the whole."""
    found, wanted = np.asarray(found, np.float64), np.asarray(wanted, np.float64)
    assert found.shape == wanted.shape
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def slope(function, x, direction, step=1e-6):
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)
