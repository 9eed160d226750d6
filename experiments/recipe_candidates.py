"""The candidates for a better recipe. Each is a set of options that override those of today's recipe."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from jaxalign import Pipeline

TODAY = "today's recipe"


@dataclass(frozen=True)
class Paradigm:
    recipe: str
    datasets: tuple[str, ...]
    metric: str
    candidates: dict[str, dict[str, Any]]


def shift(key: jax.Array, x: jax.Array, y: jax.Array, samples: int = 5) -> tuple[jax.Array, jax.Array]:
    """Move each trial in time by up to so many samples, which are 40 ms at 128 Hz."""
    padded = jnp.pad(x, ((0, 0), (0, 0), (samples, samples)), mode="edge")
    starts = jax.random.randint(key, (len(x),), 0, 2 * samples + 1)

    def cut(trial: jax.Array, start: jax.Array) -> jax.Array:
        return jax.lax.dynamic_slice_in_dim(trial, start, x.shape[-1], axis=-1)

    return jax.vmap(cut)(padded, starts), y


def _both_norms(alignment: str) -> str:
    return f"{alignment}+adabn,{alignment}+latent"


def _listed(model: str, alignments: str, **settings: Any) -> list[Pipeline]:
    return [Pipeline(model, alignment, **settings) for alignment in alignments.split(",")]


_GRID_OF_CSP = {"model.filters": [4, 8, 16], "align.shrinkage": [0.001, 0.01, 0.1]}
_WITH_TUNED_CSP = _listed("eegnet", _both_norms("shrunk")) + _listed(
    "csp-lda", _both_norms("shrunk"), search=_GRID_OF_CSP
)
_WITH_UNWHITENED_NETWORKS = _listed("eegnet", "adabn,latent") + _listed("csp-lda", _both_norms("euclidean"))

MOTOR = {
    TODAY: {},
    "shrunk": {"align": _both_norms("shrunk")},
    "barycentre": {"align": _both_norms("barycentre")},
    "networks unwhitened": {"pipelines": _WITH_UNWHITENED_NETWORKS, "combine": True},
    "shrunk, CSP tuned by a search": {"pipelines": _WITH_TUNED_CSP, "combine": True},
    "with fbcsp-lda": {"model": "eegnet,csp-lda,fbcsp-lda"},
    "segments recombined": {"augment": "recombine-segments"},
    "one seed": {"seeds": 1},
    "shrunk, one seed": {"align": _both_norms("shrunk"), "seeds": 1},
    "no network": {"model": "csp-lda,fbcsp-lda,tangent-lr"},
}

SSVEP = {
    TODAY: {},
    "shrunk": {"align": _both_norms("shrunk")},
    "seeds count alike": {"vote": "seeds"},
    "fbcca tuned by a search": {"search": {"model.harmonics": [2, 3, 5], "model.sub_bands": [1, 3, 5]}},
    "latent only": {"align": "euclidean+latent"},
    "latent only, one seed": {"align": "euclidean+latent", "seeds": 1},
    "latent only, no network": {"align": "euclidean+latent", "model": "fb-riemann,fbcca"},
}

P300 = {
    TODAY: {},
    "shifted by up to 40 ms": {"augment": shift},
    "shrunk": {"align": "shrunk"},
    "with adabn": {"align": "euclidean+adabn"},
    "xDAWN tuned by a search": {"search": {"model.filters": [2, 3, 5], "model.c": [0.1, 1.0]}},
    "one seed": {"seeds": 1},
    "half the epochs": {"epochs": 15},
}

PARADIGMS = {
    "motor": Paradigm("motor", ("imagery", "execution", "late-imagery"), "accuracy", MOTOR),
    "ssvep": Paradigm("ssvep", ("ssvep",), "accuracy", SSVEP),
    "p300": Paradigm("erp", ("oddball",), "roc_auc", P300),
}
