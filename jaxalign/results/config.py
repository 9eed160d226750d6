"""`config.json`: what a study folder belongs to."""

import json
from importlib import metadata
from pathlib import Path
from typing import Any

from jaxalign.config.catalogue import MODELS
from jaxalign.config.pipelines import NETWORK_SETTINGS, all_combinations, with_their_weights
from jaxalign.config.plugins import Plugin
from jaxalign.config.settings import Study
from jaxalign.errors import InputError
from jaxalign.results.files import write_text

FORMAT = 1
_IMBALANCED = 1.5  # the largest class over the smallest
_LIBRARIES = (
    *("jaxalign", "jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "numpy", "scipy", "mne", "moabb"),
    *("pyriemann", "scikit-learn"),
)


def versions(libraries: tuple[str, ...] = _LIBRARIES) -> dict[str, str]:
    found = {}
    for name in libraries:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def usual_metric(*configs: dict[str, Any]) -> str:
    """Accuracy, unless the scored classes of one of these studies differ much in size."""
    each = [config["data"]["scored_per_class"] for config in configs]
    return "accuracy" if all(max(counts) <= _IMBALANCED * min(counts) for counts in each) else "balanced_accuracy"


def write_config(folder: Path, config: dict[str, Any]) -> None:
    write_text(folder / "config.json", json.dumps({"format": FORMAT, **config}, indent=2) + "\n")


def read_config(folder: Path) -> dict[str, Any]:
    path = folder / "config.json"
    if not path.is_file():
        raise InputError(
            f"{folder} is not a study folder: it has no config.json. Name the folder that a study wrote to."
        )
    try:
        config = json.loads(path.read_bytes())
        if config["format"] <= FORMAT and not all(isinstance(config[key], dict) for key in ("settings", "data")):
            raise TypeError
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged or not from jaxalign; restore it, or use another folder.") from None
    if config["format"] > FORMAT:
        raise InputError(f"{folder} has format {config['format']}, and this jaxalign reads up to {FORMAT}; upgrade it.")
    # A setting that is younger than the folder had its default then.
    config["settings"] = Study().as_json() | config["settings"]
    config.setdefault("own_code", config.get("networks", {}))
    return config


def pipeline_records(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """What the run knows of each pipeline, by its name, as `PipelineSpec.record` gives it.

    The first release kept no such records. They follow from its settings, and from its descriptions of networks.
    """
    if "pipelines" in config:
        return config["pipelines"]
    settings = config["settings"]
    models = [name if name in MODELS else Plugin(name) for name in settings["model"]]
    names = ("align", "align_by", "drop_spare", "stream", "finetune", "ensemble", "donors", "protocol")
    study = Study(model=models, **{name: settings[name] for name in names})  # type: ignore[arg-type]
    records = {}
    for spec in with_their_weights(all_combinations(study)):
        ignored = NETWORK_SETTINGS if spec.model.built_in in ("csp-lda", "tangent-lr") else ()
        records[spec.name] = spec.record(study, ignored, config["own_code"].get(spec.model.name, ""))
    return records
