"""Fast EEG alignment and cross-subject decoding studies in JAX.

Names are imported on first use, so that the command line starts at once and the alignment functions never load Flax,
MNE or pandas.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxalign.alignment.entry import align, fit_alignment
    from jaxalign.alignment.fitted import FittedAlignment
    from jaxalign.alignment.functions import apply_whitener, euclidean_align, riemannian_align, whitener
    from jaxalign.alignment.method import AlignmentMethod
    from jaxalign.alignment.to_cohort import (
        barycentre_align,
        covariance_barycentre,
        mean_covariance,
        monge_align,
        partial_align,
        power_spectrum,
        scale_align,
        spectrum_barycentre,
        transport_align,
    )
    from jaxalign.data.sources import load
    from jaxalign.data.trials import Trials
    from jaxalign.decoding.decoder import Decoder
    from jaxalign.decoding.fitting import train_decoder
    from jaxalign.errors import AlignmentWarning, InputError
    from jaxalign.linalg.covariances import covariance
    from jaxalign.linalg.geodesics import geodesic
    from jaxalign.linalg.means import log_euclidean_mean, riemannian_distance, riemannian_mean
    from jaxalign.linalg.spectral import expm, inv_sqrtm, logm, powm, sqrtm
    from jaxalign.linalg.tangent import tangent_space, untangent_space
    from jaxalign.linalg.temporal_covariances import delay_covariance, filter_bank_covariance
    from jaxalign.linalg.wasserstein import transport_map, wasserstein_distance, wasserstein_mean
    from jaxalign.linalg.xdawn import xdawn_covariance, xdawn_filters
    from jaxalign.storage.weights import load_weights
    from jaxalign.study.inspection import inspect
    from jaxalign.study.run import run_study

__version__ = "0.2.0"

__all__ = [
    "AlignmentMethod",
    "AlignmentWarning",
    "Decoder",
    "FittedAlignment",
    "InputError",
    "Trials",
    "align",
    "apply_whitener",
    "barycentre_align",
    "covariance",
    "covariance_barycentre",
    "delay_covariance",
    "euclidean_align",
    "expm",
    "filter_bank_covariance",
    "fit_alignment",
    "geodesic",
    "inspect",
    "inv_sqrtm",
    "load",
    "load_weights",
    "log_euclidean_mean",
    "logm",
    "mean_covariance",
    "monge_align",
    "partial_align",
    "power_spectrum",
    "powm",
    "riemannian_align",
    "riemannian_distance",
    "riemannian_mean",
    "run_study",
    "scale_align",
    "spectrum_barycentre",
    "sqrtm",
    "tangent_space",
    "train_decoder",
    "transport_align",
    "transport_map",
    "untangent_space",
    "wasserstein_distance",
    "wasserstein_mean",
    "whitener",
    "xdawn_covariance",
    "xdawn_filters",
]

_PARTS = ("adaptive", "estimators", "models", "plot", "report", "training")
_HOMES = {
    "alignment.entry": ("align", "fit_alignment"),
    "alignment.fitted": ("FittedAlignment",),
    "alignment.functions": ("apply_whitener", "euclidean_align", "riemannian_align", "whitener"),
    "alignment.method": ("AlignmentMethod",),
    "alignment.to_cohort": (
        *("barycentre_align", "covariance_barycentre", "mean_covariance", "monge_align"),
        *("partial_align", "power_spectrum", "scale_align", "spectrum_barycentre", "transport_align"),
    ),
    "data.sources": ("load",),
    "data.trials": ("Trials",),
    "decoding.decoder": ("Decoder",),
    "decoding.fitting": ("train_decoder",),
    "errors": ("AlignmentWarning", "InputError"),
    "linalg.covariances": ("covariance",),
    "linalg.geodesics": ("geodesic",),
    "linalg.means": ("log_euclidean_mean", "riemannian_distance", "riemannian_mean"),
    "linalg.spectral": ("expm", "inv_sqrtm", "logm", "powm", "sqrtm"),
    "linalg.tangent": ("tangent_space", "untangent_space"),
    "linalg.temporal_covariances": ("delay_covariance", "filter_bank_covariance"),
    "linalg.wasserstein": ("transport_map", "wasserstein_distance", "wasserstein_mean"),
    "linalg.xdawn": ("xdawn_covariance", "xdawn_filters"),
    "study.inspection": ("inspect",),
    "study.run": ("run_study",),
    "storage.weights": ("load_weights",),
}


def __getattr__(name: str) -> Any:
    if name in _PARTS:
        return importlib.import_module(f"jaxalign.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"jaxalign.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'jaxalign' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_PARTS]
