"""Sets of settings under one name. What the user sets goes before them."""

from typing import Any

_BEST = {
    "model": "eegnet,csp-lda",
    "align": "euclidean+adabn,euclidean+latent",
    "align_by": "session",
    "mirror": "auto",
    "seeds": 3,
    "combine": True,
    "validation": 0,
    "epochs": 60,
    "learning_rate": 3e-3,
}

RECIPE_PARADIGMS = {"erp": "p300", "ssvep": "ssvep"}
"""The band and the window that continuous recordings get under these recipes, unless `paradigm` is set."""

RECIPES: dict[str, dict[str, Any]] = {
    "best": _BEST,
    "motor": _BEST,  # nothing that was tried did better; see docs/results.md
    "erp": {
        "model": "eegnet,xdawn-lr",
        "align": "euclidean",
        "align_by": "session",
        "robust": True,
        "class_weights": True,
        "seeds": 2,
        "combine": True,
        "validation": 0,
        "epochs": 30,
        "learning_rate": 3e-3,
    },
    "ssvep": _BEST | {"model": "eegnet,fb-riemann,fbcca", "mirror": "none"},
    "bakas": {
        "model": "eegnet-bakas",
        "align": "none,cholesky,adabn,latent",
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
        "model": "simpleconv-cross",
        "align": "none,adaptive,euclidean+adabn",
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
