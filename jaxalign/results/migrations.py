"""What older study folders leave unsaid, as literals.

A folder must mean the same after a default or the parser has changed. So this module reads neither, and
its values are never edited. A new setting, or a new argument of a built-in method, is added here with the value that
gives the behaviour from before it.
"""

import copy
from typing import Any

from jaxalign.results.first_format import upgraded_record
from jaxalign.results.first_release import pipeline_records

NO_RECIPE = "junqueira"
"""The recipe that now holds what a study without a recipe got, in the releases whose folders lack their defaults."""

SETTINGS: dict[str, Any] = {
    "subjects": None,
    "events": None,
    "tasks": None,
    "runs": None,
    "paradigm": None,
    "classes": None,
    "channels": None,
    "band": None,
    "filter_order": 4,
    "notch": None,
    "causal": False,
    "average_reference": False,
    "window": None,
    "rate": None,
    "baseline": None,
    "reject": None,
    "window_step": None,
    "drop_rejected": False,
    "bad_channels": "keep",
    "every_code": True,
    "subject_from": "first-rule",
    "pool_as_is": True,
    "marker_column": None,
    "every_step": False,
    "marker_samples": None,
    "time_column": None,
    "columns": None,
    "signals": None,
    "recorded_rate": None,
    "unit": None,
    "reader_options": None,
    "dataset_options": None,
    "recipe": None,
    "model": ["eegnet"],
    "align": ["none", "euclidean"],
    "align_by": 24,
    "skip_artefacts": False,
    "robust": False,
    "shrinkage": None,
    "frequencies": None,
    "drop_spare": False,
    "baseline_scale": "training",
    "input_norm": None,
    "mirror": ["none"],
    "crop": None,
    "combine": False,
    "combine_only": None,
    "vote": "seeds",
    "seeds": 1,
    "dropout": None,
    "mc_dropout": 0,
    "analyse": None,
    "context": 21,
    "stream": ["exact"],
    "stream_capacity": 300,
    "stream_window": 24,
    "stream_half_life": 24.0,
    "stream_buffer": 40,
    "stream_warm_up": 10,
    "protocol": "leave-one-subject-out",
    "folds": None,
    "training_subjects": None,
    "targets": None,
    "validation": 0.2,
    "calibration": None,
    "calibration_sessions": 0,
    "finetune": ["none"],
    "finetune_on": "both",
    "finetune_batch_size": None,
    "finetune_epochs": 600,
    "finetune_patience": 150,
    "ensemble": None,
    "donors": ["all"],
    "search_rate": None,
    "search_decay": None,
    "search_folds": 3,
    "choose_by": "accuracy",
    "epochs": 1000,
    "patience": 250,
    "batch_size": 64,
    "batches": "mixed",
    "batch_subjects": 4,
    "batch_trials": 12,
    "optimiser": "adamw",
    "learning_rate": None,
    "weight_decay": 1e-05,
    "schedule": "cosine",
    "loss": "cross-entropy",
    "label_smoothing": None,
    "augment": None,
    "segments": None,
    "class_weights": False,
    "mixup": False,
    "subject_loss": 0.0,
    "keep": "last",
    "precision": "full",
    "pipelines": None,
    "search": None,
    "primary": None,
    "prepared": None,
    "cap": None,
    "flat_channels": "keep",
}
"""The value of each setting in a folder that lacks it."""

_EEGNET = {"learning_rate": 1e-3, "dropout": 0.25, "taps": 64, "separable_taps": 16, "whole_max_norm": False}
_INCEPTION = {"learning_rate": 1e-3, "dropout": 0.5, "widths": [24, 12, 6]}
_CHAMBON = {
    "learning_rate": 1e-3,
    "dropout": 0.25,
    "filters": 8,
    "taps": None,
    "pool": None,
    "norm": False,
    "mixtures": None,
}
_SIMPLECONV = {"learning_rate": 1e-3, "dropout": 0.0, "rate": 80, "maps": 128, "blocks": 2, "taps": 8}

ARGUMENTS: dict[str, dict[str, Any]] = {
    "model eegnet": _EEGNET,
    "model shallow": {"learning_rate": 8.25e-4, "dropout": 0.25},
    "model deep": {"learning_rate": 1e-3, "dropout": 0.25},
    "model inception": _INCEPTION,
    "model chambon": _CHAMBON,
    "model simpleconv": _SIMPLECONV,
    "model conformer": {"learning_rate": 2e-4, "dropout": 0.5, "blocks": 6, "last_dropout": 0.3},
    "model atcnet": {"learning_rate": 1e-3, "dropout": 0.3, "attention_dropout": 0.5},
    "model tsmnet": {"learning_rate": 1e-3, "dropout": 0.0, "size": 20},
    "model eegnet-bakas": _EEGNET | {"taps": 81, "separable_taps": 21, "whole_max_norm": True},
    "model inception-bakas": _INCEPTION | {"dropout": 0.25, "widths": [144, 144, 144]},
    "model chambon-bakas": _CHAMBON | {"filters": 16, "taps": 51, "pool": 16, "norm": True, "mixtures": 8},
    "model simpleconv-cross": _SIMPLECONV | {"rate": 70, "maps": 109, "blocks": 4},
    "model simpleconv-finetune": _SIMPLECONV | {"rate": 70, "maps": 160, "blocks": 4, "taps": 5},
    "model csp-lda": {},
    "model tangent-lr": {},
    "model mdm": {},
    "model fbcsp-lda": {},
    "model xdawn-lr": {},
    "model fb-riemann": {},
    "model fbcca": {},
    "alignment euclidean": {"shrinkage": None},
    "alignment riemannian": {"shrinkage": None, "tol": None},
    "alignment shrunk": {"shrinkage": 0.1},
    "alignment barycentre": {"shrinkage": None},
    "alignment transport": {"shrinkage": None},
    "alignment partial": {"shrinkage": None},
    "alignment scale": {},
    "alignment monge": {},
    "protocol k-fold": {"folds": 5},
    "protocol within-subject": {"folds": 5},
    "loss smoothed-cross-entropy": {"smoothing": 0.1},
    "augmentation recombine-segments": {"segments": 8},
}
"""The value of each argument of a built-in method in a folder that lacks it, unless a setting gave it another."""

_SETTING_OF_AN_ARGUMENT = {
    "learning_rate": "learning_rate",
    "dropout": "dropout",
    "shrinkage": "shrinkage",
    "folds": "folds",
    "smoothing": "label_smoothing",
    "segments": "segments",
}

# These took the place of the defaults under the protocol individual.
_INDIVIDUAL_ARGUMENTS = {
    "model eegnet": {"learning_rate": 8.25e-4, "dropout": 0.35},
    "model shallow": {"learning_rate": 8.25e-4, "dropout": 0.35},
    "model deep": {"learning_rate": 7.25e-4, "dropout": 0.35},
}


def _methods_in(config: dict[str, Any]) -> list[str]:
    """The built-in methods of a folder that does not list them. Some words of its records name no such method."""
    settings = config["settings"]
    methods = [f"protocol {settings['protocol']}", f"loss {settings['loss']}", f"augmentation {settings['augment']}"]
    if settings["label_smoothing"] is not None:
        methods.append("loss smoothed-cross-entropy")
    if settings["segments"] is not None:
        methods.append("augmentation recombine-segments")
    for record in config["pipelines"].values():
        for word in record["methods"]:
            methods += [f"model {word}", f"alignment {word}"]
    return [method for method in dict.fromkeys(methods) if method in ARGUMENTS]


def _arguments_of(method: str, settings: dict[str, Any]) -> dict[str, Any]:
    arguments = copy.deepcopy(ARGUMENTS.get(method, {}))
    if settings["protocol"] == "individual":
        arguments |= _INDIVIDUAL_ARGUMENTS.get(method, {})
    for argument, setting in _SETTING_OF_AN_ARGUMENT.items():
        if argument in arguments and settings[setting] is not None:
            arguments[argument] = settings[setting]
    return arguments


def _from_format_1(config: dict[str, Any]) -> dict[str, Any]:
    config = dict(config)
    settings = config["settings"]
    if "own_code" not in config:
        config["own_code"] = config.get("networks", {})
    if "pipelines" not in config:
        config["pipelines"] = pipeline_records(settings, config["own_code"])
    recorded = config.get("arguments")
    if recorded is None:
        recorded = {method: {} for method in _methods_in(config)}
    config["arguments"] = {method: _arguments_of(method, settings) | recorded[method] for method in recorded}
    config["pipelines"] = {name: upgraded_record(record, config) for name, record in config["pipelines"].items()}
    if "defaults" not in config:
        config["settings"] = settings | {"recipe": settings["recipe"] or NO_RECIPE}
    return config


def migrated(stored: dict[str, Any]) -> dict[str, Any]:
    """The contents of a `config.json` of any age, with all the entries that one of today has."""
    config = stored | {"settings": copy.deepcopy(SETTINGS) | stored["settings"]}
    if config.get("format", 1) == 1:
        return _from_format_1(config)
    return config
