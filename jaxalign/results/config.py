"""`config.json`: what a run folder belongs to."""

import dataclasses
import json
from importlib import metadata
from pathlib import Path
from typing import Any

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


def usual_metric(config: dict[str, Any]) -> str:
    """Accuracy, unless the scored classes differ much in size."""
    counts = config["data"]["scored_per_class"]
    return "accuracy" if max(counts) <= _IMBALANCED * min(counts) else "balanced_accuracy"


def write_config(folder: Path, config: dict[str, Any]) -> None:
    write_text(folder / "config.json", json.dumps({"format": FORMAT, **config}, indent=2) + "\n")


def read_config(folder: Path) -> dict[str, Any]:
    path = folder / "config.json"
    if not path.is_file():
        raise InputError(f"{folder} is not a run folder: it has no config.json. Name the folder that a run wrote to.")
    try:
        config = json.loads(path.read_bytes())
        if config["format"] <= FORMAT and not all(isinstance(config[key], dict) for key in ("settings", "data")):
            raise TypeError
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged or not from jaxalign; restore it, or use another folder.") from None
    if config["format"] > FORMAT:
        raise InputError(f"{folder} has format {config['format']}, and this jaxalign reads up to {FORMAT}; upgrade it.")
    # A setting that is younger than the folder had its default then.
    return config | {"settings": json.loads(json.dumps(dataclasses.asdict(Study()))) | config["settings"]}
