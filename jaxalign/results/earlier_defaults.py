"""The defaults of the releases whose study folders do not record theirs, as literals that are never edited."""

import copy
from typing import Any

from jaxalign.results.migrations import NO_RECIPE, SETTINGS

_WITHOUT_A_DEFAULT = ("pipelines", "search", "primary", "prepared")

_MOTOR = {
    "model": ["eegnet", "csp-lda"],
    "align": ["euclidean+adabn", "euclidean+latent"],
    "align_by": "session",
    "mirror": ["auto"],
    "seeds": 3,
    "combine": True,
    "validation": 0,
    "epochs": 60,
    "learning_rate": 3e-3,
}

_RECIPES: dict[str, dict[str, Any]] = {
    NO_RECIPE: {},
    "best": _MOTOR,
    "motor": _MOTOR,
    "ssvep": _MOTOR | {"model": ["eegnet", "fb-riemann", "fbcca"], "mirror": ["none"]},
    "erp": {
        "model": ["eegnet", "xdawn-lr"],
        "align": ["euclidean"],
        "align_by": "session",
        "robust": True,
        "class_weights": True,
        "seeds": 2,
        "combine": True,
        "validation": 0,
        "epochs": 30,
        "learning_rate": 3e-3,
    },
    "bakas": {
        "model": ["eegnet-bakas"],
        "align": ["none", "cholesky", "adabn", "latent"],
        "align_by": "session",
        "input_norm": "batch",
        "batches": "balanced",
        "validation": 0,
        "epochs": 100,
        "optimiser": "adam",
        "learning_rate": 1e-3,
        "weight_decay": 1e-3,
        "schedule": "constant",
    },
    "simpleconv": {
        "model": ["simpleconv-cross"],
        "align": ["none", "adaptive", "euclidean+adabn"],
        "align_by": "session",
        "input_norm": "fixed",
        "batch_size": 288,
        "validation": 0,
        "epochs": 50,
        "optimiser": "adam",
        "weight_decay": 0,
        "schedule": "step",
        "mixup": True,
        "finetune_on": "target",
        "finetune_epochs": 60,
        "finetune_batch_size": 16,
    },
}


def earlier_defaults(recipe: str | None, for_decoder: bool) -> dict[str, Any]:
    """Every setting, as a command with this recipe and nothing else had it."""
    recipe = recipe or NO_RECIPE
    of_a_decoder = {"causal": True, "align": ["euclidean"]} if for_decoder else {}
    settings = {name: value for name, value in SETTINGS.items() if name not in _WITHOUT_A_DEFAULT}
    return copy.deepcopy(settings | of_a_decoder | _RECIPES.get(recipe, {}) | {"recipe": recipe})
