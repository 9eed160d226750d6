"""The entries that a pipeline's record has since format 2, for a study folder of format 1.

There all pipelines shared their settings, and a flat setting stood for each argument that could be changed.
Nothing here may follow a later change.
"""

from typing import Any

Arguments = dict[str, Any]

# By the path of an argument: the setting that gave it, and the value of that setting when it was left alone.
_SHORTHANDS: dict[str, tuple[str, Any]] = {
    "model.dropout": ("dropout", None),
    "model.frequencies": ("frequencies", None),
    "align.shrinkage": ("shrinkage", None),
    "loss.smoothing": ("label_smoothing", None),
    "augment.segments": ("segments", None),
    "stream.capacity": ("stream_capacity", 300),
    "stream.size": ("stream_window", 24),
    "stream.half_life": ("stream_half_life", 24.0),
    "stream.buffer_size": ("stream_buffer", 40),
    "stream.warm_up": ("stream_warm_up", 10),
    "finetune.on": ("finetune_on", "both"),
    "finetune.epochs": ("finetune_epochs", 600),
    "finetune.patience": ("finetune_patience", 150),
    "finetune.batch_size": ("finetune_batch_size", None),
}
_SEARCHES = {"learning_rate": "search_rate", "weight_decay": "search_decay"}


def _of_method(kind: str, record: dict[str, Any], config: dict[str, Any]) -> Arguments:
    """Those of the pipeline's model or alignment. The folder does not know those of the user's own."""
    for word in record["methods"]:
        if f"{kind} {word}" in config["arguments"]:
            return dict(config["arguments"][f"{kind} {word}"])
    return {}


def _from_settings(part: str, record: dict[str, Any], settings: dict[str, Any]) -> Arguments:
    arguments = {}
    for path, (setting, _) in _SHORTHANDS.items():
        if path.startswith(f"{part}.") and setting not in record["ignores"]:
            arguments[path.removeprefix(f"{part}.")] = settings[setting]
    return arguments


def _arguments(record: dict[str, Any], config: dict[str, Any]) -> dict[str, Arguments]:
    settings = config["settings"]
    parts = {"model": _of_method("model", record, config)}
    parts["model"].pop("learning_rate", None)
    if "frequencies" not in record["ignores"]:
        parts["model"]["frequencies"] = settings["frequencies"]
    if settings["dropout"] is not None and "dropout" not in record["ignores"]:
        parts["model"]["dropout"] = settings["dropout"]
    if record["alignment"] != "none":
        parts["align"] = _of_method("alignment", record, config)
    if "epochs" not in record["ignores"]:
        parts["optimiser"] = {}
        parts["schedule"] = {}
        parts["loss"] = dict(config["arguments"].get("loss smoothed-cross-entropy", {}))
        if settings["augment"] or settings["segments"]:
            parts["augment"] = dict(config["arguments"].get("augmentation recombine-segments", {}))
    for part in ("stream", "finetune"):
        arguments = _from_settings(part, record, settings)
        if arguments:
            parts[part] = arguments
    return parts


def _changed(arguments: dict[str, Arguments], settings: dict[str, Any]) -> list[str]:
    paths = []
    for path, (setting, left_alone) in _SHORTHANDS.items():
        part, _, name = path.partition(".")
        if name in arguments.get(part, ()) and settings[setting] != left_alone:
            paths.append(path)
    return paths


def _search(record: dict[str, Any], settings: dict[str, Any]) -> dict[str, list[float]]:
    if "search_rate" in record["ignores"]:
        return {}
    return {path: settings[setting] for path, setting in _SEARCHES.items() if settings[setting]}


def _calibrated_for_online(word: str) -> str:
    return "calibrated" if word == "online" else word


def upgraded_record(record: dict[str, Any], config: dict[str, Any]) -> dict[str, Any]:
    """`config` has all its settings and its `arguments` by now. An entry that the record has already is kept."""
    settings = config["settings"]
    data = config.get("data", {})
    arguments = _arguments(record, config)
    added = {
        "learning_rate": _of_method("model", record, config).get("learning_rate"),
        "settings": {},
        "arguments": arguments,
        "changed": _changed(arguments, settings),
        "search": _search(record, settings),
        "described": {},
        "mirrored": data.get("mirrored", False),
        "class_weights": bool(data.get("class_weights", settings["class_weights"])),
        "artefacts": data.get("artefacts", 0),
    }
    renamed = {
        "timing": _calibrated_for_online(record["timing"]),
        "methods": [_calibrated_for_online(word) for word in record["methods"]],
    }
    return added | record | renamed
