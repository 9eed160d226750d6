"""Sets of settings under one name. What the user sets goes before them."""

from typing import Any

_BEST = {
    "model": "eegnet,csp-lda",
    "align": "euclidean+adabn,euclidean+latent",
    "mirror": "auto",
    "seeds": 3,
    "combine": True,
    "vote": "pipelines",
    "validation": 0,
    "epochs": 60,
    "learning_rate": 3e-3,
}

# None of the three papers skips artefacts or weights its classes.
_AS_PUBLISHED = {"skip_artefacts": False, "class_weights": False}

RECIPE_OF_TASK = {"imagery": "motor", "p300": "erp", "ssvep": "ssvep"}
"""Our best recipe for each task. Any other task gets that of imagery, without its mirror and its band."""

RECIPE_PARADIGMS = {"erp": "p300", "ssvep": "ssvep"} | dict.fromkeys(
    ("best", "motor", "junqueira", "bakas", "simpleconv"), "imagery"
)
"""The band and the window that continuous recordings get under these recipes, unless `paradigm` is set."""

RECIPES: dict[str, dict[str, Any]] = {
    "best": _BEST,
    "motor": _BEST,
    "erp": {
        "model": "eegnet,xdawn-lr",
        "align": "euclidean",
        "robust": True,
        "seeds": 2,
        "combine": True,
        "validation": 0,
        "epochs": 30,
        "learning_rate": 3e-3,
    },
    "ssvep": _BEST | {"model": "eegnet,fb-riemann,fbcca", "mirror": "none"},
    "regression": {
        "model": "eegnet,tangent-ridge,spoc",
        "combine": "alignment",
        "validation": 0,
        "epochs": 60,
        "learning_rate": 3e-3,
    },
    "junqueira": {
        **_AS_PUBLISHED,
        "model": "eegnet",
        "align": "none,euclidean",
        "align_by": 24,
        "epochs": 1000,
        "choose_by": "accuracy",
    },
    "bakas": {
        **_AS_PUBLISHED,
        "model": "eegnet-bakas",
        "align": "none,cholesky,adabn,latent",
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
        **_AS_PUBLISHED,
        "model": "simpleconv-cross",
        "align": "none,adaptive,euclidean+adabn",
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
