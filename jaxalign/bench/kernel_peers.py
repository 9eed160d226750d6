"""The kernels as others write them, on NumPy arrays `(groups, trials, channels, times)`, and their exact results."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

TOLERANCE = 1e-3  # of the Riemannian mean, for every contender


class Peer(NamedTuple):
    """Another library's way to compute what one of our kernels does."""

    name: str
    function: Callable[[np.ndarray], Any]
    needs: tuple[str, ...] = ()


def _in_torch(function: Callable[[Any, Any], Any], double: bool = False) -> Callable[[np.ndarray], Any]:
    def call(x: np.ndarray) -> Any:
        import torch

        if not torch.cuda.is_available():
            return function(torch.from_numpy(x).double() if double else torch.from_numpy(x), torch)
        result = function(torch.from_numpy(x).to("cuda", torch.float64 if double else None), torch)
        torch.cuda.synchronize()
        return result

    return call


def covariance(x: Any, _: Any = np) -> Any:
    return x @ x.mT / x.shape[-1]


def _of_spectrum(function: Callable[[Any], Any], matrices: Any, library: Any = np) -> Any:
    values, vectors = library.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.mT


def euclidean(x: Any, library: Any = np) -> Any:
    return _of_spectrum(lambda values: values**-0.5, covariance(x).mean(1), library)[:, None] @ x


def _moabb(x: np.ndarray) -> list[np.ndarray]:
    from moabb.datasets.preprocessing import EuclideanAlignment

    return [EuclideanAlignment(estimator="scm").fit_transform(group) for group in x]


def _pyriemann(x: Any, _: Any = np) -> list[Any]:
    from pyriemann.geometry.base import invsqrtm
    from pyriemann.geometry.mean import mean_riemann

    return [invsqrtm(mean_riemann(covariance(group), tol=TOLERANCE)) @ group for group in x]


def exactly_aligned(group: np.ndarray, riemannian: bool) -> np.ndarray:
    """In float64, on the directions that hold signal."""
    values, vectors = np.linalg.eigh(covariance(group.astype(float)).mean(0))
    basis = vectors[:, values > 1e-10 * values[-1]]
    x = basis.T @ group
    each = covariance(x)
    mean = each.mean(0)
    for _ in range(100 * riemannian):
        root = _of_spectrum(np.sqrt, mean)
        step = _of_spectrum(np.log, np.linalg.solve(root, np.linalg.solve(root, each).mT)).mean(0)
        mean = root @ _of_spectrum(np.exp, 0.8 * step) @ root
        if np.linalg.norm(step) < 1e-6:
            break
    return basis @ _of_spectrum(lambda values: values**-0.5, mean) @ x


PEERS = {
    "covariance": [Peer("NumPy", covariance), Peer("PyTorch", _in_torch(covariance), ("torch",))],
    "Euclidean alignment": [
        Peer("NumPy", euclidean),
        Peer("PyTorch", _in_torch(euclidean), ("torch",)),
        Peer("MOABB", _moabb, ("moabb", "mne")),
    ],
    "Euclidean alignment under jit": [Peer("NumPy", euclidean)],
    "Euclidean alignment under jit, from NumPy": [Peer("NumPy", euclidean)],
    "Riemannian alignment": [
        Peer("pyRiemann, NumPy", _pyriemann, ("pyriemann",)),
        Peer("pyRiemann, PyTorch", _in_torch(_pyriemann, double=True), ("pyriemann", "torch")),  # it refuses float32
    ],
}
